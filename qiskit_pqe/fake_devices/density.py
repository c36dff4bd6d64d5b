"""Simulates the noisy states of one circuit at many rows of parameter values.

A density matrix on ``n`` qubits is ``ρ = Σ <P> P / 2ⁿ``, summed over all Pauli strings ``P``. It is
stored as the real tensor of the ``<P>``, with an axis (I, X, Y, Z) for each qubit. A gate or an
error ``Λ`` on ``k`` qubits acts on those axes by its Pauli transfer matrix,
``R[P, Q] = Tr(P Λ(Q)) / 2ᵏ``.

Rows share one state up to the first gate at which they differ, and so do the circuits of a job. The
many readout bases of a state therefore cost little more than one.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache, reduce
from itertools import takewhile
from operator import matmul

import numpy as np
from qiskit.circuit import Parameter, ParameterExpression, QuantumCircuit
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.quantum_info import PTM, Operator

from qiskit_pqe.arrays import Floats, Indices
from qiskit_pqe.fake_devices.noise import DeviceNoise
from qiskit_pqe.fake_devices.schedule import Gate, Step, schedule

#: The most numbers that the states of one batch of rows may hold, which take 67 MB.
_BATCH = 1 << 23
_GATES = get_standard_gate_name_mapping()

#: The value of each parameter in each row.
_Columns = dict[Parameter, Floats]


@dataclass(frozen=True)
class _PerRow:
    """An array for each row, where equal ones are held once: row r has ``values[which[r]]``."""

    values: Floats
    which: Indices | None = None

    def paired(self, other: "_PerRow") -> tuple[Floats, Floats, Indices | None]:
        """Return both values for each combination that occurs, and the combination of each row."""
        if self.which is None or other.which is None:
            return self.values, other.values, other.which if self.which is None else self.which
        keys, which = np.unique(self.which * len(other.values) + other.which, return_inverse=True)
        mine, theirs = np.divmod(keys, len(other.values))
        return self.values[mine], other.values[theirs], which

    def take(self, rows: Indices) -> "_PerRow":
        if self.which is None:
            return self
        kept, which = np.unique(self.which[rows], return_inverse=True)
        return _PerRow(self.values[kept], which)

    def __matmul__(self, other: "_PerRow") -> "_PerRow":
        left, right, which = self.paired(other)
        return _PerRow(left @ right, which)

    def kron(self, other: "_PerRow") -> "_PerRow":
        left, right, which = self.paired(other)
        product = left[:, :, None, :, None] * right[:, None, :, None, :]
        return _PerRow(product.reshape(-1, 16, 16), which)


_IDENTITY = _PerRow(np.eye(4)[None])
#: The <I>, <X>, <Y> and <Z> of |0>.
_GROUND = np.array([1.0, 0.0, 0.0, 1.0])


@dataclass(frozen=True, eq=False)
class Experiment:
    """A circuit at some rows of parameter values.

    Attributes:
        circuit: A circuit in the device's instructions.
        rows: The parameter values, with shape ``(rows, parameters)``.
        qubits: The physical qubits to simulate, from :func:`~.schedule.qubits_in_use`.
    """

    circuit: QuantumCircuit
    rows: Floats
    qubits: list[int]

    def columns(self, batch: slice = slice(None)) -> _Columns:
        """Return the values of each parameter in some of the rows."""
        return dict(zip(self.circuit.parameters, self.rows[batch].T, strict=True))


def simulate(
    experiments: Sequence[Experiment], noise: DeviceNoise
) -> Iterator[tuple[int, slice, Floats, Indices]]:
    """Simulate circuits up to their measurements, for one batch of rows at a time.

    Yields:
        The position of an experiment, the slice of its rows in the batch, the distinct states among
        them, and the index of each row's state. The states have shape ``(states, 4, ..., 4)``, with
        the axes in the order of the experiment's ``qubits``.
    """
    steps = [schedule(experiment.circuit, noise) for experiment in experiments]
    for members, shared in _families(experiments, steps):
        qubits, first = experiments[members[0]].qubits, steps[members[0]]
        size = max(1, _BATCH >> 2 * len(qubits))
        ground = _PerRow(reduce(np.multiply.outer, [_GROUND] * len(qubits), np.ones(1)))
        columns, places = _distinct_rows([experiments[k] for k in members], first[:shared])
        if max(place.max(initial=0) for place in places) >= size:
            # The common states would not fit in one batch.
            shared = 0
        common = _evolve(ground, first[:shared], columns, qubits, noise)
        for member, place in zip(members, places, strict=True):
            for start in range(0, len(place), size):
                batch = slice(start, start + size)
                rest, own = steps[member][shared:], experiments[member].columns(batch)
                state = _evolve(common.take(place[batch]), rest, own, qubits, noise)
                which = np.zeros_like(place[batch]) if state.which is None else state.which
                yield member, batch, state.values, which


def _families(
    experiments: Sequence[Experiment], steps: Sequence[list[Step]]
) -> list[tuple[list[int], int]]:
    """Group experiments that begin alike. Return each group, and the number of steps in common."""
    families: list[tuple[list[int], int]] = []
    for position, experiment in enumerate(experiments):
        for number, (members, shared) in enumerate(families):
            pairs = zip(steps[members[0]][:shared], steps[position], strict=False)
            alike = sum(1 for _ in takewhile(lambda pair: pair[0] == pair[1], pairs))
            if 2 * alike > shared and experiments[members[0]].qubits == experiment.qubits:
                families[number] = [*members, position], alike
                break
        else:
            families.append(([position], len(steps[position])))
    return families


def _distinct_rows(
    experiments: Sequence[Experiment], steps: Sequence[Step]
) -> tuple[_Columns, list[Indices]]:
    """Return the rows that some steps tell apart, and which of them each experiment's rows are."""
    free = list({parameter for step in steps for gate in step for parameter in _free(gate)})
    tables = []
    for experiment in experiments:
        columns = experiment.columns()
        tables.append(np.reshape([columns[p] for p in free], (len(free), len(experiment.rows))).T)
    seen: dict[bytes, int] = {}
    places = [
        np.array([seen.setdefault(row.tobytes(), len(seen)) for row in table], dtype=np.intp)
        for table in tables
    ]
    distinct = np.reshape([np.frombuffer(row) for row in seen], (len(seen), len(free)))
    return dict(zip(free, distinct.T, strict=True)), places


