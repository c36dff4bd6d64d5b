"""The file from which a run resumes: whose it is, the journal of each run, and their circuits."""

import os
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from qiskit_pqe.arrays import Floats
from qiskit_pqe.diagnostics import Diagnostic, Remedy
from qiskit_pqe.engines.budget import Spend
from qiskit_pqe.engines.journal import Entries, Entry, Journal, Request, same_sketch
from qiskit_pqe.engines.legacy import checkpoint as legacy
from qiskit_pqe.exceptions import CheckpointError
from qiskit_pqe.operators.pauli import PauliSum
from qiskit_pqe.storage import FilePath, Json, Lock, differences, read_versioned, write_document

_KIND, _VERSION = "checkpoint", 3
#: The settings that only choose where a run starts and which root it seeks.
_START = ("initial_point", "target")
#: Cheap answers are written at most once a second, and for at most a twentieth of the time.
_PAUSE_SECONDS, _PAUSE_PER_WRITE = 1.0, 20


def sketch(values: Floats, keys: np.ndarray | None = None) -> list[float]:
    """Return three weighted sums that tell arrays apart, yet unlike a hash forgive rounding."""
    values = np.ravel(values)
    keys = np.arange(1, len(values) + 1) if keys is None else keys
    return [float(np.sum(values * np.sin(keys * step))) for step in (1.0, 2**0.5, 3**0.5)]


def sketch_operator(operator: PauliSum) -> list[float]:
    """Return the :func:`sketch` of an operator, whatever terms rounding adds to it."""
    keys = (operator.x % 1_000_003) * 7919 + operator.z % 999_983 + 1
    return sketch(operator.coefficients, keys.astype(float))


def refusal(path: FilePath | None, kind: str, difference: str) -> CheckpointError:
    """Return the error for a file that belongs to another ``kind`` of thing."""
    text = (
        f"The checkpoint {path} belongs to a different {kind}: {difference}. It was left as it is."
    )
    remedy = Remedy("give another path to start afresh")
    return Diagnostic("foreign_checkpoint", text, (remedy,)).error(CheckpointError)


def spent_in(path: FilePath) -> Spend:
    """Return what the runs in a file have paid for. Versions 1 and 2 do not record that."""
    version, content = read_versioned(path, _KIND, _VERSION, CheckpointError)
    runs = content["runs"].values() if version >= legacy.FIRST_WITH_POSITION else ()
    return sum((Journal(run).spent for run in runs), Spend())


@dataclass(frozen=True)
class Identity:
    """What must not change between a run and its continuation.

    Attributes:
        hamiltonian: Its :func:`sketch_operator`.
        ansatz: A digest of the method, the reference and the fixed excitations.
        device: The name of the backend, which is all that version 1 knew of the primitives.
        settings: The options of the run and the descriptions of its primitives, by name.
        seeded: Whether the library chose the initial point. Another release may choose another.
    """

    hamiltonian: list[float]
    ansatz: str
    device: str | None
    settings: Json = field(default_factory=dict)
    seeded: bool = False


@dataclass(frozen=True)
class SharedPath(os.PathLike[str]):
    """The path of a checkpoint that serves several runs in turn, which differ in their start.

    Attributes:
        path: The file.
        run: The name under which the file keeps this run's journal.
        warn: Whether to say that a file of version 1 does not record its primitive.
    """

    path: FilePath
    run: str = ""
    warn: bool = True

    def __fspath__(self) -> str:
        return os.fspath(self.path)

    def __str__(self) -> str:
        return os.fspath(self.path)


