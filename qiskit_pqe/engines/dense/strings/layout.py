"""Where each determinant stands in a vector.

A string is the occupation of one spin's orbitals, as an integer. Strings with the same parities
form a block. A vector is a sequence of row-major matrices, one for each block, with a row for each
α string and a column for each β string.
"""

from typing import NamedTuple

import numpy as np
from numba import njit

from qiskit_pqe.ansatz.bits import parity
from qiskit_pqe.arrays import Indices, Masks
from qiskit_pqe.engines.dense.strings.intrinsics import pointer, popcount
from qiskit_pqe.engines.dense.strings.sector import Shell


class Strings(NamedTuple):
    """The strings of one spin.

    Attributes:
        masks: The strings, block by block and ascending within a block.
        starts: Block ``k`` is ``masks[starts[k]:starts[k + 1]]``.
        blocks: The block of each string.
        ascending: The strings in ascending order, for searching.
        positions: Where each of ``ascending`` stands in ``masks``.
    """

    masks: Indices
    starts: Indices
    blocks: Indices
    ascending: Indices
    positions: Indices


class Layout(NamedTuple):
    """The determinant of α string ``i`` and β string ``j`` stands at ``origins[i] + j``."""

    alpha: Strings
    beta: Strings
    origins: Indices


def build_layout(alpha: Shell, beta: Shell) -> Layout:
    """List the strings that take part in a sector, and arrange them in blocks."""
    listed = [_list_strings(shell) for shell in (alpha, beta)]
    shared = np.intersect1d(listed[0][1], listed[1][1])
    rows, columns = (_arrange(masks, labels, shared) for masks, labels in listed)
    widths = np.diff(columns.starts)[rows.blocks]
    return Layout(rows, columns, np.cumsum(widths) - columns.starts[rows.blocks + 1])


def _list_strings(shell: Shell) -> tuple[Indices, Masks]:
    """Return the strings in ascending order, and how their parities differ from the reference's."""
    n, electrons = shell.num_orbitals, shell.num_electrons
    closing = {mask.bit_length() - 1: mask for mask in shell.constraints}
    masks = np.zeros(1, np.int64)
    # Pruning orbital by orbital never lists the strings that a constraint rules out.
    for p in range(n):
        masks = np.concatenate([masks, masks | 1 << p])
        counts = np.bitwise_count(masks)
        keep = (counts <= electrons) & (counts >= max(0, electrons - (n - 1 - p)))
        if p in closing:
            keep &= parity((masks ^ shell.reference) & closing[p]) == 0
        masks = masks[keep]
    labels = np.zeros(len(masks), np.uint64)
    for k, mask in enumerate(shell.masks):
        labels |= parity((masks ^ shell.reference) & mask) << k
    return masks, labels


def _arrange(masks: Indices, labels: Masks, shared: Masks) -> Strings:
    blocks = np.searchsorted(shared, labels)
    keep = shared.take(blocks, mode="clip") == labels
    masks, blocks = masks[keep], blocks[keep]
    order = np.argsort(blocks, kind="stable")
    starts = np.searchsorted(blocks[order], np.arange(len(shared) + 1))
    return Strings(masks[order], starts, blocks[order], masks, np.argsort(order))


def layout_size(layout: Layout) -> int:
    """Return the number of determinants."""
    return int(layout.origins[-1]) + len(layout.beta.masks)


def list_determinants(layout: Layout, num_orbitals: int) -> Masks:
    """Return the determinant of each coefficient."""
    rows = layout.alpha.masks.astype(np.uint64)
    columns = layout.beta.masks.astype(np.uint64) << num_orbitals
    determinants = np.empty(layout_size(layout), np.uint64)
    row_starts, column_starts = layout.alpha.starts, layout.beta.starts
    for block in range(len(row_starts) - 1):
        alpha = rows[row_starts[block] : row_starts[block + 1], None]
        beta = columns[column_starts[block] : column_starts[block + 1]]
        start = layout.origins[row_starts[block]] + column_starts[block]
        matrix = determinants[start : start + alpha.size * beta.size].reshape(-1, beta.size)
        np.bitwise_or(alpha, beta, out=matrix)
    return determinants


@njit(cache=True, nogil=True)
def locate(layout: Layout, num_orbitals: int, determinants: Masks) -> Indices:
    """Return where determinants stand in a vector, or -1 for those outside the sector."""
    alpha, beta, origins = layout
    found = np.empty(len(determinants), np.int64)
    for k in range(len(determinants)):
        high = np.int64(determinants[k] >> np.uint64(num_orbitals))
        low = np.int64(determinants[k]) & ((1 << num_orbitals) - 1)
        i = find(alpha.ascending, alpha.positions, low)
        j = find(beta.ascending, beta.positions, high)
        inside = i >= 0 and j >= 0 and alpha.blocks[i] == beta.blocks[j]
        found[k] = origins[i] + j if inside else -1
    return found


@njit(cache=True, nogil=True)
def find(ascending: Indices, positions: Indices, mask: int | np.int64) -> int:
    """Return the position of a string, or -1 if it is not listed."""
    keys = pointer(ascending, 0)
    low, count = 0, len(ascending)
    while count > 1:
        half = count >> 1
        low += half & ((keys[low + half] - mask - 1) >> 63)  # A branch here is unpredictable.
        count -= half
    return positions[low] if keys[low] == mask else -1


@njit(cache=True, nogil=True)
def hop_sign(mask: int, p: int, q: int) -> int:
    """Return the sign that ``a†p aq`` gives a string: the parity of the electrons between."""
    between = ((1 << max(p, q)) - 1) & -(2 << min(p, q))
    return 1 - 2 * (popcount(mask & between) & 1)
