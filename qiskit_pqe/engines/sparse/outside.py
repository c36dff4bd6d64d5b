"""The residuals of the determinants outside the set, for SPQE's selection and the correction.

To leading order, the residual of such a determinant ``μ`` is ``<μ|H - E|Ψ>``, where ``Ψ`` is the
circuit's whole state. That has the set's coefficients ``c``, and on ``μ`` the amount ``d`` that the
dropped rotations would have brought::

    r[μ] = Σ H[μ,ν] c[ν] + Δ[μ] d[μ].

The second term matters: without it, every product of two operators would ask for an operator of its
own. With differences ``Δ`` of orbital energies, which add up over the operators of a product,
``Δ[μ] d[μ] = Σ Δ[k] t[k] <μ|τ[k]|ν> c[ν]``. So both terms come from one operator, ``H + Σ Δ t τ``,
whose parts largely cancel before the screening.
"""

from dataclasses import dataclass

import numpy as np

from qiskit_pqe.arrays import Floats
from qiskit_pqe.engines.sparse.determinants import Determinants
from qiskit_pqe.engines.sparse.heat_bath import Terms, add_terms, apply_outside, excitation_terms
from qiskit_pqe.engines.sparse.rotations import Rotations


@dataclass(frozen=True)
class _Tuning:
    """The tuned numbers of the screening, from N2 in cc-pVDZ with all electrons, at 1 mEh.

    Attributes:
        cutoff: The heat-bath cutoff, over the square of the smallest residual that is to be seen.
            A tenth of this changes the estimate of the energy left out by 3%, in five times the
            time.
        listed: The most residuals that are listed, which bounds the memory.
    """

    cutoff: float = 0.5
    listed: int = 1 << 19


TUNING = _Tuning()


def outside_residuals(
    hamiltonian: Terms,
    rotations: Rotations,
    weighted_amplitudes: Floats,
    determinants: Determinants,
    state: Floats,
    resolution: float,
) -> tuple[Determinants, Floats]:
    """Return the determinants outside a set that have the largest residuals, and the squares.

    If there are too many to list, the squares are scaled up to the sum of all.

    Args:
        hamiltonian: ``H``.
        rotations: The operators ``τ``.
        weighted_amplitudes: ``Δ t`` for each of them.
        determinants: The set.
        state: The coefficients in it.
        resolution: The smallest residual that is to be seen. With 0, nothing is screened.
    """
    ansatz = excitation_terms(rotations.holes, rotations.particles, weighted_amplitudes)
    cutoff = TUNING.cutoff * resolution**2
    found, squares, floor, total = [determinants[:0]], [np.zeros(0)], 0.0, 0.0
    for part, residuals in apply_outside(
        add_terms(hamiltonian, ansatz), determinants, state, cutoff
    ):
        values = residuals**2
        total += float(values.sum())
        found.append(np.compress(values > floor, part, axis=0))
        squares.append(values[values > floor])
        if sum(map(len, squares)) > 2 * TUNING.listed:
            kept, values = _largest(found, squares)
            found, squares, floor = [kept], [values], float(values.min())
    kept, values = _largest(found, squares)
    return kept, values * (total / values.sum() if len(values) else 1.0)


def _largest(found: list[Determinants], squares: list[Floats]) -> tuple[Determinants, Floats]:
    determinants, values = np.concatenate(found), np.concatenate(squares)
    if len(values) <= TUNING.listed:
        return determinants, values
    heavy = values >= np.partition(values, -TUNING.listed)[-TUNING.listed]
    return np.compress(heavy, determinants, axis=0), values[heavy]
