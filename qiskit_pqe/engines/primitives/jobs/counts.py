"""The jobs of a sampler: blocks of parameter rows go in, and summaries of their counts come out."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import groupby

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.primitives import BitArray, PrimitiveResult

from qiskit_pqe.arrays import Floats, Indices, Masks
from qiskit_pqe.engines.primitives.jobs.runner import Task
from qiskit_pqe.exceptions import JobError
from qiskit_pqe.storage import Json, digest

#: Up to this width, counting every outcome is quicker than sorting the shots.
_DENSE_BITS = 16
_CHUNK = 4096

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
        family: Tells apart circuits of one name.
    """

    key: tuple[int, ...]
    circuit: QuantumCircuit
    rows: Floats
    shots: int
    repeats: Indices
    summary: Summary
    family: int = 0

    @property
    def runs(self) -> int:
        """The rows that the sampler is given, with their repeats."""
        return int(self.repeats.sum())

    @property
    def total(self) -> int:
        """The shots of all its rows."""
        return self.shots * self.runs

    @property
    def pub(self) -> tuple[int, str, int]:
        """Blocks that agree in this can share a pub."""
        return self.shots, self.circuit.name, self.family


def sampler_task(job: list[Block], label: str, sketch: list[float]) -> Task:
    """Return the job for some blocks. Its answer has a summary for each row of each block.

    It also has the shots that each block got, which need not be those that it asked for.
    """
    pubs, layout = [], []
    for (shots, *_), members in groupby(job, lambda block: block.pub):
        blocks = list(members)
        rows = np.concatenate([np.repeat(block.rows, block.repeats, axis=0) for block in blocks])
        pubs.append((blocks[0].circuit, rows, shots))
        layout.append([(block.repeats, block.summary) for block in blocks])
    shape = digest([[block.key, block.shots, block.repeats.tolist()] for block in job])
    return Task(f"{label} {shape}", sketch, pubs, {}, partial(_summarise, layout))


def _summarise(layout: list[list[tuple[Indices, Summary]]], result: PrimitiveResult) -> Json:
    summaries, shots = [], []
    for blocks, pub in zip(layout, result, strict=True):
        bits, start = pub.data.state, 0
        if bits.shape[:1] != (sum(int(repeats.sum()) for repeats, _ in blocks),):
            raise JobError("The sampler returned other rows than it was given.")
        for repeats, summary in blocks:
            stops = start + np.cumsum(repeats)
            spans = map(slice, stops - repeats, stops)
            summaries.append([summary(*tally(bits, span)) for span in spans])
            shots.append(bits.num_shots)
            start = int(stops[-1])
    return {"summaries": summaries, "shots": shots}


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