def probabilities(states: Floats, bases: Sequence[int], readouts: Sequence[Floats]) -> Floats:
    """Return the chance of each outcome, of shape ``(states, 2ⁿ)``; the first qubit is highest.

    Args:
        states: From :func:`simulate`.
        bases: 1, 2 or 3 for each qubit, to measure X, Y or Z.
        readouts: The :meth:`DeviceNoise.readout` of each qubit.
    """
    for basis, readout in zip(bases, readouts, strict=True):
        projector = np.zeros((2, 4))
        projector[:, 0], projector[:, basis] = 0.5, (0.5, -0.5)
        states = np.tensordot(states, readout @ projector, axes=(1, 1))
    chances = states.reshape(len(states), -1).clip(0)
    return chances / chances.sum(axis=1, keepdims=True)


def _evolve(
    state: _PerRow, steps: Sequence[Step], columns: _Columns, qubits: list[int], noise: DeviceNoise
) -> _PerRow:
    for step in steps:
        axes = [qubits.index(qubit) for qubit in reversed(step[-1].qubits)]
        state = _apply(_step_matrix(step, columns, noise), state, axes)
    return state


def _step_matrix(step: Step, columns: _Columns, noise: DeviceNoise) -> _PerRow:
    """Return the Pauli transfer matrix of a step with its errors, at each row."""
    waiting = dict.fromkeys(step[-1].qubits, _IDENTITY)
    layers = []
    for gate in step:
        if gate.name == "delay":
            noisy = _PerRow(noise.idle(*gate.qubits, *gate.params)[None])
        else:
            ideal = _transfer(gate, columns)
            noisy = _PerRow(noise.after(gate.name, gate.qubits) @ ideal.values, ideal.which)
        if len(gate.qubits) == 1:
            waiting[gate.qubits[0]] = noisy @ waiting[gate.qubits[0]]
        else:
            low, high = gate.qubits
            layers.append(noisy @ waiting[high].kron(waiting[low]))
            waiting[low] = waiting[high] = _IDENTITY
    return reduce(matmul, reversed(layers)) if layers else waiting[step[-1].qubits[0]]


def _apply(matrix: _PerRow, state: _PerRow, axes: list[int]) -> _PerRow:
    """Return the states after a Pauli transfer matrix has acted on some of their axes."""
    matrices, states, which = matrix.paired(state)
    source, front = [axis + 1 for axis in axes], list(range(1, len(axes) + 1))
    moved = np.moveaxis(states, source, front)
    product = matrices @ moved.reshape(len(moved), matrices.shape[-1], -1)
    return _PerRow(np.moveaxis(product.reshape(-1, *moved.shape[1:]), front, source), which)


def _free(gate: Gate) -> set[Parameter]:
    return {p for angle in gate.params for p in getattr(angle, "parameters", ())}


def _transfer(gate: Gate, columns: _Columns) -> _PerRow:
    """Return the Pauli transfer matrix of a gate at each row."""
    if not (free := list(_free(gate))):
        return _PerRow(_matrix(gate.name, tuple(map(float, gate.params)))[None])
    table = np.array([columns[parameter] for parameter in free]).T
    points, which = table[:1], None
    if (table != points).any():
        # Sorting rows is slow, and most angles have one parameter.
        points, which = np.unique(table, axis=0 if len(free) > 1 else None, return_inverse=True)
    matrices = []
    for point in points.reshape(-1, len(free)).tolist():
        values = dict(zip(free, point, strict=True))
        angles = tuple(
            float(angle.bind_all(values) if isinstance(angle, ParameterExpression) else angle)
            for angle in gate.params
        )
        matrices.append(_matrix(gate.name, angles))
    return _PerRow(np.array(matrices), None if which is None else which.ravel())


@lru_cache(maxsize=4096)
def _matrix(name: str, angles: tuple[float, ...]) -> Floats:
    if name == "rz":
        # The one gate with an angle on IBM's devices, and so the one that must be quick.
        cos, sin = np.cos(angles[0]), np.sin(angles[0])
        return np.array([[1, 0, 0, 0], [0, cos, -sin, 0], [0, sin, cos, 0], [0, 0, 0, 1]])
    return PTM(Operator(_GATES[name].base_class(*angles))).data.real
