"""The checkpoint of a scan: its finished points, and what each was a result of."""

from dataclasses import asdict
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from qiskit_pqe.engines.checkpoint import same_sketch, sketch_operator
from qiskit_pqe.engines.primitives.device import device_name
from qiskit_pqe.exceptions import CheckpointError
from qiskit_pqe.operators.hamiltonian import Hamiltonian
from qiskit_pqe.solvers.result import PQEResult
from qiskit_pqe.storage import FilePath, digest, read_document, write_document
from qiskit_pqe.workflows.problems import Prepared
from qiskit_pqe.workflows.recipe import Recipe

_KIND, _VERSION = "scan checkpoint", 1
#: The options that change what a converged point is. Limits may be raised on resuming.
_DEFINING = ("tol", "precision", "target", "correction", "omega", "rule", "max_rank")


def identify(recipe: Recipe, prepared: Prepared) -> dict[str, Any]:
    """Describe a point by what does not depend on the signs of its orbitals."""
    ansatz, solver = prepared.ansatz.ansatz, recipe.solver
    hamiltonian = Hamiltonian(prepared.operator, ansatz.reference)
    if (integrals := hamiltonian.integrals) is None:
        invariants = sketch_operator(hamiltonian.pauli)
    else:
        invariants = [float(np.linalg.norm(b)) for b in integrals.one_body + integrals.two_body]
    options = [getattr(solver, name, None) for name in _DEFINING]
    settings = [
        [float(value) if isinstance(value, Real) else value for value in options],
        [solver.estimator is None, device_name(solver.estimator)],
        [asdict(ansatz.reference), ansatz.excitations],
    ]
    # An SCF fixes energies to second order but these norms only to first, hence their weight.
    sketched = [hamiltonian.reference_energy, prepared.offset, *(1e-3 * v for v in invariants)]
    return {"settings": digest(settings), "sketch": sketched}


class ScanStore:
    """Converged points by position. Without a path it keeps nothing."""

    def __init__(self, path: FilePath | None) -> None:
        self._path = path
        self._points: dict[str, Any] = {}
        if path is not None and Path(path).exists():
            self._points = read_document(path, _KIND, _VERSION, CheckpointError)["points"]
        else:
            self._write()

    def __contains__(self, index: int) -> bool:
        return str(index) in self._points

    def get(self, index: int, identity: dict[str, Any]) -> PQEResult:
        """Return a stored result, if it is that of the point described."""
        stored = self._points[str(index)]
        if stored["settings"] != identity["settings"] or not same_sketch(
            stored["sketch"], identity["sketch"]
        ):
            raise CheckpointError(
                f"The checkpoint {self._path} belongs to a different scan: point {index} has "
                "another problem or other options. It was left as it is. Give another path."
            )
        return PQEResult.from_dict(stored["result"])

    def job_path(self, index: int) -> Path | None:
        """Return the checkpoint for the jobs of an unfinished point."""
        return None if self._path is None else Path(f"{self._path}.{index}")

    def put(self, index: int, identity: dict[str, Any], result: PQEResult) -> None:
        """Store a point if it converged. Any other is tried again, from the record of its jobs."""
        if (jobs := self.job_path(index)) is not None and result.converged:
            self._points[str(index)] = identity | {"result": result.to_dict()}
            self._write()
            jobs.unlink(missing_ok=True)

    def _write(self) -> None:
        if self._path is not None:
            write_document(self._path, _KIND, _VERSION, {"points": self._points})
