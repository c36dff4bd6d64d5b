"""Gate lists that know nothing of their angles yet, so that they can be cached and reused."""

from collections.abc import Iterable, Sequence
from functools import cache
from typing import NamedTuple, TypeAlias

from qiskit.circuit import CircuitInstruction, ParameterExpression, QuantumCircuit
from qiskit.circuit.library import get_standard_gate_name_mapping

Angle: TypeAlias = float | ParameterExpression

_GATES = get_standard_gate_name_mapping()


class Operation(NamedTuple):
    """A standard gate whose angle may be left open.

    Attributes:
        name: Qiskit's name for the gate.
        qubits: The qubits that it acts on, the control first.
        factor: The angle in radians, or its multiplier if there is a ``slot``. None for a gate
            without an angle.
        slot: The gate's angle is ``factor * angles[slot]``, for the angles that :func:`to_circuit`
            is given.
    """

    name: str
    qubits: tuple[int, ...]
    factor: float | None = None
    slot: int | None = None


def controlled_pauli(pauli: str, control: int, target: int) -> list[Operation]:
    """Return a controlled ``"x"``, ``"y"`` or ``"z"`` in terms of CX and CZ."""
    if pauli == "y":
        flip = Operation("cx", (control, target))
        return [Operation("sdg", (target,)), flip, Operation("s", (target,))]
    return [Operation("c" + pauli, (control, target))]


def count_two_qubit(operations: Iterable[Operation]) -> int:
    """Return the number of two-qubit gates."""
    return sum(len(operation.qubits) == 2 for operation in operations)


def to_circuit(
    operations: Iterable[Operation], angles: Sequence[Angle], num_qubits: int
) -> QuantumCircuit:
    """Return the circuit of a gate list at the given angles."""
    circuit = QuantumCircuit(num_qubits)
    wires = list(circuit.qubits)

    # Most gates recur, and making one, above all its angle, costs far more than appending it.
    @cache
    def instruction(operation: Operation) -> CircuitInstruction:
        name, qubits, factor, slot = operation
        gate = _GATES[name]
        if factor is not None:
            gate = gate.base_class(factor if slot is None else angles[slot] * factor)
        return CircuitInstruction(gate, [wires[qubit] for qubit in qubits])

    for operation in operations:
        circuit._append(instruction(operation))
    return circuit
