"""Operators that move one electron of each spin.

For each α pair ``(p, q)``, ``Σ w[p,q,r,s] a†rβ asβ`` is a sparse matrix over β strings. It is built
when needed and applied to all the rows that the α pair connects.
"""

import numpy as np
from numba import njit

from qiskit_pqe.arrays import Floats
from qiskit_pqe.engines.dense.strings.hops import Hops
from qiskit_pqe.engines.dense.strings.intrinsics import LANES, pointer, popcount
from qiskit_pqe.engines.dense.strings.layout import Layout, Strings
from qiskit_pqe.engines.dense.strings.panels import (
    Sparse,
    gather_rows,
    multiply_panel,
    new_panel,
    scatter_rows,
)


@njit(cache=True, nogil=True)
def add_opposite(
    layout: Layout,
    hops: tuple[Hops, Hops],
    weights: Floats,
    symmetric: bool,
    vector: Floats,
    out: Floats,
    first: int,
    last: int,
) -> None:
    """Add ``Σ w[p,q,r,s] a†pα aqα a†rβ asβ @ vector`` to the rows ``first:last`` of ``out``.

    Only the weights with ``p >= q`` are read. The others are their mirror image if ``symmetric``,
    and zero if not.
    """
    alpha, beta, origins = layout
    pairs, irrep_starts, table = hops[0]
    panel, product = new_panel(beta.starts), new_panel(beta.starts)
    n, electrons, lines = len(weights), popcount(beta.masks[0]), len(panel) // LANES
    room = lines * (electrons * (n - electrons) + 1) + 1
    pattern = Sparse(np.zeros(lines + 1, np.int64), np.empty(room, np.int32), np.empty(room))
    matrix = Sparse(np.zeros(lines + 1, np.int64), np.empty(room, np.int32), np.empty(room))
    elements = np.empty(room, np.int32)
    sources, targets = np.empty(last - first, np.int64), np.empty(last - first, np.int64)
    signs = np.empty(last - first)
    for block in range(alpha.blocks[first], alpha.blocks[last - 1] + 1):
        start, stop = max(first, alpha.starts[block]), min(last, alpha.starts[block + 1])
        left, width = beta.starts[block], beta.starts[block + 1] - beta.starts[block]
        for irrep in range(len(irrep_starts) - 1):
            source_block = -1
            for pair in range(irrep_starts[irrep], irrep_starts[irrep + 1]):
                p, q = pairs[pair, 0], pairs[pair, 1]
                count, other = 0, 0
                for row in range(start, stop):
                    hop = table[pair, row]
                    if hop != 0 and (symmetric or alpha.masks[row] >> p & 1):
                        other = abs(hop) - 1
                        sources[count] = origins[other] + beta.starts[alpha.blocks[other]]
                        targets[count], signs[count] = origins[row] + left, 1.0 if hop > 0 else -1.0
                        count += 1
                if count == 0:
                    continue
                if source_block < 0:
                    source_block = alpha.blocks[other]
                    _find_pattern(beta, hops[1], n, irrep, block, source_block, pattern, elements)
                diagonal = beta.masks[left : left + (width if irrep == 0 else 0)]
                _weigh(pattern, elements, width, diagonal, weights[p, q], matrix)
                if matrix.starts[width] == 0:
                    continue
                source_width = beta.starts[source_block + 1] - beta.starts[source_block]
                for k in range(0, count, LANES):
                    end = min(count, k + LANES)
                    gather_rows(vector, sources[k:end], signs[k:end], source_width, panel)
                    multiply_panel(matrix, 0, width, panel, product)
                    scatter_rows(product, targets[k:end], width, out)


@njit(cache=True, nogil=True)
def _find_pattern(
    strings: Strings,
    hops: Hops,
    n: int,
    irrep: int,
    block: int,
    source_block: int,
    pattern: Sparse,
    elements: np.ndarray,
) -> None:
    """List the signs of ``a†r as``, ``r != s``, between two blocks, and ``r * n + s`` for each."""
    pairs, irrep_starts, table = hops
    starts, columns, signs = pattern
    first, source_first = strings.starts[block], strings.starts[source_block]
    count = 0
    for row in range(first, strings.starts[block + 1]):
        mask = strings.masks[row]
        for pair in range(irrep_starts[irrep], irrep_starts[irrep + 1]):
            p, q, hop = pairs[pair, 0], pairs[pair, 1], table[pair, row]
            # Writing always and advancing sometimes avoids an unpredictable branch.
            columns[count], signs[count] = abs(hop) - 1 - source_first, 1.0 if hop > 0 else -1.0
            elements[count] = p * n + q if mask >> p & 1 else q * n + p
            count += (hop != 0) & (p != q)
        starts[row - first + 1] = count


@njit(cache=True, nogil=True)
def _weigh(
    pattern: Sparse,
    elements: np.ndarray,
    height: int,
    diagonal: np.ndarray,
    weights: Floats,
    matrix: Sparse,
) -> None:
    """Write ``Σ w[r,s] a†r as`` without its zeros; ``diagonal`` lists the strings if it has one."""
    n, flat = len(weights), pointer(weights, 0)
    old_columns, signs = pointer(pattern.columns, 0), pointer(pattern.values, 0)
    columns, values = pointer(matrix.columns, 0), pointer(matrix.values, 0)
    element = pointer(elements, 0)
    count = 0
    for row in range(height):
        if len(diagonal):
            value = 0.0
            for r in range(n):
                value += (diagonal[row] >> r & 1) * flat[r * n + r]
            columns[count], values[count] = row, value
            count += value != 0
        for k in range(pattern.starts[row], pattern.starts[row + 1]):
            value = signs[k] * flat[element[k]]
            columns[count], values[count] = old_columns[k], value
            count += value != 0
        matrix.starts[row + 1] = count
