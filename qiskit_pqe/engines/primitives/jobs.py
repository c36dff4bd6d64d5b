"""Sends jobs so that none is lost or paid for twice: journal, retries and workers."""

import copy
import logging
import time
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

import numpy as np

from qiskit_pqe.engines.checkpoint import Checkpoint, Entry
from qiskit_pqe.engines.primitives.device import job_service, reseeded, seed_of
from qiskit_pqe.exceptions import JobError

logger = logging.getLogger(__name__)

ATTEMPTS = 3
_FIRST_PAUSE_SECONDS = 1.0
#: Remote jobs queue side by side. Local ones run one at a time, which bounds their memory.
_REMOTE_WINDOW = 16

# Errors are known by name, as the packages that define them are optional.
#: The job died through no fault of its own, and a new one may succeed.
_FAILED = {"RuntimeJobFailureError", "RuntimeJobNotFound", "KilledWorker"}
#: We lost touch with a job that may well finish.
_UNREACHABLE = {"ConnectionError", "TimeoutError", "RequestsApiError", "RuntimeJobTimeoutError"}


@dataclass(frozen=True)
class Task:
    """One job.

    Attributes:
        label: With ``sketch``, identifies the request in a checkpoint.
        sketch: The numbers that went into it.
        pub: What to run.
        options: Keywords for the primitive's ``run``.
        reduce: Turns the pub's result into plain lists and numbers.
    """

    label: str
    sketch: list[float]
    pub: tuple[Any, ...]
    options: dict[str, Any]
    reduce: Callable[[Any], dict[str, Any]]


@dataclass
class _Flight:
    task: Task
    entry: Entry
    seed: int | None
    handle: Any = None
    error: Exception | None = None


class JobRunner:
    """Runs tasks on one primitive."""

    def __init__(self, primitive: Any, checkpoint: Checkpoint, executor: Executor | None) -> None:
        self.primitive, self._checkpoint = primitive, checkpoint
        self._service = job_service(primitive)
        # A remote job already runs elsewhere, and its id must stay here to be journalled.
        self.executor = executor if self._service is None else None
        seed = seed_of(primitive)
        if isinstance(seed, np.random.Generator):
            # A generator draws afresh by itself, but its copies on workers would not.
            seed = None if self.executor is None else int(seed.integers(2**31))
        self._seeds = None if seed is None else np.random.default_rng(abs(int(seed)))

    def run(self, tasks: Sequence[Task]) -> list[dict[str, Any]]:
        """Return the reduced result of each task.

        Raises:
            JobError: A job failed in a way not worth retrying, or too often.
        """
        flights = [
            _Flight(task, self._checkpoint.claim(task.label, task.sketch), self._next_seed())
            for task in tasks
        ]
        waiting = deque(flight for flight in flights if flight.entry.data is None)
        ahead = len(waiting) if self.executor else _REMOTE_WINDOW if self._service else 0
        sent: deque[_Flight] = deque()
        failure: JobError | None = None
        while sent or (waiting and failure is None):
            while waiting and failure is None and len(sent) <= ahead:
                sent.append(waiting.popleft())
                if ahead:
                    self._send(sent[-1])
            try:
                self._finish(sent.popleft())
            except JobError as error:
                # Jobs already under way are still collected, so that the checkpoint has them.
                failure = failure or error
        if failure is not None:
            raise failure
        return [flight.entry.data or {} for flight in flights]

    def _next_seed(self) -> int | None:
        return None if self._seeds is None else int(self._seeds.integers(1, 2**31))

    def _send(self, flight: _Flight) -> None:
        """Start the job, or find the one that an earlier run started. Errors wait their turn."""
        task, entry = flight.task, flight.entry
        try:
            if self.executor is not None:
                flight.handle = self.executor.submit(_work, self.primitive, task, flight.seed)
                return
            if entry.job_id is not None and self._service is not None:
                flight.handle = self._service.job(entry.job_id)
                return
            flight.handle = self.primitive.run([task.pub], **task.options)
        except Exception as error:
            flight.error = error
            return
        entry.job_id = str(flight.handle.job_id()) if hasattr(flight.handle, "job_id") else None
        logger.debug("Sent job %s", entry.job_id)
        self._checkpoint.save()

    def _receive(self, flight: _Flight) -> dict[str, Any]:
        with reseeded(self.primitive, None if self.executor else flight.seed):
            if flight.handle is None and flight.error is None:
                self._send(flight)
            if flight.error is not None:
                error, flight.error = flight.error, None
                raise error
            result = flight.handle.result()
        return result if self.executor else flight.task.reduce(result[0])

    def _finish(self, flight: _Flight) -> None:
        entry = flight.entry
        for attempt in range(1, ATTEMPTS + 1):
            try:
                entry.data = self._receive(flight)
                break
            except Exception as error:
                kinds = {kind.__name__ for kind in _chain_of_types(error)}
                name = f"Job {entry.job_id}" if entry.job_id else "A job"
                unreachable = bool(kinds & _UNREACHABLE) and not kinds & _FAILED
                if not unreachable:
                    entry.job_id = None
                    self._checkpoint.save()
                if not unreachable or self.executor or _has_died(flight.handle):
                    flight.handle = None
                if attempt == ATTEMPTS or not kinds & (_FAILED | _UNREACHABLE):
                    raise JobError(self._explain(name, attempt, error)) from error
                logger.warning(
                    "%s: %r. Trying again (%d of %d).", name, error, attempt + 1, ATTEMPTS
                )
                time.sleep(_FIRST_PAUSE_SECONDS * 2 ** (attempt - 1))
        self._checkpoint.save()

    def _explain(self, name: str, attempts: int, error: Exception) -> str:
        remedy = (
            "Pass checkpoint=PATH to keep finished jobs across such failures."
            if self._checkpoint.path is None
            else f"Finished jobs are in {self._checkpoint.path}: run again to resume."
        )
        times = f" {attempts} times" if attempts > 1 else ""
        return f"{name} failed{times} ({type(error).__name__}: {error}). {remedy}"


def _chain_of_types(error: BaseException) -> tuple[type, ...]:
    """Return the classes of an error and of its cause, as Runtime wraps network errors."""
    cause = error.__cause__ or error.__context__
    wrapped = type(error).__name__ == "IBMRuntimeError" and cause is not None
    return type(error).__mro__ + (type(cause).__mro__ if wrapped else ())


def _has_died(job: Any) -> bool:
    """Tell whether a job is known to be over. Asking may fail as fetching its result did."""
    try:
        status = job.status()
    except Exception:
        return False
    return getattr(status, "name", status) in ("ERROR", "CANCELLED")


def _work(primitive: Any, task: Task, seed: int | None) -> dict[str, Any]:
    """Run one task on a worker. Threads share the primitive, so the seed goes on a copy."""
    primitive = primitive if seed is None else copy.deepcopy(primitive)
    with reseeded(primitive, seed):
        return task.reduce(primitive.run([task.pub], **task.options).result()[0])
