"""Finds the Hartree-Fock determinant among orbitals that come in any order."""

from collections.abc import Iterator

import numpy as np

from qiskit_pqe.arrays import Floats, Indices
from qiskit_pqe.operators.integrals import Integrals
from qiskit_pqe.operators.mean_field import (
    diagonal_densities,
    first_occupations,
    fock_matrices,
    is_hartree_fock,
)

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


class _Search:
    """The energy of a determinant, which is quadratic in its occupations, and ways to lower it."""

    def __init__(self, integrals: Integrals, num_particles: tuple[int, int]) -> None:
        aa, ab, bb = (np.einsum("ppqq->pq", tensor) for tensor in integrals.two_body)
        exchange_a, exchange_b = (np.einsum("pqqp->pq", t) for t in integrals.two_body[::2])
        self._pairs = np.array([[aa - exchange_a, ab], [ab.T, bb - exchange_b]])
        self._bare = np.einsum("spp->sp", np.array(integrals.one_body))
        self._first = first_occupations(integrals.num_orbitals, num_particles)
        self._restricted = integrals.is_restricted

    def energy(self, filled: Floats) -> float:
        return float(np.vdot(self._bare + self._levels(filled), filled)) / 2

    def candidates(self) -> Iterator[Floats]:
        spread = np.broadcast_to(self._first.mean(axis=1, keepdims=True), self._first.shape)
        for filled in (self._first, self._fill(self._bare), self._fill(self._levels(spread))):
            yield filled
            yield from self._descend(filled)
            for _ in range(_AUFBAU_STEPS):
                yield (filled := self._fill(self._levels(filled)))
            yield from self._descend(filled)

    def _levels(self, filled: Floats) -> Floats:
        return self._bare + np.einsum("stpq,tq->sp", self._pairs, filled)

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
