"""What the kernels of this package compute, in plain Python, for reading and for tests.

A state maps pairs of an α and a β string to coefficients. The kernels do the same sums, but look up
in tables what :func:`move` works out here, and take 16 rows or columns at a time.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from itertools import product

from qiskit_pqe.ansatz.excitations import Excitation
from qiskit_pqe.operators.integrals import Integrals

State = dict[tuple[int, int], float]


def move(string: int, holes: Sequence[int], particles: Sequence[int]) -> tuple[int, int]:
    """Return the string that ``a†a a†b ... aj ai`` makes of a string, and its sign or 0."""
    sign = 1
    for orbital, filled in [(i, 1) for i in holes] + [(a, 0) for a in reversed(particles)]:
        if string >> orbital & 1 != filled:
            return string, 0
        sign *= (-1) ** (string % (1 << orbital)).bit_count()
        string ^= 1 << orbital
    return string, sign


def rotate(state: State, excitation: Excitation, amplitude: float, num_orbitals: int) -> State:
    """Return ``exp(t (τ - τ†))`` times a state that lists its whole sector.

    This is the twin of ``rotations.py`` and ``runs.py``; ``program.py`` tabulates the two moves.
    """
    alpha_move = [[p for p in side if p < num_orbitals] for side in excitation]
    beta_move = [[p - num_orbitals for p in side if p >= num_orbitals] for side in excitation]
    result = dict(state)
    for (row, column), x in state.items():
        new_row, row_sign = move(row, *alpha_move)
        new_column, column_sign = move(column, *beta_move)
        if sign := row_sign * column_sign:
            y, cos, sin = state[new_row, new_column], math.cos(amplitude), math.sin(amplitude)
            result[row, column] = cos * x - sign * sin * y
            result[new_row, new_column] = cos * y + sign * sin * x
    return result


def multiply(state: State, integrals: Integrals) -> State:
    """Return ``H`` times a state, within the sector that the state lists."""
    (h_alpha, h_beta), (g_alpha, g_mixed, g_beta) = integrals.one_body, integrals.two_body
    pairs = list(product(range(integrals.num_orbitals), repeat=2))
    terms = [([q], [p], h_alpha[p, q], h_beta[p, q]) for p, q in pairs] + [
        ([q, s], [p, r], g_alpha[p, q, r, s] / 2, g_beta[p, q, r, s] / 2)
        for (p, q), (r, s) in product(pairs, pairs)
    ]
    result: State = defaultdict(float)
    for (row, column), x in state.items():
        result[row, column] += integrals.constant * x
        # same_spin.py: Σ h[p,q] a†p aq + ½ Σ (pq|rs) a†p a†r as aq, on the row and on the column.
        for holes, particles, alpha_weight, beta_weight in terms:
            new_row, sign = move(row, holes, particles)
            result[new_row, column] += sign * alpha_weight * x
            new_column, sign = move(column, holes, particles)
            result[row, new_column] += sign * beta_weight * x
        # opposite_spin.py: Σ (pq|rs) a†pα aqα a†rβ asβ, one α pair at a time.
        for p, q in pairs:
            new_row, row_sign = move(row, [q], [p])
            for r, s in pairs:
                new_column, column_sign = move(column, [s], [r])
                result[new_row, new_column] += row_sign * column_sign * g_mixed[p, q, r, s] * x
    return {determinant: result[determinant] for determinant in state}
