"""The options of ``solve()``, under the names that runs and scans still use."""

from dataclasses import fields, replace
from typing import Any

from qiskit_pqe.solvers.options import RunOptions
from qiskit_pqe.solvers.result import PQEResult
from qiskit_pqe.workflows.prepared import Prepared
from qiskit_pqe.workflows.problems import Problem, prepare
from qiskit_pqe.workflows.request import Request
from qiskit_pqe.workflows.single_run import run_once


class Recipe:
    """Holds the options. New code takes :class:`RunOptions` itself."""

    def __init__(self, method: str, **keywords: Any) -> None:
        self.options = RunOptions.from_keywords(method=method, **keywords)
        self.request = Request(**{f.name: getattr(self.options, f.name) for f in fields(Request)})
        self.is_simulated = self.options.is_simulated

    def prepare(self, problem: Problem) -> Prepared:
        """Return a problem as the solver takes it."""
        return prepare(problem, self.request)

    def run(self, prepared: Prepared, **changes: Any) -> PQEResult:
        """Solve a problem with some options changed."""
        return run_once(prepared, replace(self.options, **changes))
