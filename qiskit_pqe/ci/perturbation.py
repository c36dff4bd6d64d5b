"""Second-order perturbation theory that stays finite where a gap closes.

A level that is coupled by ``v`` to another, which lies a gap ``Δ`` above it, falls by ``v²/Δ`` to
second order. That diverges at a degeneracy, although the true shift never exceeds ``|v|``. There
are two remedies here:

- :func:`bounded_gaps` leaves the textbook formula as it is wherever ``|Δ| ≥ |v|``. It serves for
  the energies that are reported, which must be those of the literature.
- :func:`brillouin_wigner_shift` puts the shift itself into the denominator. It serves for
  comparing states, whose gaps may all be small. :func:`two_level_shifts` is its closed form for a
  single coupling.

Gaps and shifts are in hartree, and ``squares`` always holds squared couplings ``v²``.
"""

import numpy as np

from qiskit_pqe.arrays import Floats, Masks
from qiskit_pqe.ci.slater_condon import connections
from qiskit_pqe.operators.hamiltonian import Hamiltonian
from qiskit_pqe.operators.integrals import DeterminantEnergy, Integrals

#: The choices of denominator in :func:`residual_correction`.
CORRECTIONS = ("epstein-nesbet", "moller-plesset")
#: Hartree. A coupling or a gap below this cannot be told from zero by an estimate of second order.
WEAK = 1e-6
#: Enough steps for the Brillouin-Wigner fixed point, which Newton's method approaches from below.
_NEWTON_STEPS = 6


def bounded_gaps(squares: Floats, gaps: Floats) -> Floats:
    """Return ``max(|Δ|, |v|)``, the denominator with which ``v²/Δ`` is at most ``|v|``."""
    return np.maximum(np.abs(gaps), np.sqrt(squares))


def two_level_shifts(squares: Floats, gaps: Floats) -> Floats:
    """Return ``√(Δ²/4 + v²) - |Δ|/2``, the exact shift by each other level if it were alone."""
    return np.sqrt(gaps**2 / 4 + squares) - np.abs(gaps) / 2


def brillouin_wigner_shift(squares: Floats, gaps: Floats) -> Floats:
    """Solve ``δ = Σ v² / (Δ + δ)`` for the amount ``δ ≥ 0`` by which other levels lower one.

    This is exact if those levels are not coupled to each other.

    Args:
        squares: The squared couplings, of shape ``(..., levels)``.
        gaps: The distances to the levels, none negative, of the same shape.

    Returns:
        The shifts, of shape ``(...)``.
    """
    gaps = gaps + WEAK
    shift = two_level_shifts(squares, gaps).max(axis=-1, initial=0.0, keepdims=True)
    for _ in range(_NEWTON_STEPS):
        terms = squares / (gaps + shift)
        slope = 1 + (terms / (gaps + shift)).sum(axis=-1, keepdims=True)
        shift += (terms.sum(axis=-1, keepdims=True) - shift) / slope
    return shift[..., 0]


def residual_correction(
    hamiltonian: Hamiltonian, determinants: Masks, squares: Floats, energy: float, kind: str
) -> float:
    """Return ``Σ r²/D``, the second-order energy of the residuals that an ansatz leaves.

    Args:
        hamiltonian: The Hamiltonian, with its reference.
        determinants: The determinants ``Φμ`` that have no operator in the ansatz.
        squares: Their squared residuals ``r²``.
        energy: The energy ``E`` of the ansatz.
        kind: ``"epstein-nesbet"`` takes ``D = E - <Φμ|H|Φμ>``, and ``"moller-plesset"`` takes the
            orbital energies of the holes less those of the particles.
    """
    if kind == "moller-plesset":
        denominators = hamiltonian.denominators(determinants)
    else:
        denominators = energy - hamiltonian.diagonal(determinants)
    sizes = bounded_gaps(squares, denominators)
    return float(np.sum(squares / np.where(denominators > 0, sizes, -sizes)))


def determinant_shifts(
    hamiltonian: Hamiltonian, determinants: Masks
) -> tuple[Floats, Masks, Floats]:
    """Estimate the correlation energy of each of some determinants with equal α and β counts.

    Returns:
        The Brillouin-Wigner shift of each by its single and double excitations; then those
        excitations and their energies, with a row for each determinant.
    """
    targets, values = connections(hamiltonian, determinants)
    energies = hamiltonian.diagonal(targets.ravel()).reshape(targets.shape)
    gaps = np.abs(energies - hamiltonian.diagonal(determinants)[:, None])
    return brillouin_wigner_shift(values**2, gaps), targets, energies


def mp2_energy(integrals: Integrals, filled: Floats) -> float:
    """Return a determinant's energy less the two-level shift by each of its double excitations.

    With ``v = <ij||ab>`` and ``Δ = εa + εb - εi - εj``, this is the MP2 energy wherever the gaps
    are large.

    Args:
        integrals: The Hamiltonian, in any number ``n`` of orbitals.
        filled: The α and β occupations, of shape ``(2, n)``.
    """
    determinant = DeterminantEnergy(integrals)
    energy, levels = determinant.energy(filled), determinant.levels(filled)
    for eri, (s, t) in zip(integrals.two_body, [(0, 0), (0, 1), (1, 1)], strict=True):
        i, a, j, b = np.ix_(*(np.flatnonzero(filled[k] == n) for k in (s, t) for n in (1, 0)))
        gaps = levels[s, a] - levels[s, i] + levels[t, b] - levels[t, j]
        couplings = eri[i, a, j, b] - (s == t) * eri[i, b, j, a]
        # A double within one spin stands four times in these arrays.
        energy -= float(two_level_shifts(couplings**2, gaps).sum()) / (4 if s == t else 1)
    return energy
