"""One run of a solver on a problem, from the problem's own reference."""

from qiskit.circuit import QuantumCircuit

from qiskit_pqe.solvers.cost import Cost
from qiskit_pqe.solvers.methods import METHODS
from qiskit_pqe.solvers.options import RunOptions
from qiskit_pqe.solvers.result import PQEResult
from qiskit_pqe.workflows.prepared import Prepared


def run_once(prepared: Prepared, options: RunOptions) -> PQEResult:
    """Solve a problem. Its warnings are left in the result."""
    run = METHODS[options.method].run
    result = run(options, _circuit(prepared, options), prepared.operator, prepared.observables)
    return result.replace(energy_offset=prepared.offset, orbitals=prepared.orbitals)


def cost_once(prepared: Prepared, options: RunOptions) -> Cost:
    """Count what :func:`run_once` would submit."""
    cost = METHODS[options.method].cost
    return cost(options, _circuit(prepared, options), prepared.operator, prepared.observables)


def _circuit(prepared: Prepared, options: RunOptions) -> QuantumCircuit:
    return prepared.ansatz if options.circuit is None else options.circuit
