"""Trotter-Suzuki circuits."""

from qiskit.circuit import ParameterExpression, QuantumCircuit
from qiskit.quantum_info import SparsePauliOp

from qiskit_pqe.ansatz.bits import pack
from qiskit_pqe.circuits.synthesis import pauli_rotation


def time_evolution(
    hamiltonian: SparsePauliOp,
    time: float | ParameterExpression,
    *,
    order: int = 2,
    steps: int = 1,
) -> QuantumCircuit:
    """Return a product formula for ``exp(+i time H)``, up to a global phase."""
    if order != 1 and (order < 2 or order % 2):
        raise ValueError(f"The Trotter order must be 1 or even, got {order}. Use 1, 2 or 4.")
    x, z = pack(hamiltonian.paulis.x).tolist(), pack(hamiltonian.paulis.z).tolist()
    terms = [
        t for t in sorted(zip(x, z, hamiltonian.coeffs.real.tolist(), strict=True)) if t[0] | t[1]
    ]
    if order > 1:
        terms = [(x, z, c / 2) for x, z, c in terms + terms[::-1]]
    for k in range(4, order + 1, 2):
        p = 1 / (4 - 4 ** (1 / (k - 1)))
        terms = [(x, z, c * w) for w in (p, p, 1 - 4 * p, p, p) for x, z, c in terms]
    circuit = QuantumCircuit(hamiltonian.num_qubits)
    for flip, mask, weight in terms * steps:
        pauli_rotation(circuit, flip, mask, time * (-2 * weight / steps))
    return circuit
