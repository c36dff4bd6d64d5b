"""The runs that it takes to reach the state that was asked for."""

import logging
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

from qiskit_pqe.ansatz.excitations import Excitation
from qiskit_pqe.chemistry.problem import Problem
from qiskit_pqe.ci.screening import (
    THOROUGH,
    Screening,
    Spins,
    rank,
    screen_states,
)
from qiskit_pqe.ci.selected import State
from qiskit_pqe.diagnostics import Diagnostic, Remedy
from qiskit_pqe.engines.budget import BudgetTooSmall
from qiskit_pqe.engines.dense.limits import check_memory
from qiskit_pqe.exceptions import CheckpointError
from qiskit_pqe.operators.hamiltonian import Hamiltonian
from qiskit_pqe.solvers.excited.refusals import check_states
from qiskit_pqe.solvers.growth import RULES
from qiskit_pqe.solvers.result import PQEResult
from qiskit_pqe.solvers.simulators import with_simulator
from qiskit_pqe.updates.equations import SIGMAS
from qiskit_pqe.workflows.runs import Runs
from qiskit_pqe.workflows.state_search.check import STOPPED, check_state, has_lower_determinant
from qiskit_pqe.workflows.state_search.evidence import CLOSE, aims_at_exact, falls_short
from qiskit_pqe.workflows.state_search.outcome import Outcome, Report
from qiskit_pqe.workflows.state_search.seeds import seeds_of
from qiskit_pqe.workflows.states import with_states

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class _Tuning:
    """The limits of a search. ``benchmarks/states.py`` counts its runs and its misses.

    Attributes:
        max_states: The most states that one search pays for, besides the reference's.
        tie: States this close, in hartree, count as one, and the earlier is kept.
        dominant: Above this weight in a state, a determinant leads to it without help.
        large_amplitude: Beyond this many radians the equations may have several roots, and the
            start decides among them.
    """

    max_states: int = 4
    tie: float = 1e-4
    dominant: float = 0.75
    large_amplitude: float = 0.5


TUNING = _Tuning()
#: The endings that another start may mend.
_LOST = ("maxiter", "no_root", "excited_state")


