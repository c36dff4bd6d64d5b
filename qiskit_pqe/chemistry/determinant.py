"""The choice of a reference determinant among orbitals that come in any order.

The best reference need not be the lowest determinant. N2 at 2.1 Å has a Hartree-Fock solution 0.2
hartree under σ²π⁴ that has no weight in the ground state, and the lowest one of CN is of the wrong
irrep. An estimate of the correlation energy shows both.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from qiskit_pqe.arrays import Floats, Indices
from qiskit_pqe.chemistry.fock import (
    diagonal_densities,
    fills_from_below,
    first_occupations,
    fock_matrices,
    is_hartree_fock,
)
from qiskit_pqe.chemistry.system import Occupied
from qiskit_pqe.ci.low_determinants import descend, lowest_of_irrep
from qiskit_pqe.ci.perturbation import mp2_energy
from qiskit_pqe.operators.integrals import DeterminantEnergy, Integrals


@dataclass(frozen=True)
class _Tuning:
    """The tuned numbers of the choice of a reference. Energies are in hartree.

    Attributes:
        gradient: The largest orbital gradient that a loosely converged SCF leaves.
        off_diagonal: The largest off-diagonal element of a Fock matrix that counts as diagonal.
        aufbau_steps: How often the lowest levels are filled anew, from each start.
        margin: How far MP2 must speak against the plain choice of a determinant. It is crude for
            orbitals that are not canonical.
        clear_gain: By how much MP2 must favour a higher Hartree-Fock solution. Where that of a
            first-row diatomic had far more weight in the FCI state, it was favoured by 0.005 or
            more.
        mixing: The weight of its best determinant that a step towards the mean field must take
            away for orbitals to count as mixed. It was not tuned. Either side of it gives the same
            exact energies, and below it the user's own orbitals are kept.
    """

    gradient: float = 1e-3
    off_diagonal: float = 1e-5
    aufbau_steps: int = 10
    margin: float = 0.05
    clear_gain: float = 0.002
    mixing: float = 0.1


_TUNING = _Tuning()


def find_determinant(integrals: Integrals, num_particles: tuple[int, int]) -> tuple[Floats, bool]:
    """Search for a determinant that solves the Hartree-Fock equations, the lowest among equals.

    Returns:
        Its α and β occupations, of shape ``(2, n)``, and True. If there is none, the occupations
        of the best determinant seen, and False. Ties go to the first orbitals.
    """
    energy = DeterminantEnergy(integrals).energy
    seen = {filled.tobytes(): filled for filled in _candidates(integrals, num_particles)}
    ranked = sorted(seen.values(), key=lambda filled: round(energy(filled), 7))
    solved = [
        f for f in ranked if is_hartree_fock(integrals, diagonal_densities(f), _TUNING.gradient)
    ]
    # If several qualify, as at stretched bonds, take the one that the orbitals were made for.
    if (own := next((f for f in solved if is_canonical(integrals, f)), None)) is not None:
        return own, True
    # Among natural orbitals, symmetry makes stationary or low what has no weight in the state.
    plain = (solved or ranked)[0]
    best = min(
        ranked, key=lambda f: round(mp2_energy(integrals, f) - _TUNING.margin * (f is plain), 7)
    )
    return best, any(best is f for f in solved)


def choose_reference(
    integrals: Integrals, electrons: tuple[int, int], irreps: ArrayLike | None, irrep: int | None
) -> Occupied:
    """Return the Hartree-Fock determinant of an active space, or else its first orbitals.

    If that is not of ``irrep``, return the lowest one that is. ``irreps`` holds those of the α and
    then of the β orbitals, numbered so that a product is an XOR.

    Raises:
        ValueError: The orbitals make no determinant of the irrep, or cannot hold the electrons.
    """
    if not all(0 <= count <= integrals.num_orbitals for count in electrons):
        raise ValueError(
            f"{integrals.num_orbitals} orbitals cannot hold {electrons} α and β electrons."
        )
    filled, stationary = find_determinant(integrals, electrons)
    if not stationary:
        filled = first_occupations(integrals.num_orbitals, electrons)
    if irreps is None or irrep in (
        None,
        np.bitwise_xor.reduce(np.ravel(irreps)[filled.ravel() > 0]),
    ):
        alpha, beta = (tuple(np.flatnonzero(shell).tolist()) for shell in filled)
        return alpha, beta
    if (lowest := lowest_of_irrep(integrals, electrons, irreps, irrep or 0)) is None:
        raise ValueError("No determinant of this active space has the irrep wfnsym. Enlarge it.")
    return lowest


def is_mixed(integrals: Integrals, num_particles: tuple[int, int]) -> bool:
    """Whether every determinant of these orbitals is far from the mean field, as over sites.

    Diagonalising the Fock matrix of the best one would turn an occupied orbital ``i`` into an empty
    one ``a`` by the angle ``θ``, with ``tan 2θ = 2 F[i,a] / (F[a,a] - F[i,i])``. To lowest order,
    that takes ``Σ sin²θ`` from the determinant's weight.
    """
    first = diagonal_densities(first_occupations(integrals.num_orbitals, num_particles))
    if is_hartree_fock(integrals, first, _TUNING.gradient):
        return False
    filled, stationary = find_determinant(integrals, num_particles)
    fock = fock_matrices(integrals, diagonal_densities(filled))
    if integrals.is_restricted:
        fock = fock.mean(axis=0, keepdims=True)
    levels = np.einsum("spp->sp", fock)
    angles = np.arctan2(2 * np.abs(fock), levels[:, None] - levels[:, :, None]) / 2
    coupled = (filled[:, :, None] > filled[:, None]) & (np.abs(fock) > _TUNING.gradient)
    return not stationary and float(np.sum(np.sin(angles) ** 2 * coupled)) > _TUNING.mixing


def is_better_reference(higher: Integrals, lower: Integrals, filled: Floats) -> bool:
    """Whether a higher Hartree-Fock solution is to be kept against a lower one.

    Args:
        higher: The integrals in the orbitals of the first.
        lower: Those in the orbitals of the second.
        filled: The α and β occupations of both, of shape ``(2, n)``.
    """
    if not fills_from_below(higher, diagonal_densities(filled)):
        return False
    return mp2_energy(higher, filled) < mp2_energy(lower, filled) - _TUNING.clear_gain


def order_orbitals(
    integrals: Integrals, filled: Floats, by_energy: bool = True
) -> tuple[Indices, Floats]:
    """Return the α and β orders by occupation and then energy, and the energies in that order."""
    levels = DeterminantEnergy(integrals).levels(filled)
    if integrals.is_restricted:
        filled, levels = (np.array([array.mean(axis=0)] * 2) for array in (filled, levels))
    order = np.lexsort((levels.round(6) * by_energy, -filled))
    return order, np.take_along_axis(levels, order, axis=1)


def is_canonical(integrals: Integrals, filled: Floats) -> bool:
    """Whether the orbitals are eigenvectors of this determinant's Fock matrix."""
    fock = fock_matrices(integrals, diagonal_densities(filled))
    if integrals.is_restricted:
        fock = fock.mean(axis=0)
    return bool(np.abs(np.triu(fock, 1)).max() < _TUNING.off_diagonal)


def _candidates(integrals: Integrals, num_particles: tuple[int, int]) -> Iterator[Floats]:
    """Yield the occupations met by swaps and by the aufbau rule, from three starts."""
    energy, restricted = DeterminantEnergy(integrals), integrals.is_restricted
    first = first_occupations(integrals.num_orbitals, num_particles)

    def aufbau(filled: Floats) -> Floats:
        levels = energy.levels(filled)
        if restricted:
            levels = np.array([levels.mean(axis=0)] * 2)
        ranks = np.argsort(np.argsort(levels.round(6), kind="stable"))
        return np.take_along_axis(first, ranks, axis=1)

    spread = np.broadcast_to(first.mean(axis=1, keepdims=True), first.shape)
    for filled in (first, aufbau(np.zeros(first.shape)), aufbau(spread)):
        yield from descend(energy, filled, restricted)
        for _ in range(_TUNING.aufbau_steps):
            yield (filled := aufbau(filled))
        yield from descend(energy, filled, restricted)
