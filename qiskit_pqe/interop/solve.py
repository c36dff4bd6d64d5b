"""The short way from a problem of Qiskit Nature or PySCF to its result."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from typing import Any, ParamSpec, TypeAlias, TypeVar

from qiskit.circuit import QuantumCircuit
from qiskit.primitives import BaseEstimatorV2
from qiskit_nature.second_q.mappers import QubitMapper
from qiskit_nature.second_q.problems import BaseProblem, EigenstateResult

from qiskit_pqe.ansatz.product import PoolSpec
from qiskit_pqe.interop.problems import AnyProblem, interpret, to_problem
from qiskit_pqe.solvers.cost import Cost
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
from qiskit_pqe.workflows import solve as core

MapperChoice: TypeAlias = QubitMapper | Callable[[BaseProblem], QubitMapper]
_Arguments = ParamSpec("_Arguments")
_Returned = TypeVar("_Returned")


def solve(
    problem: AnyProblem,
    method: Method = "pqe",
    *,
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
        num_particles: The numbers of α and β electrons, or their total for the lowest spin: the
            filling of a lattice, or another spin or charge in a molecule's orbitals.
        occupied: The reference, as for :class:`DUCC`, or for spins as for :class:`PauliAnsatz`.
        qubit_excitations: As for :class:`DUCC`.
        aux_operators: Second-quantised operators to evaluate besides the problem's properties.
        ansatz: A circuit for PQE, in place of the one that these keywords describe.
        reference: The same for the reference of SPQE.
        search: Find the lowest state over spatial symmetries, and over spins from the given one up.
            A classical screening picks the states to solve for. All runs share the budget,
            and amplitudes in ``initial_point`` are for the state of the default reference.
        states: Find this many states, the lowest with the reference's α and β electrons, over all
            irreps unless the problem names one. ``raw_result.states`` describes each.
        spin_sq: Find only states with this ``<S²> = S (S + 1)``, such as 0 for singlets. If the
            problem's own electrons have a higher ``Sz``, α ones are turned into β ones.

    The other keywords are those of :class:`PQE` and :class:`SPQE`.

    Returns:
        What ``GroundStateEigensolver`` would return, with a :class:`PQEResult` as ``raw_result``.
    """
    keywords = dict(locals())
    del keywords["problem"]
    options = RunOptions.from_keywords(**keywords)
    converted = to_problem(problem)
    return interpret(converted, core.solve(converted, options, stacklevel=2))


def _arguments_of(
    template: Callable[_Arguments, object],
) -> Callable[[Callable[..., _Returned]], Callable[_Arguments, _Returned]]:
    """Show a function with another's arguments, to type checkers, editors and ``help``."""

    def decorate(function: Callable[..., _Returned]) -> Callable[_Arguments, _Returned]:
        returned = inspect.signature(function).return_annotation
        signature = inspect.signature(template).replace(return_annotation=returned)
        vars(function)["__signature__"] = signature
        return function

    return decorate


@_arguments_of(solve)
def estimate_cost(problem: AnyProblem, method: Method = "pqe", **keywords: Any) -> Cost:
    """Count what :func:`solve`, given the same arguments, would submit.

    Nothing is submitted or simulated. Without a primitive, the circuits are not transpiled.
    With ``search``, an iteration is one for the likeliest state, and the whole run counts all
    that are close.
    """
    RunOptions.check_names(keywords)
    options = core.options_for_cost(method=method, **keywords)
    return core.estimate_cost(to_problem(problem), options)
