"""Several runs on one budget and one checkpoint path."""

import glob
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Any

from qiskit_pqe.chemistry.problem import Problem
from qiskit_pqe.engines.budget import Budget
from qiskit_pqe.engines.checkpoint import SharedPath
from qiskit_pqe.solvers.options import RunOptions
from qiskit_pqe.solvers.result import PQEResult
from qiskit_pqe.storage import FilePath
from qiskit_pqe.workflows.single_run import run_once

_OTHER = ".from-"


class Runs:
    """Makes the runs of one problem.

    The first is recorded in ``path``, and later ones beside it, in a file for each reference.

    Args:
        options: The options.
        budget: What is left. The runs get a child of it.
        path: The checkpoint.
        shared: Record later runs from the first one's reference in ``path`` too, as a scan does.

    Attributes:
        budget: What the runs have spent together, and may still spend.
    """

    def __init__(
        self, options: RunOptions, budget: Budget, path: FilePath | None, *, shared: bool = False
    ) -> None:
        self.options, self.budget, self._path, self._shared = options, budget.child(), path, shared
        self._first: int | None = None
        self._attempts: Counter[tuple[int, str]] = Counter()

    @property
    def started(self) -> bool:
        """Whether a run has been made."""
        return self._first is not None

    def adopt(self, result: PQEResult) -> None:
        """Take a stored result as the first run, and charge for it."""
        self._first = result.ansatz.reference.determinant
        self.budget.charge(result.circuit_evals, result.shots)

    def run(self, problem: Problem, state: str = "", **changes: Any) -> PQEResult:
        """Solve a problem with some options changed.

        A checkpoint knows a run by its reference, by the ``state`` that it seeks and by how many
        attempts at that came before. Its start is no guide, as another release may choose another.

        Raises:
            BudgetTooSmall: What is left does not cover a final measurement.
        """
        if self.budget.is_spent:
            raise self.budget.too_small("is spent")
        goal = problem.determinant, state
        file = self._file(problem, f"{state} {self._attempts[goal]}".lstrip())
        result = run_once(
            problem, replace(self.options, checkpoint=file, budget=self.budget, **changes)
        )
        self._attempts[goal] += 1
        if self._first is None:
            self._first = problem.determinant
        return result

    def states_file(self, problem: Problem) -> FilePath | None:
        """Return the checkpoint for the jobs that measure ``states`` from a problem's reference."""
        run = f"{self.options.states or 1} {self.options.spin_sq}"
        name = f"{_OTHER}{problem.determinant:x}-states"
        return None if self._path is None else SharedPath(f"{Path(self._path)}{name}", run)

    def _file(self, problem: Problem, run: str) -> FilePath | None:
        if self._path is None or (self._first is None and not self._shared):
            return self._path
        if self._shared and self._first in (None, problem.determinant):
            return SharedPath(self._path, run, warn=False)
        return SharedPath(f"{Path(self._path)}{_OTHER}{problem.determinant:x}", run)


def records(path: Path) -> list[Path]:
    """Return the files in which :class:`Runs` has recorded jobs."""
    others = path.parent.glob(f"{glob.escape(path.name)}{_OTHER}*")
    return [file for file in (path, *others) if file.exists()]
