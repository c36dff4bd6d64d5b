"""Goes through the points of a scan: from the checkpoint, one by one, or on workers."""

import logging
import os
from collections.abc import Callable
from concurrent.futures import Executor, Future, as_completed
from dataclasses import replace
from functools import partial
from numbers import Real
from typing import Generic

import numpy as np

from qiskit_pqe.chemistry.problem import Problem
from qiskit_pqe.diagnostics import Diagnostic
from qiskit_pqe.engines.budget import Budget, BudgetTooSmall, Spend
from qiskit_pqe.exceptions import ConvergenceWarning
from qiskit_pqe.solvers.options import RunOptions
from qiskit_pqe.solvers.result import PQEResult
from qiskit_pqe.storage import Json
from qiskit_pqe.workflows.runs import Runs
from qiskit_pqe.workflows.scan.allowance import in_turn, side_by_side
from qiskit_pqe.workflows.scan.checkpoint import ScanStore
from qiskit_pqe.workflows.scan.following import follow
from qiskit_pqe.workflows.scan.point import Point, Solved, build_point, crossings, solve_point
from qiskit_pqe.workflows.scan.result import ScanResult

logger = logging.getLogger(__name__)

_SPENT = Diagnostic(
    "budget_too_small", "Earlier points have spent the budget, which is for the whole scan."
)
_INTERRUPTED = Diagnostic("interrupted", "interrupted")


