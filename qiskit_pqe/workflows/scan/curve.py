"""Potential-energy curves."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial

from qiskit_pqe.chemistry.problem import Problem, with_given_atoms
from qiskit_pqe.diagnostics import Diagnostic
from qiskit_pqe.exceptions import CheckpointError, ConvergenceWarning
from qiskit_pqe.solvers.options import RunOptions
from qiskit_pqe.workflows.legacy import trying_given_atoms
from qiskit_pqe.workflows.scan.checkpoint import ScanStore
from qiskit_pqe.workflows.scan.point import Point
from qiskit_pqe.workflows.scan.result import ScanResult
from qiskit_pqe.workflows.scan.scanner import Scanner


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
    if values and len(scanner.failures) == len(values):
        raise scanner.failures[0]
    curve = scanner.result()
    pairs = zip(curve.coordinates, curve.results, strict=True)
    if bad := [f"{where:g}" for where, result in pairs if not (result and result.converged)]:
        text = f"The scan failed or did not converge at {', '.join(bad)}. Its table says why."
        Diagnostic("scan_incomplete", text).warn(ConvergenceWarning, stacklevel + 1)
    return curve


def _as_given(build: Callable[[Point], Problem], point: Point) -> Problem:
    return with_given_atoms(build(point))
