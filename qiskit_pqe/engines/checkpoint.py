"""A journal of measurements, from which a run resumes by replaying itself.

The solvers are deterministic given their measurements, so a checkpoint holds no solver state.
A resumed run starts over and finds the answer to each request that it has made before.
"""

import time
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from qiskit_pqe.arrays import Floats
from qiskit_pqe.exceptions import CheckpointError
from qiskit_pqe.operators.pauli import PauliSum
from qiskit_pqe.storage import FilePath, read_document, write_document

_VERSION = 1
#: A repeated SCF changes the integrals, and through them the amplitudes, by far less than this.
_SAME = 1e-7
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


@dataclass
class Entry:
    """One request: what was asked, the job that is working on it, and the answer."""

    label: str
    sketch: list[float]
    job_id: str | None = None
    data: dict[str, Any] | None = None


@dataclass(frozen=True)
class Identity:
    """What must not change between a run and its continuation."""

    hamiltonian: list[float]
    ansatz: str
    device: str | None


class Checkpoint:
    """The journal. Without a path it keeps nothing."""

    def __init__(self, path: FilePath | None = None, identity: Identity | None = None) -> None:
        self.path, self._identity = path, identity
        self._entries: list[Entry] = []
        self._unclaimed: dict[str, list[Entry]] = defaultdict(list)
        self._next_write = 0.0
        if path is not None and identity is not None and Path(path).exists():
            content = read_document(path, "checkpoint", _VERSION, CheckpointError)
            self._check(Identity(**content["identity"]), identity)
            self._entries = [Entry(**entry) for entry in content["entries"]]
            for entry in self._entries:
                self._unclaimed[entry.label].append(entry)
        else:
            # A path that cannot be written must fail before a job is paid for.
            self.save()

    def _check(self, stored: Identity, current: Identity) -> None:
        if stored.ansatz != current.ansatz:
            difference = "method, ansatz, reference or mapper"
        elif not same_sketch(stored.hamiltonian, current.hamiltonian):
            difference = "Hamiltonian (or other orbital signs)"
        elif None not in (stored.device, current.device) and stored.device != current.device:
            difference = f"backend ({stored.device}, not {current.device})"
        else:
            return
        raise CheckpointError(
            f"The checkpoint {self.path} belongs to a different problem: it has another "
            f"{difference}. It was left as it is. Give another path to start afresh."
        )

    def claim(self, label: str, sketched: list[float]) -> Entry:
        """Return the first unused entry for a request, or a new one."""
        candidates = self._unclaimed[label]
        for position, entry in enumerate(candidates):
            if same_sketch(entry.sketch, sketched):
                return candidates.pop(position)
        entry = Entry(label, sketched)
        if self.path is not None:
            self._entries.append(entry)
        return entry

    def save(self) -> None:
        """Write the journal."""
        if self.path is None:
            return
        start = time.monotonic()
        entries = [vars(entry) for entry in self._entries if entry.job_id or entry.data]
        content = {"identity": vars(self._identity), "entries": entries}
        write_document(self.path, "checkpoint", _VERSION, content)
        end = time.monotonic()
        self._next_write = end + max(_PAUSE_SECONDS, _PAUSE_PER_WRITE * (end - start))

    def save_when_due(self) -> None:
        """Write the journal now and then, for answers that cost less than writing it."""
        if time.monotonic() >= self._next_write:
            self.save()
