"""Jobs and shots on a device. The limits and times are from IBM's guides to limits and usage."""

from collections import Counter
from collections.abc import Iterable
from math import ceil

from qiskit.circuit import QuantumCircuit
from qiskit.transpiler import Target

from qiskit_pqe.diagnostics import SHRINK_ACTIVE_SPACE, USE_TAPERING, Diagnostic, Remedy
from qiskit_pqe.transpiler.layout import duration

#: Runtime allows 10 million circuit executions in a job. Half leaves room for its calibration
#: circuits, and for its grouping of Pauli strings to differ from ours.
MAX_EXECUTIONS = 5_000_000
#: The control instructions that one job may hold for each qubit.
MAX_INSTRUCTIONS = 26_800_000
#: The control instructions behind a gate. Any other counts as one.
_INSTRUCTIONS = {"sx": 2, "x": 2, "cx": 5, "cz": 5, "ecr": 5, "measure": 10, "reset": 17}
_SECONDS_PER_JOB = 2.0
#: IBM's rule of thumb, for a backend that does not state its delay between shots.
TYPICAL_SHOT_SECONDS = 0.00035


def shot_seconds(circuit: QuantumCircuit, target: Target, delay: float) -> float:
    """Return the time of one execution: the delay between shots, the circuit, and its readout."""
    readouts = [entry.duration or 0.0 for entry in target["measure"].values() if entry]
    unread = 0.0 if "measure" in circuit.count_ops() else max(readouts, default=0.0)
    return delay + duration(circuit, target) + unread


def qpu_minutes(jobs: int, executions: int, seconds: float = TYPICAL_SHOT_SECONDS) -> float:
    """Return the time on a device by IBM's formula, if one execution takes so many seconds."""
    return (_SECONDS_PER_JOB * jobs + seconds * executions) / 60


def check_instructions(circuits: Iterable[QuantumCircuit], folds: float = 1) -> None:
    """Refuse a job with too many instructions. ``folds`` sums the noise factors of its gates."""
    circuits = list(circuits)
    if folds * max(_INSTRUCTIONS.values()) * sum(map(len, circuits)) <= MAX_INSTRUCTIONS:
        return
    load: Counter[int] = Counter()
    for circuit in circuits:
        for gate in circuit.data:
            weight = _INSTRUCTIONS.get(gate.name, gate.name != "barrier")
            for qubit in gate.qubits:
                load[circuit.find_bit(qubit).index] += ceil(folds * weight)
    if (most := max(load.values(), default=0)) > MAX_INSTRUCTIONS:
        raise Diagnostic(
            "too_many_instructions",
            f"A job would put {most:,} control instructions on one qubit, over Runtime's limit "
            f"of {MAX_INSTRUCTIONS:,}, so it was not sent.",
            (USE_TAPERING, SHRINK_ACTIVE_SPACE, Remedy("use SPQE with {}", "max_operators")),
        ).error(ValueError)
