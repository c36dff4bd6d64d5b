"""Integers as bit sets, and linear algebra over GF(2)."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from qiskit_pqe.arrays import Masks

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


def parity(masks: Any) -> Any:
    """Return 1 where an integer, or each of an array of masks, has an odd number of bits set."""
    if isinstance(masks, int):
        return masks.bit_count() & 1
    return (np.bitwise_count(masks) & 1).astype(np.uint64)


def sign_of(bits: Any) -> Any:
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


def null_space(masks: Masks, width: int) -> tuple[int, ...]:
    """Return a basis of the masks that overlap each of ``masks`` in an even number of bits."""
    rows = np.unique(masks)
    pivots: dict[int, int] = {}
    while (rows := rows[rows != 0]).size:
        row = int(rows[0])
        pivot = row.bit_length() - 1
        rows = rows ^ ((rows >> pivot) & 1) * rows[0]
        pivots = {p: other ^ row if other >> pivot & 1 else other for p, other in pivots.items()}
        pivots[pivot] = row
    return tuple(
        1 << free | to_mask(pivot for pivot, row in pivots.items() if row >> free & 1)
        for free in range(width)
        if free not in pivots
    )
