"""Tells which of two determinants is the better reference, which need not be the lower.

N2 at 2.1 Å has a Hartree-Fock solution 0.2 hartree under σ²π⁴ that has no weight in the ground
state, and the lowest one of CN is of the wrong irrep. An estimate of correlation shows both.
"""

import numpy as np

from qiskit_pqe.arrays import Floats
from qiskit_pqe.chemistry.fock import diagonal_densities, fills_from_below
from qiskit_pqe.operators.integrals import DeterminantEnergy, Integrals

#: By how much the estimate must favour a higher solution, in hartree. Where that of a first-row
#: diatomic had far more weight in the FCI state, it was favoured by 0.005 or more.
_CLEARLY = 0.002


def is_better_reference(higher: Integrals, lower: Integrals, filled: Floats) -> bool:
    """Whether a higher Hartree-Fock solution is to be kept against a lower one.

    Args:
        higher: The integrals in the orbitals of the first.
        lower: Those in the orbitals of the second.
        filled: The α and β occupations of both, of shape ``(2, n)``.
    """
    if not fills_from_below(higher, diagonal_densities(filled)):
        return False
    return correlated_energy(higher, filled) < correlated_energy(lower, filled) - _CLEARLY


def correlated_energy(integrals: Integrals, filled: Floats) -> float:
    """Return MP2's energy with each double solved as a 2 × 2 problem, so that it stays finite."""
    determinant = DeterminantEnergy(integrals)
    energy, levels = determinant.energy(filled), determinant.levels(filled)
    for eri, (s, t) in zip(integrals.two_body, [(0, 0), (0, 1), (1, 1)], strict=True):
        i, a, j, b = np.ix_(*(np.flatnonzero(filled[k] == n) for k in (s, t) for n in (1, 0)))
        gaps = levels[s, a] - levels[s, i] + levels[t, b] - levels[t, j]
        energy -= push(gaps, eri[i, a, j, b] - (s == t) * eri[i, b, j, a]) / (4 if s == t else 1)
    return energy


def push(gaps: Floats, couplings: Floats) -> float:
    """Return ``Σ √(Δ²/4 + V²) - |Δ|/2``: how far other levels push one, each on its own."""
    return float(np.sum(np.hypot(gaps / 2, couplings) - np.abs(gaps) / 2))
