"""The circuit whose samples show the residuals."""

from collections.abc import Sequence

from qiskit.circuit import Parameter, QuantumCircuit

from qiskit_pqe.ansatz.bits import set_bits
from qiskit_pqe.ansatz.excitations import Excitation
from qiskit_pqe.circuits.evolution import time_evolution
from qiskit_pqe.circuits.synthesis import synthesize
from qiskit_pqe.operators.hamiltonian import Hamiltonian


def residual_state(
    hamiltonian: Hamiltonian,
    excitations: Sequence[Excitation],
    parameters: Sequence[Parameter],
    *,
    order: int,
    steps: int,
) -> QuantumCircuit:
    """Return the circuit for ``U† exp(iΔt H) U|Φ0>``, given Δt and then the amplitudes.

    From Stair and Evangelista, PRX Quantum 2, 030301 (2021).
    """
    reference = hamiltonian.reference
    num_qubits = reference.encoding.num_qubits
    unitary = synthesize(reference.rotations(excitations), parameters[1:], num_qubits)
    circuit = QuantumCircuit(num_qubits)
    for qubit in set_bits(reference.state):
        circuit.x(qubit)
    circuit.compose(unitary, inplace=True)
    if (generator := hamiltonian.pauli.measured_part()) is not None:
        evolution = time_evolution(generator, parameters[0], order=order, steps=steps)
        circuit.compose(evolution, inplace=True)
    circuit.compose(unitary.inverse(), inplace=True)
    return circuit
