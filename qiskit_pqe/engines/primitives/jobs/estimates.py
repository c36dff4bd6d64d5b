"""The jobs of an estimator: which rows and shots each has, and how its errors are read."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from math import ceil, inf

import numpy as np
from qiskit.primitives import PrimitiveResult, PubResult

from qiskit_pqe.arrays import Floats, Indices
from qiskit_pqe.engines.budget import Spend
from qiskit_pqe.engines.checkpoint import sketch
from qiskit_pqe.engines.primitives.expectation.observables import PubObservables
from qiskit_pqe.engines.primitives.jobs.packing import JobPacker, fill_jobs
from qiskit_pqe.engines.primitives.jobs.runner import Task
from qiskit_pqe.engines.primitives.template import Template
from qiskit_pqe.exceptions import JobError
from qiskit_pqe.pubs import shots_for
from qiskit_pqe.storage import Json


@dataclass(frozen=True)
class EstimatorTuning:
    """The tuned numbers of jobs on an estimator. ``devices.error_bars`` is their benchmark."""

    #: With an executor, an iteration is cut into at least this many jobs.
    worker_jobs: int = 8
    #: Each of those has at most this many rows.
    worker_rows: int = 32
    #: The independent estimates behind a final error bar, as rows of one job. The error bar is then
    #: itself uncertain by 18%.
    replica_rows: int = 16
    #: The same as jobs, which cost two seconds each. The error bar is then uncertain by 27%.
    replica_jobs: int = 8
    #: With fewer shots, a replica's calibration may divide by zero.
    least_replica_shots: int = 32
    #: Fewer replicas say nothing about their spread.
    least_replicas: int = 4
    #: A simulator's workers can share this many operators, at the price of a simulation for each.
    few_operators: int = 10
    #: About 250 shots. With fewer, an estimator's errors and its own mitigation are unreliable.
    coarsest_precision: float = 1 / 16
    #: An estimator keeps the shots that break a symmetry, so noise adds this many times the
    #: variance.
    unfiltered_variance: float = 8


TUNING = EstimatorTuning()


@dataclass(frozen=True, eq=False)
class Plan:
    """The jobs of one measurement: each block of rows is sent once at each precision.

    Attributes:
        observables: What is measured.
        blocks: Row numbers. Blocks that hold row 0 are aligned by it, which takes out the drift
            between their jobs.
        precisions: The shares of the shots, and how many there are of each.
        spend: What it all costs.
        asks: Whether the estimator is told the precision, or left to its default.
        replicated: Whether all jobs and rows repeat row 0, for an error bar from their spread.
    """

    observables: PubObservables
    blocks: list[Indices]
    precisions: Counter[float]
    spend: Spend
    asks: bool
    replicated: bool = False

    def tasks(self, template: Template, rows: Floats, folds: Indices) -> list[Task]:
        """Return the jobs, for all blocks at one precision after another. Each fold is a pub."""
        if not self.observables.measured:
            return []
        observables = self.observables.placed_on(template.circuit)
        values = rows[:, template.columns]
        return [
            Task(
                f"estimate {template.label} {len(block)}",
                [*sketch(rows[block]), *self.observables.sketch, float(np.log(precision or 1.0))],
                [
                    (template.folded(fold), observables, values[block[folds[block] == fold]])
                    for fold in np.unique(folds[block]).tolist()
                ],
                {"precision": precision} if self.asks else {},
                read_estimates,
            )
            for precision in self.precisions.elements()
            for block in self.blocks
        ]


class Planner:
    """Plans measurements within the limits of one estimator, and reads their results."""

    def __init__(self, packer: JobPacker) -> None:
        self.packer, self._adapter = packer, packer.adapter
        self._shared = packer.runner.executor is not None

    def bases(self, observables: PubObservables) -> int:
        """Return the number of measurement bases."""
        return observables.bases if self._adapter.counts_shots else observables.packed_bases

    def one_pub(self, operators: int) -> bool:
        """Tell whether operators go in one pub, where they share bases, or each in its own job."""
        return self._adapter.counts_shots or operators > TUNING.few_operators

    def differences(
        self,
        observables: PubObservables,
        groups: Indices,
        precision: float | None,
        *,
        anchored: bool,
    ) -> Plan:
        """Plan row 0 and groups of rows, so that what is subtracted comes from one job.

        Args:
            observables: What is measured.
            groups: Row numbers, of shape ``(groups, rows in each)``.
            precision: What to ask for, or None for the estimator's default.
            anchored: Whether each group is compared with row 0, which every job must then hold.
        """
        count, width = groups.shape
        room = self._room(observables, self._shots(precision))
        # Row 0 takes one place in a job.
        most_rows = inf if room is None else int(room) - 1
        if self._shared:
            most_rows = min(most_rows, width * ceil(count / TUNING.worker_jobs), TUNING.worker_rows)
        blocks = [np.sort(groups[job], None) for job in fill_jobs([(width,)] * count, (most_rows,))]
        blocks = [np.append(0, b) if anchored or not k else b for k, b in enumerate(blocks)]
        return self._plan(observables, blocks or [np.zeros(1, int)], precision)

    def together(self, observables: PubObservables, rows: int, precision: float | None) -> Plan:
        """Plan rows that must all be in one job, or all in each job if the shots are too many."""
        return self._plan(observables, [np.arange(rows)], precision)

    def final(self, observables: PubObservables, precision: float | None) -> Plan:
        """Plan one row, in replicas if the estimator's own error bar cannot be trusted."""
        adapter, shots = self._adapter, self._shots(precision)
        replicas = min(
            TUNING.replica_jobs if adapter.calibrates else TUNING.replica_rows,
            shots // TUNING.least_replica_shots,
        )
        if replicas < TUNING.least_replicas or (adapter.stds == "error" and not adapter.calibrates):
            return self.together(observables, 1, precision)
        if adapter.calibrates:
            return self._plan(observables, [np.zeros(1, int)], precision, replicas, replicated=True)
        each = _precision_for(ceil(shots / replicas))
        return self._plan(observables, [np.zeros(replicas, int)], each, replicated=True)

    def _resolve(self, precision: float | None) -> float:
        return (self._adapter.default_precision if precision is None else precision) or 0.0

    def _shots(self, precision: float | None) -> int:
        return shots_for(self._resolve(precision))

    def _room(self, observables: PubObservables, shots: int) -> float | None:
        """Return how many rows fit in a job."""
        limit = self._adapter.execution_limit
        shots = self.packer.fixed_shots or shots
        return None if limit is None else limit / max(1, shots * self.bases(observables))

    def _plan(
        self,
        observables: PubObservables,
        blocks: list[Indices],
        precision: float | None,
        repeats: int = 1,
        *,
        replicated: bool = False,
    ) -> Plan:
        shots, longest = self._shots(precision), max(map(len, blocks))
        if fixed := self.packer.fixed_shots:
            # A finer precision gets no more shots, but more jobs do.
            repeats = repeats if precision is None else max(repeats, round(shots / fixed))
        elif (room := self._room(observables, shots)) is not None:
            needed = ceil(longest / int(room)) if room >= 1 else longest * ceil(1 / room)
            repeats = max(repeats, min(needed, shots))
        least, more = divmod(shots, repeats)
        shares = {least: repeats - more, least + 1: more}
        bases = self.bases(observables) if shots else 0
        spend = Spend(
            jobs=repeats * len(blocks) * bool(observables.measured),
            circuits=len(observables.measured) * (1 if replicated else sum(map(len, blocks))),
            shots=sum(
                times * self._adapter.executions(len(block) * bases, share)
                for block in blocks
                for share, times in shares.items()
            ),
        )
        precisions = {self._resolve(precision): 1}
        if repeats > 1:
            precisions = {_precision_for(share): times for share, times in shares.items()}
        asks = precision is not None or repeats > 1
        return Plan(observables, blocks, Counter(precisions), spend, asks, replicated)

    def errors(self, plan: Plan, stated: Floats, precision: float) -> Floats:
        """Return standard errors in place of what the estimator states."""
        if self._adapter.stds == "bound":
            return plan.observables.errors_from_bounds(stated, shots_for(precision))
        return stated

    def read(self, plan: Plan, answers: Sequence[Json]) -> tuple[Floats, Floats]:
        """Return values and standard errors, both of shape ``(operators, rows)``."""
        observables, repeats = plan.observables, plan.precisions.total()
        measured = np.array(list(observables.measured), dtype=np.intp)
        shape = (len(observables.operators), 1 + max(block.max() for block in plan.blocks))
        values, stds = np.zeros(shape), np.zeros(shape)
        for number, block in enumerate(plan.blocks if len(measured) else []):
            evs, stated = (
                np.reshape(
                    [answer[key] for answer in answers[number :: len(plan.blocks)]],
                    (repeats, len(measured), len(block)),
                )
                for key in ("evs", "stds")
            )
            shares = zip(stated, plan.precisions.elements(), strict=True)
            errors = (
                np.linalg.norm([self.errors(plan, *share) for share in shares], axis=0) / repeats
            )
            means = evs.mean(axis=0)
            if plan.replicated:
                (means, errors), block = _pool(evs, errors), block[:1]
            elif number and block[0] == 0:
                means = means + values[measured, :1] - means[:, :1]
                means, errors, block = means[:, 1:], errors[:, 1:], block[1:]
            values[np.ix_(measured, block)], stds[np.ix_(measured, block)] = means, errors
        return values + [[operator.constant] for operator in observables.operators], stds


