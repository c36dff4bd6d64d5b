"""One-body density matrices and overlaps, summed in a fixed order."""

import numpy as np
from numba import njit

from qiskit_pqe.arrays import Floats
from qiskit_pqe.engines.dense.strings.hops import Hops
from qiskit_pqe.engines.dense.strings.layout import Layout, Strings


@njit(cache=True, nogil=True, fastmath={"reassoc", "contract"})
def dot(first: Floats, second: Floats) -> float:
    """Return a scalar product. That of BLAS changes with its number of threads."""
    total = 0.0
    for k in range(len(first)):
        total += first[k] * second[k]
    return total


@njit(cache=True, nogil=True)
def add_density(layout: Layout, hops: tuple[Hops, Hops], vector: Floats, out: Floats) -> None:
    """Add ``<a†p aq>`` for each spin to ``out``, of shape ``(2, n, n)``."""
    alpha, beta, origins = layout
    for block in range(len(alpha.starts) - 1):
        height = alpha.starts[block + 1] - alpha.starts[block]
        width = beta.starts[block + 1] - beta.starts[block]
        matrix = vector[origins[alpha.starts[block]] + beta.starts[block] :][: height * width]
        _add_block(alpha, hops[0], block, matrix, width, out[0])
        transposed = np.empty(height * width)
        for top in range(0, height, 8):
            for j in range(width):
                for i in range(top, min(top + 8, height)):
                    transposed[j * height + i] = matrix[i * width + j]
        _add_block(beta, hops[1], block, transposed, height, out[1])


@njit(cache=True, nogil=True)
def _add_block(
    strings: Strings, hops: Hops, block: int, matrix: Floats, width: int, out: Floats
) -> None:
    """Add the density of the spin whose strings are the rows of a flattened matrix."""
    first = strings.starts[block]
    for row in range(first, strings.starts[block + 1]):
        coefficients = matrix[(row - first) * width :][:width]
        norm = dot(coefficients, coefficients)
        for pair in range(hops.starts[1]):
            p, q, hop = hops.pairs[pair, 0], hops.pairs[pair, 1], hops.table[pair, row]
            if hop == 0 or not strings.masks[row] >> p & 1:
                continue
            value = norm if p == q else dot(coefficients, matrix[(abs(hop) - 1 - first) * width :])
            out[p, q] += value if hop > 0 else -value
            out[q, p] = out[p, q]
