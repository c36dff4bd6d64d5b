"""Selected CI in a few hundred determinants, for rough energies of low states at any size.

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

from qiskit_pqe.arrays import Floats, Masks
from qiskit_pqe.ci.low_determinants import lowest
from qiskit_pqe.ci.perturbation import WEAK, brillouin_wigner_shift
from qiskit_pqe.ci.slater_condon import connections, locate, matrix_among, spin_of
from qiskit_pqe.operators.conservation import LEAK
from qiskit_pqe.operators.hamiltonian import Hamiltonian
from qiskit_pqe.operators.integrals import Integrals


@dataclass(frozen=True)
class _Tuning:
    """The tuned numbers of the selected CI. ``benchmarks/states.py`` shows what they achieve.

    Attributes:
        max_size: The most determinants in which a state is expanded, whatever the problem.
        uncertain_share: The share of the second-order correction that is taken as its error.
        low_spin_weight: With this weight of the lowest spin, a state counts as that spin. On
            broken bonds, too few determinants mix a singlet with the spins above it.
        roots: The roots of a block among which a state is looked for.
    """

    max_size: int = 256
    uncertain_share: float = 0.5
    low_spin_weight: float = 0.3
    roots: int = 12


TUNING = _Tuning()


@dataclass(frozen=True, eq=False)
class State:
    """A normalised combination of determinants, in ascending order, and what lies outside it.

    Attributes:
        bound: Its energy, which no ground state with these electrons lies above.
        correction: The second-order estimate of what the other determinants add.
        spin: Its 2S, or None if the Hamiltonian does not define it.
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
    def uncertainty(self) -> float:
        """How far the true energy may be from the estimate."""
        return -TUNING.uncertain_share * self.correction

    @cached_property
    def leading(self) -> int:
        """The determinant of largest weight; the smallest among partners."""
        return int(self.determinants[np.argmax(np.abs(self.coefficients).round(4))])

    def weight(self, determinant: int) -> float:
        """Return the squared coefficient of a determinant."""
        return float((self.coefficients[self.determinants == np.uint64(determinant)] ** 2).sum())

    def overlap(self, other: "State") -> float:
        """Return the squared overlap with another state."""
        positions, found = locate(self.determinants, other.determinants)
        return float(self.coefficients[positions[found]] @ other.coefficients[found]) ** 2


