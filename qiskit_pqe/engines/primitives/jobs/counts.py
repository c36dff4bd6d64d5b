"""Runs parameter rows on a sampler, each with its own shots, in as few jobs as it allows."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import groupby
from math import ceil

import numpy as np
from qiskit.circuit import ClassicalRegister, QuantumCircuit
from qiskit.primitives import BitArray, PrimitiveResult
from qiskit.transpiler import generate_preset_pass_manager

from qiskit_pqe.arrays import Floats, Indices, Masks
from qiskit_pqe.engines.budget import Budget, Spend
from qiskit_pqe.engines.primitives.adapters import Adapter
from qiskit_pqe.engines.primitives.compiler import is_isa
from qiskit_pqe.engines.primitives.jobs.runner import JobRunner, Task
from qiskit_pqe.exceptions import JobError
from qiskit_pqe.storage import Json, digest

#: Fewer shots than this say too little about their own variance.
MIN_SHOTS = 16
MAX_JOBS = 10_000
#: A simulator's job holds every shot in memory, and is the unit that workers share.
_LOCAL_SHOTS, _LOCAL_ROWS = 4_000_000, 256
#: The rows of one job on a device, which bounds the size of its parameter table.
_DEVICE_ROWS = 20_000
#: Where a job has one shot count, rows are repeated about this often. Rounding then wastes 5%.
_REPEATS = 6
#: Up to this width, counting every outcome is quicker than sorting the shots.
_DENSE_BITS = 16
_CHUNK = 4096
#: Of present devices, for a noise model that states none.
_TYPICAL_GATE_ERROR = 0.004

#: Turns distinct outcomes and their counts into a few numbers. It must be picklable.
Summary = Callable[[Masks, Indices], list[float]]


@dataclass(frozen=True, eq=False)
class Block:
    """Rows of one circuit that must run in the same job, so that a drift moves them alike.

    Attributes:
        key: Tells the caller, and a checkpoint, which block this is.
        circuit: Transpiled, and measured into a register ``state``.
        rows: The values of its parameters.
        shots: Of each run of a row.
        repeats: How often each row is run.
        summary: What to keep of each row's outcomes.
    """

    key: tuple[int, ...]
    circuit: QuantumCircuit
    rows: Floats
    shots: int
    repeats: Indices
    summary: Summary

    @property
    def total(self) -> int:
        """The shots of all its rows."""
        return self.shots * int(self.repeats.sum())


class Counter:
    """Packs blocks into jobs, books them and runs them."""

    def __init__(self, runner: JobRunner, budget: Budget) -> None:
        self._runner, self._budget, self._adapter = runner, budget, runner.adapter
        limit = self._adapter.execution_limit
        self._max_shots = limit or _LOCAL_SHOTS
        self._max_rows = _DEVICE_ROWS if limit else _LOCAL_ROWS

    def price(self, circuits: int, rows: int, shots: int) -> Spend:
        """Return about what some rows would cost, with these shots in all."""
        jobs = max(ceil(shots / self._max_shots), ceil(rows / self._max_rows))
        return Spend(jobs, circuits, shots)

    def run(
        self, blocks: Sequence[Block], label: str, request: list[float], circuits: int
    ) -> Iterator[tuple[Block, Floats]]:
        """Yield each block, or each part of a large one, with the summaries of its rows.

        ``label`` and ``request`` identify the rows to a checkpoint, and ``circuits`` is booked.
        """
        if (total := sum(block.total for block in blocks)) > MAX_JOBS * self._max_shots:
            raise ValueError(
                f"One measurement would take {total:.1e} shots, in more than the limit of "
                f"{MAX_JOBS:,} jobs. Raise accuracy, or choose a smaller active space."
            )
        jobs = list(self._pack([part for block in blocks for part in self._divide(block)]))
        executions = self._adapter.executions
        shots = sum(executions(int(b.repeats.sum()), b.shots) for job in jobs for b in job)
        self._budget.spend(circuits, shots)
        answers = self._runner.run([_task(job, label, request) for job in jobs])
        for job, answer in zip(jobs, answers, strict=True):
            yield from zip(job, map(np.array, answer["summaries"]), strict=True)

    def _divide(self, block: Block) -> list[Block]:
        parts = ceil(block.total / self._max_shots)
        return [replace(block, shots=max(block.shots // parts, 1))] * parts

    def _pack(self, blocks: list[Block]) -> Iterator[list[Block]]:
        """Fill jobs, keeping blocks with one shot count together."""
        adapter = self._adapter
        if not adapter.mixed_shots and adapter.execution_limit:
            # Each job on a device has an overhead of seconds, and a row has none.
            blocks = _levelled(blocks, self._max_shots)
        job: list[Block] = []
        shots = rows = 0
        for block in sorted(blocks, key=lambda block: block.shots):
            shots, rows = shots + block.total, rows + int(block.repeats.sum())
            full = shots > self._max_shots or rows > self._max_rows
            if job and (full or not (adapter.mixed_shots or block.shots == job[0].shots)):
                yield job
                job, shots, rows = [], block.total, int(block.repeats.sum())
            job.append(block)
        if job:
            yield job


def _levelled(blocks: list[Block], max_shots: int) -> list[Block]:
    """Give all blocks one shot count, and repeat their rows to make up for it."""
    total, rows = sum(block.total for block in blocks), sum(len(block.rows) for block in blocks)
    widest = max((len(block.rows) for block in blocks), default=1)
    shots = max(MIN_SHOTS, min(total // (_REPEATS * max(rows, 1)), max_shots // (10 * widest)))
    return [
        replace(
            b, shots=shots, repeats=np.maximum(b.repeats * b.shots / shots + 0.5, 1).astype(int)
        )
        for b in blocks
    ]


def _task(job: list[Block], label: str, request: list[float]) -> Task:
    job.sort(key=lambda block: (block.shots, block.circuit.name))
    pubs, layout = [], []
    for (shots, _), members in groupby(job, lambda block: (block.shots, block.circuit.name)):
        blocks = list(members)
        rows = np.concatenate([np.repeat(block.rows, block.repeats, axis=0) for block in blocks])
        pubs.append((blocks[0].circuit, rows, shots))
        layout.append([(block.repeats, block.summary) for block in blocks])
    shape = digest([[block.key, block.shots, block.repeats.tolist()] for block in job])
    return Task(f"{label} {shape}", request, pubs, {}, partial(_summarise, layout))


def _summarise(layout: list[list[tuple[Indices, Summary]]], result: PrimitiveResult) -> Json:
    summaries = []
    for blocks, pub in zip(layout, result, strict=True):
        bits, start = pub.data.state, 0
        if bits.shape[:1] != (sum(int(repeats.sum()) for repeats, _ in blocks),):
            raise JobError("The sampler returned other rows than it was given.")
        for repeats, summary in blocks:
            stops = start + np.cumsum(repeats)
            spans = map(slice, stops - repeats, stops)
            summaries.append([summary(*tally(bits, span)) for span in spans])
            start = int(stops[-1])
    return {"summaries": summaries}


def tally(bits: BitArray, rows: slice) -> tuple[Masks, Indices]:
    """Return the distinct outcomes of some rows, and how often each came."""
    octets = bits.array[rows].reshape(-1, bits.array.shape[-1])
    if bits.num_bits <= _DENSE_BITS:
        counts = np.bincount(np.ascontiguousarray(octets).view(f">u{octets.shape[1]}").ravel())
        return np.flatnonzero(counts).astype(np.uint64), counts[counts > 0]
    padded = np.zeros((len(octets), 8), dtype=np.uint8)
    padded[:, 8 - octets.shape[1] :] = octets
    outcomes, counts = np.unique(padded.view(">u8"), return_counts=True)
    return outcomes.astype(np.uint64), counts


def chunks(outcomes: int) -> Iterator[slice]:
    """Cut outcomes into parts whose table of parities fits in memory."""
    return (slice(start, start + _CHUNK) for start in range(0, outcomes, _CHUNK))


def followed_by(
    compiled: QuantumCircuit, readout: QuantumCircuit, adapter: Adapter, name: str
) -> QuantumCircuit:
    """Return a transpiled circuit, then a logical readout circuit, then the measurement.

    Only the readout is transpiled, so all bases share the gates before it, and their errors.
    """
    ending = readout.copy()
    ending.add_register(bits := ClassicalRegister(ending.num_qubits, "state"))
    ending.measure(ending.qubits, bits)
    layout = compiled.layout
    places = list(range(ending.num_qubits)) if layout is None else layout.final_index_layout()
    target = None if adapter.backend is None else adapter.backend.target
    if target is not None and target.build_coupling_map() is not None:
        ending = generate_preset_pass_manager(
            2, target=target, initial_layout=places, seed_transpiler=0
        ).run(ending)
        places = list(range(ending.num_qubits))
    elif target is not None and not is_isa(ending, target):
        ending = generate_preset_pass_manager(1, target=target, seed_transpiler=0).run(ending)
    circuit = QuantumCircuit(max(compiled.num_qubits, ending.num_qubits), name=name)
    circuit.add_register(bits)
    circuit.compose(compiled, range(compiled.num_qubits), inplace=True)
    circuit.compose(ending, places, bits, inplace=True)
    return circuit


def gate_error(adapter: Adapter) -> float:
    """Return the error of a typical two-qubit gate, as far as it is known."""
    if not adapter.noisy:
        return 0.0
    target = {} if adapter.backend is None else adapter.backend.target
    errors = [
        entry.error
        for name in target
        for qubits, entry in target[name].items()
        if entry is not None and entry.error and len(qubits or ()) == 2
    ]
    return float(np.median(errors)) if errors else _TYPICAL_GATE_ERROR
