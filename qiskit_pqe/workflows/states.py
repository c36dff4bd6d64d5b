"""Several states, or one of a chosen spin, on top of the run for the ground state."""

from qiskit_pqe.chemistry.problem import Problem
from qiskit_pqe.diagnostics import Diagnostic
from qiskit_pqe.solvers.endings import SUCCESSES
from qiskit_pqe.solvers.excited.eigenstate import Spectrum
from qiskit_pqe.solvers.excited.refusals import too_few_states
from qiskit_pqe.solvers.excited.simulated import simulated_states
from qiskit_pqe.solvers.result import PQEResult
from qiskit_pqe.workflows.measured_states import measure_states
from qiskit_pqe.workflows.runs import Runs

#: The warnings that the ansatz's state is not the lowest, which the diagonalisation settles.
_NOT_LOWEST = ("excited_state", "lower_determinant")
#: With less weight than this of the ansatz's own state, the first state is another one.
_SAME_STATE = 0.99


def with_states(problem: Problem, runs: Runs, result: PQEResult) -> PQEResult:
    """Return a result with the states that the options ask for. It then describes the first."""
    problem, options = problem.at(result.ansatz.reference.determinant), runs.options
    spectrum: Spectrum | None
    if options.primitive is None:
        spectrum = simulated_states(problem, options, result)
    else:
        result, spectrum = measure_states(problem, runs, result)
    if spectrum is None:
        return result
    states, notes, doubts = spectrum
    # The states are upper bounds for any ansatz, so their own checks decide if they are good.
    superseded = _NOT_LOWEST if doubts else (*_NOT_LOWEST, "no_root")
    if len(states) < (options.states or 1):
        doubts = [*doubts, too_few_states(options, len(states))]
    expansion = states[0].expansion
    own = expansion.coefficients[expansion.determinants == problem.determinant]
    if (weight := float(own @ own)) < _SAME_STATE:
        text = f"The ansatz's own state, which the circuit prepares, is {weight:.0%} of state 0."
        notes = [*notes, Diagnostic("other_state", text)]
    return _without(result, superseded).with_states(states).with_findings(notes, doubts)


def _without(result: PQEResult, codes: tuple[str, ...]) -> PQEResult:
    """Drop some warnings from a result. If its ending is among them, it counts as converged."""
    remarks, diagnostics = (
        [entry for entry in entries if entry.code not in codes]
        for entries in (result.remarks, result.diagnostics)
    )
    if result.termination in codes:
        result = result.replace(converged=True, termination="converged")
        remarks.insert(0, SUCCESSES["converged"])
    return result.replace(remarks=remarks, diagnostics=diagnostics)
