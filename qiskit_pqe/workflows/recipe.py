"""The arguments of ``solve()`` but the problem, checked once for any number of problems."""

from collections.abc import Callable, Mapping
from copy import copy
from dataclasses import fields
from typing import Any, TypeAlias

from qiskit_nature.second_q.mappers import QubitMapper
from qiskit_nature.second_q.problems import BaseProblem

from qiskit_pqe.solvers.options import RunOptions
from qiskit_pqe.solvers.pqe import PQE
from qiskit_pqe.solvers.result import PQEResult
from qiskit_pqe.solvers.spqe import SPQE
from qiskit_pqe.workflows.problems import Prepared, Request, prepare

MapperChoice: TypeAlias = QubitMapper | Callable[[BaseProblem], QubitMapper]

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
        chosen = {f.name: keywords.pop(f.name) for f in fields(Request) if f.name in keywords}
        if method == "spqe":
            if chosen.get("excitations", "sd") not in ("sd", "full"):
                raise ValueError(
                    "SPQE chooses its own excitations. Limit their rank with max_rank."
                )
            chosen["excitations"] = []
        chosen["circuit"] = circuits.pop("ansatz" if method == "pqe" else "reference")
        self.request = Request(**chosen)
        known = {entry.name for entry in fields(_SOLVERS[method])}
        _refuse(method, {k: v for k, v in (keywords | circuits).items() if k not in known})
        self.solver = _SOLVERS[method](**{k: v for k, v in keywords.items() if k in known})
        self.options = self.solver.options()
        self.options.warn_of_idle()

    def prepare(self, problem: BaseProblem) -> Prepared:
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
