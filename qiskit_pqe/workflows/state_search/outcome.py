"""What to tell of the states that were weighed against each other."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

from qiskit_pqe.ci.screening import Screening
from qiskit_pqe.ci.selected import State
from qiskit_pqe.solvers.candidate import Candidate, state_label
from qiskit_pqe.solvers.result import PQEResult
from qiskit_pqe.updates.equations import SIGMAS
from qiskit_pqe.workflows.prepared import Prepared
from qiskit_pqe.workflows.runs import Runs
from qiskit_pqe.workflows.state_search.evidence import CLOSE, falls_short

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
        suspects: States that the quick check finds lower than the reference's.
        unsolved: States in question that the search had to leave.
        stopped: Whether the budget or noise ended the search.
    """

    prepared: Prepared
    runs: Runs
    suspects: list[State] = field(default_factory=list)
    unsolved: list[State] = field(default_factory=list)
    stopped: bool = False

    def lowest_spin(self, determinant: int) -> int | None:
        """Return the lowest 2S that a determinant's electrons allow; None for a spin model."""
        counts = self._counts(determinant)
        return abs(counts[0] - counts[1]) if counts else None

    def label(self, state: State, result: PQEResult | None = None) -> str:
        """Name a state in a sentence."""
        if not self.prepared.reference.shells:
            return f"state near occupied={list(self.prepared.occupied(state.leading))}"
        name = state_label(self._spin(state.spin, result), self.prepared.irrep_of(state.leading))
        if state.spin is None:
            kind = "state" if name == "state" else f"{name} state"
            return f"{kind} of {self._counts(state.leading)} α and β electrons"
        return f"{name} state"

    def _spin(self, expected: int | None, result: PQEResult | None) -> int | None:
        """Return the 2S that a simulated run clearly ended with, or else the one expected."""
        values = result and result.aux_operators_evaluated
        if self.runs.recipe.options.primitive is not None or not isinstance(values, dict):
            return expected
        square = values.get("AngularMomentum", [math.nan])[0]
        spin = math.sqrt(1 + 4 * abs(square)) - 1
        pure = expected is not None and abs((spin - expected + 1) % 2 - 1) < _PURE
        return round(spin) if pure else expected

    def of_run(self, result: PQEResult, found: Screening | None = None) -> Outcome:
        """Conclude with the run from the default reference, which ``found`` may have checked."""
        determinant = self.prepared.determinant
        states = [(self._spin(self.lowest_spin(determinant), result), determinant)]
        if found is None or found.own is None:
            return self._outcome(result, states, [], [])
        states += _partners(found, found.own)
        if doubts := self._suspicion(result):
            result = result.replace(candidates=self._listed(found, {found.own: result}, found.own))
        return self._outcome(result, states, [], doubts)

    def of_contest(
        self, found: Screening, results: Mapping[State, PQEResult], best: State, *, went_on: bool
    ) -> Outcome:
        """Conclude with the best of the states that were solved."""
        result = results[best].replace(candidates=self._listed(found, results, best))
        notes, exact = [], self.runs.recipe.options.primitive is None
        if self.runs.recipe.request.search:
            notes.append(f"The lowest that the search found is a {self.label(best, result)}.")
        elif went_on and best is not found.own:
            notes.append(f"The run went on to a {self.label(best, result)}, below the reference's.")
            notes.append("To stay with the reference, pass target='lowest'.")
        self.suspects = [state for state in self.suspects if state.spin not in (None, best.spin)]
        doubts = self._suspicion(result)
        if lower := [state for state in found.states if falls_short(result, state, exact)]:
            remedy = "a smaller omega=" if result.method == "spqe" else "method='spqe'"
            doubts.append(
                f"This is not the lowest state: no run reached the {self._gap(lower[0], result)}. "
                f"Try {remedy}."
            )
        elif left := [state for state in self.unsolved if state is not best]:
            cause = "its budget or the noise" if self.stopped else "its limit on the states"
            doubts.append(
                f"A {self.label(left[0])} may be lower, but the search was stopped by {cause}. "
                f"Solve for it with occupied={self.prepared.occupied(left[0].leading)}."
            )
        for state, other in results.items():
            noise = SIGMAS * math.hypot(result.energy_std, other.energy_std)
            if state is not best and max(other.eigenvalue - result.eigenvalue, CLOSE) < noise:
                doubts.append(f"A {self.label(state)} lies within the noise of this one.")
        states = [
            (self._spin(best.spin, result), result.ansatz.reference.determinant),
            *_partners(found, best),
        ]
        return self._outcome(result, states, notes, doubts)

    def _suspicion(self, result: PQEResult) -> list[str]:
        lower = [state for state in self.suspects if state.estimate + CLOSE < result.eigenvalue]
        if not lower:
            return []
        tie = self.runs.recipe.request.tie
        advice = "Try search=True" + (f" without {tie}." if tie else ".")
        return [f"A lower state is likely: a {self._gap(lower[0], result)}. {advice}"]

    def _gap(self, state: State, result: PQEResult) -> str:
        drop = result.eigenvalue - state.estimate
        return f"{self.label(state)} that a classical screening puts {drop:.2g} lower"

    def _outcome(
        self,
        result: PQEResult,
        states: list[tuple[int | None, int]],
        notes: list[str],
        doubts: list[str],
    ) -> Outcome:
        spent = {"circuit_evals": self.runs.budget.circuits, "shots": self.runs.budget.shots}
        if notes or doubts or (result.circuit_evals, result.shots) != tuple(spent.values()):
            message = " ".join([result.message, *notes, *doubts])
            texts = [message if text == result.message else text for text in result.warnings]
            texts += [] if message in texts else doubts
            result = result.replace(message=message, warnings=texts, **spent)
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
            occupied=self.prepared.occupied(determinant),
            spin=self._spin(state.spin, result),
            irrep=self.prepared.irrep_of(determinant),
            estimate=state.estimate + self.prepared.offset,
            energy=None if result is None else result.total_energy,
            converged=None if result is None else result.converged,
            chosen=chosen,
        )

    def _counts(self, determinant: int) -> tuple[int, ...]:
        return tuple((determinant & shell).bit_count() for shell in self.prepared.reference.shells)


def _partners(found: Screening, state: State) -> list[tuple[int | None, int]]:
    """Return the other states that the screening cannot tell from one."""
    return [
        (other.spin, other.leading)
        for other in found.states
        if other is not state
        and abs(other.estimate - state.estimate)
        < CLOSE / 10 + min(other.uncertainty, state.uncertainty)
    ]
