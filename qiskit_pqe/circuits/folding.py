"""Amplifies a circuit's noise, by putting ``G G† G`` in place of each gate ``G``.

The circuit does what it did, but each error comes three times as often, and qubits wait three times
as long. Folding is done after transpilation, so that nothing cancels the gates again.
"""

from collections.abc import Container

import numpy as np
from qiskit.circuit import Barrier, CircuitInstruction, Gate, QuantumCircuit
from qiskit.circuit.library import RZGate, XGate

#: Devices turn about Z by a change of frame, which has no error.
_VIRTUAL = ("rz", "p", "u1", "z", "s", "sdg", "t", "tdg")


def folded(circuit: QuantumCircuit, factor: int, gates: Container[str] | None) -> QuantumCircuit:
    """Return a transpiled circuit with each gate's noise multiplied by an odd factor.

    Args:
        circuit: It may have parameters, a layout and final measurements, which all stay.
        factor: Each gate ``G`` becomes ``G (G† G)^m``, where ``factor = 2 m + 1``.
        gates: The names in the instruction set, or None if any gate will do.
    """
    if factor == 1:
        return circuit
    result = circuit.copy_empty_like(name=f"{circuit.name}_fold_{factor}")
    for gate in circuit.data:
        for step in [gate, *_undo_and_redo(gate, gates) * (factor // 2)]:
            result._append(step)
    return result


def _undo_and_redo(
    gate: CircuitInstruction, gates: Container[str] | None
) -> list[CircuitInstruction]:
    """Return ``G†`` and ``G``, between barriers that keep any later transpiler from them."""
    if gate.name == "delay":
        return [gate, gate]
    if gate.name in _VIRTUAL or not isinstance(gate.operation, Gate):
        return []
    barrier = CircuitInstruction(Barrier(len(gate.qubits)), gate.qubits)
    if gate.name == "rzz":
        # IBM's devices take only positive angles.
        flip = CircuitInstruction(XGate(), gate.qubits[:1])
        return [barrier, flip, gate, flip, barrier, gate]
    inverse = gate.operation.inverse()
    if gate.name == "sx" and (gates is None or "rz" in gates):
        # A noise model knows SX, and seldom its inverse.
        turn = CircuitInstruction(RZGate(np.pi), gate.qubits)
        return [barrier, turn, gate, turn, barrier, gate]
    if gates is not None and inverse.name not in gates:
        return []
    return [barrier, CircuitInstruction(inverse, gate.qubits), barrier, gate]
