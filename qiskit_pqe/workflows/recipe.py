"""The arguments of ``solve()`` but the problem, checked once for any number of problems."""

from collections.abc import Mapping
from copy import copy
from dataclasses import fields
from typing import Any

from qiskit_pqe.solvers.options import RunOptions
from qiskit_pqe.solvers.pqe import PQE
from qiskit_pqe.solvers.result import PQEResult
from qiskit_pqe.solvers.spqe import SPQE
from qiskit_pqe.workflows.prepared import Prepared
from qiskit_pqe.workflows.problems import Problem, prepare
from qiskit_pqe.workflows.request import REQUESTED, Request

_SOLVERS: dict[str, type[PQE | SPQE]] = {"pqe": PQE, "spqe": SPQE}


class Recipe:
    """Hands each keyword to the part that uses it, and refuses one that has no such part.

    Attributes:
        request: What was chosen about the ansatz.
        solver: A solver with all other keywords, but no ansatz.
        options: Its description of the run.
    """

    def __init__(self, method: str, **keywords: Any) -> None:
        if method not in _SOLVERS:
            raise ValueError(f"method must be 'pqe' or 'spqe', got {method!r}.")
        circuits = {name: keywords.pop(name, None) for name in ("ansatz", "reference")}
        chosen = {name: keywords.pop(name) for name in REQUESTED if name in keywords}
        name = "ansatz" if method == "pqe" else "reference"
        chosen["circuit"] = circuits.pop(name)
        excitations = chosen.get("excitations", "sd")
        if method == "spqe":
            if excitations not in ("sd", "full"):
                raise ValueError(
                    "SPQE chooses its own excitations. Limit their rank with max_rank."
                )
            chosen["excitations"], excitations = [], "sd"
        describes = excitations != "sd" or chosen.get("qubit_excitations")
        if chosen["circuit"] is not None and (describes or chosen.get("occupied") is not None):
            raise ValueError(
                f"{name}= is a finished circuit, so excitations, occupied and qubit_excitations "
                "would have no effect. Leave them out."
            )
        self.request = Request(**chosen)
        known = {entry.name for entry in fields(_SOLVERS[method])}
        _refuse(method, {k: v for k, v in (keywords | circuits).items() if k not in known})
        self.solver = _SOLVERS[method](**{k: v for k, v in keywords.items() if k in known})
        self.options = self.solver.options()
        if self.request.search and self.options.target == "nearest":
            raise ValueError(
                "search=True seeks the lowest state, and target='nearest' does not. Leave out one."
            )

    @property
    def is_simulated(self) -> bool:
        """Whether a run sends no job at all."""
        return self.options.primitive is None and not self.options.samples

    def prepare(self, problem: Problem) -> Prepared:
        """Return a problem as the solver takes it."""
        return prepare(problem, self.request)

    def solver_for(self, prepared: Prepared, **changes: object) -> PQE | SPQE:
        """Return a copy of the solver that has the problem's ansatz."""
        solver = copy(self.solver)
        circuit = prepared.ansatz if self.request.circuit is None else self.request.circuit
        changes["ansatz" if isinstance(solver, PQE) else "reference"] = circuit
        for name, value in changes.items():
            setattr(solver, name, value)
        return solver

    def run(self, prepared: Prepared, **changes: object) -> PQEResult:
        """Solve a problem with some options changed. Its warnings are left in the result."""
        result = self.solver_for(prepared, **changes).run(prepared.operator, prepared.observables)
        return result.replace(energy_offset=prepared.offset, orbitals=prepared.orbitals)


def _refuse(method: str, foreign: Mapping[str, object]) -> None:
    """Refuse the keywords of the other method, unless they were left at their defaults."""
    defaults = {entry.name: entry.default for entry in fields(RunOptions)}
    for name, value in foreign.items():
        if value is not defaults.get(name) and not (name == "rule" and value == "cumulative"):
            raise TypeError(f"{name} does not go with method={method!r}. Leave it out.")
