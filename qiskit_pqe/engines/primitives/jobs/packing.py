"""The one place where measurements are packed into jobs and booked."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from math import ceil

import numpy as np

from qiskit_pqe.arrays import Floats
from qiskit_pqe.diagnostics import SHRINK_ACTIVE_SPACE, Diagnostic, Remedy
from qiskit_pqe.engines.budget import Budget, Spend
from qiskit_pqe.engines.legacy.checkpoint import FIRST_WITH_POSITION
from qiskit_pqe.engines.primitives.jobs.counts import Block, sampler_task
from qiskit_pqe.engines.primitives.jobs.runner import JobRunner

#: Fewer shots than this say too little about their own variance.
MIN_SHOTS = 16
#: One measurement may take this many jobs.
MAX_JOBS = 10_000
#: A simulator's job holds every shot in memory, and is the unit that workers share.
_LOCAL_SHOTS, _LOCAL_ROWS = 4_000_000, 256
#: The rows of one job on a device, which bounds the size of its parameter table.
_DEVICE_ROWS = 20_000
#: Where a job has one shot count, rows are repeated about this often. Rounding then wastes 5%.
_REPEATS = 6
#: That rounding must not push a share of blocks that belong together into a second job.
_HEADROOM = 1.2


def fill_jobs(sizes: Sequence[Sequence[float]], limits: Sequence[float]) -> list[slice]:
    """Cut a sequence of items into jobs, filling each job before the next is begun.

    Args:
        sizes: What each item takes of each resource, of shape ``(items, resources)``.
        limits: What a job has of each resource. An item that is too large gets a job of its own.
    """
    starts: list[int] = []
    used = [0.0] * len(limits)
    for position, size in enumerate(sizes):
        used = [before + more for before, more in zip(used, size, strict=True)]
        if not starts or any(load > limit for load, limit in zip(used, limits, strict=True)):
            starts.append(position)
            used = list(size)
    return list(map(slice, starts, [*starts[1:], len(sizes)]))


def require_few_jobs(spend: Spend) -> None:
    """Raise a ``ValueError`` for a measurement that is too large to be meant."""
    if spend.jobs > MAX_JOBS:
        raise Diagnostic(
            "too_many_jobs",
            f"One measurement would take {spend.shots:.1e} shots in {spend.jobs:,} jobs, over the "
            f"limit of {MAX_JOBS:,} jobs.",
            (Remedy("raise {}", "accuracy"), Remedy("raise {}", "precision"), SHRINK_ACTIVE_SPACE),
        ).error(ValueError)


class JobPacker:
    """Packs the measurements on one primitive into jobs, and books each before it is sent.

    Attributes:
        runner: Sends the jobs.
        adapter: What is known about the primitive.
        budget: What the run has spent, and may spend.
        is_legacy: Whether the run began in a checkpoint of version 1 or 2, and so must go on asking
            for the shots that it did then.
        fixed_shots: The shots that the primitive gives each row, whatever is asked. More are had by
            repeating the row.
    """

    def __init__(self, runner: JobRunner, budget: Budget) -> None:
        self.runner, self.adapter, self.budget = runner, runner.adapter, budget
        self.is_legacy = runner.checkpoint.began_as < FIRST_WITH_POSITION
        self.fixed_shots = None if self.is_legacy else self.adapter.fixed_shots
        limit = self.adapter.execution_limit
        self._max_shots = limit or _LOCAL_SHOTS
        self._max_rows = _DEVICE_ROWS if limit else _LOCAL_ROWS

    def book(self, spend: Spend) -> None:
        """Book a measurement whose jobs are about to be sent.

        Raises:
            ValueError: It takes an absurd number of jobs.
            OutOfBudget: The run cannot afford it.
        """
        require_few_jobs(spend)
        self.budget.spend(spend.circuits, spend.shots)

    def settle(self, booked: int, returned: int) -> None:
        """Correct the books of a measurement on a sampler to the shots that came back."""
        self.budget.charge(0, returned - booked)
        self.runner.checkpoint.journal.amend(returned - booked)

    def price(self, circuits: int, rows: int, shots: int) -> Spend:
        """Return about what some rows would cost on a sampler, with these shots in all."""
        shots = max(shots, rows * (self.fixed_shots or 0))
        jobs = max(ceil(shots / self._max_shots), ceil(rows / self._max_rows))
        return Spend(jobs, circuits, shots)

    def sample(
        self,
        blocks: Sequence[Block],
        label: str,
        sketch: list[float],
        circuits: int,
        *,
        together: bool = False,
    ) -> Iterator[tuple[Block, Floats]]:
        """Run blocks on a sampler, in as few jobs as it allows.

        Args:
            blocks: The rows, and their shots.
            label: With ``sketch``, identifies the rows to a checkpoint.
            sketch: The numbers that went into the rows.
            circuits: The number of states to book.
            together: Whether every job is to have its share of every block.

        Yields:
            Each block, or each part of a large one, with the summaries of its rows. Its ``shots``
            are those that came back.
        """
        require_few_jobs(self.price(circuits, 0, sum(block.total for block in blocks)))
        jobs = self._pack([part for block in blocks for part in self._divide(block)])
        if together and len(jobs) > 1:
            parts = ceil(_HEADROOM * sum(block.total for block in blocks) / self._max_shots)
            jobs = self._pack([replace(b, shots=ceil(b.shots / parts)) for b in blocks]) * parts
        shots = sum(self.adapter.executions(b.runs, b.shots) for job in jobs for b in job)
        self.book(Spend(len(jobs), circuits, shots))
        answers = self.runner.run([sampler_task(job, label, sketch) for job in jobs])
        found = []
        for job, answer in zip(jobs, answers, strict=True):
            # Checkpoints of versions 1 and 2 do not say what came back.
            counts = answer.get("shots") or [block.shots for block in job]
            for block, count, summaries in zip(job, counts, answer["summaries"], strict=True):
                found.append((replace(block, shots=count), np.array(summaries)))
        if all("shots" in answer for answer in answers):
            self.settle(shots, sum(block.total for block, _ in found))
        yield from found

    def _divide(self, block: Block) -> list[Block]:
        parts = ceil(block.total / self._max_shots)
        return [replace(block, shots=max(block.shots // parts, 1))] * parts

    def _pack(self, blocks: list[Block]) -> list[list[Block]]:
        """Fill jobs. Where a job can have only one shot count, each count has its own jobs."""
        mixed = self.adapter.mixed_shots
        if self.fixed_shots:
            blocks = _levelled(blocks, self.fixed_shots)
        elif not mixed and self.adapter.execution_limit:
            # Each job on a device has an overhead of seconds, and a row has none.
            blocks = _levelled(blocks, _common_shots(blocks, self._max_shots))
        kinds: dict[int | None, list[Block]] = {}
        for block in sorted(blocks, key=lambda block: block.shots):
            kinds.setdefault(None if mixed else block.shots, []).append(block)
        limits = (self._max_shots, self._max_rows)
        return [
            sorted(kind[job], key=lambda block: block.pub)
            for kind in kinds.values()
            for job in fill_jobs([(block.total, block.runs) for block in kind], limits)
        ]


def _common_shots(blocks: list[Block], max_shots: int) -> int:
    """Return a shot count of which the shots of all rows are nearly multiples."""
    total, rows = sum(block.total for block in blocks), sum(len(block.rows) for block in blocks)
    widest = max((len(block.rows) for block in blocks), default=1)
    return max(MIN_SHOTS, min(total // (_REPEATS * max(rows, 1)), max_shots // (10 * widest)))


def _levelled(blocks: list[Block], shots: int) -> list[Block]:
    """Give all blocks one shot count, and repeat their rows to make up for it."""
    return [
        replace(
            b, shots=shots, repeats=np.maximum(b.repeats * b.shots / shots + 0.5, 1).astype(int)
        )
        for b in blocks
    ]
