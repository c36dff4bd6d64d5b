"""The methods by name."""

from collections.abc import Callable
from typing import NamedTuple

from qiskit.circuit import QuantumCircuit

from qiskit_pqe.operators.hamiltonian import Hamiltonian
from qiskit_pqe.solvers.cost import Cost
from qiskit_pqe.solvers.options import Method, RunOptions
from qiskit_pqe.solvers.pqe import pqe_cost, run_pqe
from qiskit_pqe.solvers.result import PQEResult
from qiskit_pqe.solvers.spqe import run_spqe, spqe_cost


class Solver(NamedTuple):
    """Two functions of the options, a circuit, the Hamiltonian and the auxiliary operators.

    Attributes:
        run: Returns the result, and the Hamiltonian as it was read to fit the circuit.
        cost: Returns what that would cost on primitives.
    """

    run: Callable[
        [RunOptions, QuantumCircuit | None, object, object], tuple[PQEResult, Hamiltonian]
    ]
    cost: Callable[[RunOptions, QuantumCircuit | None, object, object], Cost]


METHODS: dict[Method, Solver] = {
    "pqe": Solver(run_pqe, pqe_cost),
    "spqe": Solver(run_spqe, spqe_cost),
}
