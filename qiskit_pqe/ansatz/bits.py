"""Integers as bit sets, and linear algebra over GF(2)."""

from collections.abc import Iterable
from typing import Self, overload

import numpy as np
from numpy.typing import NDArray

from qiskit_pqe.arrays import Floats, Masks

#: Masks are held in 64-bit integers.
MAX_MODES = 64


def to_mask(positions: Iterable[int]) -> int:
    """Return the integer with the given bits set."""
    mask = 0
    for position in positions:
        mask |= 1 << int(position)
    return mask


def set_bits(mask: int) -> tuple[int, ...]:
    """Return the positions of the set bits, ascending."""
    positions = []
    while mask:
        lowest = mask & -mask
        positions.append(lowest.bit_length() - 1)
        mask ^= lowest
    return tuple(positions)


@overload
def parity(masks: int) -> int: ...
@overload
def parity(masks: NDArray[np.integer] | np.integer) -> Masks: ...
def parity(masks: int | NDArray[np.integer] | np.integer) -> int | Masks:
    """Return 1 where an integer, or each of an array of masks, has an odd number of bits set."""
    if isinstance(masks, int):
        return masks.bit_count() & 1
    return (np.bitwise_count(masks) & 1).astype(np.uint64)


@overload
def sign_of(bits: int) -> float: ...
@overload
def sign_of(bits: np.ndarray) -> Floats: ...
def sign_of(bits: int | np.ndarray) -> float | Floats:
    """Return ``(-1) ** bits`` for bits that are 0 or 1."""
    return 1.0 - 2.0 * bits


def pack(bits: np.ndarray) -> Masks:
    """Turn each row of a Boolean array into a mask, column 0 in the lowest bit."""
    padded = np.zeros((len(bits), MAX_MODES), dtype=bool)
    padded[:, : bits.shape[1]] = bits
    return np.packbits(padded, axis=1, bitorder="little").view("<u8").ravel()


def unpack(masks: Masks, width: int) -> np.ndarray:
    """Undo :func:`pack`, giving a Boolean array of shape ``(len(masks), width)``."""
    octets = np.ascontiguousarray(masks, dtype="<u8").view(np.uint8).reshape(-1, 8)
    return np.unpackbits(octets, axis=1, count=width, bitorder="little").astype(bool)


class Elimination:
    """Gaussian elimination over GF(2) on equations ``parity(mask & x) == value``, one at a time.

    Values are added as their masks are, so a value of many bits can record which equations a row
    is the sum of.
    """

    def __init__(self) -> None:
        # Each row stands under its pivot, which is its highest bit.
        self._rows: dict[int, tuple[int, int]] = {}

    @classmethod
    def of(cls, masks: Masks, values: NDArray[np.bool_] | None = None) -> Self:
        """Add a long array of equations in order. Of those that conflict, the earlier hold."""
        system, rests = cls(), masks
        # At most 64 are independent. NumPy finds them, so that Python need not visit the others.
        while rests.any():
            first = np.argmax(rests != 0)
            system.add(int(masks[first]), 0 if values is None else int(values[first]))
            rests = rests ^ (rests >> int(rests[first]).bit_length() - 1 & 1) * rests[first]
        return system

    def add(self, mask: int, value: int = 0) -> tuple[int, int]:
        """Reduce an equation by the rows so far, and keep what is left as a new row.

        Returns:
            The reduced mask and value. The mask is 0, and no row is added, if it depends on
            earlier ones.
        """
        while (pivot := mask.bit_length() - 1) in self._rows:
            other, other_value = self._rows[pivot]
            mask, value = mask ^ other, value ^ other_value
        if mask:
            self._rows[pivot] = mask, value
        return mask, value

    @property
    def basis(self) -> list[int]:
        """The masks of the rows, ascending. Their highest bits differ."""
        return sorted(mask for mask, _ in self._rows.values())

    @property
    def pivots(self) -> int:
        """The highest bits of the rows, as one mask."""
        return to_mask(self._rows)

    def solution(self, free: int = 0) -> int:
        """Return the ``x`` that meets every row and equals ``free`` outside the pivots."""
        x = free & ~self.pivots
        for pivot, (mask, value) in sorted(self._rows.items()):
            x |= (parity(mask & x) ^ value) << pivot
        return x


def echelon(masks: Iterable[int]) -> list[int]:
    """Return a basis of the span of some masks, ascending, with distinct highest bits."""
    system = Elimination()
    for mask in masks:
        system.add(mask)
    return system.basis


def null_space(masks: Masks, width: int) -> tuple[int, ...]:
    """Return a basis of the masks that overlap each of ``masks`` in an even number of bits.

    If ``masks`` are the modes that the terms of a Hamiltonian flip, these are its Z2 symmetries.
    Only masks of ``width`` bits are considered.
    """
    system = Elimination.of(np.unique(masks))
    return tuple(system.solution(1 << free) for free in set_bits((1 << width) - 1 & ~system.pivots))
