"""A journal of measurements, from which a run resumes by replaying itself.

The solvers are deterministic given their measurements, so a checkpoint holds no solver state.
A resumed run starts over and finds the answer to each request that it has made before.
"""

import os
import time
import warnings
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from qiskit_pqe.arrays import Floats
from qiskit_pqe.exceptions import CheckpointError
from qiskit_pqe.operators.pauli import PauliSum
from qiskit_pqe.storage import FilePath, Json, Lock, differences, read_versioned, write_document

_KIND, _VERSION = "checkpoint", 2
#: A repeated SCF changes the integrals, and through them the amplitudes, by far less than this.
_SAME = 1e-7
#: The settings that only choose where to measure. A request records that by itself.
_START = ("initial_point", "target")
_PAUSE_SECONDS = 1.0
_PAUSE_PER_WRITE = 20


def sketch(values: Floats, keys: np.ndarray | None = None) -> list[float]:
    """Return three weighted sums that tell arrays apart, yet unlike a hash forgive rounding."""
    values = np.ravel(values)
    keys = np.arange(1, len(values) + 1) if keys is None else keys
    return [float(np.sum(values * np.sin(keys * step))) for step in (1.0, 2**0.5, 3**0.5)]


def sketch_operator(operator: PauliSum) -> list[float]:
    """Return the :func:`sketch` of an operator, whatever terms rounding adds to it."""
    keys = (operator.x % 1_000_003) * 7919 + operator.z % 999_983 + 1
    return sketch(operator.coefficients, keys.astype(float))


def same_sketch(first: list[float], second: list[float]) -> bool:
    """Tell whether two sketches differ by no more than rounding."""
    return len(first) == len(second) and np.allclose(first, second, rtol=1e-12, atol=_SAME)


class CheckpointWarning(UserWarning):
    """A checkpoint is used although it cannot be shown to belong to this run."""


@dataclass
class Entry:
    """One request: what was asked, the job that is working on it, and the answer.

    Attributes:
        label: With ``sketch``, identifies the request.
        sketch: The numbers that went into it.
        job_id: The job, once the service has named it.
        data: The answer.
        tag: Written before a job is sent, so that the job can be found if its id is lost.
        missing: Whether the service did not know the job when a run last asked for it.
    """

    label: str
    sketch: list[float]
    job_id: str | None = None
    data: Json | None = None
    tag: str | None = None
    missing: bool = False


@dataclass(frozen=True)
class Identity:
    """What must not change between a run and its continuation.

    Attributes:
        hamiltonian: Its :func:`sketch_operator`.
        ansatz: A digest of the method, the reference and the fixed excitations.
        device: The name of the backend, which is all that version 1 knew of the primitives.
        settings: The options of the run and the descriptions of its primitives, by name.
    """

    hamiltonian: list[float]
    ansatz: str
    device: str | None
    settings: Json = field(default_factory=dict)


@dataclass(frozen=True)
class SharedPath(os.PathLike[str]):
    """The path of a checkpoint that serves several runs in turn, which differ in their start.

    Attributes:
        path: The file.
        warn: Whether to say that a file of version 1 does not record its primitive.
    """

    path: FilePath
    warn: bool = True

    def __fspath__(self) -> str:
        return os.fspath(self.path)

    def __str__(self) -> str:
        return os.fspath(self.path)


class _Shelf:
    """Entries in the order of their requests, each of which a run may claim once."""

    def __init__(self, stored: list[Json]) -> None:
        self.entries = [Entry(**entry) for entry in stored]
        self._unclaimed: dict[str, list[Entry]] = defaultdict(list)
        for entry in self.entries:
            self._unclaimed[entry.label].append(entry)

    def claim(self, label: str, sketched: list[float]) -> Entry:
        candidates = self._unclaimed[label]
        for position, entry in enumerate(candidates):
            if same_sketch(entry.sketch, sketched):
                return candidates.pop(position)
        self.entries.append(Entry(label, sketched))
        return self.entries[-1]

    def to_json(self) -> list[Json]:
        return [
            {key: value for key, value in vars(entry).items() if value or key == "sketch"}
            for entry in self.entries
            if entry.job_id or entry.data or entry.tag
        ]


