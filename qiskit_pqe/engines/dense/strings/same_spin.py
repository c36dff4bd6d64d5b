"""The terms of the Hamiltonian that act on one spin, as a sparse matrix over its strings."""

import numpy as np
from numba import njit

from qiskit_pqe.arrays import Floats, Masks
from qiskit_pqe.engines.dense.strings.intrinsics import LANES, pointer, popcount
from qiskit_pqe.engines.dense.strings.layout import Layout, Strings, find, hop_sign
from qiskit_pqe.engines.dense.strings.panels import (
    Sparse,
    gather_rows,
    multiply_panel,
    new_panel,
    scatter_rows,
)


def string_hamiltonian(
    strings: Strings, labels: Masks, one_body: Floats, two_body: Floats
) -> Sparse:
    """Return ``Σ h[p,q] a†p aq + ½ Σ (pq|rs) a†p a†r as aq`` within each block of strings.

    Args:
        strings: The strings of one spin.
        labels: The parities that ``a†p aq`` flips, of shape ``(n, n)``.
        one_body: ``h``, of shape ``(n, n)``.
        two_body: ``(pq|rs)``, of shape ``(n, n, n, n)``.
    """
    starts = np.zeros(len(strings.masks) + 1, np.int64)
    empty = Sparse(starts, np.empty(0, np.int32), np.empty(0))
    _slater_condon(strings, labels, one_body, two_body, empty)
    matrix = Sparse(starts, np.empty(starts[-1], np.int32), np.empty(starts[-1]))
    _slater_condon(strings, labels, one_body, two_body, matrix)
    return matrix


@njit(cache=True, nogil=True)
def _slater_condon(strings: Strings, labels: Masks, h: Floats, g: Floats, matrix: Sparse) -> None:
    """Fill in a matrix, or only its ``starts`` if it has no room for elements yet."""
    masks, block_starts, blocks, ascending, positions = strings
    starts, columns, values = matrix
    n, electrons, fill = len(h), popcount(masks[0]), len(values) > 0
    orbitals = np.empty(n, np.int64)
    occupied, virtual = orbitals[:electrons], orbitals[electrons:]
    count = 0
    for row in range(len(masks)):
        mask, first = masks[row], block_starts[blocks[row]]
        for p in range(n):
            below = popcount(mask & ((1 << p) - 1))
            orbitals[below if mask >> p & 1 else electrons + p - below] = p
        if fill:
            value = 0.0
            for i in occupied:
                value += h[i, i]
                for j in occupied:
                    value += (g[i, i, j, j] - g[i, j, j, i]) / 2
            columns[count], values[count] = row - first, value
        count += 1
        for x in range(electrons):
            for y in range(n - electrons):
                i, a = occupied[x], virtual[y]
                single, sign = mask ^ 1 << i ^ 1 << a, hop_sign(mask, a, i)
                if labels[a, i] == 0:
                    if fill:
                        value = h[a, i]
                        for j in occupied:
                            value += g[a, i, j, j] - g[a, j, j, i]
                        columns[count] = find(ascending, positions, single) - first
                        values[count] = sign * value
                    count += 1
                for u in range(x):
                    for v in range(y):
                        j, b = occupied[u], virtual[v]
                        if labels[a, i] != labels[b, j]:
                            continue
                        value = g[a, i, b, j] - g[a, j, b, i]
                        if fill and value != 0:
                            double = single ^ 1 << j ^ 1 << b
                            columns[count] = find(ascending, positions, double) - first
                            values[count] = sign * hop_sign(single, b, j) * value
                        count += value != 0
        starts[row + 1] = count


@njit(cache=True, nogil=True)
def add_alpha(
    layout: Layout, matrix: Sparse, vector: Floats, out: Floats, first: int, last: int
) -> None:
    """Add a matrix over α strings times ``vector`` to the rows ``first:last`` of ``out``."""
    alpha, beta, origins = layout
    panel, product = new_panel(alpha.starts), new_panel(alpha.starts)
    for block in range(alpha.blocks[first], alpha.blocks[last - 1] + 1):
        top, bottom = alpha.starts[block], alpha.starts[block + 1]
        start, stop = max(first, top), min(last, bottom)
        for column in range(beta.starts[block], beta.starts[block + 1], LANES):
            lanes = min(LANES, beta.starts[block + 1] - column)
            for row in range(top, bottom):
                source = pointer(vector, origins[row] + column)
                line = pointer(panel, (row - top) * LANES)
                for k in range(lanes):
                    line[k] = source[k]
            multiply_panel(matrix, start, stop, panel, product)
            for row in range(start, stop):
                target = pointer(out, origins[row] + column)
                line = pointer(product, (row - start) * LANES)
                for k in range(lanes):
                    target[k] += line[k]


@njit(cache=True, nogil=True)
def add_beta(
    layout: Layout, matrix: Sparse, vector: Floats, out: Floats, first: int, last: int
) -> None:
    """Add a matrix over β strings times ``vector`` to the rows ``first:last`` of ``out``."""
    alpha, beta, origins = layout
    panel, product = new_panel(beta.starts), new_panel(beta.starts)
    offsets, signs = np.empty(LANES, np.int64), np.empty(LANES)
    for block in range(alpha.blocks[first], alpha.blocks[last - 1] + 1):
        start, stop = max(first, alpha.starts[block]), min(last, alpha.starts[block + 1])
        left, right = beta.starts[block], beta.starts[block + 1]
        for row in range(start, stop, LANES):
            lanes = min(LANES, stop - row)
            for k in range(lanes):
                offsets[k], signs[k] = origins[row + k] + left, 1.0
            gather_rows(vector, offsets[:lanes], signs, right - left, panel)
            multiply_panel(matrix, left, right, panel, product)
            scatter_rows(product, offsets[:lanes], right - left, out)
