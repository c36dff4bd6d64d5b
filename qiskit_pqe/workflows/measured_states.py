"""Measures several states within the budget and the checkpoint of the run for the ground state."""

from contextlib import closing
from dataclasses import replace

import numpy as np

from qiskit_pqe.chemistry.problem import Problem
from qiskit_pqe.diagnostics import Diagnostic
from qiskit_pqe.engines.checkpoint import sketch
from qiskit_pqe.engines.journal import same_sketch
from qiskit_pqe.solvers.endings import FAILURES
from qiskit_pqe.solvers.excited.eigenstate import Eigenstate, Spectrum
from qiskit_pqe.solvers.excited.measured import BUDGET_LIMITS, measured_states
from qiskit_pqe.solvers.result import PQEResult
from qiskit_pqe.solvers.resume import open_checkpoint
from qiskit_pqe.updates.equations import Halt
from qiskit_pqe.workflows.runs import Runs

_NOT_MEASURED = Diagnostic(
    "states_not_measured",
    "So the states of `states` or `spin_sq` were not measured, and this is the ansatz's own.",
)


def measure_states(
    problem: Problem, runs: Runs, result: PQEResult
) -> tuple[PQEResult, Spectrum | None]:
    """Return the result with all that was spent, and the states if they could be measured."""
    if not result.converged:
        # The reference would still be coupled to the other determinants.
        return result.with_findings(doubts=[_NOT_MEASURED]), None
    try:
        spectrum = _recorded(problem, runs, result)
    except Halt as halt:
        ending = FAILURES[halt.status]
        ending = replace(ending, text="Not finished: only the ground state was solved.")
        ending, spectrum = ending.joined(halt.note) if halt.note else ending, None
        result = result.replace(
            converged=False,
            termination=halt.status,
            remarks=[ending, *result.remarks[1:], _NOT_MEASURED],
            diagnostics=[ending, *result.diagnostics, _NOT_MEASURED],
        )
    return result.replace(circuit_evals=runs.budget.circuits, shots=runs.budget.shots), spectrum


def _recorded(problem: Problem, runs: Runs, result: PQEResult) -> Spectrum:
    """Take the states from the checkpoint, or measure what it lacks and store them there."""
    options, budget = runs.options, runs.budget.child()
    file = runs.states_file(problem)
    point = sketch(np.array([*result.amplitudes.values(), result.eigenvalue]))
    with closing(open_checkpoint(replace(options, checkpoint=file), problem.hamiltonian)) as record:
        journal = record.journal
        if (stored := journal.outcome) is not None and same_sketch(stored["point"], point):
            budget.charge(journal.spent.circuits, journal.spent.shots)
            ansatz = result.ansatz.reference, result.amplitudes
            states = [Eigenstate.from_dict(row, *ansatz) for row in stored["states"]]
            return Spectrum(states, [], [Diagnostic.from_dict(row) for row in stored["doubts"]])
        journal.begin(budget)
        try:
            spectrum = measured_states(problem, options, result, budget, record)
        finally:
            journal.end()
        # States that the budget has cut short are measured again if it is raised.
        if all(doubt.code != BUDGET_LIMITS for doubt in spectrum.doubts):
            journal.outcome = {
                "point": point,
                "states": [state.to_dict() for state in spectrum.states],
                "doubts": [doubt.to_dict() for doubt in spectrum.doubts],
            }
        return spectrum