class Checkpoint:
    """The journal. Without a path it keeps nothing; with one it holds a lock until it is closed.

    Attributes:
        path: The file.
        began_as: The format version in which the run began. An engine asks for its measurements
            as it did then, or the replay would miss them.

    Raises:
        CheckpointError: The file is damaged, in use, or the record of another run.
    """

    def __init__(self, path: FilePath | None = None, identity: Identity | None = None) -> None:
        if isinstance(path, SharedPath) and identity is not None:
            identity = replace(identity, settings=identity.settings | dict.fromkeys(_START))
        self.path, self._identity, self.began_as = path, identity, _VERSION
        self._requests, self._circuits = _Shelf([]), _Shelf([])
        self._written: list[list[Json]] = []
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

    def _load(self, path: FilePath, identity: Identity) -> None:
        version, content = read_versioned(path, _KIND, _VERSION, CheckpointError)
        self._check(Identity(**{"settings": identity.settings} | content["identity"]), identity)
        self._requests = _Shelf(content["entries"])
        self._circuits = _Shelf(content.get("circuits", []))
        self._written = [self._requests.to_json(), self._circuits.to_json()]
        if content["entries"]:
            self.began_as = content.get("began_as", version)
        self._version = version
        measured = any(not entry.label.startswith("exact") for entry in self._requests.entries)
        if version == 1 and measured and getattr(path, "warn", True):
            warnings.warn(
                f"The checkpoint {path} has format version 1, which does not record its "
                "primitive. Its measurements are taken to come from the one given now.",
                CheckpointWarning,
                stacklevel=2,
            )

    def _check(self, stored: Identity, current: Identity) -> None:
        found = []
        if stored.ansatz != current.ansatz:
            found.append("it has another method, ansatz, reference or mapper")
        elif not same_sketch(stored.hamiltonian, current.hamiltonian):
            found.append("it has another Hamiltonian (or other orbital signs)")
        elif None not in (stored.device, current.device) and stored.device != current.device:
            found.append(f"it has another backend ({stored.device}, not {current.device})")
        if changes := found + differences(stored.settings, current.settings):
            raise self.refusal("problem" if found else "run", "; ".join(changes))

    def refusal(self, kind: str, difference: str) -> CheckpointError:
        """Return the error for a file that belongs to another ``kind`` of thing."""
        return CheckpointError(
            f"The checkpoint {self.path} belongs to a different {kind}: {difference}. It was "
            "left as it is. Give another path to start afresh."
        )

    def claim(self, label: str, sketched: list[float]) -> Entry:
        """Return the first unused entry for a request, or a new one."""
        if self.path is None:
            return Entry(label, sketched)
        return self._requests.claim(label, sketched)

    def claim_circuit(self, label: str, sketched: list[float]) -> Entry:
        """Return the entry that records how a circuit was transpiled, as :meth:`claim` does."""
        return self._circuits.claim(label, sketched)

    def save(self) -> None:
        """Write the journal, if it has changed."""
        if self.path is None or self._lock is None:
            return
        start = time.monotonic()
        shelves = [self._requests.to_json(), self._circuits.to_json()]
        # Until it gets a new measurement, a file of version 1 is not tied to this primitive.
        compared = 1 if self._version == 1 else len(shelves)
        if shelves[:compared] == self._written[:compared]:
            return
        content = {
            "identity": vars(self._identity),
            "began_as": self.began_as,
            "entries": shelves[0],
            "circuits": shelves[1],
        }
        write_document(self.path, _KIND, _VERSION, content)
        self._written, self._version, end = shelves, _VERSION, time.monotonic()
        self._next_write = end + max(_PAUSE_SECONDS, _PAUSE_PER_WRITE * (end - start))

    def save_when_due(self) -> None:
        """Write the journal now and then, for answers that cost less than writing it."""
        if time.monotonic() >= self._next_write:
            self.save()

    def close(self) -> None:
        """Write the journal for the last time, and let another run have the file."""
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
