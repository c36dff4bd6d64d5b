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

from qiskit_pqe.engines.checkpoint import Checkpoint, Entry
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
class _Flight:
    """A task on its way. ``inherited`` marks a job that an earlier run sent."""

    task: Task
    entry: Entry
    seed: int | None
    inherited: bool
    job: Job | None = None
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
        """Return the reduced result of each task.

        Raises:
            JobError: A job failed in a way not worth retrying, or too often.
            ValueError: A job is beyond the limits of the service. None was sent.
        """
        flights = [self._board(task) for task in tasks]
        waiting = deque(flight for flight in flights if flight.entry.data is None)
        for flight in waiting:
            self.adapter.check(flight.task.pubs)
        window = len(waiting) if self.executor else _REMOTE_WINDOW if self._service else 1
        sent: deque[_Flight] = deque()
        try:
            while sent or waiting:
                while waiting and len(sent) < window:
                    sent.append(waiting.popleft())
                    self._persist(sent[-1], self._send)
                self._persist(sent[0], self._receive)
                sent.popleft()
        except JobError as error:
            self._collect(sent)
            message = " ".join([error.message, *self._advice(flights)])
            raise JobError(message) from error.__cause__
        except BaseException:
            if self._queued(flights):
                logger.warning("%s", " ".join(self._advice(flights)))
            raise
        return [flight.entry.data or {} for flight in flights]

    def _board(self, task: Task) -> _Flight:
        entry = self.checkpoint.claim(task.label, task.sketch)
        seed = None if self._seeds is None else int(self._seeds.integers(1, 2**31))
        if self._service is None and entry.data is None:
            # A local job ended with its process.
            entry.job_id = None
        return _Flight(task, entry, seed, inherited=bool(entry.job_id or entry.tag))

    def _persist(self, flight: _Flight, step: Callable[[_Flight], None]) -> None:
        """Take a step, again and again for as long as its errors leave hope."""
        while True:
            try:
                step(flight)
                break
            except _UnwritableError as error:
                raise error.cause from None
            except Exception as error:
                self._recover(flight, error)
        self.checkpoint.save()

    def _send(self, flight: _Flight) -> None:
        """Start the job, or find the one that was started before."""
        task, entry = flight.task, flight.entry
        if self.executor is not None:
            flight.job = self.executor.submit(_work, self.primitive, task, flight.seed)
            return
        if entry.job_id is not None and self._service is not None:
            flight.job, entry.missing = self._service.job(entry.job_id), False
            return
        if entry.tag is not None and self.adapter.taggable:
            # The job may have arrived although the reply, or the process, was lost.
            flight.job = self.adapter.find(entry.tag)
        elif self.adapter.taggable:
            entry.tag = f"{_TAG}-{uuid.uuid4().hex[:12]}"
            self._record()
        if flight.job is None:
            flight.inherited = False
            tags = [_TAG, entry.tag] if entry.tag else [_TAG]
            flight.job = self.adapter.submit(task.pubs, task.options, flight.seed, tags)
        if self._service is not None and hasattr(flight.job, "job_id"):
            entry.job_id = str(flight.job.job_id())
            logger.info("Job %s is with the service", entry.job_id)

    def _receive(self, flight: _Flight) -> None:
        if flight.job is None:
            self._send(flight)
            self._record()
        assert flight.job is not None
        result = flight.job.result()
        flight.entry.data = result if self.executor else flight.task.reduce(result)
        flight.entry.tag = flight.job = None

    def _record(self) -> None:
        """Save within a step, where a full disk must not pass for a failure of the job."""
        try:
            self.checkpoint.save()
        except OSError as error:
            raise _UnwritableError(error) from None

    def _recover(self, flight: _Flight, error: Exception) -> None:
        """Prepare another attempt after an error, or raise ``JobError``."""
        entry = flight.entry
        name = f"Job {entry.job_id}" if entry.job_id else "A job"
        alive = entry.job_id is not None or (flight.job is not None and self.executor is None)
        failure = classify(error, flight.job, sent=alive)
        flight.failures[failure] += 1
        attempts, remedy = 1, ""
        over = failure in (Failure.FAILED, Failure.INVALID, Failure.CANCELLED)
        if failure is Failure.MISSING:
            over, entry.missing = entry.missing, True
            remedy = (
                " Check that this is the account that sent it. If the next run does not find it "
                "either, that run sends it anew."
            )
        if over:
            entry.job_id = entry.tag = flight.job = None
            entry.missing = False
            # What became of a job while no run was watching does not end this run.
            attempts = ATTEMPTS if failure is Failure.FAILED else 1
            if flight.inherited and failure is not Failure.INVALID:
                flight.failures[failure], flight.inherited = 0, False
        elif failure is Failure.OUTAGE:
            attempts = OUTAGE_ATTEMPTS if alive or self._service else ATTEMPTS
        elif failure is Failure.UNKNOWN and entry.job_id is not None:
            attempts = ATTEMPTS
        if self.executor is not None:
            flight.job = None
        self.checkpoint.save()
        count = flight.failures[failure]
        if count >= attempts:
            verb = "could not be fetched" if entry.job_id else "failed"
            times = f" {count} times" if count > 1 and not entry.job_id else ""
            raise JobError(
                f"{name} {verb}{times} ({type(error).__name__}: {error}).{remedy}"
            ) from error
        pause = min(_FIRST_PAUSE_SECONDS * 2 ** (count - 1), _LONGEST_PAUSE_SECONDS)
        logger.warning("%s: %r. Trying again in %.0f s.", name, error, pause)
        time.sleep(pause)

    def _collect(self, sent: deque[_Flight]) -> None:
        """Keep the answers of workers, which unlike a service will not have them later."""
        if self.executor is not None:
            for flight in sent:
                with suppress(Exception):
                    if flight.job is not None:
                        self._receive(flight)
            self.checkpoint.save()

    def _queued(self, flights: list[_Flight]) -> list[str]:
        return [f.entry.job_id for f in flights if f.entry.job_id and f.entry.data is None]

    def _advice(self, flights: list[_Flight]) -> list[str]:
        """Return sentences on the jobs that are still with the service, and on how to go on."""
        sentences = []
        if queued := self._queued(flights):
            sentences.append(
                f"Still queued, running or uncollected: {', '.join(queued)}. To cancel one, call "
                "QiskitRuntimeService().job(ID).cancel()."
            )
        if self.checkpoint.path is None:
            return [*sentences, "Pass checkpoint=PATH to keep jobs across such failures."]
        return [*sentences, f"The jobs are in {self.checkpoint.path}: run again to resume."]


class _UnwritableError(Exception):
    def __init__(self, cause: OSError) -> None:
        self.cause = cause


def _work(primitive: Primitive, task: Task, seed: int | None) -> Json:
    """Run one task on a worker. Threads share the primitive, so the seed goes on a copy."""
    adapter = adapter_for(primitive if seed is None else copy.deepcopy(primitive))
    return task.reduce(adapter.submit(task.pubs, task.options, seed).result())
