"""One run of a solver on a problem, from the problem's own reference."""

from qiskit.circuit import QuantumCircuit

from qiskit_pqe.chemistry.problem import Problem
from qiskit_pqe.solvers.cost import Cost
from qiskit_pqe.solvers.excited.measured import with_cost_of_states
from qiskit_pqe.solvers.methods import METHODS
from qiskit_pqe.solvers.options import RunOptions
from qiskit_pqe.solvers.result import PQEResult
from qiskit_pqe.workflows.reference import ansatz_circuit


def run_once(problem: Problem, options: RunOptions) -> PQEResult:
    """Solve a problem. Its warnings are left in the result."""
    run = METHODS[options.method].run
    result, _ = run(options, _circuit(problem, options), problem.operator, problem.observables)
    result = result.replace(energy_offset=problem.offset, orbitals=problem.orbitals)
    # The densities of a lattice model are over its mean-field orbitals, and a molecule's are not.
    return result.over(problem.orbitals) if problem.kind == "molecule" else result


def cost_once(problem: Problem, options: RunOptions) -> Cost:
    """Count what :func:`run_once` would submit, and then the measurement of any ``states``."""
    count = METHODS[options.method].cost
    cost = count(options, _circuit(problem, options), problem.operator, problem.observables)
    return with_cost_of_states(problem, options, cost) if options.wants_states else cost


def _circuit(problem: Problem, options: RunOptions) -> QuantumCircuit:
    return ansatz_circuit(problem, options) if options.circuit is None else options.circuit