class Scanner(Generic[Point]):
    """The state of a scan.

    Attributes:
        failures: The error of each point that has failed.
    """

    def __init__(
        self,
        options: RunOptions,
        build: Callable[[Point], Problem],
        values: list[Point],
        store: ScanStore,
    ) -> None:
        self._options, self._build, self._values, self._store = options, build, values, store
        self._budget = Budget(options.max_circuits, options.max_shots)
        numbers = [float(value) for value in values if isinstance(value, Real)]
        counted = list(map(float, range(len(values))))
        self._coordinates = numbers if len(numbers) == len(values) else counted
        # Points that merely count, from 0 or 1, stand for something that may have changed.
        self._counts = numbers in (counted, [k + 1 for k in counted])
        self._solved: dict[int, Solved] = {}
        self._starts: dict[int, tuple[Problem, PQEResult]] = {}
        self.failures: dict[int, Exception] = {}

    def restore(self) -> None:
        """Take the finished points from the checkpoint, and check them before it is written to.

        A point is built again to be checked, unless that would repeat an SCF for a point that is
        known by its numbers. Of those, only the last before a gap or the end is built: it shows
        whether ``build`` is still the same, and starts the next point.
        """
        store, size = self._store, len(self._values)
        stored = {index: store.get(index) for index in range(size) if index in store}
        unchecked: dict[int, tuple[Problem, Json, list[Diagnostic]]] = {}
        for index, point in stored.items():
            if isinstance(point, Solved):
                scf, result = dict(point.scf), point.result
                self._budget.charge(result.circuit_evals, result.shots)
            else:
                scf, result = {}, point
            position = self._position(index)
            known = not scf and position is not None and position == store.position(index)
            if not known or index + 1 not in stored:
                problem, heard = build_point(self._options, self._build, self._values[index], scf)
                store.check(index, problem)
                if index + 1 not in stored:
                    self._starts[index] = problem, result
                if isinstance(point, PQEResult):
                    unchecked[index] = problem, scf, heard
        for index, point in stored.items():
            if isinstance(point, PQEResult):
                (problem, scf, heard), first = unchecked.pop(index), point
                point = solve_point(
                    problem, self._runs(index, self._budget), scf, heard, first=first
                )
                if point.result.to_dict() != first.to_dict():
                    store.put(index, point, self._position(index))
            self._accept(index, point)

    def run(self, *, warm_start: bool) -> None:
        """Solve the other points in order."""
        previous, spent, begun = None, False, self._begun()
        for index, value in enumerate(self._values):
            if index in self._solved:
                previous = self._starts.pop(index, None)
                continue
            try:
                if spent:
                    raise _SPENT.error(BudgetTooSmall)
                scf: Json = {}
                problem, heard = build_point(self._options, self._build, value, scf)
                start = previous if warm_start else None
                runs = self._runs(index, in_turn(self._budget, begun, index))
                point = solve_point(problem, runs, scf, heard, previous=start)
            except Exception as error:
                spent = isinstance(error, BudgetTooSmall) and not self._store.budget_per_point
                self._fail(index, error)
                continue
            self._store.put(index, point, self._position(index))
            self._accept(index, point)
            spent = point.result.termination == "budget" and not self._store.budget_per_point
            previous = (problem, point.result) if point.result.converged else previous

    def spread(self, executor: Executor) -> None:
        """Solve the other points on workers, each with an equal share of the budget."""
        shares = side_by_side(self._budget, self._begun(), len(self._values))
        work = partial(_work, self._build, caller=os.getpid())
        futures: dict[Future[Json], int] = {}
        try:
            for index, share in shares.items():
                runs = self._runs(index, share)
                futures[executor.submit(work, self._values[index], runs)] = index
            for future in as_completed(futures):
                self._collect(futures.pop(future), future)
        except KeyboardInterrupt:
            for future, index in futures.items():
                if not future.cancel() and future.done() and future.exception() is None:
                    self._collect(index, future)
            raise

    def _collect(self, index: int, future: Future[Json]) -> None:
        try:
            point = Solved.from_dict(future.result())
        except Exception as error:
            self._fail(index, error)
        else:
            self._store.put(index, point, self._position(index))
            self._accept(index, point)

    def result(self) -> ScanResult:
        """Return the curve as far as it has come."""
        points = [self._solved.get(index) for index in range(len(self._values))]
        failures = [None if point else _INTERRUPTED for point in points]
        for index, error in self.failures.items():
            failures[index] = _prefixed(f"{type(error).__name__}:", error)
        return ScanResult(
            self._coordinates,
            [point.result if point else None for point in points],
            [None if failure is None else str(failure) for failure in failures],
            [point.state["label"] if point else None for point in points],
            crossings(
                [point.state if point and point.result.converged else None for point in points]
            ),
            failures,
            follow([point.stop if point else None for point in points]),
        )

    @property
    def cut_short(self) -> list[int]:
        """The points that the scan's budget did not cover."""
        stopped = [k for k, point in self._solved.items() if point.result.termination == "budget"]
        refused = [k for k, error in self.failures.items() if isinstance(error, BudgetTooSmall)]
        return [] if self._store.budget_per_point else sorted(stopped + refused)

    def _begun(self) -> dict[int, Spend]:
        """Return each unfinished point, with what its jobs have cost so far."""
        left = (index for index in range(len(self._values)) if index not in self._solved)
        return {index: self._store.spent_on(index) for index in left}

    def _runs(self, index: int, budget: Budget) -> Runs:
        """Return what makes the runs of a point."""
        if self._store.budget_per_point:
            budget = Budget(self._options.max_circuits, self._options.max_shots)
        # Simulated points are quicker to repeat than to journal.
        path = None if self._options.is_simulated else self._store.job_path(index)
        options = self._options
        if self._store.keeps_sampling:
            options = replace(options, derived=options.derived - {"rule"})
        return Runs(options, budget, path, shared=True)

    def _position(self, index: int) -> list[float] | None:
        value = self._values[index]
        parts = list(np.ravel(value)) if isinstance(value, np.ndarray) else value
        parts = parts if isinstance(parts, tuple | list) else [parts]
        if self._counts or not all(
            isinstance(part, Real) and abs(float(part)) < np.inf for part in parts
        ):
            return None
        return [float(part) for part in parts]

    def _accept(self, index: int, point: Solved) -> None:
        self._solved[index] = point
        for diagnostic in point.result.diagnostics:
            diagnostic.at(self._coordinates[index]).warn(ConvergenceWarning, stacklevel=5)

    def _fail(self, index: int, error: Exception) -> None:
        logger.warning("%s", _prefixed("Failed.", error).at(self._coordinates[index]))
        self.failures[index] = error


def _prefixed(prefix: str, error: Exception) -> Diagnostic:
    diagnostic = Diagnostic.of(error)
    return replace(diagnostic, text=f"{prefix} {diagnostic.text}")


def _work(build: Callable[[Point], Problem], value: Point, runs: Runs, *, caller: int) -> Json:
    scf: Json = {}
    # In the caller's own process, warnings reach the user without help.
    problem, heard = build_point(runs.options, build, value, scf, listen=os.getpid() != caller)
    return solve_point(problem, runs, scf, heard).to_dict()
