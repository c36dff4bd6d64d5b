"""``U†HU`` among some determinants of one symmetry sector, and its lowest eigenvectors."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from pyscf import lib

from qiskit_pqe.ansatz.excitations import Excitation
from qiskit_pqe.ansatz.reference import Reference
from qiskit_pqe.arrays import Floats, Indices, Masks
from qiskit_pqe.ci.perturbation import bounded_gaps
from qiskit_pqe.ci.slater_condon import locate
from qiskit_pqe.engines.dense.strings import StringSpace
from qiskit_pqe.engines.dense.wavefunction import Expansion
from qiskit_pqe.operators.hamiltonian import Hamiltonian
from qiskit_pqe.solvers.excited.guesses import low_configurations, small_ci


@dataclass(frozen=True)
class _Tuning:
    """The tuned numbers of a block. ``benchmarks/excited_states.py`` shows what they achieve.

    Attributes:
        guess_size: The determinants of the small CI that gives the starting vectors.
        min_guess: A guess with less than this norm among the block's determinants, once the
            earlier ones are taken out, gives way to a single determinant.
        gap: The denominator of the lowest determinant in the preconditioner, in hartree. One
            shift for all levels took as few products on H8, N2 and water as a shift for each.
        subspace: The vectors that Davidson's method keeps for one root before it restarts.
        cycles: The most iterations of that method.
        degenerate: Levels this close, in hartree, may come out as any mixture of each other.
    """

    guess_size: int = 150
    min_guess: float = 0.3
    gap: float = 0.2
    subspace: int = 24
    cycles: int = 500
    degenerate: float = 1e-8


TUNING = _Tuning()


@dataclass(frozen=True)
class SpinPenalty:
    """A term that lifts every spin but one by at least ``shift`` hartree.

    It is ``λ (S² - s)`` if ``s`` is the lowest value that the electrons allow, and otherwise
    ``λ (S² - s)²``, as in PySCF's ``fix_spin_``.
    """

    spin_sq: float
    is_lowest: bool
    shift: float

    @property
    def spin(self) -> int:
        """2S."""
        return round(math.sqrt(1 + 4 * self.spin_sq) - 1)

    @property
    def strength(self) -> float:
        """λ, from the distance to the nearest other eigenvalue of ``S²``."""
        return self.shift / (self.spin + 2 if self.is_lowest else self.spin**2)

    def multiply(self, space: StringSpace, vector: Floats) -> Floats:
        """Apply the term to a vector."""
        for _ in range(1 if self.is_lowest else 2):
            vector = space.multiply_spin_square(vector) - self.spin_sq * vector
        return self.strength * vector

    def diagonal(self, determinants: Masks, size: int) -> Floats:
        """Return the term's expectation value in each determinant of ``size`` orbitals."""
        alpha, beta = determinants & np.uint64((1 << size) - 1), determinants >> np.uint64(size)
        up, down = (np.bitwise_count(lone).astype(float) for lone in (alpha & ~beta, beta & ~alpha))
        excess = (up - down) ** 2 / 4 + (up + down) / 2 - self.spin_sq
        return self.strength * (excess if self.is_lowest else excess**2 + up * down)


@dataclass(eq=False)
class Level:
    """An approximate eigenvector of a block.

    Attributes:
        energy: Its Rayleigh quotient, with any penalty.
        coefficients: One for each of the block's determinants.
        tol: A bound on the norm of its residual among those.
        error: How far it is thought to lie above the exact state, once that has been estimated.
    """

    energy: float
    coefficients: Floats
    tol: float
    error: float | None = None


