"""Where a run stands, in terms that do not depend on how it measures or steps."""

from dataclasses import dataclass

import numpy as np

from qiskit_pqe.diagnostics import Diagnostic
from qiskit_pqe.engines.protocol import Excitations
from qiskit_pqe.solvers.records import Iteration, Round
from qiskit_pqe.storage import Json, tuples
from qiskit_pqe.updates.equations import Evaluation
from qiskit_pqe.updates.jacobian import Distance
from qiskit_pqe.updates.root import Root


@dataclass(frozen=True, eq=False)
class Position:
    """All that it takes to go on with a run. A checkpoint stores it after every iteration.

    Attributes:
        excitations: The ansatz, in the order in which it acts.
        latest: The amplitudes of the latest iteration, and what it measured.
        root: The solution for this ansatz, once it has been found.
        tol: The residual norm to which the ansatz is being solved, if looser than the run's.
        iterations: How many of the ``maxiter`` iterations for this ansatz have been made.
        history: A row for every iteration of the run.
        rounds: A row for every round of SPQE, the present one included.
    """

    excitations: Excitations
    latest: Evaluation
    root: Root | None
    tol: float | None
    iterations: int
    history: tuple[Iteration, ...]
    rounds: tuple[Round, ...]

    @property
    def progress(self) -> tuple[int, bool]:
        """A key that is larger for a later position of the same run."""
        return len(self.history), self.root is not None

    def to_dict(self) -> Json:
        """Return everything as lists, dicts and numbers."""
        return vars(self) | {
            "latest": _dump_evaluation(self.latest),
            "root": None if self.root is None else _dump_root(self.root),
            "history": [vars(row) for row in self.history],
            "rounds": [vars(row) for row in self.rounds],
        }

    @classmethod
    def from_dict(cls, content: Json) -> "Position":
        """Undo :meth:`to_dict`."""
        return cls(
            tuples(content["excitations"]),
            _load_evaluation(content["latest"]),
            None if content["root"] is None else _load_root(content["root"]),
            content["tol"],
            content["iterations"],
            tuple(Iteration(**row) for row in content["history"]),
            tuple(Round(**row) for row in content["rounds"]),
        )


def _dump_evaluation(evaluation: Evaluation) -> Json:
    return {name: np.asarray(value).tolist() for name, value in vars(evaluation).items()}


def _load_evaluation(content: Json) -> Evaluation:
    values: Json = {
        name: np.array(value, float) if isinstance(value, list) else value
        for name, value in content.items()
    }
    return Evaluation(**values)


def _dump_root(root: Root) -> Json:
    assert root.best is not None
    return {
        "best": _dump_evaluation(root.best),
        "amplitudes": root.amplitudes.tolist(),
        "status": root.status,
        "notes": [note.to_dict() for note in root.notes],
        "distance": list(root.distance),
    }


def _load_root(content: Json) -> Root:
    amplitudes = np.array(content["amplitudes"], float)
    notes = tuple(map(Diagnostic.from_dict, content["notes"]))
    best = _load_evaluation(content["best"])
    distance = Distance(*np.atleast_1d(content.get("distance", 0.0)).tolist())
    return Root(best, amplitudes, content["status"], notes, distance)
