"""Panels: the inner loop of every product with the Hamiltonian, and of long runs of rotations.

A panel holds ``LANES`` slices of a block side by side, so that each of its lines is one tile. It is
small enough to stay in cache, and each matrix element costs one broadcast and one tile of
multiply-adds. Lanes never mix, so a result does not depend on which slices share a panel.
"""

from typing import NamedTuple

import numpy as np
from numba import njit
from numpy.typing import NDArray

from qiskit_pqe.arrays import Floats, Indices
from qiskit_pqe.engines.dense.strings.intrinsics import (
    LANES,
    load,
    load_rows,
    multiply,
    multiply_add,
    pointer,
    splat,
    store,
    store_rows,
    transpose,
)


class Sparse(NamedTuple):
    """A matrix in compressed rows, whose columns count from the first string of their block."""

    starts: Indices
    columns: NDArray[np.int32]
    values: Floats


@njit(cache=True, nogil=True)
def new_panel(starts: Indices) -> Floats:
    """Return a panel for the largest of some blocks, aligned to cache lines."""
    lines = 0
    for block in range(len(starts) - 1):
        lines = max(lines, starts[block + 1] - starts[block])
    memory = np.zeros(lines * LANES + 8)
    return memory[-np.int64(memory.ctypes.data) % 64 // 8 :]


@njit(cache=True, nogil=True)
def multiply_panel(matrix: Sparse, first: int, last: int, panel: Floats, product: Floats) -> None:
    """Write ``matrix[first:last] @ panel`` to the panel ``product``."""
    starts = pointer(matrix.starts, 0)
    columns, values = pointer(matrix.columns, 0), pointer(matrix.values, 0)
    lines, out = pointer(panel, 0), pointer(product, 0)
    for row in range(first, last):
        # Two sums hide the latency of a multiply-add.
        even, odd = splat(0.0), splat(0.0)
        k, stop = starts[row], starts[row + 1]
        while k + 1 < stop:
            even = multiply_add(splat(values[k]), load(lines, columns[k] * LANES), even)
            odd = multiply_add(splat(values[k + 1]), load(lines, columns[k + 1] * LANES), odd)
            k += 2
        if k < stop:
            even = multiply_add(splat(values[k]), load(lines, columns[k] * LANES), even)
        store(out, (row - first) * LANES, multiply_add(splat(1.0), even, odd))


@njit(cache=True, nogil=True)
def gather_rows(vector: Floats, offsets: Indices, signs: Floats, width: int, panel: Floats) -> None:
    """Copy ``signs[k] * vector[offsets[k]:][:width]`` to lane ``k`` of a panel."""
    source, lines = pointer(vector, 0), pointer(panel, 0)
    tiled_lanes, tiled_width = len(offsets) & -4, width & -4
    row = pointer(offsets, 0)
    for j in range(0, tiled_width, 4):
        for k in range(0, tiled_lanes, 4):
            a, b, c, d = row[k], row[k + 1], row[k + 2], row[k + 3]
            factors = load_rows(pointer(signs, k), (0, 0, 0, 0))
            tile = transpose(load_rows(source, (a + j, b + j, c + j, d + j)))
            line = j * LANES + k
            rows = (line, line + LANES, line + 2 * LANES, line + 3 * LANES)
            store_rows(lines, rows, multiply_add(factors, tile, splat(0.0)))
    for k in range(len(offsets)):
        offset, sign = offsets[k], signs[k]
        for j in range(tiled_width if k < tiled_lanes else 0, width):
            lines[j * LANES + k] = sign * source[offset + j] + 0.0  # No -0.0, as in the tiles.


@njit(cache=True, nogil=True)
def scatter_rows(panel: Floats, offsets: Indices, width: int, vector: Floats) -> None:
    """Add lane ``k`` of a panel to ``vector[offsets[k]:][:width]``."""
    target, lines = pointer(vector, 0), pointer(panel, 0)
    tiled_lanes, tiled_width = len(offsets) & -4, width & -4
    row = pointer(offsets, 0)
    for j in range(0, tiled_width, 4):
        for k in range(0, tiled_lanes, 4):
            a, b, c, d = row[k], row[k + 1], row[k + 2], row[k + 3]
            line = j * LANES + k
            tile = load_rows(lines, (line, line + LANES, line + 2 * LANES, line + 3 * LANES))
            rows = (a + j, b + j, c + j, d + j)
            total = multiply_add(splat(1.0), transpose(tile), load_rows(target, rows))
            store_rows(target, rows, total)
    for k in range(len(offsets)):
        offset = offsets[k]
        for j in range(tiled_width if k < tiled_lanes else 0, width):
            target[offset + j] += lines[j * LANES + k]


@njit(cache=True, nogil=True)
def restore_rows(
    panel: Floats, offsets: Indices, signs: Floats, width: int, vector: Floats
) -> None:
    """Undo :func:`gather_rows`: write ``signs[k]`` times lane ``k`` over its row."""
    target, lines = pointer(vector, 0), pointer(panel, 0)
    tiled_lanes, tiled_width = len(offsets) & -4, width & -4
    row = pointer(offsets, 0)
    for j in range(0, tiled_width, 4):
        for k in range(0, tiled_lanes, 4):
            a, b, c, d = row[k], row[k + 1], row[k + 2], row[k + 3]
            line = j * LANES + k
            tile = load_rows(lines, (line, line + LANES, line + 2 * LANES, line + 3 * LANES))
            tile = multiply(load_rows(pointer(signs, k), (0, 0, 0, 0)), tile)
            store_rows(target, (a + j, b + j, c + j, d + j), transpose(tile))
    for k in range(len(offsets)):
        offset, sign = offsets[k], signs[k]
        for j in range(tiled_width if k < tiled_lanes else 0, width):
            target[offset + j] = sign * lines[j * LANES + k]
