"""Finds the Hartree-Fock determinant among orbitals that come in any order."""

from collections.abc import Iterator, Sequence

import numpy as np

from qiskit_pqe.arrays import Floats, Indices
from qiskit_pqe.chemistry.fock import (
    diagonal_densities,
    first_occupations,
    fock_matrices,
    is_hartree_fock,
)
from qiskit_pqe.chemistry.system import Occupied
from qiskit_pqe.operators.integrals import DeterminantEnergy, Integrals

#: The largest orbital gradient, in hartree, that a loosely converged SCF leaves.
_GRADIENT = 1e-3
_OFF_DIAGONAL = 1e-5
_AUFBAU_STEPS = 10


def find_determinant(integrals: Integrals, num_particles: tuple[int, int]) -> tuple[Floats, bool]:
    """Search for a determinant that solves the Hartree-Fock equations, the lowest among equals.

    Returns:
        Its α and β occupations, of shape ``(2, n)``, and True. If there is none, the occupations
        of the lowest determinant seen, and False. Ties go to the first orbitals.
    """
    search = _Search(integrals, num_particles)
    seen = {filled.tobytes(): filled for filled in search.candidates()}
    ranked = sorted(seen.values(), key=lambda filled: round(search.energy(filled), 7))
    solved = [f for f in ranked if is_hartree_fock(integrals, diagonal_densities(f), _GRADIENT)]
    if not solved:
        return ranked[0], False
    # If several qualify, as at stretched bonds, take the one that the orbitals were made for.
    return next((f for f in solved if _is_canonical(integrals, f)), solved[0]), True


def lowest_of_irrep(
    integrals: Integrals, num_particles: tuple[int, int], irreps: Sequence[int], irrep: int
) -> Occupied | None:
    """Search for the lowest determinant of an irrep; None if these orbitals make none.

    Args:
        integrals: The Hamiltonian.
        num_particles: The numbers of α and β electrons.
        irreps: The irrep of each orbital, numbered so that a product is an XOR.
        irrep: The number of the irrep to find.
    """
    energy = DeterminantEnergy(integrals)
    first = first_occupations(integrals.num_orbitals, num_particles)
    # The lowest of every irrep is kept, since the way to one may lead through the others.
    lowest: dict[int, tuple[float, Floats]] = {}
    pending = [first[None]]
    while pending:
        batch = pending.pop(0)
        values = energy.energies(batch).round(7)
        products = np.bitwise_xor.reduce(batch.astype(int) * np.array(irreps), axis=(1, 2))
        for product in np.unique(products).tolist():
            best = np.where(products == product, values, np.inf).argmin()
            if product not in lowest or values[best] < lowest[product][0]:
                lowest[product] = values[best], batch[best]
                pending.append(_moves(batch[best]))
    if irrep not in lowest:
        return None
    alpha, beta = (tuple(np.flatnonzero(shell).tolist()) for shell in lowest[irrep][1])
    return alpha, beta


def _moves(filled: Floats) -> Floats:
    """Return the occupations reached by moving at most one electron of each spin."""
    identity, shells = np.eye(filled.shape[1]), []
    for shell in filled:
        source, target = np.nonzero(shell[:, None] > shell)
        shells.append(np.vstack([shell, shell - identity[source] + identity[target]]))
    pairs = np.stack(np.broadcast_arrays(shells[0][None], shells[1][:, None]), axis=2)
    return pairs.reshape(-1, *filled.shape)


def order_orbitals(integrals: Integrals, filled: Floats) -> tuple[Indices, Floats]:
    """Return the α and β orders by occupation and then energy, and the energies in that order."""
    levels = np.einsum("spp->sp", fock_matrices(integrals, diagonal_densities(filled)))
    if integrals.is_restricted:
        filled, levels = (np.array([array.mean(axis=0)] * 2) for array in (filled, levels))
    order = np.lexsort((levels.round(6), -filled))
    return order, np.take_along_axis(levels, order, axis=1)


def _is_canonical(integrals: Integrals, filled: Floats) -> bool:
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
            best = min(self._swaps(filled), key=self.energy, default=filled)
            if self.energy(best) > self.energy(filled) - 1e-7:
                return
            yield (filled := best)

    def _swaps(self, filled: Floats) -> Iterator[Floats]:
        for spins in [[0, 1]] if self._restricted else [[0], [1], [0, 1]]:
            count = filled[spins].sum(axis=0)
            for p, q in np.argwhere(count[:, None] > count):
                swapped = filled.copy()
                swapped[spins, p], swapped[spins, q] = filled[spins, q], filled[spins, p]
                yield swapped
