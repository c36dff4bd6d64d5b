"""Potential-energy curves."""

import logging
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Executor, as_completed
from numbers import Real
from pathlib import Path
from typing import Any, Literal, TypeVar

from qiskit.circuit import QuantumCircuit
from qiskit.primitives import BaseEstimatorV2
from qiskit_nature.second_q.problems import BaseProblem

from qiskit_pqe.exceptions import ConvergenceWarning
from qiskit_pqe.operators.alignment import carry_amplitudes
from qiskit_pqe.operators.integrals import Integrals
from qiskit_pqe.solvers.options import (
    OMEGA,
    THREE_POINT,
    TOL,
    Callback,
    Correction,
    Growth,
    InitialPoint,
    Measurement,
    Method,
    Rule,
    Sampler,
    Target,
    Transpiler,
)
from qiskit_pqe.solvers.result import PQEResult
from qiskit_pqe.storage import FilePath
from qiskit_pqe.updates.diis import DIIS
from qiskit_pqe.workflows.problems import Prepared
from qiskit_pqe.workflows.recipe import MapperChoice, Recipe
from qiskit_pqe.workflows.scan_result import ScanResult
from qiskit_pqe.workflows.scan_store import ScanStore, identify

logger = logging.getLogger(__name__)

Point = TypeVar("Point")
_Solved = tuple[Prepared, PQEResult]


def scan(
    build: Callable[[Point], BaseProblem],
    points: Iterable[Point],
    method: Method = "pqe",
    *,
    warm_start: bool = True,
    mapper: MapperChoice | None = None,
    excitations: str | int | Iterable[object] = "sd",
    ansatz: QuantumCircuit | None = None,
    reference: QuantumCircuit | None = None,
    num_particles: tuple[int, int] | None = None,
    occupied: Sequence[object] | None = None,
    qubit_excitations: bool = False,
    aux_operators: Mapping[str, object] | None = None,
    search: bool = False,
    estimator: BaseEstimatorV2 | None = None,
    sampler: Sampler | None = None,
    optimizer: DIIS | None = None,
    gradient: object = None,
    accuracy: float | None = None,
    tol: float = TOL,
    maxiter: int = 300,
    measurement: Measurement = THREE_POINT,
    mitigation: Literal["reference"] | None = None,
    precision: float | None = None,
    initial_point: InitialPoint | None = None,
    callback: Callback | None = None,
    transpiler: Transpiler | None = None,
    transpiler_options: Mapping[str, object] | None = None,
    target: Target | None = None,
    correction: Correction | None = None,
    correction_rank: int | None = None,
    dt: float | None = None,
    shots: int | None = None,
    trotter_order: int = 2,
    trotter_steps: int = 1,
    max_circuits: int | None = None,
    max_shots: int | None = None,
    checkpoint: FilePath | None = None,
    executor: Executor | None = None,
    progress: bool = False,
    omega: float = OMEGA,
    growth: Growth | None = None,
    rule: Rule = "cumulative",
    max_rank: int | None = None,
    max_operators_per_round: int | None = None,
    max_operators: int | None = None,
    max_rounds: int | None = None,
) -> ScanResult:
    """Solve a problem at each of several points, such as bond lengths.

    A point that fails is recorded and the others go on; the scan warns at the end. Only if every
    point fails is the first error raised.

    Args:
        build: Returns the Nature problem at a point.
        points: What to give ``build``, in order along the curve.
        method: ``"pqe"`` or ``"spqe"``.
        warm_start: Start each point from the amplitudes of the one before, following orbitals
            that swap or change sign. A point that then fails to converge is solved afresh.
        checkpoint: A file that keeps converged points, from which the same call resumes.
        executor: Spreads the points over its workers. Each then starts on its own.

    The other keywords are those of :func:`solve`.
    """
    keywords = dict(locals())
    for name in ("build", "points", "warm_start", "checkpoint", "executor"):
        del keywords[name]
    values = list(points)
    recipe, store = Recipe(**keywords), ScanStore(checkpoint)
    results: list[PQEResult | None] = [None] * len(values)
    failures: dict[int, Exception] = {}
    # Every stored point is checked before the file is written to.
    restored: dict[int, _Solved] = {}
    for index in filter(store.__contains__, range(len(values))):
        prepared = recipe.prepare(build(values[index]))
        results[index] = result = store.get(index, identify(recipe, prepared))
        restored[index] = prepared, result

    def fail(index: int, error: Exception) -> None:
        logger.warning("Point %d failed: %r", index, error)
        failures[index] = error

    if executor is None:
        previous: _Solved | None = None
        for index, value in enumerate(values):
            if index in restored:
                previous = restored.pop(index)
                continue
            try:
                prepared = recipe.prepare(build(value))
                result = _solve(
                    recipe, prepared, store.job_path(index), previous if warm_start else None
                )
            except Exception as error:
                fail(index, error)
                continue
            results[index] = result
            store.put(index, identify(recipe, prepared), result)
            previous = (prepared, result) if result.converged else previous
    else:
        futures = {
            executor.submit(_work, recipe, build, value, store.job_path(index)): index
            for index, value in enumerate(values)
            if index not in restored
        }
        for future in as_completed(futures):
            index = futures[future]
            try:
                identity, content = future.result()
            except Exception as error:
                fail(index, error)
                continue
            results[index] = result = PQEResult.from_dict(content)
            store.put(index, identity, result)
    return _conclude(values, results, failures)


