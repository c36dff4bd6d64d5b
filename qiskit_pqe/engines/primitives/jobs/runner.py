"""Sends jobs so that none is lost or paid for twice: journal, retries and workers."""

import copy
import logging
import time
import uuid
from collections import Counter, deque
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np
from qiskit.primitives import PrimitiveResult

from qiskit_pqe.diagnostics import Diagnostic, Remedy
from qiskit_pqe.engines.checkpoint import Checkpoint
from qiskit_pqe.engines.journal import Entry
from qiskit_pqe.engines.primitives.adapters import Primitive, Pub, adapter_for
from qiskit_pqe.engines.primitives.adapters.base import Job
from qiskit_pqe.engines.primitives.jobs.failures import Failure, classify
from qiskit_pqe.exceptions import JobError
from qiskit_pqe.storage import Json

logger = logging.getLogger(__name__)

ATTEMPTS = 3
#: The pauses double up to the longest, so these attempts outlast an outage of an hour.
OUTAGE_ATTEMPTS = 67
_FIRST_PAUSE_SECONDS, _LONGEST_PAUSE_SECONDS = 1.0, 60.0
#: Remote jobs queue side by side. Local ones run one at a time, which bounds their memory.
_REMOTE_WINDOW = 16
#: On every job, so that all of them can be listed.
_TAG = "qiskit-pqe"


@dataclass(frozen=True)
class Task:
    """One job.

    Attributes:
        label: With ``sketch``, identifies the request in a checkpoint.
        sketch: The numbers that went into it.
        pubs: What to run, as tuples. Each may have its own shots or precision, if the adapter
            has ``mixed_shots``.
        options: Keywords for the primitive's ``run``.
        reduce: Turns the job's result into plain lists and numbers, and raises ``JobError`` if it
            is of no use. It must be picklable, as workers call it.
    """

    label: str
    sketch: list[float]
    pubs: Sequence[Pub]
    options: Json
    reduce: Callable[[PrimitiveResult], Json]


@dataclass
class _PendingJob:
    """A task whose answer has not been fetched yet.

    Attributes:
        task: What to run.
        entry: Its record in the checkpoint.
        seed: The seed for a simulator.
        inherited: Whether an earlier run submitted the job.
        handle: The primitive's job, once it is submitted.
        failures: How often each kind of error has come.
    """

    task: Task
    entry: Entry
    seed: int | None
    inherited: bool
    handle: Job | None = None
    failures: Counter[Failure] = field(default_factory=Counter)


