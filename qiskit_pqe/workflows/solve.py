"""The short way from a Nature problem to its result."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from typing import Literal

from qiskit.circuit import QuantumCircuit
from qiskit.primitives import BaseEstimatorV2, StatevectorSampler
from qiskit_nature.second_q.problems import EigenstateResult

from qiskit_pqe.ansatz.product import PoolSpec
from qiskit_pqe.engines.budget import Budget
from qiskit_pqe.exceptions import ConvergenceWarning
from qiskit_pqe.solvers.cost import Cost
from qiskit_pqe.solvers.options import (
    SAMPLED,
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
from qiskit_pqe.workflows.prepared import Prepared
from qiskit_pqe.workflows.problems import Problem
from qiskit_pqe.workflows.recipe import Recipe
from qiskit_pqe.workflows.request import MapperChoice
from qiskit_pqe.workflows.runs import Runs, in_recorded_form
from qiskit_pqe.workflows.single_run import cost_once
from qiskit_pqe.workflows.state_search.search import Search


def solve(
    problem: Problem,
    method: Method = "pqe",
    *,
    mapper: MapperChoice | None = None,
    excitations: PoolSpec = "sd",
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
    tol: float | None = None,
    maxiter: int = 300,
    measurement: Measurement | None = None,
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
    omega: float | None = None,
    growth: Growth | None = None,
    rule: Rule = "cumulative",
    max_rank: int | None = None,
    max_operators_per_round: int | None = None,
    max_operators: int | None = None,
    max_rounds: int | None = None,
) -> EigenstateResult:
    """Find the ground state of a Nature problem, working from its integrals.

    If a determinant turns out to lie below the answer, the run goes on to the lowest state with
    the same α and β electrons. If a lower state is only likely, it warns. Neither happens when
    ``occupied`` or ``target`` is given.

    Args:
        problem: An ``ElectronicStructureProblem``; a PySCF molecule, mean field or CASCI object; a
            ``LatticeModelProblem`` of fermions (solved in their mean-field orbitals) or of spins
            1/2; or a ``VibrationalStructureProblem``.
        method: ``"pqe"`` or ``"spqe"``.
        mapper: By default Jordan-Wigner. A function is given the problem and returns its mapper.
        excitations: The ansatz of PQE, as for :class:`DUCC`. SPQE chooses its own.
        estimator: Any ``BaseEstimatorV2``, or None for the built-in exact simulator.
        sampler: As for :class:`SPQE`.
        num_particles: The numbers of α and β electrons: the filling of a lattice, or another
            spin or charge in a molecule's orbitals.
        occupied: The reference, as for :class:`DUCC`, or for spins as for :class:`PauliAnsatz`.
        qubit_excitations: As for :class:`DUCC`.
        aux_operators: Second-quantised operators to evaluate besides the problem's properties.
        ansatz: A circuit for PQE, in place of the one that these keywords describe.
        reference: The same for the reference of SPQE.
        search: Find the lowest state over spatial symmetries, and over spins from the given one up.
            A classical screening picks the states to solve for. All runs share the budget,
            and amplitudes in ``initial_point`` are for the state of the default reference.

    The other keywords are those of :class:`PQE` and :class:`SPQE`.

    Returns:
        What ``GroundStateEigensolver`` would return, with a :class:`PQEResult` as ``raw_result``.
    """
    keywords = dict(locals())
    del keywords["problem"]
    return solve_with(problem, Recipe(**keywords))


def solve_with(problem: Problem, recipe: Recipe) -> EigenstateResult:
    """Solve a problem with options that have been checked."""
    options = recipe.options
    options.warn_of_idle()

    def attempt(form: Callable[[Problem], Problem]) -> tuple[Prepared, PQEResult]:
        runs = Runs(recipe, Budget(options.max_circuits, options.max_shots), options.checkpoint)
        prepared = recipe.prepare(form(problem))
        return prepared, Search(prepared, runs).conclude().result

    prepared, result = in_recorded_form(attempt)
    for text in result.warnings:
        warnings.warn(text, ConvergenceWarning, stacklevel=3)
    return prepared.problem.interpret(result)


def estimate_cost(
    problem: Problem,
    method: Method = "pqe",
    *,
    mapper: MapperChoice | None = None,
    excitations: PoolSpec = "sd",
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
    tol: float | None = None,
    maxiter: int = 300,
    measurement: Measurement | None = None,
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
    omega: float | None = None,
    growth: Growth | None = None,
    rule: Rule = "cumulative",
    max_rank: int | None = None,
    max_operators_per_round: int | None = None,
    max_operators: int | None = None,
    max_rounds: int | None = None,
) -> Cost:
    """Count what :func:`solve`, given the same arguments, would submit.

    Nothing is submitted or simulated. Without a primitive, the circuits are not transpiled.
    With ``search``, an iteration is one for the likeliest state, and the whole run counts all
    that are close.
    """
    keywords = dict(locals())
    del keywords["problem"]
    if measurement in SAMPLED and sampler is None:
        keywords["sampler"] = StatevectorSampler()
    recipe = Recipe(**keywords)
    runs = Runs(recipe, Budget(max_circuits, max_shots), None)
    prepared, changes, states = Search(recipe.prepare(problem), runs).plan()
    return cost_once(prepared, replace(recipe.options, **changes)).times(states)
