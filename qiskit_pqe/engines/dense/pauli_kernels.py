"""Numba loops over a sorted list of basis states."""

import numpy as np
from numba import njit

from qiskit_pqe.arrays import Floats, Indices, Masks
from qiskit_pqe.engines.dense.strings.intrinsics import popcount


@njit(cache=True, nogil=True)
def _parity(mask: np.uint64) -> int:
    return popcount(np.int64(mask)) & 1


@njit(cache=True, nogil=True)
def multiply(
    states: Masks, vector: Floats, x: Masks, z: Masks, coefficients: Floats, bounds: Indices
) -> Floats:
    """Apply a symmetric Pauli sum within ``states``; ``bounds`` delimits its runs of one X mask."""
    result = np.zeros(len(states))
    for run in range(len(bounds) - 1):
        flip = x[bounds[run]]
        for row, state in enumerate(states):
            # Each pair is met from its lower state only.
            if state ^ flip < state:
                continue
            element = 0.0
            for term in range(bounds[run], bounds[run + 1]):
                element += coefficients[term] * (1 - 2 * _parity(z[term] & state))
            # Terms that lead out of the sector cancel, and need no search.
            if abs(element) < 1e-14:
                continue
            column = np.searchsorted(states, state ^ flip)
            if column < len(states) and states[column] == state ^ flip:
                result[row] += element * vector[column]
                if column != row:
                    result[column] += element * vector[row]
    return result


@njit(cache=True, nogil=True)
def rotate(
    states: Masks, vector: Floats, flip: np.uint64, phase: np.uint64, controls: Masks, angle: float
) -> None:
    """Apply one rotation in place; ``controls`` has a row of mask and value for each control."""
    cos, sin = np.cos(angle), np.sin(angle)
    for source, state in enumerate(states):
        failed = False
        for k in range(len(controls)):
            failed |= _parity(controls[k, 0] & state) != controls[k, 1]
        if not failed:
            target = np.searchsorted(states, state ^ flip)
            signed = sin * (1 - 2 * _parity(phase & state))
            first, second = vector[source], vector[target]
            vector[source] = cos * first - signed * second
            vector[target] = signed * first + cos * second
