"""Potential-energy curves."""

import warnings
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace
from functools import partial

from qiskit_pqe.chemistry.problem import Problem, with_given_atoms
from qiskit_pqe.diagnostics import Diagnostic
from qiskit_pqe.engines.budget import BudgetTooSmall
from qiskit_pqe.exceptions import CheckpointError, ConvergenceWarning
from qiskit_pqe.solvers.options import RunOptions
from qiskit_pqe.workflows.legacy import trying_given_atoms
from qiskit_pqe.workflows.scan.checkpoint import ScanStore
from qiskit_pqe.workflows.scan.point import Point
from qiskit_pqe.workflows.scan.result import ScanResult
from qiskit_pqe.workflows.scan.scanner import Scanner
from qiskit_pqe.workflows.solve import budget_to_finish


class ScanInterrupted(KeyboardInterrupt):
    """Ctrl-C in a scan. ``result`` is the :class:`ScanResult` of the points that had finished."""

    def __init__(self, result: ScanResult, cause: KeyboardInterrupt) -> None:
        super().__init__(*cause.args)
        self.result = result
        for note in getattr(cause, "__notes__", ()):
            self.add_note(note)


def scan(
    build: Callable[[Point], Problem],
    points: Iterable[Point],
    options: RunOptions,
    *,
    warm_start: bool = True,
    stacklevel: int = 1,
) -> ScanResult:
    """Solve the problem that ``build`` returns at each point. See :func:`qiskit_pqe.scan`."""
    # The checkpoint and the executor are the scan's own, and not those of each run.
    checkpoint, executor = options.checkpoint, options.executor
    values, options = list(points), replace(options, checkpoint=None, executor=None)
    options.warn_of_idle(stacklevel + 1)

    def attempt(build: Callable[[Point], Problem]) -> Scanner:
        with ScanStore(checkpoint, options) as store:
            scanner = Scanner(options, build, values, store)
            try:
                scanner.restore()
                if executor is None:
                    scanner.run(warm_start=warm_start)
                else:
                    scanner.spread(executor)
            except KeyboardInterrupt as cause:
                raise ScanInterrupted(scanner.result(), cause) from cause
        return scanner

    try:
        scanner = attempt(build)
    except CheckpointError as refusal:
        with trying_given_atoms(refusal):
            scanner = attempt(partial(_as_given, build))
    curve = scanner.result()
    advice = None
    if cut := scanner.cut_short:
        advice = _whole_scan(build, [values[k] for k in {cut[0], cut[-1]}], options, curve)
    if values and len(scanner.failures) == len(values):
        if advice is not None and cut[0] == 0:
            raise Diagnostic.of(scanner.failures[0]).joined(advice).error(BudgetTooSmall)
        raise scanner.failures[0]
    pairs = zip(curve.coordinates, curve.results, strict=True)
    if bad := [f"{where:g}" for where, result in pairs if not (result and result.converged)]:
        text = f"The scan failed or did not converge at {', '.join(bad)}. Its table says why."
        warning = Diagnostic("scan_incomplete", text)
        (warning.joined(advice) if advice else warning).warn(ConvergenceWarning, stacklevel + 1)
    return curve


def _whole_scan(
    build: Callable[[Point], Problem], ends: list[Point], options: RunOptions, curve: ScanResult
) -> Diagnostic:
    """Say that the budget is for all points together, and which budget would finish them.

    The cost is estimated at the ``ends`` of the part that is left, where a curve is dearest.
    """
    problems = []
    for point in ends:
        # What goes wrong in building a point is reported when that point is solved.
        with warnings.catch_warnings(action="ignore"), suppress(Exception):
            problems.append(build(point))
    results = [result for result in curve.results if result is not None]
    remedy = budget_to_finish(problems, options, results, len(curve.results))
    text = f"The budget is for the whole scan, and does not cover its {len(curve.results)} points."
    return Diagnostic("budget", text, (remedy,))


def _as_given(build: Callable[[Point], Problem], point: Point) -> Problem:
    return with_given_atoms(build(point))