class Search:
    """Solves one problem, from as many references as it takes.

    Args:
        problem: The problem at its default reference.
        runs: Makes the runs.
        warm: Amplitudes from the last point of a scan.
        follow: Also solve for a state of the same spin that is only likely to be lower. SPQE
            on the simulator does so anyway if it has an accuracy to reach, or finds no root.
    """

    def __init__(
        self,
        problem: Problem,
        runs: Runs,
        warm: Mapping[Excitation, float] | None = None,
        *,
        follow: bool = False,
    ) -> None:
        self._problem, self._runs, self._warm, self._follow = problem, runs, warm, follow
        self._options = runs.options
        self._exact = self._options.primitive is None
        self._in_irrep = (
            problem.system.irrep is not None
            and problem.tie != "occupied="
            and self._options.target != "nearest"
        )
        self._lowest: dict[str, Any] = {"target": "lowest", "within_irrep": self._in_irrep}
        self._free = not (problem.tie or problem.is_tied_to_sector or problem.is_vibrational)
        if self._options.wants_states:
            check_states(problem, self._options)
        if self._options.search and not self._free:
            raise Diagnostic(
                "conflicting_options",
                "`search=True` leaves the sector that the mapper keeps, but an operator is given "
                "on that sector's qubits.",
                (Remedy("give it as a FermionicOp"), Remedy("use an unreduced mapper")),
            ).error(ValueError)

    def conclude(self, first: PQEResult | None = None) -> Outcome:
        """Make the runs. ``first`` stands for the one from the default reference."""
        outcome = self._reach(first)
        if not self._options.wants_states:
            return outcome
        result = with_states(self._problem, self._runs, outcome.result)
        final = result.converged or (outcome.final and result.termination not in STOPPED)
        return replace(outcome, result=result, final=final)

    def _reach(self, first: PQEResult | None) -> Outcome:
        try:
            return self._conclude(first)
        except CheckpointError as refusal:
            # The file may record the same call without search, or a polarised start for spins.
            spins = self._free and not self._problem.reference.shells
            if self._runs.started or not (spins or self._options.search):
                raise
            self._problem = self._problem.at(0) if spins else self._problem
            try:
                first = self._first_run()
            except CheckpointError:
                raise refusal from None
            return self._conclude(first)

    def plan(self) -> tuple[Problem, dict[str, Any], int]:
        """Return the problem and the options of the first run, and how many states are close."""
        if (spins := self._spins_from_outset()) is None:
            return self._problem, {}, 1
        found = self._screen(spins)
        first, *others = _in_order(found)
        close = sum(_may_be_lower(state, first) for state in others)
        return *next(self._starts(first, found)), min(1 + close, TUNING.max_states)

    def _conclude(self, first: PQEResult | None) -> Outcome:
        problem, options = self._problem, self._options
        report = Report(problem, options, self._runs.budget)
        if (spins := self._spins_from_outset()) is not None:
            return self._solve_screened(spins, first, report)
        first = first or self._first_run()
        if options.wants_states:  # The diagonalisation finds any lower state.
            return report.of_run(first)
        if self._in_irrep:
            options = replace(options, within_irrep=True)
        check = check_state(problem, options, first)
        report.suspects = check.suspects
        if check.refuted:
            # The published update is asked for by name, to see where it leads.
            published = options.optimizer is not None and first.termination == "excited_state"
            if self._free and not published:
                return self._solve_screened("counts", first, report)
        elif check.screening is not None and self._free and self._follows(first):
            spin = report.lowest_spin(problem.determinant)
            lost = self._exact and options.optimizer is None and first.termination in _LOST
            # With a higher spin lower still, a run would slide into that. The warning names it.
            if lost or any(state.spin in (None, spin) for state in check.suspects[:1]):
                return self._solve_screened("same", first, report)
        return report.of_run(first, check.screening)

    def _follows(self, first: PQEResult) -> bool:
        """Tell whether to go on to a state that is only likely to be lower."""
        options = self._options
        is_stalled = options.method == "spqe" and first.termination == "no_root"
        return self._follow or aims_at_exact(options) or (options.is_simulated and is_stalled)

    def _spins_from_outset(self) -> Spins | None:
        """Return the spins to screen before any run, or None to run from the reference first."""
        if self._options.search:
            return "upward"
        screens = self._in_irrep and self._free and not self._options.wants_states
        return "counts" if screens else None

    def _screen(self, spins: Spins) -> Screening:
        allowed = self._problem.has_irrep if self._in_irrep else None
        return screen_states(self._problem.hamiltonian, THOROUGH, spins, allowed)

    def _check_memory(self) -> None:
        """Refuse what is too large for the simulator before the screening spends time on it."""
        options, reference = self._options, self._problem.reference
        if options.primitive is not None and options.sampler != "exact":
            return
        if options.qubit_excitations and reference.shells:
            reference = replace(reference, generators="qubit")
        if options.method == "spqe":
            reference = RULES[options.growth](options).adapt(reference)
        hamiltonian = Hamiltonian(self._problem.operator, reference)
        if with_simulator(options, hamiltonian).simulator != "sparse":
            check_memory(hamiltonian, selecting=options.method == "spqe" and not options.samples)

    def _first_run(self) -> PQEResult:
        """Solve from the default reference: from a warm start, afresh, or both."""
        problem, cold = self._problem, self._lowest if self._in_irrep else {}
        if self._warm is None:
            return self._runs.run(problem, **cold)
        # PQE keeps a seed however it compares with zero. SPQE would take over its operators.
        warm = cold | {"initial_point": self._warm, "seeded": self._options.method == "pqe"}
        # Where there may be several roots, a fresh start keeps a scan's direction out of the
        # answer. Primitives are spared that cost.
        afresh = self._runs.options.is_simulated and _is_large(self._warm)
        results = [self._runs.run(problem, **(cold if afresh else warm))]
        drifted = (
            self._runs.options.is_simulated and not afresh and _is_large(results[0].amplitudes)
        )
        if drifted or results[0].termination in _LOST:
            with suppress(BudgetTooSmall):
                results.insert(0, self._runs.run(problem, **(warm if afresh else cold)))
        return min(results, key=lambda r: (not r.converged, 0 if r.converged else r.eigenvalue))

    def _solve_screened(self, spins: Spins, first: PQEResult | None, report: Report) -> Outcome:
        """Solve for each screened state that may be the lowest, the likeliest first."""
        if first is None:
            self._check_memory()
        found = self._screen(spins)
        results = {} if first is None or found.own is None else {found.own: first}
        tried, stopped = 0, False
        for state in _in_order(found):
            if not self._is_open(state, results, wide=True):
                continue
            if stopped or (tried >= TUNING.max_states and state is not found.own):
                report.unsolved += [state] * self._is_open(state, results, wide=False)
                continue
            tried += 1
            logger.info(
                "Solving for a %s at about %.6f",
                report.label(state),
                state.estimate + self._problem.offset,
            )
            for problem, changes in self._starts(state, found, plain=first is None):
                try:
                    result = self._runs.run(problem, f"2S={state.spin}", **changes)
                except BudgetTooSmall:
                    if not results:
                        raise
                    report.unsolved.append(state)
                    stopped = True
                    break
                results[state] = _better(results.get(state, result), result)
                stopped = result.termination in STOPPED
                report.unsolved += [state] if stopped else []
                if stopped or not self._missed(state, result):
                    break
        best = next(iter(results))
        for state, result in results.items():
            best = best if _better(results[best], result) is results[best] else state
        report.stopped = stopped
        return report.of_screened(found, results, best, went_on=first is not None)

    def _starts(
        self, state: State, found: Screening, *, plain: bool = True
    ) -> Iterator[tuple[Problem, dict[str, Any]]]:
        """Yield the problem and the options of each attempt at a state.

        ``plain`` says that the run from the default reference is yet to be made.
        """
        problem, given = self._problem, self._options.initial_point
        weight = state.weight(problem.determinant)
        at_home = state is found.own and weight >= state.weight(state.leading) / 2
        problem = problem if at_home else problem.at(state.leading)
        named = given if isinstance(given, str) else None
        seeds = seeds_of(state, problem.reference, exact=self._exact)
        starts: list[dict[str, Any]] = [
            self._lowest | {"initial_point": seed or named, "seeded": bool(seed)} for seed in seeds
        ]
        if at_home and plain:
            # As without search, so that both calls ask for the same measurements.
            leads = weight > TUNING.dominant or given is not None or problem.is_of_spins
            starts.insert(0 if leads else len(starts), self._lowest if self._in_irrep else {})
        elif not at_home and self._exact and starts[0]["initial_point"] is not named:
            starts.append(self._lowest | {"initial_point": named})
        for changes in starts:
            yield problem, changes

    def _missed(self, state: State, result: PQEResult) -> bool:
        if result.termination in _LOST or falls_short(result, state, self._options):
            return True
        if not result.diagnostics:
            return False
        hamiltonian = self._problem.at(result.ansatz.reference.determinant).hamiltonian
        return has_lower_determinant(hamiltonian, replace(self._options, **self._lowest), result)

    def _is_open(self, state: State, results: Mapping[State, PQEResult], *, wide: bool) -> bool:
        """Tell whether a state may still lie below all that was solved.

        A run that ends below its estimate shows how much the screening misses. Other states lack
        as much, and if the margin is ``wide``, those of no higher spin up to twice that.
        """
        for solved, result in results.items():
            missed, lack = self._missed(solved, result), max(solved.estimate - result.eigenvalue, 0)
            extra = lack if wide and (state.spin or 0) <= (solved.spin or 0) else 0.0
            # A run that ended badly is worth replacing even by one of the same energy.
            bar = (
                result.eigenvalue + SIGMAS * result.energy_std + (CLOSE if missed else -TUNING.tie)
            )
            if state.estimate - state.uncertainty - lack - extra > bar:
                return False
            if not (missed or _may_be_lower(state, solved, extra)):
                return False
        return True


def _in_order(found: Screening) -> list[State]:
    """Return the states by estimate, but the reference's first among equals."""
    return sorted(found.states, key=lambda s: rank(s, TUNING.tie * (s is found.own)))


def _may_be_lower(state: State, other: State, extra: float = 0.0) -> bool:
    # Equal estimates are those of partners under a symmetry.
    partners = abs(state.estimate - other.estimate) < TUNING.tie / 10
    return (
        not partners
        and state.estimate - state.uncertainty - extra
        < other.estimate + other.uncertainty - TUNING.tie
    )


def _better(earlier: PQEResult, later: PQEResult) -> PQEResult:
    """Return the lower of two results. One that did not converge must be clearly lower."""
    first, second = (
        r.eigenvalue + (not r.converged) * (CLOSE + SIGMAS * r.energy_std) for r in (earlier, later)
    )
    return later if second < first - TUNING.tie else earlier


def _is_large(amplitudes: Mapping[Excitation, float]) -> bool:
    return any(abs(value) > TUNING.large_amplitude for value in amplitudes.values())
