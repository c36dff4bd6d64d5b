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
    """Return the circuit for ``U† exp(iΔt H) U|Φ0>``, without measurements.

    To first order in ``Δt``, the coefficient of an excited determinant ``Φμ`` in this state is
    ``iΔt rμ``, where ``rμ = <Φμ|U† H U|Φ0>`` is its residual. So a shot gives ``Φμ`` with a
    probability of about ``Δt² rμ²``, and the determinants that are seen most often are those that
    the ansatz lacks most. From Stair and Evangelista, PRX Quantum 2, 030301 (2021).

    Args:
        hamiltonian: ``H``, with the reference ``Φ0`` and its encoding on qubits.
        excitations: The operators of the ansatz ``U``. The first acts first.
        parameters: ``Δt``, in ħ / hartree, followed by one amplitude for each excitation.
        order: The order of the Trotter formula for ``exp(iΔt H)``.
        steps: The number of Trotter steps.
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