class Block:
    """Finds the lowest eigenvectors by Davidson's method, without ever building the matrix.

    Args:
        hamiltonian: The problem.
        reference: The reference of the ansatz ``U``, with the kind of its generators.
        amplitudes: Those of ``U``, in the order in which they act.
        space: The sector.
        determinants: Those of its determinants that the states are made of, at first.
        penalty: What keeps other spins out, if one spin is wanted.

    Attributes:
        members: The positions in the sector of the block's determinants.
        levels: The eigenvectors found so far, the lowest first.
        guess_energies: The energies of the starting vectors, the lowest first.
        converged: Whether the last diagonalisation reached its tolerance.
        products: How many times the Hamiltonian has been applied.
    """

    def __init__(
        self,
        hamiltonian: Hamiltonian,
        reference: Reference,
        amplitudes: Mapping[Excitation, float],
        space: StringSpace,
        determinants: Masks,
        penalty: SpinPenalty | None,
    ) -> None:
        self.space, self.penalty, self.members = space, penalty, space.index(determinants)
        self.levels: list[Level] = []
        self.converged, self.products = True, 0
        self._reference, self._amplitudes = reference, amplitudes
        self._program = space.compile(list(amplitudes))
        self._angles = np.array([*amplitudes.values()], float)
        self.determinants = space.determinants()
        self._has_reference = np.uint64(reference.determinant) in self.determinants
        self._diagonal = hamiltonian.diagonal(self.determinants)
        size, spin = reference.num_orbitals, 0 if penalty is None else penalty.spin
        self._seeds = low_configurations(
            self.determinants, self._diagonal, size, TUNING.guess_size, spin
        )
        lifted = (None, 0.0) if penalty is None else (penalty.spin_sq, penalty.shift)
        self.guess_energies, self._guesses = small_ci(
            hamiltonian, self.determinants[self._seeds], *lifted
        )

    def rank(self, energy: float) -> float:
        """Return a key that sorts by energy, but puts the reference's sector first among equals."""
        return energy - TUNING.degenerate * self._has_reference

    def guess(self, number: int) -> Floats:
        """Return the vector over the sector that ``U`` turns into a state of the small CI."""
        vector = np.zeros(self.space.size)
        vector[self._seeds] = self._guesses[number]
        self.space.rotate(vector, self._program, self._angles, inverse=True)
        return vector

    def overlapping(self, expansion: Expansion) -> Floats:
        """Return the coefficients of the block's determinants in an earlier state."""
        positions, found = locate(expansion.determinants, self.determinants[self.members])
        return expansion.coefficients[positions] * found

    def state(self, coefficients: Floats) -> Floats:
        """Return ``U Σ c[k]|Φk>`` as a vector over the sector."""
        vector = np.zeros(self.space.size)
        vector[self.members] = coefficients
        self.space.rotate(vector, self._program, self._angles)
        return vector

    def expansion(self, coefficients: Floats) -> Expansion:
        """Return the same state as a result holds it."""
        determinants = self.determinants[self.members]
        order = np.argsort(determinants)
        return Expansion(
            self._reference, self._amplitudes, determinants[order], coefficients[order]
        )

    def solve(self, count: int, tol: float, hints: Sequence[Floats] = ()) -> None:
        """Find the ``count`` lowest levels to a residual norm of ``tol``, and keep any others.

        The search starts from the present levels, from ``hints``, and from further guesses.
        """
        diagonal = self._penalised_diagonal(self.members)
        denominators = diagonal - diagonal.min() + TUNING.gap
        starts = self._starts(count, hints)
        done, energies, vectors = lib.davidson1(
            lambda batch: [self._multiply(vector)[self.members] for vector in batch],
            starts,
            lambda residual, *_: residual / denominators,
            tol=math.inf,  # The residual alone decides.
            tol_residual=tol,
            lindep=min(tol**2, 1e-14),
            max_cycle=TUNING.cycles,
            max_space=TUNING.subspace + len(starts),
            max_memory=math.inf,
            nroots=count,
            verbose=0,
        )
        self.converged = bool(done.all())
        found = [Level(float(e), v, tol) for e, v in zip(energies, vectors, strict=True)]
        # An earlier level that is not among these stays, be it a higher one or one pushed aside.
        others = [old for old in self.levels if np.sum((vectors @ old.coefficients) ** 2) < 0.5]
        self.levels = [*found, *others][: len(self.members)]

    def separate_spins(self, count: int) -> None:
        """Turn degenerate levels among the ``count`` lowest into states of one spin each."""
        gaps = np.diff([level.energy for level in self.levels[:count]])
        for numbers in np.split(np.arange(count), np.flatnonzero(gaps > TUNING.degenerate) + 1):
            if len(numbers) > 1:
                vectors = np.array([self.levels[k].coefficients for k in numbers])
                states = np.array([self.state(vector) for vector in vectors])
                images = np.array([self.space.multiply_spin_square(state) for state in states])
                rotated = np.linalg.eigh(states @ images.T)[1].T @ vectors
                for k, vector in zip(numbers, rotated, strict=True):
                    self.levels[k].coefficients = vector

    def left_out(self, level: Level) -> tuple[Floats, Floats]:
        """Return a level's squared residuals over the sector, and the energy that each holds.

        The latter is the Epstein-Nesbet estimate ``r² / (<Φ|H|Φ> - E)``.
        """
        residual = self._multiply(level.coefficients)
        residual[self.members] = 0.0
        squares = residual**2
        gaps = self._penalised_diagonal(slice(None)) - level.energy
        return squares, squares / np.maximum(bounded_gaps(squares, gaps), np.finfo(float).tiny)

    def add(self, positions: Indices) -> None:
        """Take further determinants of the sector into the block."""
        new = np.setdiff1d(positions, self.members)
        self.members = np.append(self.members, new)
        for level in self.levels:
            level.coefficients = np.append(level.coefficients, np.zeros(len(new)))

    def _multiply(self, coefficients: Floats) -> Floats:
        """Return ``U†HU Σ c[k]|Φk>`` over the whole sector."""
        self.products += 1
        state = self.state(coefficients)
        image = self.space.multiply(state)
        if self.penalty is not None:
            image += self.penalty.multiply(self.space, state)
        self.space.rotate(image, self._program, self._angles, inverse=True)
        return image

    def _penalised_diagonal(self, positions: Indices | slice) -> Floats:
        if self.penalty is None:
            return self._diagonal[positions]
        size = self._reference.num_orbitals
        return self._diagonal[positions] + self.penalty.diagonal(self.determinants[positions], size)

    def _starts(self, count: int, hints: Sequence[Floats]) -> list[Floats]:
        """Return at least ``count`` orthonormal vectors."""
        starts: list[Floats] = []

        def offer(vector: Floats, min_norm: float = TUNING.min_guess) -> None:
            for other in starts:
                vector = vector - (other @ vector) * other
            if (norm := np.linalg.norm(vector)) > min_norm:
                starts.append(vector / norm)

        for vector in [*(level.coefficients for level in self.levels[:count]), *hints]:
            offer(vector)
        if len(self.levels) < count:
            # Levels need not come in the order of their guesses, so all are offered again.
            for number in range(min(count, len(self._guesses))):
                offer(self.guess(number)[self.members])
        for position in np.argsort(self._penalised_diagonal(self.members), kind="stable"):
            if len(starts) >= count:
                break
            offer(1.0 * (np.arange(len(self.members)) == position), 0.5 / len(self.members))
        return starts
