"""Places a circuit on a device."""

from collections import Counter

from qiskit.circuit import QuantumCircuit
from qiskit.transpiler import Target


def expected_fidelity(circuit: QuantumCircuit, target: Target) -> float:
    """Return the chance that no gate of a circuit fails, by the backend's calibration."""
    positions = {qubit: position for position, qubit in enumerate(circuit.qubits)}
    uses = Counter((gate.name, tuple(map(positions.get, gate.qubits))) for gate in circuit.data)
    chance = 1.0
    for (name, qubits), count in uses.items():
        if name in target and (entry := target[name].get(qubits)) is not None:
            chance *= (1 - (entry.error or 0.0)) ** count
    return chance
