"""Reads a circuit as a device runs it: which qubits it uses, and how long each of them waits.

Every gate starts as late as it can, as in Qiskit's ``ALAPScheduleAnalysis``. A qubit then stays in
its ground state, which does not decay, for as long as possible, and is read out as soon as its last
gate has ended.
"""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

from qiskit.circuit import ParameterExpression, QuantumCircuit

from qiskit_pqe.diagnostics import SHRINK_ACTIVE_SPACE, USE_TAPERING, Diagnostic, Remedy
from qiskit_pqe.fake_devices.noise import DeviceNoise

#: A state takes 8 × 4ⁿ bytes, which here is 134 MB.
MAX_QUBITS = 12
#: Times are whole picoseconds, so that equal waits are equal to the last bit.
_TICKS_PER_SECOND = 1e12


class Gate(NamedTuple):
    """A gate on physical qubits, or a ``"delay"`` whose one parameter is in seconds."""

    name: str
    qubits: tuple[int, ...]
    params: tuple[float | ParameterExpression, ...] = ()


#: Gates that act on one qubit or one pair, in their order. The last one acts on all those qubits.
Step = list[Gate]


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


def schedule(circuit: QuantumCircuit, noise: DeviceNoise) -> list[Step]:
    """Return the gates up to the measurements, with a delay wherever a qubit waits.

    One-qubit gates join the step of their qubit's next two-qubit gate, so that a simulation touches
    its large state only once for all of them.

    Raises:
        ValueError: An instruction is no gate, or follows a measurement.
    """
    return _schedule(_Snapshot(circuit.copy()), noise)


@dataclass(frozen=True)
class _Snapshot:
    """A circuit as the key of a cache. A run sends the same circuits in job after job."""

    circuit: QuantumCircuit

    def __hash__(self) -> int:
        return hash((self.circuit.name, len(self.circuit)))

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, _Snapshot):
            return False
        mine, theirs = self.circuit, other.circuit
        return mine.qubits == theirs.qubits and mine.data == theirs.data


@lru_cache(maxsize=64)
def _schedule(snapshot: _Snapshot, noise: DeviceNoise) -> list[Step]:
    steps: list[Step] = []
    waiting: dict[int, Step] = {}
    measured: set[int] = set()
    for gate in _with_delays(snapshot.circuit, noise):
        if gate.name == "measure":
            measured.update(gate.qubits)
        elif gate.name == "delay":
            # Before its first gate a qubit has nothing to lose, and after readout nothing matters.
            if gate.qubits[0] in waiting and gate.qubits[0] not in measured:
                waiting[gate.qubits[0]].append(gate)
        elif not measured.isdisjoint(gate.qubits):
            raise ValueError(f"A fake device cannot simulate {gate.name} at this point.")
        elif len(gate.qubits) == 1:
            waiting.setdefault(gate.qubits[0], []).append(gate)
        else:
            if not steps or steps[-1][-1].qubits != gate.qubits:
                steps.append([])
            for qubit in gate.qubits:
                steps[-1] += waiting.get(qubit, [])
                waiting[qubit] = []
            steps[-1].append(gate)
    return steps + [step for step in waiting.values() if step]


def _with_delays(circuit: QuantumCircuit, noise: DeviceNoise) -> list[Gate]:
    """Return the instructions but the barriers, each followed by the waits of its qubits."""
    positions = {qubit: position for position, qubit in enumerate(circuit.qubits)}
    # For each qubit, the time from the start of its next instruction to the end of the circuit.
    ahead: dict[int, int] = defaultdict(int)
    gates = []
    for instruction in reversed(list(circuit.data)):
        name, qubits = instruction.name, tuple(map(positions.__getitem__, instruction.qubits))
        end = max(map(ahead.__getitem__, qubits), default=0)
        if name == "delay":
            seconds = noise.seconds(instruction.operation.duration, instruction.operation.unit)
            params = (seconds,)
        elif instruction.is_standard_gate() or name in ("measure", "barrier"):
            seconds, params = noise.duration(name, qubits), tuple(instruction.params)
        else:
            raise ValueError(f"A fake device cannot simulate {name} at this point.")
        for qubit in qubits:
            if wait := end - ahead[qubit]:
                gates.append(Gate("delay", (qubit,), (wait / _TICKS_PER_SECOND,)))
            ahead[qubit] = end + round(seconds * _TICKS_PER_SECOND)
        if name != "barrier":
            gates.append(Gate(name, qubits, params))
    return gates[::-1]