def _work(recipe: Recipe, build: Any, value: Any, jobs: Path | None) -> tuple[Any, Any]:
    prepared = recipe.prepare(build(value))
    return identify(recipe, prepared), _solve(recipe, prepared, jobs, None).to_dict()


def _solve(
    recipe: Recipe, prepared: Prepared, jobs: Path | None, previous: _Solved | None
) -> PQEResult:
    # Simulated points are quicker to repeat than to journal.
    measured = recipe.solver.estimator is not None or recipe.solver.sampler not in (None, "exact")
    checkpoint = jobs if measured else None
    if previous is None or (start := _carried(*previous, prepared)) is None:
        return recipe.run(prepared, checkpoint=checkpoint)
    warm = recipe.run(prepared, checkpoint=checkpoint, initial_point=start)
    if warm.termination not in ("maxiter", "no_root", "excited_state"):
        return warm
    cold = recipe.run(prepared, checkpoint=checkpoint)
    return min(warm, cold, key=lambda result: (not result.converged, result.eigenvalue))


def _carried(before: Prepared, result: PQEResult, now: Prepared) -> Any:
    """Return the amplitudes of the last point for this one, or None if they do not fit it."""
    old, new = (prepared.ansatz.ansatz.reference for prepared in (before, now))
    if (old.encoding.num_modes, old.determinant) != (new.encoding.num_modes, new.determinant):
        return None
    if isinstance(before.operator, Integrals) and isinstance(now.operator, Integrals):
        return carry_amplitudes(result.amplitudes, before.operator, now.operator, new.determinant)
    return result.amplitudes


def _conclude(
    values: list[Any], results: list[PQEResult | None], failures: dict[int, Exception]
) -> ScanResult:
    if values and len(failures) == len(values):
        raise failures[0]
    numeric = all(isinstance(value, Real) for value in values)
    coordinates = [float(value if numeric else k) for k, value in enumerate(values)]
    errors = [
        f"{type(failures[k]).__name__}: {failures[k]}" if k in failures else None
        for k in range(len(values))
    ]
    bad = [f"{c:g}" for c, r in zip(coordinates, results, strict=True) if not (r and r.converged)]
    if bad:
        message = f"The scan failed or did not converge at {', '.join(bad)}. Print it to see why."
        warnings.warn(message, ConvergenceWarning, stacklevel=3)
    return ScanResult(coordinates, results, errors)
