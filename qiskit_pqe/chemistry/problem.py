"""What is solved: a Hamiltonian, its electrons and its symmetry, and what to observe."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
from qiskit.quantum_info import SparsePauliOp

from qiskit_pqe.ansatz.bits import set_bits
from qiskit_pqe.ansatz.reference import Reference
from qiskit_pqe.arrays import Floats, Masks
from qiskit_pqe.chemistry.system import Occupied, Request, System
from qiskit_pqe.operators.fermionic import FermionSum
from qiskit_pqe.operators.hamiltonian import Hamiltonian
from qiskit_pqe.operators.integrals import Integrals
from qiskit_pqe.operators.mapping import map_fermionic, map_integrals
from qiskit_pqe.operators.observables import OneBody, SpinSquare
from qiskit_pqe.operators.pauli import PauliSum

#: The names of the two constant energies, which are also those in Qiskit Nature's results.
NUCLEAR, FROZEN = "nuclear_repulsion_energy", "frozen orbitals"


@dataclass(frozen=True, eq=False, kw_only=True)
class MeanField:
    """What is known of the calculation that gave a problem its orbitals. No solver reads it.

    Attributes:
        energy: The total energy of its determinant, in hartree.
        levels: The energies of the active α and β orbitals, of shape ``(2, n)``, in hartree.
        molecule: PySCF's molecule.
        nuclear_dipole: ``Σ Z R`` over the nuclei, in atomic units.
        frozen_dipole: ``<Σ r>`` over the electrons of the frozen orbitals, in atomic units.
    """

    energy: float | None = None
    levels: Floats | None = None
    molecule: Any = None
    nuclear_dipole: Floats | None = None
    frozen_dipole: Floats | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Problem:
    """A molecule, a lattice of fermions or of spins, or the vibrations of a molecule.

    Readers build it without a reference. ``workflows.reference.prepare`` returns it with one, and
    only then has it qubits, a ``hamiltonian`` and ``observables``.

    Attributes:
        operator: The Hamiltonian, without its ``constants``.
        num_orbitals: The number of spatial orbitals, or else of sites or of modals.
        num_particles: The numbers of α and β electrons, if the problem comes with them.
        kind: What the orbitals stand for.
        constants: The energies that are added to every eigenvalue, by name, in hartree.
        properties: The operators to evaluate in the final state, by name.
        system: The symmetry of a molecule, and where its integrals come from.
        filled: The orbitals of a user's mean field, unless they are the first ones.
        num_modals: For vibrations, how many modals each mode has.
        mean_field: The figures of the mean field.
        given_atoms: Builds the problem as the checkpoints of earlier releases know it, if that
            differs, as when atoms were moved onto their symmetry.
        source: The problem of Qiskit Nature that this was converted from, if any.
        mapper: The mapper in use, or before ``prepare`` the default. None is Jordan-Wigner.
        chosen: The reference, once there is one.
        tie: The words for what fixes that reference, such as ``"occupied="``, if anything does.
        orbitals: The α and β mean-field orbitals that took the place of the sites or of the given
            orbitals, if any did, as columns over those, of shape ``(2, n, n)``.
        new_orbitals: When ``prepare`` gives a molecule such orbitals: ``"always"``, as for an
            FCIDUMP file, or only ``"if_mixed"``, where no determinant is close to the mean field.
            An array gives the orbitals themselves.
        requests: The states that a PySCF object asks for, which ``workflows.requests`` follows.
    """

    operator: Integrals | FermionSum | PauliSum | SparsePauliOp
    num_orbitals: int
    num_particles: tuple[int, int] | None = None
    kind: Literal["molecule", "lattice", "spins", "vibrations"] = "molecule"
    constants: Mapping[str, float] = field(default_factory=dict)
    properties: Mapping[str, object] = field(default_factory=dict)
    system: System = field(default_factory=System)
    filled: Occupied | None = None
    num_modals: tuple[int, ...] = ()
    mean_field: MeanField = field(default_factory=MeanField)
    given_atoms: Callable[[], "Problem"] | None = None
    source: Any = None
    mapper: Any = None
    chosen: Reference | None = None
    tie: str | None = None
    orbitals: Floats | None = None
    new_orbitals: Literal["never", "if_mixed", "always"] | Floats = "never"
    requests: tuple[Request, ...] = ()

    @property
    def offset(self) -> float:
        """The sum of the constant energies, in hartree."""
        return float(np.real(sum(self.constants.values())))

    @property
    def reference(self) -> Reference:
        """The reference state, with the encoding of modes on qubits."""
        if self.chosen is None:
            raise ValueError("The problem has no reference yet. Prepare it first.")
        return self.chosen

    @property
    def determinant(self) -> int:
        """The occupied modes of the reference."""
        return self.reference.determinant

    @cached_property
    def hamiltonian(self) -> Hamiltonian:
        """The operator, checked against the reference."""
        return Hamiltonian(self.operator, self.reference)

    @cached_property
    def observables(self) -> dict[str, object]:
        """The properties as a solver takes them, under the encoding of the reference."""
        observables = dict(self.properties)
        for key, operator in self.properties.items():
            name, encoding = f"The auxiliary operator {key!r}", self.reference.encoding
            if isinstance(operator, FermionSum):
                observables[key] = map_fermionic(operator, encoding, name, real_part=True)
            elif isinstance(operator, Integrals):
                observables[key] = map_integrals(operator, encoding)
        return observables

    @property
    def is_vibrational(self) -> bool:
        """Whether the qubits are modals, among whose basis states there is nothing to search."""
        return self.kind == "vibrations"

    @property
    def is_of_spins(self) -> bool:
        """Whether each qubit is a spin."""
        return self.kind == "spins"

    @property
    def has_qubit_properties(self) -> bool:
        """Whether a property is mapped already, and so cannot follow another encoding."""
        unmapped = FermionSum | Integrals | OneBody | SpinSquare
        return not all(isinstance(operator, unmapped) for operator in self.properties.values())

    @property
    def is_tied_to_sector(self) -> bool:
        """Whether an operator is known only on the qubits of one tapered sector."""
        free = isinstance(self.operator, Integrals) and not self.has_qubit_properties
        return bool(self.reference.encoding.tapers) and not free

    def at(self, determinant: int) -> "Problem":
        """Return the problem with another reference. Tapered qubits take that one's values."""
        if determinant == self.determinant:
            return self
        encoding = self.reference.encoding
        if self.is_tied_to_sector and not encoding.holds(determinant):
            raise ValueError(
                "The state lies outside the sector that the mapper keeps, and an operator is given "
                "on that sector's qubits. Give it as a FermionicOp, or use a mapper without "
                "reduction or tapering."
            )
        encoding = encoding.in_sector_of(determinant)
        moved = replace(self.reference, determinant=determinant, encoding=encoding)
        return replace(self, chosen=moved)

    def occupied(self, determinant: int) -> Occupied | tuple[int, ...]:
        """Return a determinant as ``occupied=`` takes it."""
        return self._shells(determinant) if self.reference.shells else set_bits(determinant)

    def irrep_of(self, determinant: int) -> str | None:
        """Name the irrep of a determinant, if the orbitals have names."""
        return self.system.irrep_of(*self._shells(determinant))

    def has_irrep(self, determinants: Masks) -> np.ndarray:
        """Tell which determinants have the irrep that the problem asks for."""
        products = np.zeros_like(determinants)
        for mode, irrep in enumerate(self.system.mode_irreps or ()):
            products ^= (determinants >> mode & 1) * irrep
        return products == self.system.irrep_id

    def _shells(self, determinant: int) -> Occupied:
        beta, alpha = divmod(determinant, 1 << self.num_orbitals)
        return set_bits(alpha), set_bits(beta)


def with_given_atoms(problem: Problem) -> Problem:
    """Return the problem with its atoms and orbitals as given, as earlier releases solved it."""
    given = problem if problem.given_atoms is None else problem.given_atoms()
    return replace(given, new_orbitals="never")
