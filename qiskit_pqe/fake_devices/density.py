"""Simulates the noisy states of one circuit at many rows of parameter values.

A density matrix on ``n`` qubits is ``ρ = Σ <P> P / 2ⁿ``, summed over all Pauli strings ``P``. It is
stored as the real tensor of the ``<P>``, with an axis (I, X, Y, Z) for each qubit. A gate or an
error ``Λ`` on ``k`` qubits acts on those axes by its Pauli transfer matrix,
``R[P, Q] = Tr(P Λ(Q)) / 2ᵏ``.

Rows share one state up to the first gate at which they differ, so the many readout bases of a state
cost little more than one.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from qiskit.circuit import CircuitInstruction, ParameterExpression, QuantumCircuit
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.quantum_info import PTM, Operator

from qiskit_pqe.arrays import Floats, Indices
from qiskit_pqe.diagnostics import SHRINK_ACTIVE_SPACE, USE_TAPERING, Diagnostic, Remedy
from qiskit_pqe.fake_devices.noise import DeviceNoise

#: A state takes 8 × 4ⁿ bytes, which here is 134 MB.
MAX_QUBITS = 12
#: The most numbers that the states of one batch of rows may hold, which take 67 MB.
_BATCH = 1 << 23
_GATES = get_standard_gate_name_mapping()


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

    def __matmul__(self, other: "_PerRow") -> "_PerRow":
        left, right, which = self.paired(other)
        return _PerRow(left @ right, which)

    def kron(self, other: "_PerRow") -> "_PerRow":
        left, right, which = self.paired(other)
        product = left[:, :, None, :, None] * right[:, None, :, None, :]
        return _PerRow(product.reshape(-1, 16, 16), which)


_IDENTITY = _PerRow(np.eye(4)[None])


def qubits_in_use(circuit: QuantumCircuit, more: Iterable[int] = ()) -> list[int]:
    """Return the qubits that a circuit acts on, together with ``more``, in ascending order.

    Raises:
        ValueError: They are too many to simulate.
    """
    used = {
        q for gate in circuit.data if gate.name not in ("barrier", "delay") for q in gate.qubits
    }
    qubits = sorted({*(circuit.find_bit(qubit).index for qubit in used), *more})
    if len(qubits) > MAX_QUBITS:
        raise Diagnostic(
            "too_many_qubits",
            f"The circuit uses {len(qubits)} qubits, and a fake device is simulated on at most "
            f"{MAX_QUBITS}.",
            (USE_TAPERING, SHRINK_ACTIVE_SPACE, Remedy("use Aer without noise")),
        ).error(ValueError)
    return qubits


def simulate(
    circuit: QuantumCircuit, rows: Floats, qubits: Sequence[int], noise: DeviceNoise
) -> Iterator[tuple[slice, Floats, Indices]]:
    """Simulate a circuit up to its measurements, for one batch of rows at a time.

    Args:
        circuit: A circuit in the device's instructions.
        rows: The parameter values, with shape ``(rows, parameters)``.
        qubits: The physical qubits to simulate, from :func:`qubits_in_use`.
        noise: The errors of the device.

    Yields:
        The slice of ``rows`` in the batch, the distinct states among them, and the index of each
        row's state. The states have shape ``(states, 4, ..., 4)``, with the axes in the order of
        ``qubits``.
    """
    size = max(1, _BATCH >> 2 * len(qubits))
    for start in range(0, len(rows), size):
        batch = slice(start, start + size)
        state = _evolve(circuit, rows[batch], qubits, noise)
        which = np.zeros(len(rows[batch]), int) if state.which is None else state.which
        yield batch, state.values, which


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
    circuit: QuantumCircuit, rows: Floats, qubits: Sequence[int], noise: DeviceNoise
) -> _PerRow:
    axes = {circuit.qubits[qubit]: axis for axis, qubit in enumerate(qubits)}
    columns = dict(zip(circuit.parameters, rows.T, strict=True))
    zero = np.ones(1)
    for _ in qubits:
        zero = np.multiply.outer(zero, [1.0, 0.0, 0.0, 1.0])
    state, waiting, measured = _PerRow(zero), [_IDENTITY] * len(qubits), set[int]()
    for gate in circuit.data:
        if gate.name == "barrier" or gate.qubits[0] not in axes:
            continue
        on = [axes[qubit] for qubit in gate.qubits]
        if gate.name == "measure":
            measured.update(on)
            continue
        if gate.name == "delay":
            if not measured.intersection(on):
                idle = noise.idle(qubits[on[0]], gate.operation.duration, gate.operation.unit)
                waiting[on[0]] = _PerRow(idle[None]) @ waiting[on[0]]
            continue
        if measured.intersection(on) or not gate.is_standard_gate():
            raise ValueError(f"A fake device cannot simulate {gate.name} at this point.")
        ideal = _transfer(gate, columns)
        error = noise.after(gate.name, tuple(qubits[axis] for axis in on))
        noisy = _PerRow(error @ ideal.values, ideal.which)
        # One-qubit gates are multiplied into the next two-qubit gate, so that the large state is
        # touched only once for all of them.
        if len(on) == 1:
            waiting[on[0]] = noisy @ waiting[on[0]]
        else:
            low, high = on
            state = _apply(noisy @ waiting[high].kron(waiting[low]), state, [high, low])
            waiting[low] = waiting[high] = _IDENTITY
    for axis, matrix in enumerate(waiting):
        state = _apply(matrix, state, [axis])
    return state


def _apply(matrix: _PerRow, state: _PerRow, axes: list[int]) -> _PerRow:
    """Return the states after a Pauli transfer matrix has acted on some of their axes."""
    matrices, states, which = matrix.paired(state)
    source, front = [axis + 1 for axis in axes], list(range(1, len(axes) + 1))
    moved = np.moveaxis(states, source, front)
    product = matrices @ moved.reshape(len(moved), matrices.shape[-1], -1)
    return _PerRow(np.moveaxis(product.reshape(-1, *moved.shape[1:]), front, source), which)


def _transfer(gate: CircuitInstruction, columns: dict[ParameterExpression, Floats]) -> _PerRow:
    """Return the Pauli transfer matrix of a gate at each row."""
    if not gate.is_parameterized():
        return _PerRow(_matrix(gate.name, tuple(map(float, gate.params)))[None])
    free = list({p for angle in gate.params for p in getattr(angle, "parameters", ())})
    table = np.array([columns[parameter] for parameter in free]).T
    points, which = table[:1], None
    if (table != points).any():
        points, which = np.unique(table, axis=0, return_inverse=True)
    matrices = []
    for point in points.tolist():
        values = dict(zip(free, point, strict=True))
        angles = tuple(
            float(angle.bind_all(values) if isinstance(angle, ParameterExpression) else angle)
            for angle in gate.params
        )
        matrices.append(_matrix(gate.name, angles))
    return _PerRow(np.array(matrices), which)


@lru_cache(maxsize=4096)
def _matrix(name: str, angles: tuple[float, ...]) -> Floats:
    if name == "rz":
        # The one gate with an angle on IBM's devices, and so the one that must be quick.
        cos, sin = np.cos(angles[0]), np.sin(angles[0])
        return np.array([[1, 0, 0, 0], [0, cos, -sin, 0], [0, sin, cos, 0], [0, 0, 0, 1]])
    return PTM(Operator(_GATES[name].base_class(*angles))).data.real
