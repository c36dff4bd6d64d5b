"""The projective quantum eigensolver (PQE) and its selected variant (SPQE) for Qiskit."""

from contextlib import suppress
from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from qiskit_pqe.circuits.ducc import DUCC, PauliAnsatz
    from qiskit_pqe.exceptions import (
        CheckpointError,
        CheckpointWarning,
        ConvergenceWarning,
        JobError,
    )
    from qiskit_pqe.fake_devices import RehearsalEstimator, RehearsalSampler
    from qiskit_pqe.formats import Geometry, read_xyz
    from qiskit_pqe.interop.eigensolvers import PQE, SPQE
    from qiskit_pqe.interop.readers import integral_problem, molecule_problem, read_fcidump
    from qiskit_pqe.interop.scan import scan
    from qiskit_pqe.interop.solve import estimate_cost, solve
    from qiskit_pqe.solvers.cost import Cost
    from qiskit_pqe.solvers.result import Iteration, PQEResult, Round
    from qiskit_pqe.updates.diis import DIIS
    from qiskit_pqe.workflows.pyscf_solver import PySCFSolver
    from qiskit_pqe.workflows.scan.result import ScanResult

__version__ = "0.3.0"

__all__ = [
    "DIIS",
    "DUCC",
    "PQE",
    "SPQE",
    "CheckpointError",
    "CheckpointWarning",
    "ConvergenceWarning",
    "Cost",
    "Geometry",
    "Iteration",
    "JobError",
    "PQEResult",
    "PauliAnsatz",
    "PySCFSolver",
    "RehearsalEstimator",
    "RehearsalSampler",
    "Round",
    "ScanResult",
    "estimate_cost",
    "integral_problem",
    "molecule_problem",
    "read_fcidump",
    "read_xyz",
    "scan",
    "solve",
]

# Names load on first use: Qiskit takes seconds to import, which `qiskit-pqe --help` must not.
_MODULES = {
    "circuits.ducc": ("DUCC", "PauliAnsatz"),
    "fake_devices": ("RehearsalEstimator", "RehearsalSampler"),
    "exceptions": ("CheckpointError", "CheckpointWarning", "ConvergenceWarning", "JobError"),
    "formats": ("Geometry", "read_xyz"),
    "interop.readers": ("integral_problem", "molecule_problem", "read_fcidump"),
    "solvers.cost": ("Cost",),
    "interop.eigensolvers": ("PQE", "SPQE"),
    "solvers.result": ("Iteration", "PQEResult", "Round"),
    "updates.diis": ("DIIS",),
    "workflows.pyscf_solver": ("PySCFSolver",),
    "interop.scan": ("scan",),
    "workflows.scan.result": ("ScanResult",),
    "interop.solve": ("estimate_cost", "solve"),
}

# These work without Qiskit Algorithms, but are or give instances of its classes where it imports.
_JOINING_ALGORITHMS = ("JobError", "PQEResult", "PySCFSolver", "ScanResult")


def __getattr__(name: str) -> object:
    module = next((module for module, names in _MODULES.items() if name in names), None)
    if module is None:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    if module.startswith("interop."):
        _require_nature(name)
    elif name in _JOINING_ALGORITHMS:
        with suppress(ImportError):
            import_module(f"{__name__}.interop")
    return getattr(import_module(f"{__name__}.{module}"), name)


def _require_nature(name: str) -> None:
    try:
        import_module("qiskit_algorithms")
        import_module("qiskit_nature.second_q.problems")
    except ImportError as error:
        raise ImportError(
            f"qiskit_pqe.{name} needs Qiskit Nature and Qiskit Algorithms, and importing them "
            f"failed: {error}. Install them with a version of Qiskit that they support. The "
            "qiskit-pqe command and PySCFSolver work without them."
        ) from error


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
