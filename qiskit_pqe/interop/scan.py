"""Potential-energy curves."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Executor
from functools import partial

from qiskit.circuit import QuantumCircuit
from qiskit.primitives import BaseEstimatorV2

from qiskit_pqe.ansatz.product import PoolSpec
from qiskit_pqe.chemistry.problem import Problem
from qiskit_pqe.interop.problems import AnyProblem, to_problem
from qiskit_pqe.interop.solve import MapperChoice
from qiskit_pqe.solvers.options import (
    Callback,
    Correction,
    Growth,
    InitialPoint,
    Measurement,
    Method,
    Mitigation,
    Rule,
    RunOptions,
    Sampler,
    Simulator,
    Target,
    Transpiler,
)
from qiskit_pqe.storage import FilePath
from qiskit_pqe.updates.diis import DIIS
from qiskit_pqe.workflows.scan import curve
from qiskit_pqe.workflows.scan.point import Point
from qiskit_pqe.workflows.scan.result import ScanResult


def scan(
    build: Callable[[Point], AnyProblem],
    points: Iterable[Point],
    method: Method = "pqe",
    *,
    warm_start: bool = True,
    mapper: MapperChoice | None = None,
    excitations: PoolSpec = "sd",
    ansatz: QuantumCircuit | None = None,
    reference: QuantumCircuit | None = None,
    num_particles: int | tuple[int, int] | None = None,
    occupied: Sequence[object] | None = None,
    qubit_excitations: bool = False,
    aux_operators: Mapping[str, object] | None = None,
    search: bool = False,
    states: int | None = None,
    spin_sq: float | None = None,
    estimator: BaseEstimatorV2 | None = None,
    sampler: Sampler | None = None,
    optimizer: DIIS | None = None,
    gradient: object = None,
    accuracy: float | None = None,
    tol: float | None = None,
    maxiter: int = 300,
    measurement: Measurement | None = None,
    mitigation: Mitigation | None = None,
    precision: float | None = None,
    initial_point: InitialPoint | None = None,
    callback: Callback | None = None,
    transpiler: Transpiler | None = None,
    transpiler_options: Mapping[str, object] | None = None,
    target: Target | None = None,
    correction: Correction | None = None,
    correction_rank: int | None = None,
    simulator: Simulator | None = None,
    dt: float | None = None,
    shots: int | None = None,
    trotter_order: int = 2,
    trotter_steps: int = 1,
    max_circuits: int | None = None,
    max_shots: int | None = None,
    checkpoint: FilePath | None = None,
    executor: Executor | None = None,
    progress: bool = False,
    omega: float | None = None,
    growth: Growth | None = None,
    rule: Rule | None = None,
    max_rank: int | None = None,
    max_operators_per_round: int | None = None,
    max_operators: int | None = None,
    max_rounds: int | None = None,
) -> ScanResult:
    """Solve a problem at each of several points, such as bond lengths.

    Each point is checked as :func:`solve` checks it, and its warnings are given with its
    coordinate. Where a lower state of the same spin is likely, that is solved too, so the curve
    follows the lowest one across a crossing. ``max_circuits`` and ``max_shots`` are for the whole
    scan.

    A point that fails is recorded and the others go on; the scan warns at the end. Only if every
    point fails is the first error raised.

    Args:
        build: Returns the problem at a point, in any form that :func:`solve` takes.
        points: What to give ``build``, in order along the curve.
        method: ``"pqe"`` or ``"spqe"``.
        warm_start: Start each point from the amplitudes of the one before, following orbitals
            that swap or change sign. A point that then fails to converge is solved afresh.
        checkpoint: A file that keeps converged points, from which the same call resumes.
        executor: Spreads the points over its workers. Each then starts on its own.

    The other keywords are those of :func:`solve`.

    Raises:
        KeyboardInterrupt: On Ctrl-C, with the curve so far as its ``result``.
    """
    keywords = dict(locals())
    for name in ("build", "points", "warm_start"):
        del keywords[name]
    options = RunOptions.from_keywords(**keywords)
    converting = partial(_converted, build)
    return curve.scan(converting, points, options, warm_start=warm_start, stacklevel=2)


def _converted(build: Callable[[Point], AnyProblem], point: Point) -> Problem:
    return to_problem(build(point))
