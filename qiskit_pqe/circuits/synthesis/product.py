"""Circuits for products of excitation rotations."""

from collections.abc import Callable, Sequence
from functools import lru_cache, partial

from qiskit import transpile
from qiskit.circuit import ParameterExpression, ParameterVector, QuantumCircuit
from qiskit.circuit.library import PauliEvolutionGate

from qiskit_pqe.ansatz.bits import MAX_MODES, Elimination, parity
from qiskit_pqe.ansatz.rotation import Rotation
from qiskit_pqe.circuits.synthesis.controlled_rotation import Control, controlled_rotation
from qiskit_pqe.circuits.synthesis.cx_frames import CXFrame
from qiskit_pqe.circuits.synthesis.cx_search import CXSegment, Ending, find_cx_segments, z_masks
from qiskit_pqe.circuits.synthesis.gate_list import (
    Angle,
    Operation,
    controlled_pauli,
    count_two_qubit,
    to_circuit,
)
from qiskit_pqe.circuits.synthesis.tuning import TUNING


def synthesize(
    rotations: Sequence[Rotation], angles: Sequence[Angle], num_qubits: int
) -> QuantumCircuit:
    """Return ``exp(angles[-1] κ[-1]) ... exp(angles[0] κ[0])`` in standard gates.

    The circuit is exact, global phase included, and needs no ancilla. Its gates depend only on
    the rotations whose angle is not the number 0, and are remembered for the last few products.

    Args:
        rotations: The generators. The first acts first.
        angles: A number or a parameter expression for each.
        num_qubits: The width of the circuit, at most 64.

    Raises:
        ValueError: The lengths differ, or a rotation is malformed or does not fit the qubits.
    """
    check_sizes(len(rotations), len(angles), num_qubits)
    active = [
        (rotation, angle if isinstance(angle, ParameterExpression) else float(angle))
        for rotation, angle in zip(rotations, angles, strict=True)
        if isinstance(angle, ParameterExpression) or angle != 0
    ]
    if not active:
        return QuantumCircuit(num_qubits)
    kept, values = zip(*active, strict=True)
    return _builder(kept, num_qubits)(values)


def check_sizes(num_rotations: int, num_angles: int, num_qubits: int) -> None:
    """Refuse a product whose sizes do not fit together."""
    if num_rotations != num_angles:
        raise ValueError(
            f"Expected an angle for each of {num_rotations} rotations, got {num_angles}."
        )
    if num_qubits > MAX_MODES:
        raise ValueError(f"At most {MAX_MODES} qubits are supported, got {num_qubits}.")


# A solver binds new angles to the same product many times, and only the search is slow.
@lru_cache(maxsize=8)
def _builder(
    rotations: tuple[Rotation, ...], num_qubits: int
) -> Callable[[Sequence[Angle]], QuantumCircuit]:
    """Return a function from angles to the shortest circuit found."""
    operations = _operations(rotations, num_qubits)
    num_strings = sum(1 << len(rotation.controls) - 1 for rotation in rotations)
    few = num_strings <= max(TUNING.few_strings, TUNING.few_strings_each * len(rotations))
    if few and (count := count_two_qubit(operations)):
        from_qiskit = _from_strings(rotations, num_qubits)
        if from_qiskit.num_nonlocal_gates() < count:
            return from_qiskit.assign_parameters
    return partial(to_circuit, operations, num_qubits=num_qubits)


def _from_strings(rotations: Sequence[Rotation], num_qubits: int) -> QuantumCircuit:
    """Return Qiskit's circuit for the rotations' Pauli strings, with a parameter for each angle."""
    circuit = QuantumCircuit(num_qubits)
    for rotation, angle in zip(rotations, ParameterVector("θ", len(rotations)), strict=True):
        circuit.append(PauliEvolutionGate(rotation.to_operator(num_qubits), angle), circuit.qubits)
    return transpile(
        circuit,
        basis_gates=["cx", "rz", "sx", "x"],
        optimization_level=2,
        seed_transpiler=0,
        qubits_initially_zero=False,
        # Otherwise swaps may be dropped in favour of a permuted output.
        routing_method="none",
    )


def _operations(rotations: Sequence[Rotation], num_qubits: int) -> list[Operation]:
    """Return the gates for the rotations, with the best CX segments that the search finds."""
    sources = [_source(rotation, num_qubits) for rotation in rotations]
    segments, way_back = find_cx_segments(rotations, num_qubits)
    frame, operations = CXFrame.identity(num_qubits), []
    for index, (rotation, source, segment) in enumerate(
        zip(rotations, sources, segments, strict=True)
    ):
        frame.apply(segment.cx_gates)
        operations += _segment_gates(segment, *_in_frame(rotation, source, frame, index))
        frame.apply([segment.last] if segment.last else [])
    return operations + [Operation("cx", link) for link in way_back]


def _source(rotation: Rotation, num_qubits: int) -> int:
    """Return a basis state that meets the controls, checking the rotation on the way."""
    masks = [mask for mask, _ in rotation.controls]
    if (width := max(rotation.flip, rotation.phase, *masks).bit_length()) > num_qubits:
        raise ValueError(f"{rotation} needs {width} qubits, got num_qubits={num_qubits}.")
    system = Elimination()
    for mask, value in rotation.controls:
        system.add(mask, value)
    independent = 0 < len(system.basis) == len(masks)
    if not (independent and all(parity(mask & rotation.flip) for mask in masks)):
        raise ValueError(
            "A rotation needs one or more independent controls that each overlap its flip in an "
            f"odd number of qubits, got {rotation}."
        )
    return system.solution()


def _in_frame(
    rotation: Rotation, source: int, frame: CXFrame, index: int
) -> tuple[Operation, list[Control]]:
    """Return the RY and the controls that a rotation amounts to in a frame that suits it."""
    masks = z_masks(rotation)
    target = next(
        q for q, reads in enumerate(frame.reads) if (reads & rotation.flip).bit_count() & 1
    )
    controls = [
        (qubit, parity(frame.reads[qubit] & source))
        for qubit, flips in enumerate(frame.flips)
        if qubit != target and any((flips & mask).bit_count() & 1 for mask in masks)
    ]
    sign = rotation.element(source) * (1 - 2 * parity(frame.reads[target] & source))
    return Operation("ry", (target,), 2.0 * sign, index), controls


def _segment_gates(segment: CXSegment, ry: Operation, controls: list[Control]) -> list[Operation]:
    """Return the gates of a segment, its controlled rotation included."""
    cx_gates = [Operation("cx", link) for link in segment.cx_gates]
    if segment.last is None:
        return [*cx_gates, ry]
    (target,) = ry.qubits
    (first,) = set(segment.last) - {target}
    controls = sorted(controls, key=lambda control: control[0] != first)
    if segment.ending is Ending.OPEN:
        return cx_gates + controlled_rotation(ry, controls, "x")[:-1]
    walk = controlled_rotation(ry, controls, "z")
    if segment.ending is Ending.MERGED:
        # CZ and then CX is a controlled XZ = -iY.
        merged = [Operation("sdg", (target,)), *controlled_pauli("y", target, first)]
        return cx_gates + walk[:-1] + merged
    # Inside the two CX gates are YX and XY, which H and CX turn into a Y on either qubit.
    plain, _, flipped, _ = walk
    assert plain.factor is not None
    change = [Operation("h", (target,)), cx_gates.pop()]
    rotations = [plain._replace(factor=-plain.factor), flipped._replace(qubits=(first,))]
    return cx_gates + change + rotations + change[::-1]
