"""The short way from a Nature problem to its result."""

from collections.abc import Callable, Mapping, Sequence
from copy import copy
from dataclasses import fields
from typing import Any, Literal

from qiskit.primitives import BaseEstimatorV2, BaseSamplerV2
from qiskit_nature.second_q.mappers import QubitMapper
from qiskit_nature.second_q.problems import BaseProblem, EigenstateResult

from qiskit_pqe.solvers.cost import Cost
from qiskit_pqe.solvers.pqe import PQE
from qiskit_pqe.solvers.result import PQEResult
from qiskit_pqe.solvers.spqe import SPQE
from qiskit_pqe.workflows.problems import Prepared, Request, prepare

Method = Literal["pqe", "spqe"]


def solve(
    problem: BaseProblem,
    method: Method = "pqe",
    *,
    mapper: QubitMapper | Callable[[BaseProblem], QubitMapper] | None = None,
    excitations: Any = "sd",
    estimator: BaseEstimatorV2 | None = None,
    sampler: BaseSamplerV2 | Literal["exact"] | None = None,
    num_particles: tuple[int, int] | None = None,
    occupied: Sequence[Any] | None = None,
    qubit_excitations: bool = False,
    aux_operators: Mapping[str, Any] | None = None,
    **options: Any,
) -> EigenstateResult:
    """Find the ground state of a Nature problem, working from its integrals.

    Args:
        problem: An ``ElectronicStructureProblem``, or a ``LatticeModelProblem`` of fermions
            (solved in their mean-field orbitals) or of spins 1/2.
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
        **options: Keywords of :class:`PQE` or :class:`SPQE`.

    Returns:
        What ``GroundStateEigensolver`` would return, with a :class:`PQEResult` as ``raw_result``.
    """
    recipe = Recipe(
        method,
        mapper=mapper,
        excitations=excitations,
        estimator=estimator,
        sampler=sampler,
        num_particles=num_particles,
        occupied=occupied,
        qubit_excitations=qubit_excitations,
        aux_operators=aux_operators,
        **options,
    )
    return problem.interpret(recipe.run(recipe.prepare(problem)))


def estimate_cost(problem: BaseProblem, method: Method = "pqe", **options: Any) -> Cost:
    """Count what :func:`solve`, given the same arguments, would submit for each iteration.

    Nothing is submitted or simulated. Without an estimator, the circuits are not transpiled.
    """
    recipe = Recipe(method, **options)
    prepared = recipe.prepare(problem)
    return recipe.solver_for(prepared).estimate_cost(prepared.operator, prepared.observables)


class Recipe:
    """The arguments of :func:`solve` but the problem, checked once for any number of problems."""

    def __init__(self, method: str, **options: Any) -> None:
        if method not in ("pqe", "spqe"):
            raise ValueError(f"method must be 'pqe' or 'spqe', got {method!r}.")
        chosen = {f.name: options.pop(f.name) for f in fields(Request) if f.name in options}
        if method == "spqe":
            if chosen.get("excitations", "sd") not in ("sd", "full"):
                raise ValueError(
                    "SPQE chooses its own excitations. Limit their rank with max_rank."
                )
            chosen["excitations"] = []
        self.request = Request(**chosen)
        self.solver = PQE(**options) if method == "pqe" else SPQE(**options)

    def prepare(self, problem: BaseProblem) -> Prepared:
        """Return a problem as the solver takes it."""
        return prepare(problem, self.request)

    def solver_for(self, prepared: Prepared, **changes: Any) -> PQE | SPQE:
        """Return a copy of the solver that has the problem's ansatz."""
        solver = copy(self.solver)
        changes["ansatz" if isinstance(solver, PQE) else "reference"] = prepared.ansatz
        for name, value in changes.items():
            setattr(solver, name, value)
        return solver

    def run(self, prepared: Prepared, **changes: Any) -> PQEResult:
        """Solve a problem, with some of the solver's options changed."""
        solver = self.solver_for(prepared, **changes)
        result = solver.compute_minimum_eigenvalue(prepared.operator, prepared.observables)
        result.energy_offset, result.orbitals = prepared.offset, prepared.orbitals
        return result
