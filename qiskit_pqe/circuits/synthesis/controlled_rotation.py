"""Multi-controlled rotations as Gray-code walks over groups of controls.

Flipping the target reverses the rotations that follow. With ``g`` flips that each depend on one
group of controls, ``2 ** g`` equal rotations add up if every group is satisfied and cancel
otherwise. A single control flips by a CX or CZ. A larger group flips by a multi-controlled
rotation through ±π, which is the same construction again.
"""

from collections.abc import Sequence
from functools import cache
from itertools import combinations_with_replacement
from math import pi

from qiskit import transpile
from qiskit.synthesis import synth_mcx_n_dirty_i15

from qiskit_pqe.circuits.synthesis.gate_list import Operation
from qiskit_pqe.circuits.synthesis.tuning import TUNING

#: A qubit, and the value that it must hold.
Control = tuple[int, int]


def controlled_rotation(
    rotation: Operation, controls: Sequence[Control], pauli: str
) -> list[Operation]:
    """Return a one-qubit rotation under controls, with no ancilla and no stray phase.

    Args:
        rotation: An RY or RZ gate.
        controls: The qubits that it depends on. The first takes the most gates.
        pauli: ``"x"`` or ``"z"``, the flip. It must anticommute with the rotation's axis.

    Returns:
        The gates. Given controls, the last is a CX or CZ from the first of them to the target.
    """
    if not controls:
        return [rotation]
    assert rotation.factor is not None
    groups, start = [], 0
    for size in _grouping(len(controls))[1]:
        groups.append(controls[start : start + size])
        start += size
    length = 1 << len(groups)
    factor, flip_angles, operations = rotation.factor / length, [pi] * len(groups), []
    # The cyclic Gray code, begun one step late so that it ends on the first control.
    for step in (*range(2, length + 1), 1):
        changed = min((step & -step).bit_length(), len(groups)) - 1
        group = groups[changed]
        spare = [qubit for qubit, value in controls if (qubit, value) not in group]
        operations.append(rotation._replace(factor=factor))
        operations += _flip(rotation.qubits[0], group, spare, pauli, flip_angles[changed])
        # Turning back and forth cancels the phase i by which a half turn differs from a Pauli.
        flip_angles[changed] *= -1
        if len(group) > 1 or group[0][1]:
            factor = -factor
    return operations


def _flip(
    target: int, group: Sequence[Control], spare: Sequence[int], pauli: str, angle: float
) -> list[Operation]:
    """Flip the target if a group is satisfied, or if a lone control is 1."""
    if len(group) == 1:
        return [Operation("c" + pauli, (group[0][0], target))]
    if _flip_cost(len(group), len(spare)) < _grouping(len(group))[0]:
        wires = [*(qubit for qubit, _ in group), target, *spare]
        negate = [Operation("x", (qubit,)) for qubit, value in group if not value]
        chain = [
            gate._replace(qubits=tuple(wires[qubit] for qubit in gate.qubits))
            for gate in _toffoli_chain(len(group))
        ]
        native, operations = "x", negate + chain + negate
    else:
        native, operations = "z", controlled_rotation(Operation("rz", (target,), angle), group, "x")
    change = [] if native == pauli else [Operation("h", (target,))]
    return change + operations + change


def _flip_cost(size: int, num_spare: int) -> int:
    """Return the two-qubit gates of a flip under ``size`` controls, with qubits to borrow."""
    if size == 1:
        return 1
    walk = _grouping(size)[0]
    # The walk grows quadratically. From 12 controls Qiskit's linear chain is shorter.
    return min(walk, 8 * size - 6) if num_spare >= size - 2 else walk


@cache
def _grouping(num_controls: int) -> tuple[int, tuple[int, ...]]:
    """Return the two-qubit cost and the group sizes of the best walk whose first size is 1."""
    if num_controls == 1:
        return 2, (1,)
    options = []
    for extra in range(TUNING.max_control_groups - 1):
        for middle in combinations_with_replacement(range(1, num_controls), extra):
            sizes = (1, *middle, num_controls - 1 - sum(middle))
            if sizes[-1] >= sizes[-2]:
                cost = sum(
                    _flip_cost(size, num_controls - size) << max(len(sizes) - 1 - place, 1)
                    for place, size in enumerate(sizes)
                )
                options.append((cost, len(sizes), sizes))
    cost, _, sizes = min(options)
    return cost, sizes


@cache
def _toffoli_chain(size: int) -> tuple[Operation, ...]:
    """Return an X under ``size`` controls, on the controls, the target and borrowed qubits."""
    circuit = transpile(
        synth_mcx_n_dirty_i15(size),
        basis_gates=["cx", "h", "t", "tdg", "p"],
        optimization_level=0,
        qubits_initially_zero=False,
    )
    return tuple(
        Operation(gate.name, tuple(circuit.find_bit(q).index for q in gate.qubits), *gate.params)
        for gate in circuit.data
    )
