"""What to tell of the states that were weighed against each other."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from qiskit_pqe.chemistry.problem import Problem
from qiskit_pqe.ci.screening import Screening
from qiskit_pqe.ci.selected import State
from qiskit_pqe.diagnostics import USE_SPQE, Diagnostic, Remedy
from qiskit_pqe.engines.budget import Budget
from qiskit_pqe.solvers.candidate import Candidate, state_label
from qiskit_pqe.solvers.options import RunOptions
from qiskit_pqe.solvers.result import PQEResult
from qiskit_pqe.updates.equations import SIGMAS
from qiskit_pqe.workflows.state_search.evidence import CLOSE, falls_short, tolerance

#: The code of the warning that the quick screening gives.
LIKELY_LOWER = "likely_lower_state"
#: How many states are listed besides those that were solved.
_LISTED = 8
#: How far from a whole number a measured 2S may be for the state to be named by it.
_PURE = 0.1


@dataclass(frozen=True)
class Outcome:
    """The answer for one problem.

    Attributes:
        result: The result, with the cost of all runs.
        states: The 2S and the leading determinant of its state, then of any degenerate with it.
        final: Whether it converged, and a larger budget would not have solved more.
    """

    result: PQEResult
    states: list[tuple[int | None, int]]
    final: bool


@dataclass
class Report:
    """Gathers what a search learns, and makes the outcome of it.

    Attributes:
        problem: The problem at its default reference.
        options: How it is solved.
        spent: What all runs have spent together, where there may be several.
        suspects: States that the quick check finds lower than the reference's.
        unsolved: States in question that the search had to leave.
        stopped: Whether the budget or noise ended the search.
    """

    problem: Problem
    options: RunOptions
    spent: Budget | None = None
    suspects: Sequence[State] = ()
    unsolved: list[State] = field(default_factory=list)
    stopped: bool = False

    def lowest_spin(self, determinant: int) -> int | None:
        """Return the lowest 2S that a determinant's electrons allow; None for a spin model."""
        counts = self._counts(determinant)
        return abs(counts[0] - counts[1]) if counts else None

    def label(self, state: State, result: PQEResult | None = None) -> str:
        """Name a state in a sentence."""
        if not self.problem.reference.shells:
            return f"state near occupied={list(self.problem.occupied(state.leading))}"
        name = state_label(self._spin(state.spin, result), self.problem.irrep_of(state.leading))
        if state.spin is None:
            kind = "state" if name == "state" else f"{name} state"
            return f"{kind} of {self._counts(state.leading)} α and β electrons"
        return f"{name} state"

    def _spin(self, expected: int | None, result: PQEResult | None) -> int | None:
        """Return the 2S that a simulated run clearly ended with, or else the one expected."""
        values = result and result.aux_operators_evaluated
        if self.options.primitive is not None or not isinstance(values, dict):
            return expected
        square = values.get("AngularMomentum", [math.nan])[0]
        spin = math.sqrt(1 + 4 * abs(square)) - 1
        pure = expected is not None and abs((spin - expected + 1) % 2 - 1) < _PURE
        return round(spin) if pure else expected

    def of_run(self, result: PQEResult, found: Screening | None = None) -> Outcome:
        """Conclude with the run from the default reference, which ``found`` may have checked."""
        determinant = self.problem.determinant
        states = [(self._spin(self.lowest_spin(determinant), result), determinant)]
        if found is None or found.own is None:
            return self._outcome(result, states, [], [])
        states += _partners(found, found.own)
        if doubts := self._suspicion(result):
            result = result.replace(candidates=self._listed(found, {found.own: result}, found.own))
        return self._outcome(result, states, [], doubts)

    def of_screened(
        self, found: Screening, results: Mapping[State, PQEResult], best: State, *, went_on: bool
    ) -> Outcome:
        """Conclude with the best of the states that were solved."""
        result = results[best].replace(candidates=self._listed(found, results, best))
        notes, label = [], self.label(best, result)
        if self.options.search:
            notes.append(Diagnostic("search", f"The lowest that the search found is a {label}."))
        elif went_on and best is not found.own:
            text = f"The run went on to a {label}, below the reference's."
            stay = Remedy("pass {} to stay with the reference", "target", "lowest")
            notes.append(Diagnostic("went_on", text, (stay,)))
        self.suspects = [state for state in self.suspects if state.spin not in (None, best.spin)]
        doubts = [*self._suspicion(result), *self._unfinished(found, result, best)]
        for state, other in results.items():
            noise = SIGMAS * math.hypot(result.energy_std, other.energy_std)
            if state is not best and max(other.eigenvalue - result.eigenvalue, CLOSE) < noise:
                text = f"A {self.label(state)} lies within the noise of this one."
                doubts.append(Diagnostic("states_within_noise", text))
        states = [
            (self._spin(best.spin, result), result.ansatz.reference.determinant),
            *_partners(found, best),
        ]
        return self._outcome(result, states, notes, doubts)

    def _unfinished(self, found: Screening, result: PQEResult, best: State) -> list[Diagnostic]:
        """Doubt the best result if a screened state was not reached, or not tried."""
        if lower := [state for state in found.states if falls_short(result, state, self.options)]:
            text = (
                f"This is not the lowest state: no run reached the {self._gap(lower[0], result)}."
            )
            goal = (
                "accuracy" if self.options.accuracy and not self.options.given("omega") else "omega"
            )
            remedy = Remedy("try a smaller {}", goal) if result.method == "spqe" else USE_SPQE
            return [Diagnostic("state_not_reached", text, (remedy,))]
        if left := [state for state in self.unsolved if state is not best]:
            cause = "its budget or the noise" if self.stopped else "its limit on the states"
            text = f"A {self.label(left[0])} may be lower, but the search was stopped by {cause}."
            occupied = self.problem.occupied(left[0].leading)
            remedy = Remedy("solve for it with {}", "occupied", occupied)
            return [Diagnostic("search_stopped", text, (remedy,))]
        return []

    def _suspicion(self, result: PQEResult) -> list[Diagnostic]:
        """Doubt a result if the quick screening puts a state below it."""
        ceiling = result.eigenvalue - tolerance(self.options)
        lower = [state for state in self.suspects if state.estimate < ceiling]
        if not lower:
            return []
        if self.options.within_irrep:
            occupied = self.problem.occupied(lower[0].leading)
            remedy = Remedy("start from {}", "occupied", occupied)
        elif self.options.circuit is not None:
            remedy = Remedy("call solve() with {} and without a given circuit", "search", True)
        elif self.problem.tie and not self.options.keeps_reference:
            remedy = Remedy(f"try {{}} without {self.problem.tie}", "search", True)
        else:
            remedy = Remedy("try {}", "search", True)
        text = f"A lower state is likely: a {self._gap(lower[0], result)}."
        return [Diagnostic(LIKELY_LOWER, text, (remedy,))]

    def _gap(self, state: State, result: PQEResult) -> str:
        drop = result.eigenvalue - state.estimate
        return f"{self.label(state)} that a classical screening puts {drop:.2g} lower"

    def _outcome(
        self,
        result: PQEResult,
        states: list[tuple[int | None, int]],
        notes: list[Diagnostic],
        doubts: list[Diagnostic],
    ) -> Outcome:
        result = result.with_findings(notes, doubts)
        if self.spent is not None:
            result = result.replace(circuit_evals=self.spent.circuits, shots=self.spent.shots)
        return Outcome(result, states, result.converged and not self.stopped)

    def _listed(
        self, found: Screening, results: Mapping[State, PQEResult], best: State
    ) -> list[Candidate]:
        states = dict.fromkeys([*results, *self.unsolved, *found.states[:_LISTED]])
        rows = [self._candidate(state, results.get(state), state is best) for state in states]
        return sorted(rows, key=lambda row: round(row.estimate, 9))

    def _candidate(self, state: State, result: PQEResult | None, chosen: bool) -> Candidate:
        determinant = state.leading if result is None else result.ansatz.reference.determinant
        return Candidate(
            num_particles=self._counts(determinant),
            occupied=self.problem.occupied(determinant),
            spin=self._spin(state.spin, result),
            irrep=self.problem.irrep_of(determinant),
            estimate=state.estimate + self.problem.offset,
            energy=None if result is None else result.total_energy,
            converged=None if result is None else result.converged,
            chosen=chosen,
        )

    def _counts(self, determinant: int) -> tuple[int, ...]:
        return tuple((determinant & shell).bit_count() for shell in self.problem.reference.shells)


def _partners(found: Screening, state: State) -> list[tuple[int | None, int]]:
    """Return the other states that the screening cannot tell from one."""
    return [
        (other.spin, other.leading)
        for other in found.states
        if other is not state
        and abs(other.estimate - state.estimate)
        < CLOSE / 10 + min(other.uncertainty, state.uncertainty)
    ]
