"""A problem as the solvers take it, and the same problem from another reference."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np
from qiskit_nature.second_q.problems import BaseProblem, VibrationalStructureProblem

from qiskit_pqe.ansatz.bits import parity, set_bits
from qiskit_pqe.ansatz.encoding import Encoding
from qiskit_pqe.ansatz.excitations import Excitation
from qiskit_pqe.ansatz.product import Ansatz, pool
from qiskit_pqe.ansatz.reference import Reference
from qiskit_pqe.arrays import Floats, Masks
from qiskit_pqe.chemistry.system import System
from qiskit_pqe.circuits.ducc import AnsatzCircuit
from qiskit_pqe.operators.hamiltonian import Hamiltonian
from qiskit_pqe.operators.integrals import Integrals
from qiskit_pqe.solvers.candidate import Occupied
from qiskit_pqe.workflows.request import Request

Observables: TypeAlias = dict[str, object]

_TIED = (
    "The state lies outside the sector that the mapper keeps, and an operator is given on that "
    "sector's qubits. Give it as a FermionicOp, or use a mapper without reduction or tapering."
)


@dataclass(frozen=True, eq=False)
class Prepared:
    """An operator and an ansatz.

    Attributes:
        problem: Nature's problem, which interprets the result.
        operator: The Hamiltonian, as integrals or on qubits.
        ansatz: The circuit; for SPQE, only its reference.
        observe: Returns the auxiliary operators under an encoding.
        request: What the caller chose.
        offset: The problem's constants.
        orbitals: For a lattice, the α and β orbitals over its sites.
        system: What is known of a molecule's symmetry.
    """

    problem: BaseProblem
    operator: object
    ansatz: AnsatzCircuit
    observe: Callable[[Encoding], Observables]
    request: Request
    offset: float = 0.0
    orbitals: Floats | None = None
    system: System = field(default_factory=System)

    @property
    def reference(self) -> Reference:
        """The reference state."""
        return self.ansatz.ansatz.reference

    @property
    def determinant(self) -> int:
        """Its occupied modes."""
        return self.reference.determinant

    @property
    def excitations(self) -> tuple[Excitation, ...]:
        """The operators of a fixed ansatz."""
        return self.ansatz.ansatz.excitations

    @cached_property
    def observables(self) -> Observables:
        """The auxiliary operators."""
        return self.observe(self.reference.encoding)

    @cached_property
    def hamiltonian(self) -> Hamiltonian:
        """The checked operator."""
        return Hamiltonian(self.operator, self.reference)

    @property
    def is_vibrational(self) -> bool:
        """Whether the qubits are modals, among whose basis states there is nothing to search."""
        return isinstance(self.problem, VibrationalStructureProblem)

    @property
    def is_of_spins(self) -> bool:
        """Whether each qubit is a spin."""
        return not (self.reference.shells or self.is_vibrational)

    @property
    def is_tied_to_sector(self) -> bool:
        """Whether an operator is known only on the qubits of one tapered sector."""
        free = isinstance(self.operator, Integrals) and not self.request.has_qubit_operators
        return bool(self.reference.encoding.tapers) and not free

    def at(self, determinant: int) -> "Prepared":
        """Return the problem with another reference. Tapered qubits take that one's values."""
        if determinant == self.determinant:
            return self
        if self.is_tied_to_sector and not self.reference.encoding.holds(determinant):
            raise ValueError(_TIED)
        reference = replace(self.reference, determinant=determinant)
        return replace(self, ansatz=circuit_at(reference, self.request, self.ansatz.name))

    def occupied(self, determinant: int) -> Occupied:
        """Return a determinant as ``occupied=`` takes it."""
        if not self.reference.shells:
            return set_bits(determinant)
        size = self.reference.num_orbitals
        return set_bits(determinant & (1 << size) - 1), set_bits(determinant >> size)

    def irrep_of(self, determinant: int) -> str | None:
        """Name the irrep of a determinant, if the orbitals have names."""
        size = self.reference.num_orbitals
        return self.system.irrep_of(
            set_bits(determinant & (1 << size) - 1), set_bits(determinant >> size)
        )

    def has_irrep(self, determinants: Masks) -> np.ndarray:
        """Tell which determinants have the irrep that the problem asks for."""
        products = np.zeros_like(determinants)
        for mode, irrep in enumerate(self.system.mode_irreps or ()):
            products ^= (determinants >> mode & 1) * irrep
        return products == self.system.irrep_id


def circuit_at(reference: Reference, request: Request, name: str = "dUCC") -> AnsatzCircuit:
    """Return the ansatz of a reference, with the tapered qubits set to that one's sector."""
    encoding = reference.encoding
    state = replace(encoding, tapers=()).encode(reference.determinant)
    tapers = tuple(replace(t, value=parity(state & t.symmetry)) for t in encoding.tapers)
    reference = replace(reference, encoding=replace(encoding, tapers=tapers))
    return AnsatzCircuit(Ansatz.of(reference, pool(reference, request.excitations)), name)
