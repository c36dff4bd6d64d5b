"""Rough energies of the low states, from a few hundred determinants at any size.

Each state is estimated by selected configuration interaction with a second-order correction
(Huron, Malrieu and Rancurel, J. Chem. Phys. 58, 5745, 1973). No symmetry is assumed: the lowest
determinants fall into blocks by themselves, and several roots of each block are followed. That
also finds states that share an abelian irrep, such as Σ⁺ and Δ, or a singlet and a quintet.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import eigh
from scipy.sparse.csgraph import connected_components

from qiskit_pqe.arrays import Floats, Indices, Masks
from qiskit_pqe.operators.conservation import LEAK
from qiskit_pqe.operators.determinants import connections, lightest, spin_square
from qiskit_pqe.operators.hamiltonian import Hamiltonian

#: The most determinants in which a state is expanded, however large or small the problem.
MAX_SIZE = 256
#: The share of the second-order correction by which an estimate is taken to be uncertain.
_DOUBT = 0.5
#: The roots of a block among which a state is looked for.
_ROOTS = 12
#: Couplings to a state below this add nothing to its energy that the screening could resolve.
_WEAK = 1e-6
#: Enough steps for the correction's fixed point, on which Newton's method starts from below.
_NEWTON_STEPS = 6


@dataclass(frozen=True, eq=False)
class State:
    """A normalised combination of determinants, in ascending order, and what lies outside it.

    Attributes:
        bound: Its energy, which no ground state with these electrons lies above.
        correction: The second-order estimate of what the other determinants add.
        spin: 2S by the nearest value of ``S²``, or None if the Hamiltonian does not define it.
        outside: The other determinants that would lower it most, best first.
    """

    determinants: Masks
    coefficients: Floats
    bound: float
    correction: float
    spin: int | None
    outside: Masks

    @property
    def estimate(self) -> float:
        """The corrected energy."""
        return self.bound + self.correction

    @property
    def doubt(self) -> float:
        """How far the true energy may be from the estimate."""
        return -_DOUBT * self.correction

    @cached_property
    def leading(self) -> int:
        """The determinant of largest weight; the smallest among partners."""
        return int(self.determinants[np.argmax(np.abs(self.coefficients).round(4))])

    def weight(self, determinant: int) -> float:
        """Return the squared coefficient of a determinant."""
        return float((self.coefficients[self.determinants == np.uint64(determinant)] ** 2).sum())

    def overlap(self, other: "State") -> float:
        """Return the squared overlap with another state."""
        positions, found = _locate(self.determinants, other.determinants)
        return float(self.coefficients[positions[found]] @ other.coefficients[found]) ** 2


class Screen:
    """Estimates states of one Hamiltonian."""

    def __init__(self, hamiltonian: Hamiltonian) -> None:
        self._hamiltonian = hamiltonian
        integrals = hamiltonian.integrals
        self._has_spin = integrals is not None and integrals.is_restricted

    def roots(
        self, pool: Masks, count: int, wanted: Callable[[int | None], bool], also: int | None = None
    ) -> list[State]:
        """Return the ``count`` lowest states of a wanted spin in each block of some determinants.

        The lowest state that the determinant ``also`` is a main part of comes first, if given.
        """
        pool = np.unique(pool)
        matrix, targets, values = self._matrix(pool)
        blocks = connected_components(np.abs(matrix) > LEAK, directed=False)[1]
        states: list[State] = []
        for block in range(blocks.max() + 1):
            inside = np.flatnonzero(blocks == block)
            members = pool[inside]
            energies, vectors = np.linalg.eigh(matrix[np.ix_(inside, inside)])
            own = None
            if also is not None and np.uint64(also) in members:
                weights = vectors[np.searchsorted(members, np.uint64(also))] ** 2
                own = int(np.argmax(weights >= weights.max() / 2))
            spins = self._spins(members, vectors[:, : max(_ROOTS, (own or 0) + 1)])
            picked = [k for k, spin in enumerate(spins) if wanted(spin)][:count]
            picked += [] if own is None or own in picked else [own]
            outside = _Outside(self._hamiltonian, members, targets[inside], values[inside])
            for k in picked:
                state = outside.state(vectors[:, k], energies[k], spins[k])
                states.insert(0 if k == own else len(states), state)
        return states

    def grow(self, state: State, size: int) -> State:
        """Return the same state in about ``size`` determinants."""
        if not len(state.outside):
            return state
        kept = state.determinants[lightest(-np.abs(state.coefficients), max(size // 2, 1))]
        members = np.union1d(kept, state.outside[: max(size - len(kept), 1)])
        matrix, targets, values = self._matrix(members)
        energies, vectors = eigh(matrix, subset_by_index=(0, min(_ROOTS, len(members)) - 1))
        positions, found = _locate(members, state.determinants)
        overlaps = (state.coefficients[found] @ vectors[positions[found]]) ** 2
        # A state that spreads over several roots goes on as the lowest of them.
        k = int(np.argmax(overlaps >= overlaps.max() / 2))
        outside = _Outside(self._hamiltonian, members, targets, values)
        return outside.state(vectors[:, k], energies[k], self._spins(members, vectors[:, [k]])[0])

    def _matrix(self, members: Masks) -> tuple[Floats, Masks, Floats]:
        """Return ``H`` among sorted determinants, and their connections to all others."""
        targets, values = connections(self._hamiltonian, members)
        positions, found = _locate(members, targets)
        matrix = np.diag(self._hamiltonian.diagonal(members))
        matrix[np.nonzero(found)[0], positions[found]] = values[found]
        return matrix, targets, np.where(found, 0.0, values)

    def _spins(self, members: Masks, vectors: Floats) -> list[int | None]:
        if not self._has_spin:
            return [None] * vectors.shape[1]
        squares = spin_square(members, vectors, self._hamiltonian.reference.num_orbitals)
        odd = int(members[0]).bit_count() % 2
        # S(S + 1) is nearest for √<S²> between S and S + 1, up to a small shift.
        return [odd + 2 * max(int(np.sqrt(abs(s)) - odd / 2), 0) for s in squares]


class _Outside:
    """The determinants that a set of determinants couples to."""

    def __init__(
        self, hamiltonian: Hamiltonian, members: Masks, targets: Masks, values: Floats
    ) -> None:
        coupled = np.abs(values) > _WEAK
        self._members, self._rows, self._values = members, np.nonzero(coupled)[0], values[coupled]
        self._targets, self._positions = np.unique(targets[coupled], return_inverse=True)
        self._energies = hamiltonian.diagonal(self._targets)

    def state(self, vector: Floats, energy: float, spin: int | None) -> State:
        """Return a state with its correction, ``-δ`` where ``δ = Σ v² / (|Hμμ - E| + δ)``.

        This is Brillouin and Wigner's form, which stays finite where a gap closes.
        """
        couplings = self._values * vector[self._rows]
        squares = np.bincount(self._positions, couplings, len(self._targets)) ** 2
        coupled = squares > _WEAK**2
        squares, gaps = squares[coupled], np.abs(self._energies[coupled] - energy)
        shift = np.max(2 * squares / (gaps + np.sqrt(gaps**2 + 4 * squares)), initial=0.0)
        for _ in range(_NEWTON_STEPS):
            terms = squares / (gaps + shift)
            shift += (terms.sum() - shift) / (1 + (terms / (gaps + shift)).sum())
        # Rounded, so that partners stand in the same order in every run.
        gains = np.log(terms / (gaps + shift)).round(4)
        best = self._targets[coupled][np.argsort(-gains, kind="stable")[:MAX_SIZE]]
        return State(self._members, vector, float(energy), -float(shift), spin, best)


def _locate(members: Masks, wanted: Masks) -> tuple[Indices, np.ndarray]:
    """Return where each wanted determinant is among sorted ones, and whether it is."""
    positions = np.minimum(np.searchsorted(members, wanted), len(members) - 1)
    return positions, members[positions] == wanted


def distinct(states: Iterable[State]) -> list[State]:
    """Drop each state that is mostly an earlier one."""
    kept: list[State] = []
    for state in states:
        if all(state.overlap(other) < 0.5 for other in kept):
            kept.append(state)
    return kept
