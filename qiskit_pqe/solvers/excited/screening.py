"""Chooses the determinants among which ``U†HU`` is worth measuring, by classical work alone.

Among single and double excitations, ``U†HU`` is ``H`` to first order in the correlation, except
that the ansatz has decoupled the reference. So the eigenstates of ``H`` among those determinants,
without the reference, show which sectors have low states and what these are made of. The singles of
the ansatz only turn the orbitals, so ``H`` is taken in the turned ones.

Determinants are chosen as in selected CI (Huron, Malrieu and Rancurel, J. Chem. Phys. 58, 5745,
1973), until a second-order estimate of what the others add is small.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.linalg import expm
from scipy.sparse import csr_array

from qiskit_pqe.ansatz.bits import parity
from qiskit_pqe.ansatz.encoding import plain_encoding
from qiskit_pqe.ansatz.excitations import Excitation
from qiskit_pqe.ansatz.reference import Reference
from qiskit_pqe.arrays import Floats, Masks
from qiskit_pqe.chemistry.mean_field import rotate
from qiskit_pqe.chemistry.problem import Problem
from qiskit_pqe.ci.low_determinants import lowest
from qiskit_pqe.ci.perturbation import (
    WEAK,
    brillouin_wigner_shift,
    determinant_shifts,
    two_level_shifts,
)
from qiskit_pqe.ci.slater_condon import connections, locate, matrix_among
from qiskit_pqe.operators.hamiltonian import Hamiltonian
from qiskit_pqe.operators.observables import SpinSquare, to_pauli
from qiskit_pqe.solvers.excited.subspace import sectors, spin_operator
from qiskit_pqe.solvers.options import RunOptions
from qiskit_pqe.solvers.result import PQEResult


@dataclass(frozen=True)
class ScreeningTuning:
    """The tuned numbers of the screening. ``spectra.screening`` is their benchmark."""

    #: The first estimates are made in this many of a sector's lowest determinants.
    pool: int = 128
    #: The ansatz moves two states against each other by less than this share of the correlation
    #: energy, so only states that close to the last wanted one are measured beside it.
    reach: float = 0.7
    #: That margin need not grow with the molecule beyond this many hartree.
    largest_margin: float = 0.08
    #: The circuits of a sector are the square of its determinants, so no more are added after this.
    max_determinants: int = 48
    #: A selection starts from the determinants that hold this share of each state.
    leading_weight: float = 0.9
    #: A combination of determinants has the wanted spin if its ⟨S²⟩ is this close. An open shell's
    #: singles and doubles lack some of the determinants that an exact spin would take.
    spin_tolerance: float = 0.5


TUNING = ScreeningTuning()


def screen(
    problem: Problem, options: RunOptions, result: PQEResult | None, *, with_reference: bool
) -> list[tuple["Sector", int]]:
    """Return the sectors that may have some of the lowest states, each with their number.

    ``with_reference`` says that the ansatz's own state competes with them.
    """
    hamiltonian, count = problem.hamiltonian, options.states or 1
    assert hamiltonian.integrals is not None
    orbitals = _turned_orbitals(problem.num_orbitals, result.amplitudes if result else {})
    dressed = Hamiltonian(rotate(hamiltonian.integrals, orbitals), _untapered(problem))
    spin = spin_at(problem, orbitals)
    candidates: Masks = np.setdiff1d(
        np.concatenate(sectors(problem, options, result)), problem.determinant
    )
    # Outcomes are checked against every symmetry, so a sector must have one value of each.
    symmetries = np.array(hamiltonian.symmetries, np.uint64)
    parities = parity(np.bitwise_and.outer(candidates, symmetries))
    kinds, labels = np.unique(parities, axis=0, return_inverse=True)
    found = [
        Sector(dressed, candidates[labels == k], spin, options.spin_sq, count)
        for k in range(len(kinds))
    ]
    own = [hamiltonian.reference_energy] * with_reference
    energies = np.sort(np.concatenate([own, *(sector.estimates for sector in found)]))
    (correlation,) = determinant_shifts(hamiltonian, np.array([problem.determinant], np.uint64))[0]
    margin = min(TUNING.reach * correlation, TUNING.largest_margin)
    ceiling = energies[:count].max(initial=-np.inf) + margin + WEAK
    counts = [1 + int(np.flatnonzero(s.estimates <= ceiling).max(initial=-1)) for s in found]
    return [pair for pair in zip(found, counts, strict=True) if pair[1]]


def spin_at(problem: Problem, orbitals: tuple[Floats, Floats] | None = None) -> Hamiltonian | None:
    """Return ``S²`` in the form of a Hamiltonian, if it is known, also in turned orbitals."""
    if (spin := spin_operator(problem)) is None:
        return None
    if orbitals is not None:
        overlap = np.eye(problem.num_orbitals) if spin.overlap is None else spin.overlap
        spin = SpinSquare(orbitals[0].T @ overlap @ orbitals[1])
    reference = _untapered(problem)
    return Hamiltonian(to_pauli(spin, reference.encoding), reference)


def _untapered(problem: Problem) -> Reference:
    return Reference(plain_encoding("jordan-wigner", 2 * problem.num_orbitals), problem.determinant)


def _turned_orbitals(size: int, amplitudes: Mapping[Excitation, float]) -> tuple[Floats, Floats]:
    """Return, as columns, the α and β orbitals into which the singles of an ansatz turn its own."""
    generator = np.zeros((2 * size, 2 * size))
    for (holes, particles), amplitude in amplitudes.items():
        if len(holes) == 1:
            generator[particles, holes] = amplitude
    turned = expm(generator - generator.T)
    return turned[:size, :size], turned[size:, size:]


class Sector:
    """The classical estimates for the excited states of one symmetry sector.

    Args:
        hamiltonian: The Hamiltonian, which must have integrals.
        candidates: The sorted determinants that its states may have, without the ansatz's
            reference.
        spin: What :func:`spin_at` returns.
        spin_sq: The ⟨S²⟩ of the states that are wanted, or None for all.
        count: The most states that are wanted.

    Attributes:
        estimates: The energies of the lowest states, without the Hamiltonian's constants.
        is_cut_short: Whether a selection has ended at the most determinants, and not its tolerance.
    """

    def __init__(
        self,
        hamiltonian: Hamiltonian,
        candidates: Masks,
        spin: Hamiltonian | None,
        spin_sq: float | None,
        count: int,
    ) -> None:
        self.hamiltonian, self._candidates = hamiltonian, candidates
        self._spin, self._spin_sq = spin, spin_sq
        self._diagonal = hamiltonian.diagonal(candidates)
        size, self.is_cut_short = np.uint64(hamiltonian.reference.num_orbitals), False
        beta, alpha = np.divmod(candidates, np.uint64(1) << size)
        self._configurations = (alpha & beta) << size | alpha ^ beta
        self._pool = self._completed(lowest(self._diagonal, max(TUNING.pool, 8 * count)))
        energies, vectors = self.eigenstates(self._pool)
        self._vectors = vectors[:, :count]
        self.estimates = energies[:count] - self.left_out(self._pool, self._vectors)

    def select(self, count: int, tolerance: float) -> Masks:
        """Return determinants that give the lowest states to a tolerance, the largest first.

        Those that differ only in their spins are taken together, so that states keep their spin.
        """
        chosen = np.zeros(len(self._pool), dtype=bool)
        for weights in self._vectors[:, :count].T ** 2:
            order = _descending(weights)
            chosen[order[: 1 + np.searchsorted(weights[order].cumsum(), TUNING.leading_weight)]] = 1
        members = self._completed(np.searchsorted(self._candidates, self._pool[chosen]))
        while True:
            vectors = self.eigenstates(members)[1][:, :count]
            squares, gaps = self._outside(members, vectors)
            lacking = brillouin_wigner_shift(squares, gaps) > tolerance
            if not lacking.any() or len(members) >= TUNING.max_determinants:
                self.is_cut_short = bool(lacking.any())
                return members[_descending((vectors**2).sum(axis=1))]
            best = _descending(two_level_shifts(squares, gaps)[lacking].sum(axis=0))[:1]
            members = np.union1d(members, self._completed(best))

    def eigenstates(self, members: Masks, matrix: Floats | None = None) -> tuple[Floats, Floats]:
        """Return the eigenvalues and eigenvectors of the wanted spin, of a matrix or else of H."""
        matrix = matrix_among(self.hamiltonian, members)[0] if matrix is None else matrix
        if self._spin is None or self._spin_sq is None:
            return np.linalg.eigh(matrix)
        squares, basis = np.linalg.eigh(matrix_among(self._spin, members)[0])
        basis = basis[:, np.abs(squares - self._spin_sq) < TUNING.spin_tolerance]
        energies, vectors = np.linalg.eigh(basis.T @ matrix @ basis)
        return energies, basis @ vectors

    def left_out(self, members: Masks, vectors: Floats) -> Floats:
        """Return by how much the other candidates would lower each column, in hartree."""
        return brillouin_wigner_shift(*self._outside(members, vectors))

    def spin_squares(self, members: Masks, vectors: Floats) -> Floats | None:
        """Return ⟨S²⟩ for each column, as if the ansatz had only its singles."""
        return None if self._spin is None else expectation_values(self._spin, members, vectors)

    def _outside(self, members: Masks, vectors: Floats) -> tuple[Floats, Floats]:
        """Return the squared coupling and the gap from each column to each candidate outside."""
        places = np.searchsorted(self._candidates, members)
        images = (_couplings(self.hamiltonian, members, self._candidates).T @ vectors).T
        energies = (images[:, places] * vectors.T).sum(axis=1) + self._diagonal[places] @ vectors**2
        images[:, places] = 0
        return images**2, np.abs(self._diagonal - energies[:, None])

    def _completed(self, positions: np.ndarray) -> Masks:
        """Return the candidates whose spatial orbitals are filled as in one of those given."""
        return self._candidates[np.isin(self._configurations, self._configurations[positions])]


def expectation_values(operator: Hamiltonian, members: Masks, vectors: Floats) -> Floats:
    """Return an operator's value in each column, which is a combination of the determinants."""
    return (vectors * (matrix_among(operator, members)[0] @ vectors)).sum(axis=0)


def _couplings(operator: Hamiltonian, members: Masks, others: Masks) -> csr_array:
    """Return the elements off the diagonal, between some determinants and some sorted ones."""
    targets, values = connections(operator, members)
    positions, found = locate(others, targets)
    cells = np.nonzero(found)[0], positions[found]
    return csr_array((values[found], cells), shape=(len(members), len(others)))


def _descending(sizes: Floats) -> np.ndarray:
    """Return the order of sizes, rounded so that partners stand alike in a resumed run."""
    return np.argsort(-np.log(sizes + 1e-14).round(4), kind="stable")
