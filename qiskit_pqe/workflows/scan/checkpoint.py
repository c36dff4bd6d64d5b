"""The checkpoint of a scan: its finished points, and what each was a result of."""

import glob
import warnings
from dataclasses import asdict
from numbers import Real
from pathlib import Path
from time import monotonic

from qiskit_pqe.chemistry.problem import Problem
from qiskit_pqe.engines.journal import same_sketch
from qiskit_pqe.engines.primitives.adapters import adapter_for
from qiskit_pqe.exceptions import CheckpointError, CheckpointWarning
from qiskit_pqe.solvers.assembly import settings_of
from qiskit_pqe.solvers.options import RunOptions
from qiskit_pqe.solvers.result import PQEResult
from qiskit_pqe.storage import (
    FilePath,
    Json,
    Lock,
    differences,
    digest,
    read_versioned,
    write_document,
)
from qiskit_pqe.workflows.reference import ansatz_circuit
from qiskit_pqe.workflows.runs import remove_records
from qiskit_pqe.workflows.scan.point import Solved, identify, invariants

_KIND, _VERSION = "scan checkpoint", 2
#: The options that version 1 recorded, in a digest.
_RELEASED = ("tol", "precision", "target", "correction", "omega", "rule", "max_rank")
#: The file is rewritten once it would grow by one part in this many, or once that takes one part
#: in this many of the time since. Either way all writes together are linear in the scan.
_PARTS = 16


class ScanStore:
    """Finished points by position, under a lock. Without a path it keeps nothing.

    Raises:
        CheckpointError: The file is damaged, in use, or that of a scan with other options.
    """

    def __init__(self, path: FilePath | None, options: RunOptions) -> None:
        self._path, self._options = path, options
        self._points: dict[str, Json] = {}
        self._unwritten: list[int] = []
        self._next_write = 0.0
        self._lock = None
        if path is None:
            return
        self._settings = settings_of(options) | {"search": options.search or None}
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

    def _load(self, path: FilePath) -> None:
        version, content = read_versioned(path, _KIND, _VERSION, CheckpointError)
        self._points = content["points"]
        jobs = Path(path).parent.glob(f"{glob.escape(Path(path).name)}.[0-9]*")
        if version > 1 and (self._points or any(jobs)):
            if changes := differences(content["settings"], self._settings):
                raise self._refusal("; ".join(changes))
        elif version == 1:
            warnings.warn(
                f"The checkpoint {path} has format version 1, which does not record its "
                "primitives. Its results and jobs are taken to come from those given now.",
                CheckpointWarning,
                stacklevel=5,
            )

    def _refusal(self, difference: str) -> CheckpointError:
        return CheckpointError(
            f"The checkpoint {self._path} belongs to a different scan: {difference}. It was left "
            "as it is. Give another path to start afresh."
        )

    def __contains__(self, index: int) -> bool:
        return str(index) in self._points

    def get(self, index: int) -> Solved | PQEResult:
        """Return a stored point. Of one from version 1, which was not checked, only the result."""
        stored = self._points[str(index)]
        if "identity" in stored:
            return Solved.from_dict(stored)
        result = PQEResult.from_dict(stored["result"])
        # Version 1 kept a warning only in the message.
        doubted = "not the ground state" in result.message
        return result.replace(warnings=[result.message]) if doubted else result

    def position(self, index: int) -> list[float] | None:
        """Return the numbers that a stored point was built from, if it was built from numbers."""
        return self._points[str(index)].get("position")

    def check(self, index: int, prepared: Problem) -> None:
        """Refuse a stored point that is not the result of this problem."""
        stored = self._points[str(index)]
        if "identity" not in stored:
            if not self._fits_version_1(stored, prepared):
                raise self._refusal(f"point {index} has another problem or other options")
            return
        for name, value in identify(prepared, self._options).items():
            sketched = isinstance(value, list) and all(isinstance(v, float) for v in value)
            old = stored["identity"][name]
            if not (same_sketch(old, value) if sketched else old == value):
                raise self._refusal(f"point {index} has another {name}")

    def _fits_version_1(self, stored: Json, prepared: Problem) -> bool:
        options = self._options
        if prepared.is_of_spins and not prepared.tie:  # spins started fully polarised
            prepared = prepared.at(0)
        # PQE had only the first four of these.
        known = _RELEASED if options.method == "spqe" else _RELEASED[:4]
        values = [getattr(options, name) if name in known else None for name in _RELEASED]
        device = None if options.estimator is None else adapter_for(options.estimator).name
        settings = [
            [float(value) if isinstance(value, Real) else value for value in values],
            [options.primitive is None, device],
            [asdict(prepared.reference), ansatz_circuit(prepared, options).ansatz.excitations],
        ]
        return (
            stored["settings"] == digest(settings)
            and same_sketch(stored["sketch"], invariants(prepared))
            and (stored["result"]["aux_keys"] or []) == list(prepared.observables)
            and options.accuracy is None
            and options.mitigation is None
        )

    def job_path(self, index: int) -> Path | None:
        """Return the checkpoint for the jobs of an unfinished point."""
        return None if self._path is None else Path(f"{Path(self._path)}.{index}")

    def put(self, index: int, point: Solved, position: list[float] | None) -> None:
        """Store a point if it is final. Any other is tried again, from the record of its jobs."""
        if self._path is None or not point.final:
            return
        self._points[str(index)] = point.to_dict() | {"position": position}
        self._unwritten.append(index)
        grown = len(self._unwritten) * _PARTS >= len(self._points)
        if grown or monotonic() >= self._next_write:
            self._write()

    def _write(self) -> None:
        assert self._path is not None
        start = monotonic()
        content = {"settings": self._settings, "points": self._points}
        write_document(self._path, _KIND, _VERSION, content)
        self._next_write = start + _PARTS * (monotonic() - start)
        # Until now the records of their jobs were all that a killed process would have left.
        for index in [] if self._options.is_simulated else self._unwritten:
            remove_records(Path(f"{Path(self._path)}.{index}"))
        self._unwritten = []
