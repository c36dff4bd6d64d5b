"""Density matrices of a state in a set of determinants, from the pairs that ``H`` connects."""

from collections.abc import Iterable

import numpy as np

from qiskit_pqe.ansatz.bits import unpack
from qiskit_pqe.arrays import Floats
from qiskit_pqe.engines.sparse.connections import Block
from qiskit_pqe.engines.sparse.determinants import (
    Determinants,
    kernel,
    lowest_orbital,
    sign_of_move,
)

_CHUNK = 1 << 15


def density_matrices(
    determinants: Determinants, blocks: Iterable[Block], state: Floats, size: int
) -> tuple[Floats, Floats]:
    """Return the one- and two-body density matrices of a state in ``size`` orbitals.

    Returns:
        ``<a†pσ aqσ>`` at ``[σ, p, q]``, and ``<a†pσ a†rτ asτ aqσ>`` at ``[k, p, q, r, s]``, where
        ``k`` is 0 for αα, 1 for αβ and 2 for ββ.
    """
    one, two = np.zeros((2, size, size)), np.zeros((3, size, size, size, size))
    for block in blocks:
        _add_block(block, determinants, state, one, two)
    one, two = one + one.swapaxes(1, 2), two + two.transpose(0, 2, 1, 4, 3)
    together = np.zeros((2 * size, 2 * size))
    for first in range(0, len(state), _CHUNK):
        strings = determinants[first : first + _CHUNK].view(np.uint64).ravel()
        filled = unpack(strings, size).reshape(-1, 2 * size) * state[first : first + _CHUNK, None]
        together += np.einsum("kp,kq->pq", filled, filled)
    p, q = np.ix_(range(size), range(size))
    for k, (left, right) in enumerate([(0, 0), (0, 1), (1, 1)]):
        pairs = together[left * size + p, right * size + q]
        if left != right:
            two[k, p, p, q, q] += pairs
            continue
        one[left] += np.diag(pairs.diagonal())
        two[k, p, p, q, q] += np.triu(pairs, 1)
        # So far each term stands in only one of the four orders of its electrons.
        two[k] = two[k] + two[k].transpose(2, 3, 0, 1)
        two[k] = two[k] - two[k].transpose(0, 3, 2, 1)
    return one, two


@kernel
def _add_block(
    block: Block, determinants: Determinants, state: Floats, one: Floats, two: Floats
) -> None:
    """Add the terms that lead from the block's rows to its columns, but not their adjoints."""
    for k in range(len(block.rows)):
        row = block.rows[k]
        alpha, beta = determinants[row, 0], determinants[row, 1]
        for m in range(block.starts[k], block.starts[k + 1]):
            column = block.columns[m]
            up, down = alpha ^ determinants[column, 0], beta ^ determinants[column, 1]
            value = state[row] * state[column] * sign_of_move(alpha, up) * sign_of_move(beta, down)
            if up and down:
                i, a = lowest_orbital(alpha & up), lowest_orbital(~alpha & up)
                two[1, a, i, lowest_orbital(~beta & down), lowest_orbital(beta & down)] += value
                continue
            spin, string, flip, other = (0, alpha, up, beta) if up else (1, beta, down, alpha)
            holes, particles = string & flip, ~string & flip
            i, a = lowest_orbital(holes), lowest_orbital(particles)
            if holes & holes - 1:
                j, b = lowest_orbital(holes ^ 1 << i), lowest_orbital(particles ^ 1 << a)
                two[2 * spin, a, i, b, j] += value
                continue
            one[spin, a, i] += value
            staying = string ^ holes
            while staying:
                j = lowest_orbital(staying)
                two[2 * spin, a, i, j, j] += value
                staying &= staying - 1
            while other:
                j = lowest_orbital(other)
                if spin:
                    two[1, j, j, a, i] += value
                else:
                    two[1, a, i, j, j] += value
                other &= other - 1


def spin_square(one: Floats, two: Floats, overlap: Floats | None) -> float:
    """Return ``<(S+ S- + S- S+) / 2 + Sz²>``, where ``S+ = Σ overlap[p,q] a†pα aqβ``."""
    s = np.eye(one.shape[1]) if overlap is None else overlap
    direct = np.sum(one[0] * (s @ s.T)) + np.sum(one[1] * (s.T @ s))
    s_z = (np.trace(one[0]) - np.trace(one[1])) / 2
    return float(direct / 2 - np.einsum("pqrs,ps,qr", two[1], s, s) + s_z**2)
