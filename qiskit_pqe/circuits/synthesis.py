"""Circuits for products of excitation rotations."""

from collections.abc import Sequence

from qiskit.circuit import ParameterExpression, QuantumCircuit

from qiskit_pqe.ansatz.bits import set_bits
from qiskit_pqe.ansatz.rotation import Rotation


def synthesize(
    rotations: Sequence[Rotation], angles: Sequence[float | ParameterExpression], num_qubits: int
) -> QuantumCircuit:
    """Return ``exp(angles[-1] κ[-1]) ... exp(angles[0] κ[0])`` in standard gates."""
    circuit = QuantumCircuit(num_qubits)
    for rotation, angle in zip(rotations, angles, strict=True):
        if isinstance(angle, ParameterExpression) or angle != 0:
            for z, weight in rotation.strings().items():
                pauli_rotation(circuit, rotation.flip, z, angle * (2 * weight))
    return circuit


def pauli_rotation(
    circuit: QuantumCircuit, x: int, z: int, angle: float | ParameterExpression
) -> None:
    """Append ``exp(-i angle P / 2)``."""
    *others, target = set_bits(x | z)
    change = QuantumCircuit(circuit.num_qubits)
    for qubit in set_bits(x):
        if z >> qubit & 1:
            change.sdg(qubit)
        change.h(qubit)
    for qubit in others:
        change.cx(qubit, target)
    circuit.compose(change, inplace=True)
    circuit.rz(angle, target)
    circuit.compose(change.inverse(), inplace=True)