class SelectedCI:
    """Finds states of one Hamiltonian in small sets of determinants, and improves the sets."""

    def __init__(self, hamiltonian: Hamiltonian) -> None:
        self._hamiltonian = hamiltonian
        self._has_spin = is_spin_free(hamiltonian.integrals)

    def blocks(self, pool: Masks) -> list[Masks]:
        """Split determinants into the sets that the Hamiltonian does not couple, each sorted."""
        pool = np.unique(pool)
        matrix, *_ = matrix_among(self._hamiltonian, pool)
        count, labels = connected_components(np.abs(matrix) > LEAK, directed=False)
        return [pool[labels == label] for label in range(count)]

    def widen(self, members: Masks, size: int) -> Masks:
        """Add to a block the determinants that its low states couple to most, up to ``size``.

        Signs are ignored, so that this favours no symmetry that the block does not show.
        """
        if len(members) >= size:
            return members
        matrix, targets, values = matrix_among(self._hamiltonian, members)
        energies, vectors = np.linalg.eigh(matrix)
        weights = (vectors[:, : TUNING.roots] ** 2).sum(axis=1)
        outside = _Outside(self._hamiltonian, members, targets, values)
        return np.union1d(members, outside.most_coupled(weights, energies[0], size - len(members)))

    def roots(
        self, members: Masks, count: int, wanted: Callable[[int | None], bool], own: int | None
    ) -> list[State]:
        """Return the ``count`` lowest states of a wanted spin in a block.

        The lowest state of which the determinant ``own`` is a main part comes first, if given.
        """
        matrix, targets, values = matrix_among(self._hamiltonian, members)
        energies, vectors = np.linalg.eigh(matrix)
        picked = []
        if own is not None:
            weights = vectors[np.searchsorted(members, np.uint64(own))] ** 2
            picked.append(int(np.argmax(weights >= weights.max() / 2)))
        spins = self._spins(members, vectors[:, : max([TUNING.roots, *picked]) + 1])
        picked += [k for k, spin in enumerate(spins) if wanted(spin)][:count]
        outside = _Outside(self._hamiltonian, members, targets, values)
        return [outside.state(vectors[:, k], energies[k], spins[k]) for k in dict.fromkeys(picked)]

    def grow(self, state: State, size: int) -> State:
        """Return the same state in about ``size`` better determinants, or as many as it has."""
        if not len(state.outside):
            return state
        size = max(size, len(state.determinants))
        kept = state.determinants[lowest(-np.abs(state.coefficients), max(size // 2, 1))]
        members = np.union1d(kept, state.outside[: max(size - len(kept), 1)])
        matrix, targets, values = matrix_among(self._hamiltonian, members)
        energies, vectors = eigh(matrix, subset_by_index=(0, min(TUNING.roots, len(members)) - 1))
        positions, found = locate(members, state.determinants)
        overlaps = (state.coefficients[found] @ vectors[positions[found]]) ** 2
        # A state that spreads over several roots goes on as the lowest of them.
        k = int(np.argmax(overlaps >= overlaps.max() / 2))
        outside = _Outside(self._hamiltonian, members, targets, values)
        return outside.state(vectors[:, k], energies[k], self._spins(members, vectors[:, [k]])[0])

    def _spins(self, members: Masks, vectors: Floats) -> list[int | None]:
        if not self._has_spin:
            return [None] * vectors.shape[1]
        size, first = self._hamiltonian.reference.num_orbitals, int(members[0])
        least = abs(first.bit_count() - 2 * (first >> size).bit_count())
        squares, weights = spin_of(members, vectors, size)
        higher = np.maximum(((np.sqrt(1 + 4 * squares) - 1 - least) / 2).round(), 1)
        return list((least + 2 * higher * (weights < TUNING.low_spin_weight)).astype(int).tolist())


class _Outside:
    """The determinants that a set of determinants couples to."""

    def __init__(
        self, hamiltonian: Hamiltonian, members: Masks, targets: Masks, values: Floats
    ) -> None:
        coupled = np.abs(values) > WEAK
        self._members, self._rows, self._values = members, np.nonzero(coupled)[0], values[coupled]
        self._targets, self._positions = np.unique(targets[coupled], return_inverse=True)
        self._energies = hamiltonian.diagonal(self._targets)

    def most_coupled(self, weights: Floats, energy: float, count: int) -> Masks:
        """Return those that members of these weights would gain most from, each on its own."""
        squares = np.bincount(
            self._positions, self._values**2 * weights[self._rows], len(self._targets)
        )
        gains = squares / (np.abs(self._energies - energy) + np.sqrt(squares) + WEAK)
        return self._targets[lowest(-gains, count)]

    def state(self, vector: Floats, energy: float, spin: int | None) -> State:
        """Return a combination of the members as a state, with its correction."""
        couplings = self._values * vector[self._rows]
        squares = np.bincount(self._positions, couplings, len(self._targets)).astype(float) ** 2
        coupled = squares > WEAK**2
        squares, gaps = squares[coupled], np.abs(self._energies[coupled] - energy)
        shift = float(brillouin_wigner_shift(squares, gaps))
        # Rounded, so that partners stand in the same order in every run.
        gains = np.log(squares / (gaps + shift) ** 2).round(4)
        best = self._targets[coupled][np.argsort(-gains, kind="stable")[: TUNING.max_size]]
        return State(self._members, vector, float(energy), -float(shift), spin, best)


def krylov_bound(hamiltonian: Hamiltonian, determinant: np.uint64) -> float:
    """Return the lowest energy in the span of ``|Φ>`` and ``H|Φ>``: a bound on the ground state."""
    start = np.array([determinant])
    (targets,), (values,) = connections(hamiltonian, start)
    diagonal, norm = float(hamiltonian.diagonal(start)[0]), float(np.linalg.norm(values))
    if not norm:
        return diagonal
    order = np.argsort(targets[values != 0])
    targets, vector = targets[values != 0][order], values[values != 0][order] / norm
    further, elements = connections(hamiltonian, targets)
    positions, found = locate(targets, further)
    image = (elements * vector[positions] * found).sum(axis=1)
    second = vector @ (image + hamiltonian.diagonal(targets) * vector)
    return float(np.linalg.eigvalsh([[diagonal, norm], [norm, second]])[0])


def is_spin_free(integrals: Integrals | None) -> bool:
    """Tell whether both spins have the same integrals, but for the rounding of a transformer."""
    if integrals is None:
        return False
    (h_a, h_b), (aa, ab, bb) = integrals.one_body, integrals.two_body
    return all(a is b or np.abs(a - b).max() < LEAK for a, b in ((h_a, h_b), (aa, ab), (aa, bb)))


def distinct(states: Iterable[State]) -> list[State]:
    """Drop each state that is mostly an earlier one."""
    kept: list[State] = []
    for state in states:
        if all(state.overlap(other) < 0.5 for other in kept):
            kept.append(state)
    return kept
