"""Pointers and SIMD values for Numba kernels.

Numba vectorises loops over memory, but cannot keep a row of partial sums in registers. A *tile* is
16 doubles in one LLVM vector, which LLVM splits into whatever registers the CPU has. It is also
read as a 4 × 4 matrix.

Numba's cache does not follow imports: delete ``__pycache__`` after editing a function that kernels
in other modules call.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeAlias

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.typing import Signature

#: The number of doubles in a tile.
LANES = 16

#: What :func:`pointer` returns. It exists only in compiled code.
Pointer: TypeAlias = Any

_Builder: TypeAlias = ir.IRBuilder
_Values: TypeAlias = Sequence[ir.Value]
#: What defines an intrinsic: its signature, and a function that writes its instructions.
_Definition: TypeAlias = tuple[Signature, Callable[..., ir.Value | None]]

# Loosely typed, since the first parameter of an intrinsic is not one that its callers pass.
intrinsic: Callable[[Callable[..., _Definition]], Callable[..., Any]] = extending.intrinsic

_TILE = ir.VectorType(ir.DoubleType(), LANES)
_QUAD = ir.VectorType(ir.DoubleType(), 4)


class _TileType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="qiskit_pqe.Tile")


@extending.register_model(_TileType)
class _TileModel(extending.models.PrimitiveModel):
    def __init__(self, manager: object, tile_type: _TileType) -> None:
        super().__init__(manager, tile_type, _TILE)


_tile = _TileType()


def _shuffle(
    builder: _Builder, first: ir.Value, second: ir.Value, lanes: Iterable[int]
) -> ir.Value:
    lanes = list(lanes)
    mask = ir.Constant(ir.VectorType(ir.IntType(32), len(lanes)), lanes)
    return builder.shuffle_vector(first, second, mask)


def _address(builder: _Builder, base: ir.Value, offset: ir.Value, vector: ir.Type) -> ir.Value:
    return builder.bitcast(builder.gep(base, [offset]), vector.as_pointer())


@intrinsic
def popcount(_: object, mask: types.Type) -> _Definition:
    """Count the set bits of an integer."""
    return types.int64(types.int64), lambda _, builder, __, args: builder.ctpop(args[0])


@intrinsic
def pointer(_: object, array: types.Array, offset: types.Type) -> _Definition:
    """Point into a contiguous array, which the caller must keep alive.

    Indexing a pointer skips the test for negative indices that Numba applies to arrays.
    """

    def generate(context: BaseContext, builder: _Builder, _: object, args: _Values) -> ir.Value:
        return builder.gep(context.make_array(array)(context, builder, args[0]).data, [args[1]])

    return types.CPointer(array.dtype)(array, types.intp), generate


@intrinsic
def splat(_: object, value: types.Type) -> _Definition:
    """Return a tile with one value in every lane."""

    def generate(_: object, builder: _Builder, __: object, args: _Values) -> ir.Value:
        first = builder.insert_element(_TILE(ir.Undefined), args[0], ir.IntType(32)(0))
        return _shuffle(builder, first, first, [0] * LANES)

    return _tile(types.float64), generate


@intrinsic
def multiply(_: object, a: types.Type, b: types.Type) -> _Definition:
    """Return ``a * b``, lane by lane."""
    return _tile(_tile, _tile), lambda _, builder, __, args: builder.fmul(*args)


@intrinsic
def multiply_add(_: object, a: types.Type, b: types.Type, c: types.Type) -> _Definition:
    """Return ``a * b + c``, lane by lane."""

    def generate(_: object, builder: _Builder, __: object, args: _Values) -> ir.Value:
        signature = ir.FunctionType(_TILE, [_TILE] * 3)
        name = f"llvm.fmuladd.v{LANES}f64"
        return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), args)

    return _tile(_tile, _tile, _tile), generate


@intrinsic
def transpose(_: object, tile: types.Type) -> _Definition:
    """Transpose a tile as a 4 × 4 matrix."""
    lanes = [4 * (k % 4) + k // 4 for k in range(LANES)]
    return _tile(_tile), lambda _, builder, __, args: _shuffle(builder, args[0], args[0], lanes)


@intrinsic
def load(_: object, base: types.Type, offset: types.Type) -> _Definition:
    """Read a tile from consecutive addresses."""

    def generate(_: object, builder: _Builder, __: object, args: _Values) -> ir.Value:
        return builder.load(_address(builder, args[0], args[1], _TILE), align=8)

    return _tile(base, types.intp), generate


@intrinsic
def store(_: object, base: types.Type, offset: types.Type, tile: types.Type) -> _Definition:
    """Write a tile to consecutive addresses."""

    def generate(_: object, builder: _Builder, __: object, args: _Values) -> None:
        builder.store(args[2], _address(builder, args[0], args[1], _TILE), align=8)

    return types.void(base, types.intp, _tile), generate


@intrinsic
def load_rows(_: object, base: types.Type, offsets: types.Type) -> _Definition:
    """Read the rows of a 4 × 4 tile from a tuple of four offsets."""

    def generate(_: object, builder: _Builder, __: object, args: _Values) -> ir.Value:
        a, b, c, d = (
            builder.load(_address(builder, args[0], offset, _QUAD), align=8)
            for offset in cgutils.unpack_tuple(builder, args[1])
        )
        halves = _shuffle(builder, a, b, range(8)), _shuffle(builder, c, d, range(8))
        return _shuffle(builder, *halves, range(LANES))

    return _tile(base, types.UniTuple(types.intp, 4)), generate


@intrinsic
def store_rows(_: object, base: types.Type, offsets: types.Type, tile: types.Type) -> _Definition:
    """Write the rows of a 4 × 4 tile to a tuple of four offsets."""

    def generate(_: object, builder: _Builder, __: object, args: _Values) -> None:
        for k, offset in enumerate(cgutils.unpack_tuple(builder, args[1])):
            row = _shuffle(builder, args[2], args[2], range(4 * k, 4 * k + 4))
            builder.store(row, _address(builder, args[0], offset, _QUAD), align=8)

    return types.void(base, types.UniTuple(types.intp, 4), _tile), generate