def _pool(evs: Floats, stated: Floats) -> tuple[Floats, Floats]:
    """Return the replicas' mean and its error, from ``evs`` in ``(jobs, operators, rows)``."""
    replicas = np.hstack(list(evs))
    spread = replicas.std(axis=1, ddof=1) / replicas.shape[1] ** 0.5
    # Equal replicas are luck, or a seed that could not be varied.
    fallback = np.linalg.norm(stated, axis=1) / stated.shape[1]
    spread = np.where(np.ptp(replicas, axis=1) > 0, spread, fallback)
    return replicas.mean(axis=1, keepdims=True), spread[:, None]


def _precision_for(shots: int) -> float:
    # Estimators round 1/precision² up, so the last bit must not add a shot.
    return shots**-0.5 * (1 + 1e-14)


def read_estimates(results: PrimitiveResult) -> Json:
    """Reduce the pubs of a job to their values and stated errors, as if they were one."""
    values, stds = (
        np.concatenate(parts, axis=-1).ravel() for parts in zip(*map(_read, results), strict=True)
    )
    return {"evs": values.tolist(), "stds": stds.tolist()}


def _read(result: PubResult) -> tuple[Floats, Floats]:
    values = np.atleast_1d(result.data.evs).astype(float)
    stds = np.broadcast_to(getattr(result.data, "stds", 0.0), values.shape).astype(float)
    if not np.isfinite(values).all():
        raise JobError("the estimator returned NaN or infinity")
    # StatevectorEstimator adds noise yet reports no error, and some estimators report NaN.
    fallback = float(result.metadata.get("target_precision") or 0.0)
    return values, np.where(np.isfinite(stds) & (stds > 0), stds, fallback)