class JobRunner:
    """Runs tasks on one primitive.

    Attributes:
        primitive: The estimator or sampler.
        adapter: What is known about it.
        checkpoint: The journal.
        executor: The workers, if jobs go to any.
    """

    def __init__(
        self, primitive: Primitive, checkpoint: Checkpoint, executor: Executor | None
    ) -> None:
        self.primitive, self.checkpoint = primitive, checkpoint
        self.adapter = adapter_for(primitive)
        self._service = self.adapter.service
        # A remote job already runs elsewhere, and its id must stay here to be journalled.
        self.executor = executor if self._service is None else None
        seed = self.adapter.seed
        if isinstance(seed, np.random.Generator):
            # A generator draws afresh by itself, but its copies on workers would not.
            seed = None if self.executor is None else int(seed.integers(2**31))
        self._seeds = None if seed is None else np.random.default_rng(abs(seed))

    def run(self, tasks: Sequence[Task]) -> list[Json]:
        """Return the reduced result of each task. Their cost must just have been booked.

        Raises:
            JobError: A job failed in a way not worth retrying, or too often.
            ValueError: A job is beyond the limits of the service. None was sent.
            OutOfBudget: The jobs do not fit beside those that a resumed run leaves unused.
        """
        entries = self.checkpoint.claim([(task.label, task.sketch) for task in tasks])
        jobs = list(map(self._prepare, tasks, entries))
        waiting = deque(pending for pending in jobs if pending.entry.data is None)
        for pending in waiting:
            self.adapter.check(pending.task.pubs)
        window = len(waiting) if self.executor else _REMOTE_WINDOW if self._service else 1
        sent: deque[_PendingJob] = deque()
        try:
            while sent or waiting:
                while waiting and len(sent) < window:
                    sent.append(waiting.popleft())
                    self._retry(sent[-1], self._submit)
                self._retry(sent[0], self._fetch)
                sent.popleft()
        except JobError as error:
            self._collect(sent)
            raise self._advice(jobs, error.message).error(JobError) from error.__cause__
        except BaseException:
            if self._queued(jobs):
                logger.warning("%s", self._advice(jobs, "The run was interrupted."))
            raise
        return [pending.entry.data or {} for pending in jobs]

    def _prepare(self, task: Task, entry: Entry) -> _PendingJob:
        seed = None if self._seeds is None else int(self._seeds.integers(1, 2**31))
        if self._service is None and entry.data is None:
            # A local job ended with its process.
            entry.job_id = None
        return _PendingJob(task, entry, seed, inherited=bool(entry.job_id or entry.tag))

    def _retry(self, pending: _PendingJob, step: Callable[[_PendingJob], None]) -> None:
        """Take a step, again and again for as long as its errors leave hope."""
        while True:
            try:
                step(pending)
                break
            except _UnwritableError as error:
                raise error.cause from None
            except Exception as error:
                self._recover(pending, error)
        self.checkpoint.save()

    def _submit(self, pending: _PendingJob) -> None:
        """Start the job, or find the one that was started before."""
        task, entry = pending.task, pending.entry
        if self.executor is not None:
            pending.handle = self.executor.submit(
                _work, self.primitive, task, pending.seed, self.adapter.twirls
            )
            return
        if entry.job_id is not None and self._service is not None:
            pending.handle, entry.missing = self._service.job(entry.job_id), False
            return
        if entry.tag is not None and self.adapter.taggable:
            # The job may have arrived although the reply, or the process, was lost.
            pending.handle = self.adapter.find(entry.tag)
        elif self.adapter.taggable:
            entry.tag = f"{_TAG}-{uuid.uuid4().hex[:12]}"
            self._record()
        if pending.handle is None:
            pending.inherited = False
            tags = [_TAG, entry.tag] if entry.tag else [_TAG]
            pending.handle = self.adapter.submit(task.pubs, task.options, pending.seed, tags)
        if self._service is not None and hasattr(pending.handle, "job_id"):
            entry.job_id = str(pending.handle.job_id())
            logger.info("Job %s is with the service", entry.job_id)

    def _fetch(self, pending: _PendingJob) -> None:
        if pending.handle is None:
            self._submit(pending)
            self._record()
        assert pending.handle is not None
        result = pending.handle.result()
        pending.entry.data = result if self.executor else pending.task.reduce(result)
        pending.entry.tag = pending.handle = None

    def _record(self) -> None:
        """Save within a step, where a full disk must not pass for a failure of the job."""
        try:
            self.checkpoint.save()
        except OSError as error:
            raise _UnwritableError(error) from None

    def _recover(self, pending: _PendingJob, error: Exception) -> None:
        """Prepare another attempt after an error, or raise ``JobError``."""
        entry = pending.entry
        name = f"Job {entry.job_id}" if entry.job_id else "A job"
        alive = entry.job_id is not None or (pending.handle is not None and self.executor is None)
        failure = classify(error, pending.handle, sent=alive)
        pending.failures[failure] += 1
        attempts, remedy = 1, ""
        over = failure in (Failure.FAILED, Failure.INVALID, Failure.CANCELLED)
        if failure is Failure.MISSING:
            over, entry.missing = entry.missing, True
            remedy = (
                " Check that this is the account that sent it. If the next run does not find it "
                "either, that run sends it anew."
            )
        if over:
            entry.job_id = entry.tag = pending.handle = None
            entry.missing = False
            # What became of a job while no run was watching does not end this run.
            attempts = ATTEMPTS if failure is Failure.FAILED else 1
            if pending.inherited and failure is not Failure.INVALID:
                pending.failures[failure], pending.inherited = 0, False
        elif failure is Failure.OUTAGE:
            attempts = OUTAGE_ATTEMPTS if alive or self._service else ATTEMPTS
        elif failure is Failure.UNKNOWN and entry.job_id is not None:
            attempts = ATTEMPTS
        if self.executor is not None:
            pending.handle = None
        self.checkpoint.save()
        count = pending.failures[failure]
        if count >= attempts:
            verb = "could not be fetched" if entry.job_id else "failed"
            times = f" {count} times" if count > 1 and not entry.job_id else ""
            raise JobError(
                f"{name} {verb}{times} ({type(error).__name__}: {error}).{remedy}"
            ) from error
        pause = min(_FIRST_PAUSE_SECONDS * 2 ** (count - 1), _LONGEST_PAUSE_SECONDS)
        logger.warning("%s: %r. Trying again in %.0f s.", name, error, pause)
        time.sleep(pause)

    def _collect(self, sent: deque[_PendingJob]) -> None:
        """Keep the answers of workers, which unlike a service will not have them later."""
        if self.executor is not None:
            for pending in sent:
                with suppress(Exception):
                    if pending.handle is not None:
                        self._fetch(pending)
            self.checkpoint.save()

    def _queued(self, jobs: list[_PendingJob]) -> list[str]:
        return [job.entry.job_id for job in jobs if job.entry.job_id and job.entry.data is None]

    def _advice(self, jobs: list[_PendingJob], event: str) -> Diagnostic:
        """Say what happened, which jobs are still with the service, and how to go on."""
        if queued := self._queued(jobs):
            event += (
                f" Still queued, running or uncollected: {', '.join(queued)}. To cancel one, call "
                "QiskitRuntimeService().job(ID).cancel()."
            )
        if (path := self.checkpoint.path) is None:
            remedy = Remedy("pass {} to keep jobs across such failures", "checkpoint", "run.json")
            return Diagnostic("job_stopped", event, (remedy,))
        return Diagnostic("job_stopped", f"{event} The jobs are in {path}: run again to resume.")


class _UnwritableError(Exception):
    def __init__(self, cause: OSError) -> None:
        self.cause = cause


def _work(primitive: Primitive, task: Task, seed: int | None, twirls: bool) -> Json:
    """Run one task on a worker. Threads share the primitive, so any change goes on a copy."""
    adapter = adapter_for(copy.deepcopy(primitive) if seed is not None or twirls else primitive)
    adapter.twirls = twirls
    return task.reduce(adapter.submit(task.pubs, task.options, seed).result())
