"""What the caller of ``solve()`` chose about the state and the ansatz."""

from collections.abc import Callable, Iterable, Mapping, Sequence, Sized
from dataclasses import dataclass, fields
from typing import TypeAlias

from qiskit.circuit import QuantumCircuit
from qiskit_nature.second_q.mappers import QubitMapper
from qiskit_nature.second_q.operators import FermionicOp
from qiskit_nature.second_q.problems import BaseProblem

from qiskit_pqe.ansatz.product import PoolSpec

MapperChoice: TypeAlias = QubitMapper | Callable[[BaseProblem], QubitMapper]


@dataclass(frozen=True, kw_only=True)
class Request:
    """The keywords of :func:`solve` that are not a solver's.

    Attributes:
        excitations: Empty for SPQE, and for a given circuit.
        circuit: The ``ansatz`` of PQE or the ``reference`` of SPQE.
    """

    mapper: MapperChoice | None = None
    excitations: PoolSpec = "sd"
    num_particles: tuple[int, int] | None = None
    occupied: Sequence[object] | None = None
    qubit_excitations: bool = False
    aux_operators: Mapping[str, object] | None = None
    search: bool = False
    circuit: QuantumCircuit | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.excitations, str | int):  # an iterator must last for many runs
            object.__setattr__(self, "excitations", list(self.excitations))
        if self.search not in (True, False):
            raise ValueError(f"search must be True or False, got {self.search!r}.")
        if self.search and (tie := self.tie):
            raise ValueError(
                f"search=True chooses the reference, which {tie} fixes. Leave out one of them."
            )

    @property
    def tie(self) -> str | None:
        """The keyword that fixes the reference determinant, if any does."""
        if self.circuit is not None:
            return "a given circuit"
        if self.occupied is not None:
            return "occupied="
        named = isinstance(self.excitations, str | int) or all(
            isinstance(name, str | int) for name in self.excitations
        )
        return None if named else "a list in excitations="

    @property
    def has_qubit_operators(self) -> bool:
        """Whether an auxiliary operator is mapped already, and so cannot follow a mapper."""
        return not all(isinstance(op, FermionicOp) for op in (self.aux_operators or {}).values())

    def electrons(self, default: tuple[int, int] | None) -> tuple[int, int]:
        """Return the numbers of α and β electrons."""
        if self.num_particles is not None:
            return self.num_particles
        if isinstance(self.occupied, Iterable):
            counts = [len(shell) for shell in self.occupied if isinstance(shell, Sized)]
            if len(counts) == 2:
                return counts[0], counts[1]
        if default is None:
            raise ValueError(
                "The problem has no electron count. Give the filling as num_particles=(α, β)."
            )
        return default


REQUESTED = tuple(entry.name for entry in fields(Request))
