"""The checkpoint of a scan: its finished points, and what each was a result of."""

import glob
from contextlib import suppress
from pathlib import Path
from time import monotonic

from qiskit_pqe.chemistry.problem import Problem
from qiskit_pqe.engines.budget import Spend
from qiskit_pqe.engines.checkpoint import refusal, spent_in
from qiskit_pqe.engines.journal import same_sketch
from qiskit_pqe.engines.legacy.checkpoint import warn_of_unknown_primitive
from qiskit_pqe.exceptions import CheckpointError
from qiskit_pqe.solvers.assembly import settings_of
from qiskit_pqe.solvers.options import RunOptions
from qiskit_pqe.solvers.result import PQEResult
from qiskit_pqe.storage import (
    FilePath,
    Json,
    Lock,
    differences,
    read_versioned,
    write_document,
)
from qiskit_pqe.workflows import legacy
from qiskit_pqe.workflows.runs import records
from qiskit_pqe.workflows.scan.point import Solved, identify, invariants

_KIND, _VERSION = "scan checkpoint", 3
#: The file is rewritten once it would grow by one part in this many, or once that takes one part
#: in this many of the time since. Either way all writes together are linear in the scan.
_PARTS = 16


class ScanStore:
    """Finished points by position, under a lock. Without a path it keeps nothing.

    Attributes:
        budget_per_point: Whether the scan began in version 1, whose limits were for each point.
        keeps_sampling: Whether it began in version 1 or 2, when SPQE sampled on any device.

    Raises:
        CheckpointError: The file is damaged, in use, or that of a scan with other options.
    """

    def __init__(self, path: FilePath | None, options: RunOptions) -> None:
        self._path, self._options = path, options
        self._points: dict[str, Json] = {}
        self._unwritten: list[int] = []
        self._finished: list[int] = []
        self._next_write = 0.0
        self._lock = None
        self.budget_per_point = self.keeps_sampling = False
        if path is None:
            return
        self._settings = settings_of(options) | {"search": options.search or None}
        self._settings |= {"states": options.states, "spin_sq": options.spin_sq}
        self._lock = Lock(path, _KIND, CheckpointError)
        try:
            if Path(path).exists():
                self._load(path)
            else:  # a path that cannot be written must fail before a job is paid for
                self._write()
        except BaseException:
            self._lock.release()
            raise

    def __enter__(self) -> "ScanStore":
        return self

    def __exit__(self, *_: object) -> None:
        if self._lock is not None:
            with self._lock:
                if self._unwritten:
                    self._write()
                # Not sooner: Dask solves a finished point again if the worker that held it dies.
                for index in [] if self._options.is_simulated else self._finished:
                    for file in records(self._job_file(index)):
                        file.unlink(missing_ok=True)

    def _load(self, path: FilePath) -> None:
        version, content = read_versioned(path, _KIND, _VERSION, CheckpointError)
        self._points = content["points"]
        self.budget_per_point = content.get("budget_per_point", version == 1)
        self.keeps_sampling = content.get("keeps_sampling", version <= 2)
        jobs = Path(path).parent.glob(f"{glob.escape(Path(path).name)}.[0-9]*")
        if version > 1 and (self._points or any(jobs)):
            if changes := differences(content["settings"], self._settings):
                raise refusal(self._path, "scan", "; ".join(changes))
        elif version == 1:
            warn_of_unknown_primitive(path)

    def __contains__(self, index: int) -> bool:
        return str(index) in self._points

    def get(self, index: int) -> Solved | PQEResult:
        """Return a stored point. Of one from version 1, which was not checked, only the result."""
        stored = self._points[str(index)]
        return legacy.result_of(stored) if legacy.is_version_1(stored) else Solved.from_dict(stored)

    def position(self, index: int) -> list[float] | None:
        """Return the numbers that a stored point was built from, if it was built from numbers."""
        return self._points[str(index)].get("position")

    def check(self, index: int, problem: Problem) -> None:
        """Refuse a stored point that is not the result of this problem."""
        stored = self._points[str(index)]
        if legacy.is_version_1(stored):
            if not legacy.is_result_of(stored, problem, self._options, invariants):
                raise refusal(
                    self._path, "scan", f"point {index} has another problem or other options"
                )
            return
        for name, value in identify(problem, self._options).items():
            sketched = isinstance(value, list) and all(isinstance(v, float) for v in value)
            old = stored["identity"][name]
            if not (same_sketch(old, value) if sketched else old == value):
                raise refusal(self._path, "scan", f"point {index} has another {name}")

    def job_path(self, index: int) -> Path | None:
        """Return the checkpoint for the jobs of an unfinished point."""
        return None if self._path is None else self._job_file(index)

    def _job_file(self, index: int) -> Path:
        assert self._path is not None
        return Path(f"{Path(self._path)}.{index}")

    def spent_on(self, index: int) -> Spend:
        """Return what the jobs of an unfinished point have cost so far."""
        spend, path = Spend(), self.job_path(index)
        for file in [] if path is None else records(path):
            # A damaged file is refused when its point is solved.
            with suppress(CheckpointError):
                spend += spent_in(file)
        return spend

    def put(self, index: int, point: Solved, position: list[float] | None) -> None:
        """Store a point if it is final. Any other is tried again, from the record of its jobs."""
        if self._path is None or not point.final:
            return
        self._points[str(index)] = point.to_dict() | {"position": position}
        self._unwritten.append(index)
        self._finished.append(index)
        grown = len(self._unwritten) * _PARTS >= len(self._points)
        if grown or monotonic() >= self._next_write:
            self._write()

    def _write(self) -> None:
        assert self._path is not None
        start = monotonic()
        content: Json = {"settings": self._settings, "points": self._points}
        content |= {
            "budget_per_point": self.budget_per_point,
            "keeps_sampling": self.keeps_sampling,
        }
        write_document(self._path, _KIND, _VERSION, content)
        self._next_write = start + _PARTS * (monotonic() - start)
        self._unwritten = []
