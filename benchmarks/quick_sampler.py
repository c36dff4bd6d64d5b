"""A noiseless sampler that is quick enough for many seeds. A test compares it with Aer's."""

from collections.abc import Iterable

import numpy as np
from numba import njit
from qiskit.circuit import ParameterExpression, QuantumCircuit
from qiskit.primitives import (
    BitArray,
    DataBin,
    PrimitiveResult,
    SamplerPubResult,
    StatevectorSampler,
)
from qiskit.primitives.containers.sampler_pub import SamplerPub

from qiskit_pqe.arrays import Floats, Indices
from qiskit_pqe.pubs import Finished

_AXES = {"rx": [[0, 1], [1, 0]], "ry": [[0, -1j], [1j, 0]], "rz": [[1, 0], [0, -1]]}


class QuickSampler(StatevectorSampler):
    """Draws counts from exact probabilities.

    Attributes:
        shots_asked: The shots of all pubs so far.
    """

    def __init__(self, seed: int) -> None:
        super().__init__(seed=np.random.default_rng(seed))
        self.shots_asked = 0
        self._programs: dict[int, tuple[QuantumCircuit, Program]] = {}

    def run(self, pubs: Iterable[object], *, shots: int | None = None) -> Finished:
        """Sample circuits that end by measuring qubit k into bit k of one register."""
        return Finished(PrimitiveResult([self._sample(SamplerPub.coerce(p, shots)) for p in pubs]))

    def program(self, circuit: QuantumCircuit) -> "Program":
        """Return the program of a circuit, making it only once."""
        if id(circuit) not in self._programs:
            self._programs[id(circuit)] = circuit, Program(circuit)
        return self._programs[id(circuit)][1]

    def _sample(self, pub: SamplerPub) -> SamplerPubResult:
        circuit, values = pub.circuit, pub.parameter_values
        rows = values.as_array(circuit.parameters).reshape(values.size, values.num_parameters)
        chances = self.program(circuit).probabilities(rows)
        counts = self.seed.multinomial(pub.shots, chances)
        width = -(-circuit.num_qubits // 8)
        outcomes = np.tile(np.arange(chances.shape[1], dtype=f">u{width}"), len(rows))
        octets = np.repeat(outcomes, counts.ravel()).view(np.uint8)
        self.shots_asked += len(rows) * pub.shots
        bits = BitArray(octets.reshape(*pub.shape, pub.shots, width), circuit.num_qubits)
        return SamplerPubResult(DataBin(**{circuit.cregs[0].name: bits}, shape=pub.shape))


class Program:
    """A circuit of one-qubit gates, CX and CZ, whose angles are linear in one parameter each.

    The state before the readout, whose parameters are named ``b``, is simulated only once.
    """

    def __init__(self, circuit: QuantumCircuit) -> None:
        places = {parameter: k for k, parameter in enumerate(circuit.parameters)}
        table, matrices, lines = [], [], []
        for gate in circuit.data:
            if gate.name in ("measure", "barrier"):
                continue
            *controls, target = (1 << circuit.find_bit(qubit).index for qubit in gate.qubits)
            angle = gate.params[0] if gate.params else None
            if isinstance(angle, ParameterExpression):
                (parameter,) = angle.parameters
                offset, one = (float(angle.bind_all({parameter: v})) for v in (0.0, 1.0))
                column, line, matrix = places[parameter], (offset, one - offset), _AXES[gate.name]
            else:
                operation = gate.operation.base_gate if controls else gate.operation
                column, line, matrix = -1, (0.0, 0.0), operation.to_matrix()
            table.append((sum(controls), target, column))
            matrices.append(matrix)
            lines.append(line)
        arrays = np.array(table), np.array(matrices, dtype=complex), np.array(lines)
        self._own = sum(not parameter.name.startswith("b") for parameter in places)
        split = int(np.argmax(np.append(arrays[0][:, 2] >= self._own, True)))
        self._head, self._tail = [a[:split] for a in arrays], [a[split:] for a in arrays]
        self._zero = np.eye(1, 1 << circuit.num_qubits, dtype=complex)[0]
        self._states: dict[bytes, np.ndarray] = {}

    def probabilities(self, rows: Floats) -> Floats:
        """Return the chance of each outcome on each row."""
        chances = []
        for row in rows:
            if (key := row[: self._own].tobytes()) not in self._states:
                self._states[key] = _evolve(*self._head, row, self._zero)
            chances.append(abs(_evolve(*self._tail, row, self._states[key])) ** 2)
        return np.array(chances) / np.sum(chances, axis=1, keepdims=True)


@njit(cache=True, fastmath=True)
def _evolve(
    table: Indices, matrices: np.ndarray, lines: Floats, row: Floats, start: np.ndarray
) -> np.ndarray:
    state = start.copy()
    for gate in range(len(table)):
        control, target, column = table[gate]
        (a, b), (c, d) = matrices[gate, 0], matrices[gate, 1]
        if column >= 0:
            half = (lines[gate, 0] + lines[gate, 1] * row[column]) / 2
            cos, sin = np.cos(half), -1j * np.sin(half)
            a, b, c, d = cos + sin * a, sin * b, sin * c, cos + sin * d
        for base in range(0, len(state), 2 * target):
            for low in range(base, base + target):
                if low & control == control:
                    x, y = state[low], state[low + target]
                    state[low], state[low + target] = a * x + b * y, c * x + d * y
    return state