class Checkpoint:
    """An open checkpoint. Without a path it keeps nothing; with one it holds a lock until closed.

    Attributes:
        path: The file.
        journal: The record of the run that opened it.
        began_as: The format version in which the run began. If that is 1 or 2, the engines ask
            for their measurements as they did then, because such a run can only be replayed.

    Raises:
        CheckpointError: The file is damaged, in use, or the record of another run.
    """

    def __init__(self, path: FilePath | None = None, identity: Identity | None = None) -> None:
        self._run = ""
        if isinstance(path, SharedPath) and identity is not None:
            settings = identity.settings | dict.fromkeys(_START)
            identity, self._run = replace(identity, settings=settings, seeded=False), path.run
        self.path, self._identity, self.began_as = path, identity, _VERSION
        self.journal, self._circuits = Journal(), Entries()
        # The journal of each run by name, and the circuits, as they stand in the file.
        self._written: tuple[Json, list[Json]] | None = None
        self._version, self._next_write = _VERSION, 0.0
        self._left_as: tuple[int, ...] = ()
        self._lock = None if path is None else Lock(path, _KIND, CheckpointError)
        try:
            if path is not None and identity is not None and Path(path).exists():
                self._load(path, identity)
            else:
                # A path that cannot be written must fail before a job is paid for.
                self.save()
        except BaseException:
            self._unlock()
            raise

    @property
    def keeps_position(self) -> bool:
        """Whether the run's position and its result are stored beside its measurements."""
        return self.path is not None and self.began_as >= legacy.FIRST_WITH_POSITION

    def _load(self, path: FilePath, identity: Identity) -> None:
        self._version, stored = read_versioned(path, _KIND, _VERSION, CheckpointError)
        content = stored
        if self._version < _VERSION:
            content = legacy.in_present_form(stored, self._version, identity.settings)
        self._check(Identity(**content["identity"]), identity)
        if self._version == 1 and legacy.has_jobs(stored) and getattr(path, "warn", True):
            legacy.warn_of_unknown_primitive(path)
        self.began_as = content.get("began_as", _VERSION)
        self._run = self._run if self.keeps_position else ""
        self.journal = Journal(content["runs"].get(self._run))
        self._circuits = Entries(content["circuits"])
        self._written = content["runs"], content["circuits"]

    def _check(self, stored: Identity, current: Identity) -> None:
        found = []
        if stored.ansatz != current.ansatz:
            found.append("it has another method, ansatz, reference or mapper")
        elif not same_sketch(stored.hamiltonian, current.hamiltonian):
            found.append("it has another Hamiltonian (or other orbital signs)")
        elif None not in (stored.device, current.device) and stored.device != current.device:
            found.append(f"it has another backend ({stored.device}, not {current.device})")
        free = {"initial_point": None} if stored.seeded and current.seeded else {}
        if changes := found + differences(stored.settings | free, current.settings | free):
            raise refusal(self.path, "problem" if found else "run", "; ".join(changes))

    def claim(self, requests: Sequence[Request]) -> list[Entry]:
        """Return the entry of each request, as :meth:`Journal.claim` does."""
        if self.path is None:
            return [Entry(*request) for request in requests]
        return self.journal.claim(requests)

    def claim_circuit(self, label: str, sketched: list[float]) -> Entry:
        """Return the entry that records how a circuit was transpiled, or a new one."""
        if (index := self._circuits.take(label, sketched)) is None:
            return self._circuits.add(Entry(label, sketched))
        return self._circuits.all[index]

    def skip_to_position(self) -> None:
        """Give up the replay, so that the run can start again from where it stood."""
        self.journal = self.journal.from_position()
        self._circuits = Entries(self._circuits.to_json())

    def save(self) -> None:
        """Write the file, if anything has changed."""
        if self.path is None or self._lock is None:
            return
        start = time.monotonic()
        runs, circuits = dict(self._written[0]) if self._written else {}, self._circuits.to_json()
        if journal := self.journal.to_json():
            runs[self._run] = journal
        else:
            runs.pop(self._run, None)
        # An old file stays as it is, and readable by its release, until it gets a new measurement.
        compared = 1 if self._version < _VERSION else 2
        if self._written and (runs, circuits)[:compared] == self._written[:compared]:
            return
        content = {"identity": vars(self._identity), "began_as": self.began_as}
        write_document(self.path, _KIND, _VERSION, content | {"runs": runs, "circuits": circuits})
        self._written, self._version, end = (runs, circuits), _VERSION, time.monotonic()
        self._next_write = end + max(_PAUSE_SECONDS, _PAUSE_PER_WRITE * (end - start))

    def save_when_due(self) -> None:
        """Write the file now and then, for answers that cost less than writing it."""
        if time.monotonic() >= self._next_write:
            self.save()

    def close(self) -> None:
        """Write the file for the last time, and let another run have the file."""
        try:
            self.save()
        finally:
            self._unlock()

    @contextmanager
    def reopened(self) -> Iterator[None]:
        """Record what is measured after closing, unless another run has had the file since."""
        if self.path is None or self._lock is not None:
            yield
            return
        with suppress(CheckpointError, OSError):
            self._lock = Lock(self.path, _KIND, CheckpointError)
        if self._lock is not None and _stamp(self.path) != self._left_as:
            self._lock.release()
            self._lock = None
        try:
            yield
        finally:
            self.close()

    def _unlock(self) -> None:
        if self.path is not None and self._lock is not None:
            self._left_as = _stamp(self.path)
            self._lock.release()
            self._lock = None


def _stamp(path: FilePath) -> tuple[int, ...]:
    """Return what changes when a file is written or removed."""
    try:
        status = os.stat(path)
    except OSError:
        return ()
    return status.st_ino, status.st_mtime_ns, status.st_size
