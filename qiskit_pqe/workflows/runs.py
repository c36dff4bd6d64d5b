"""Several runs on one budget and one checkpoint path."""

import glob
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

from qiskit_pqe.chemistry.problem import with_given_atoms
from qiskit_pqe.engines.budget import BudgetTooSmall
from qiskit_pqe.engines.checkpoint import SharedPath
from qiskit_pqe.exceptions import CheckpointError, JobError
from qiskit_pqe.solvers.result import PQEResult
from qiskit_pqe.storage import FilePath
from qiskit_pqe.workflows.prepared import Prepared
from qiskit_pqe.workflows.problems import Problem
from qiskit_pqe.workflows.recipe import Recipe

_OTHER = ".from-"
_Outcome = TypeVar("_Outcome")


@dataclass
class Budget:
    """The circuits and shots that are left, or None where there is no limit."""

    circuits: int | None
    shots: int | None

    @property
    def is_spent(self) -> bool:
        """Whether nothing more can be run."""
        return any(left is not None and left <= 0 for left in (self.circuits, self.shots))

    def charge(self, circuits: int, shots: int) -> None:
        """Book what a run has spent."""
        self.circuits = None if self.circuits is None else self.circuits - circuits
        self.shots = None if self.shots is None else self.shots - shots

    def share(self, parts: int) -> "Budget":
        """Return one of some equal parts."""
        return Budget(*(None if n is None else n // parts for n in (self.circuits, self.shots)))


class Runs:
    """Makes the runs of one problem.

    The first is recorded in ``path``, and later ones beside it, in a file for each reference.

    Args:
        recipe: The options.
        budget: What all runs together may spend. It is charged as they go.
        path: The checkpoint.
        shared: Record later runs from the first one's reference in ``path`` too, as a scan does.

    Attributes:
        circuits: What the runs have spent.
        shots: The same in shots.
    """

    def __init__(
        self, recipe: Recipe, budget: Budget, path: FilePath | None, *, shared: bool = False
    ) -> None:
        self.recipe, self._budget, self._path, self._shared = recipe, budget, path, shared
        self._first: int | None = None
        self.circuits = self.shots = 0

    @property
    def started(self) -> bool:
        """Whether a run has been made."""
        return self._first is not None

    def adopt(self, result: PQEResult) -> None:
        """Take a stored result as the first run. It has been charged already."""
        self._first = result.ansatz.reference.determinant
        self.circuits, self.shots = result.circuit_evals, result.shots

    def run(self, prepared: Prepared, **changes: object) -> PQEResult:
        """Solve a problem with some options changed.

        Raises:
            BudgetTooSmall: What is left does not cover a final measurement.
        """
        budget = self._budget
        if budget.is_spent:
            raise BudgetTooSmall("The budget is spent. Raise max_circuits= or max_shots=.")
        changes |= {"max_circuits": budget.circuits, "max_shots": budget.shots}
        try:
            result = self.recipe.run(prepared, checkpoint=self._file(prepared), **changes)
        except JobError as error:  # a run that fails has spent something too
            self._charge(getattr(error, "circuits", 0), getattr(error, "shots", 0))
            raise
        self._charge(result.circuit_evals, result.shots)
        if self._first is None:
            self._first = prepared.determinant
        return result

    def _charge(self, circuits: int, shots: int) -> None:
        self._budget.charge(circuits, shots)
        self.circuits, self.shots = self.circuits + circuits, self.shots + shots

    def _file(self, prepared: Prepared) -> FilePath | None:
        if self._path is None or (self._first is None and not self._shared):
            return self._path
        if self._shared and self._first in (None, prepared.determinant):
            return SharedPath(self._path, warn=False)
        return SharedPath(f"{Path(self._path)}{_OTHER}{prepared.determinant:x}")


def remove_records(path: Path) -> None:
    """Delete the files in which :class:`Runs` recorded jobs."""
    for file in (path, *path.parent.glob(f"{glob.escape(path.name)}{_OTHER}*")):
        file.unlink(missing_ok=True)


def in_recorded_form(attempt: Callable[[Callable[[Problem], Problem]], _Outcome]) -> _Outcome:
    """Make an attempt on problems as they are. If its checkpoint refuses, try unmoved atoms.

    Release 0.1 did not restore a symmetry that rounding hid, and its jobs were paid for.
    """
    try:
        return attempt(_unchanged)
    except CheckpointError as refusal:
        try:
            return attempt(with_given_atoms)
        except CheckpointError:
            raise refusal from None


def _unchanged(problem: Problem) -> Problem:
    return problem
