"""Finds the Hartree-Fock determinant among orbitals that come in any order."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from qiskit_pqe.arrays import Floats, Indices
from qiskit_pqe.chemistry.fock import (
    diagonal_densities,
    first_occupations,
    fock_matrices,
    is_hartree_fock,
)
from qiskit_pqe.chemistry.quality import correlated_energy
from qiskit_pqe.chemistry.system import Occupied
from qiskit_pqe.operators.integrals import DeterminantEnergy, Integrals

#: The largest orbital gradient, in hartree, that a loosely converged SCF leaves.
_GRADIENT = 1e-3
_OFF_DIAGONAL = 1e-5
_AUFBAU_STEPS = 10
#: How far the estimate of correlation must speak against the plain choice, in hartree. It is
#: crude for orbitals that are not canonical.
_MARGIN = 0.05


def find_determinant(integrals: Integrals, num_particles: tuple[int, int]) -> tuple[Floats, bool]:
    """Search for a determinant that solves the Hartree-Fock equations, the lowest among equals.

    Returns:
        Its α and β occupations, of shape ``(2, n)``, and True. If there is none, the occupations
        of the best determinant seen, and False. Ties go to the first orbitals.
    """
    search = _Search(integrals, num_particles)
    seen = {filled.tobytes(): filled for filled in search.candidates()}
    ranked = sorted(seen.values(), key=lambda filled: round(search.energy(filled), 7))
    solved = [f for f in ranked if is_hartree_fock(integrals, diagonal_densities(f), _GRADIENT)]
    # If several qualify, as at stretched bonds, take the one that the orbitals were made for.
    if (own := next((f for f in solved if is_canonical(integrals, f)), None)) is not None:
        return own, True
    # Among natural orbitals, symmetry makes stationary or low what has no weight in the state.
    plain = (solved or ranked)[0]
    best = min(
        ranked, key=lambda f: round(correlated_energy(integrals, f) - _MARGIN * (f is plain), 7)
    )
    return best, any(best is f for f in solved)


def lowest_of_irrep(
    integrals: Integrals, num_particles: tuple[int, int], irreps: ArrayLike, irrep: int
) -> Occupied | None:
    """Search for the lowest determinant of an irrep; None if these orbitals make none.

    Args:
        integrals: The Hamiltonian.
        num_particles: The numbers of α and β electrons.
        irreps: The irrep of each orbital, or of each α and then each β orbital, numbered so that
            a product is an XOR.
        irrep: The number of the irrep to find.
    """
    energy = DeterminantEnergy(integrals)
    first = first_occupations(integrals.num_orbitals, num_particles)
    labels = np.resize(irreps, first.shape)
    # The lowest of every irrep is kept, since the way to one may lead through the others.
    lowest: dict[int, tuple[float, Floats]] = {}
    pending = [first[None]]
    while pending:
        batch = pending.pop(0)
        values = energy.energies(batch).round(7)
        products = np.bitwise_xor.reduce(batch.astype(int) * labels, axis=(1, 2))
        for product in np.unique(products).tolist():
            best = np.where(products == product, values, np.inf).argmin()
            if product not in lowest or values[best] < lowest[product][0]:
                lowest[product] = values[best], batch[best]
                pending.append(_moves(batch[best]))
    if irrep not in lowest:
        return None
    alpha, beta = (tuple(np.flatnonzero(shell).tolist()) for shell in lowest[irrep][1])
    return alpha, beta


def swaps(filled: Floats, spins: list[int]) -> tuple[Indices, Floats]:
    """Return the pairs of unequally filled orbitals, and the occupations with each pair swapped."""
    count = filled[spins].sum(axis=0)
    pairs = np.argwhere(count[:, None] > count)
    swapped, rows, (p, q) = np.tile(filled, (len(pairs), 1, 1)), np.arange(len(pairs)), pairs.T
    for spin in spins:
        swapped[rows, spin, p], swapped[rows, spin, q] = filled[spin, q], filled[spin, p]
    return pairs, swapped


def _moves(filled: Floats) -> Floats:
    """Return the occupations reached by moving at most one electron of each spin."""
    identity, shells = np.eye(filled.shape[1]), []
    for shell in filled:
        source, target = np.nonzero(shell[:, None] > shell)
        shells.append(np.vstack([shell, shell - identity[source] + identity[target]]))
    pairs = np.stack(np.broadcast_arrays(shells[0][None], shells[1][:, None]), axis=2)
    return pairs.reshape(-1, *filled.shape)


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
    return bool(np.abs(np.triu(fock, 1)).max() < _OFF_DIAGONAL)


class _Search(DeterminantEnergy):
    """Ways to lower the energy of a determinant by moving its electrons."""

    def __init__(self, integrals: Integrals, num_particles: tuple[int, int]) -> None:
        super().__init__(integrals)
        self._first = first_occupations(integrals.num_orbitals, num_particles)
        self._restricted = integrals.is_restricted

    def candidates(self) -> Iterator[Floats]:
        spread = np.broadcast_to(self._first.mean(axis=1, keepdims=True), self._first.shape)
        for filled in (self._first, self._fill(self._bare), self._fill(self.levels(spread))):
            yield filled
            yield from self._descend(filled)
            for _ in range(_AUFBAU_STEPS):
                yield (filled := self._fill(self.levels(filled)))
            yield from self._descend(filled)

    def _fill(self, levels: Floats) -> Floats:
        if self._restricted:
            levels = np.array([levels.mean(axis=0)] * 2)
        ranks = np.argsort(np.argsort(levels.round(6), kind="stable"))
        return np.take_along_axis(self._first, ranks, axis=1)

    def _descend(self, filled: Floats) -> Iterator[Floats]:
        """Swap the occupations of two orbitals for as long as that lowers the energy."""
        while True:
            spins = [[0, 1]] if self._restricted else [[0], [1], [0, 1]]
            trials = np.concatenate([swaps(filled, moved)[1] for moved in spins])
            energies = self.energies(trials)
            if energies.min(initial=np.inf) > self.energy(filled) - 1e-7:
                return
            yield (filled := trials[energies.argmin()])
