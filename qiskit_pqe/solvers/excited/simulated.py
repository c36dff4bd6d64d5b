"""The lowest states over all symmetry sectors, on the exact simulator."""

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from qiskit_pqe.arrays import Floats, Indices
from qiskit_pqe.chemistry.problem import Problem
from qiskit_pqe.ci.selected import is_spin_free
from qiskit_pqe.diagnostics import Diagnostic, Remedy
from qiskit_pqe.engines.dense.strings import StringSpace
from qiskit_pqe.solvers.excited.block import Block, Level, SpinPenalty
from qiskit_pqe.solvers.excited.describe import describe
from qiskit_pqe.solvers.excited.eigenstate import Eigenstate, Spectrum
from qiskit_pqe.solvers.excited.guesses import configurations
from qiskit_pqe.solvers.excited.refusals import check_vectors, too_few_states
from qiskit_pqe.solvers.excited.subspace import lowest_spin_square, sectors, symmetries
from qiskit_pqe.solvers.options import RunOptions
from qiskit_pqe.solvers.result import PQEResult
from qiskit_pqe.solvers.start import previous_result

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class _Tuning:
    """The tuned numbers of the search. ``benchmarks/excited_states.py`` shows what they achieve.

    Energies and residuals are in hartree.

    Attributes:
        spare: How many guesses are followed besides one for each state, since the small CI may
            have them in the wrong order.
        rough: The residual at which levels are first compared.
        tol: The final residual among the determinants, unless ``tol``, ``accuracy`` or a full rank
            calls for less. The residual outside them is typically a hundred times as large.
        safety: The second-order estimate of a level's error is trusted to within this factor.
        left_share: A step of growth leaves out this share of the error that is allowed.
        step: It also leaves out this share of the present error, whose estimate is still crude.
        guess_weight: The weight of each guess that SPQE's first determinants must hold.
        missed_weight: A guess with less weight among the determinants may be a missing state.
        spin_shift: How far the penalty first lifts other spins.
        max_spin_shift: A state of another spin that withstands this has no rival of the right one.
        spin_error: A state whose ``<S²>`` is further from ``spin_sq`` has another spin.
        large_radius: From this error radius on, errors of several millihartree are common.
        degenerate: Levels this close are taken for one.
    """

    spare: int = 3
    rough: float = 0.02
    tol: float = 1e-4
    safety: float = 2.0
    left_share: float = 0.5
    step: float = 0.1
    guess_weight: float = 0.9
    missed_weight: float = 0.5
    spin_shift: float = 0.5
    max_spin_shift: float = 30.0
    spin_error: float = 0.3
    large_radius: float = 0.08
    degenerate: float = 1e-6


TUNING = _Tuning()
_GROW = Remedy("use `method='spqe'` with {}", "accuracy", 1e-3)


def simulated_states(problem: Problem, options: RunOptions, result: PQEResult) -> Spectrum:
    """Diagonalise ``U†HU`` for the ansatz of a result, whose reference the problem has.

    There are fewer states than were asked for if the determinants hold no more.

    Raises:
        ValueError: They hold no state of the spin that was asked for.
    """
    search = _Search(problem, options, result)
    search.converge()
    while others := search.count_other_spins():
        if not search.raise_penalty():
            if not (count := len(search.lowest()) - others):
                raise too_few_states(options, 0).error(ValueError)
            # So large a penalty distorts the states, and these need less.
            return simulated_states(problem, replace(options, states=count), result)
        search.converge()
    logger.info(
        "The states took %d products with the Hamiltonian, among %d determinants",
        sum(block.products for block in search.blocks),
        sum(len(block.members) for block in search.blocks),
    )
    states = describe(problem, search.lowest())
    return Spectrum(states, search.notes(), search.doubts(states))


class _Search:
    """Spends effort on the levels that may be among the lowest, and on no others."""

    def __init__(self, problem: Problem, options: RunOptions, result: PQEResult) -> None:
        self._options, self._count = options, options.states or 1
        self._reference, self._grows = problem.reference, options.method == "spqe"
        hamiltonian, masks = problem.hamiltonian, symmetries(problem)
        assert hamiltonian.integrals is not None
        self._has_spin = is_spin_free(hamiltonian.integrals)
        penalty = None
        if options.spin_sq is not None:
            is_lowest = options.spin_sq == lowest_spin_square(self._reference.num_particles)
            penalty = SpinPenalty(options.spin_sq, is_lowest, TUNING.spin_shift)
        ansatz = result.ansatz.reference, result.amplitudes
        hops = result.ansatz.reference.generators == "hop"
        self.blocks = []
        for members in sectors(problem, options, result):
            space = StringSpace(hamiltonian.integrals, int(members[0]), masks, hops=hops)
            self.blocks.append(Block(hamiltonian, *ansatz, space, members, penalty))

        # The lowest guesses over all blocks are followed, and at least one of each.
        energies = np.sort(np.concatenate([block.guess_energies for block in self.blocks]))
        self._guess_ceiling = energies[: self._count][-1]
        ceiling = energies[: self._count + TUNING.spare][-1] + TUNING.degenerate
        previous = previous_result(options.initial_point)
        for block in self.blocks:
            count = max(1, int(np.sum(block.guess_energies <= ceiling)))
            self._follow(block, count, previous.states if previous else [])

    def converge(self) -> None:
        """Work on the blocks until the lowest levels are known, and known to be the lowest."""
        steps = [*([self._grow] if self._grows else []), self._widen, self._refine]
        # Each step goes through all blocks, and a later one waits until it changes nothing.
        while any(sum(map(step, self.blocks)) for step in steps):
            pass

    def lowest(self, extra: int = 0) -> list[tuple[Block, Level]]:
        """Return the levels that were asked for, and some ``extra`` ones, with their blocks."""
        pairs = [(block, level) for block in self.blocks for level in block.levels]
        return sorted(pairs, key=lambda pair: pair[0].rank(pair[1].energy))[: self._count + extra]

    def count_other_spins(self) -> int:
        """Return how many of the lowest levels are not of the spin that was asked for."""
        if (wanted := self._options.spin_sq) is None:
            return 0
        squares = [b.space.spin_square(b.state(level.coefficients)) for b, level in self.lowest()]
        return sum(abs(square - wanted) > TUNING.spin_error for square in squares)

    def raise_penalty(self) -> bool:
        """Lift the other spins further, unless that is of no more use."""
        for block in self.blocks:
            assert block.penalty is not None
            if block.penalty.shift > TUNING.max_spin_shift:
                return False
            block.penalty = replace(block.penalty, shift=4 * block.penalty.shift)
            count, block.levels = len(block.levels), []
            self._follow(block, count)
        return True

    def notes(self) -> list[Diagnostic]:
        """Say so if the last state has a partner that was not asked for."""
        energies = [level.energy for _, level in self.lowest(1)[self._count - 1 :]]
        if len(energies) < 2 or energies[1] - energies[0] > TUNING.degenerate:
            return []
        text = f"State {self._count - 1} is degenerate with a further state."
        return [Diagnostic("split_level", text, (Remedy("raise {} to see it", "states"),))]

    def doubts(self, states: list[Eigenstate]) -> list[Diagnostic]:
        """Return the reasons not to trust the states."""
        doubts = []
        if not all(block.converged for block in self.blocks):
            text = "The search for the states did not converge."
            doubts.append(Diagnostic("states_not_converged", text, (Remedy("raise {}", "tol"),)))
        remedies: tuple[Remedy, ...] = (_GROW, Remedy("use a higher rank", "excitations"))
        if self._grows:
            if self._options.max_rank is None:
                return doubts
            remedies = (Remedy("raise {}", "max_rank"),)
            error = max(level.error or 0.0 for _, level in self.lowest())
            if error > (self._options.accuracy or math.inf):
                text = f"`max_rank` leaves states with errors of up to about {error:.1g}."
                return [*doubts, Diagnostic("inaccurate_state", text, remedies)]
        radii = {k: state.error_radius or 0.0 for k, state in enumerate(states)}
        if large := {k: radius for k, radius in radii.items() if radius > TUNING.large_radius}:
            numbers = ", ".join(map(str, large))
            text = (
                f"The error radius is large for state{'s' * (len(large) > 1)} {numbers} (up to "
                f"{max(large.values()):.2g}), so that energies may be several mEh too high."
            )
            doubts.append(Diagnostic("large_radius", text, remedies))
        if any(map(self._misses_a_guess, self.blocks)):
            text = "A state of higher rank than the ansatz has may be missing from these."
            doubts.append(Diagnostic("missing_state", text, remedies))
        return doubts

    def _follow(self, block: Block, count: int, earlier: Sequence[Eigenstate] = ()) -> None:
        """Find a block's lowest levels roughly. SPQE first makes room for their guesses."""
        if self._grows:
            for number in range(len(block.levels), min(count, len(block.guess_energies))):
                weights = block.guess(number) ** 2
                weights[block.members] = 0.0
                block.add(self._select(block, weights, 1 - TUNING.guess_weight))
        hints = [block.overlapping(state.expansion) for state in earlier]
        # The ansatz's own state is an eigenvector already.
        hints.append(1.0 * (block.determinants[block.members] == self._reference.determinant))
        block.solve(min(count, len(block.members)), TUNING.rough, hints)

    def _grow(self, block: Block) -> bool:
        """Add the determinants that the residuals of the levels in question call for."""
        accuracy, size = self._options.accuracy, len(block.members)
        wanted = []
        for level in block.levels:
            if level.error is not None:
                continue
            squares, gains = block.left_out(level)
            level.error = float(gains.sum())
            weights, allowed = squares, self._options.omega**2
            if accuracy is not None:
                weights, allowed = gains, accuracy / TUNING.safety
            if self._is_in_question(level) and (total := weights.sum()) > allowed:
                left = max(TUNING.left_share * allowed, TUNING.step * total)
                wanted.append(self._select(block, weights, left))
        for positions in wanted:
            block.add(positions)
        if len(block.members) == size:
            return False
        check_vectors(len(block.levels), len(block.members))
        block.solve(len(block.levels), TUNING.rough)
        return True

    def _widen(self, block: Block) -> bool:
        """Find more levels, unless the block's highest is known to lie above those asked for."""
        count = len(block.levels)
        if not block.levels or not self._is_in_question(block.levels[-1]):
            return False
        if count < (block.space.size if self._grows else len(block.members)):
            self._follow(block, count + 1 + count // 4)
        return len(block.levels) > count

    def _refine(self, block: Block) -> bool:
        """Converge the levels in question."""
        open_levels = [self._is_in_question(level) for level in block.levels]
        count = len(np.trim_zeros(open_levels, "b"))
        tol = self._options.tol
        if not self._options.given("tol"):
            is_whole = len(block.members) == block.space.size
            tol = min(tol, TUNING.tol) if is_whole or self._options.accuracy else TUNING.tol
        if all(level.tol <= tol for level in block.levels[:count]):
            return False
        block.solve(count, tol)
        if self._has_spin:
            block.separate_spins(count)
        return True

    def _is_in_question(self, level: Level) -> bool:
        """Tell whether a level may yet turn out to be among the lowest of all."""
        lowest = self.lowest()
        ceiling = lowest[-1][1].energy if len(lowest) == self._count else math.inf
        floor = level.energy - level.tol - TUNING.safety * (level.error or 0.0)
        return floor <= ceiling + TUNING.degenerate

    def _select(self, block: Block, weights: Floats, left: float) -> Indices:
        """Return the fewest positions, of no more than ``max_rank``, that leave out ``left``."""
        allowed = self._reference.ranks(block.determinants) <= (self._options.max_rank or math.inf)
        weights = weights * allowed
        order = np.argsort(weights)
        chosen = order[np.cumsum(weights[order]) > left]
        if block.penalty is None:
            return chosen
        # The penalty keeps a determinant out of a state until its spin partners are there too.
        fillings = configurations(block.determinants, self._reference.num_orbitals)
        return np.flatnonzero(np.isin(fillings, fillings[chosen]) & allowed)

    def _misses_a_guess(self, block: Block) -> bool:
        low = np.flatnonzero(block.guess_energies <= self._guess_ceiling).tolist()
        weights = (np.sum(block.guess(number)[block.members] ** 2) for number in low)
        return any(weight < TUNING.missed_weight for weight in weights)
