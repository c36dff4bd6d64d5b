"""Turns a Nature problem into an operator, an ansatz and observables, mapping nothing slowly."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit_nature.second_q.hamiltonians import ElectronicEnergy
from qiskit_nature.second_q.mappers import JordanWignerMapper, LogarithmicMapper, QubitMapper
from qiskit_nature.second_q.operators import FermionicOp, SpinOp
from qiskit_nature.second_q.problems import (
    BaseProblem,
    ElectronicBasis,
    ElectronicStructureProblem,
)
from qiskit_nature.second_q.properties import (
    AngularMomentum,
    ElectronicDipoleMoment,
    Magnetization,
    ParticleNumber,
)

from qiskit_pqe.ansatz.encoding import Encoding
from qiskit_pqe.ansatz.product import Ansatz
from qiskit_pqe.arrays import Floats
from qiskit_pqe.circuits.ducc import DUCC, AnsatzCircuit, PauliAnsatz
from qiskit_pqe.circuits.inspection import read_reference
from qiskit_pqe.operators.integrals import from_nature, one_body_from_nature
from qiskit_pqe.operators.mapping import map_fermionic
from qiskit_pqe.operators.observables import OneBody, SpinSquare
from qiskit_pqe.workflows.lattice import MeanFieldBasis


@dataclass(frozen=True)
class Request:
    """What the caller of ``solve`` chose about the ansatz."""

    mapper: Any = None
    excitations: Any = "sd"
    num_particles: tuple[int, int] | None = None
    occupied: Any = None
    qubit_excitations: bool = False
    aux_operators: Mapping[str, Any] | None = None
    search: bool = False
    circuit: QuantumCircuit | None = None

    def ducc(self, problem: BaseProblem, size: int, electrons: tuple[int, int]) -> AnsatzCircuit:
        """Return the ansatz for a problem with this many orbitals and electrons."""
        if self.circuit is not None:
            return AnsatzCircuit(Ansatz.of(read_reference(self.circuit), ()))
        mapper = self.mapper(problem) if callable(self.mapper) else self.mapper
        return DUCC(
            size,
            electrons,
            JordanWignerMapper() if mapper is None else mapper,
            excitations=self.excitations,
            occupied=self.occupied,
            qubit_excitations=self.qubit_excitations,
        )

    def electrons(self, default: Any) -> tuple[int, int]:
        """Return the numbers of α and β electrons."""
        if self.num_particles is not None:
            return self.num_particles
        if np.iterable(self.occupied) and all(np.iterable(shell) for shell in self.occupied):
            return tuple(len(shell) for shell in self.occupied)  # type: ignore[return-value]
        if default is None:
            raise ValueError(
                "The problem has no electron count. Give the filling as num_particles=(α, β)."
            )
        return default


@dataclass(frozen=True)
class Prepared:
    """A problem as the solvers take it."""

    operator: Any
    ansatz: AnsatzCircuit
    observables: dict[str, Any] = field(default_factory=dict)
    offset: float = 0.0
    orbitals: Floats | None = None


def prepare(problem: BaseProblem, request: Request) -> Prepared:
    """Prepare a molecule, a fermionic lattice model or a spin model."""
    if isinstance(problem, ElectronicStructureProblem):
        return _molecule(problem, request)
    if not isinstance(problem, BaseProblem):
        raise TypeError(
            f"Expected a Qiskit Nature problem, got {type(problem).__name__}. "
            "For a qubit operator, use PQE(...).compute_minimum_eigenvalue(operator)."
        )
    operator, aux = problem.second_q_ops()
    aux = {**aux, **(request.aux_operators or {})}
    if isinstance(operator, FermionicOp):
        return _fermion_lattice(problem, operator, aux, request)
    if isinstance(operator, SpinOp) and operator.spin == 0.5:
        return _spin_lattice(operator, aux, request)
    raise ValueError(
        f"solve() takes electrons or spins 1/2, but this problem has a {type(operator).__name__}."
    )


def _molecule(problem: ElectronicStructureProblem, request: Request) -> Prepared:
    if problem.basis == ElectronicBasis.AO:
        raise ValueError(
            "The problem is in atomic orbitals, which are not orthonormal. Use driver.run(), or a "
            "BasisTransformer, to get molecular orbitals."
        )
    energy, size = problem.hamiltonian, problem.hamiltonian.register_length or 0
    ansatz = request.ducc(problem, size, request.electrons(problem.num_particles))
    encoding = ansatz.ansatz.reference.encoding
    plain = type(energy).second_q_op is ElectronicEnergy.second_q_op
    operator = (from_nature(energy.electronic_integrals) if plain else None) or map_fermionic(
        energy.second_q_op(), encoding, "The Hamiltonian"
    )
    observables: dict[str, Any] = {}
    for quantity in problem.properties:
        observables |= _shortcuts(quantity, size) or quantity.second_q_ops()
    observables |= request.aux_operators or {}
    offset = float(np.real(sum(energy.constants.values())))
    return Prepared(operator, ansatz, _mapped(observables, encoding), offset)


def _shortcuts(quantity: Any, size: int) -> dict[str, Any] | None:
    """Return one of Nature's standard properties in a form that needs no mapping."""
    kind, identity = type(quantity), np.eye(size)
    if kind is ParticleNumber:
        return {kind.__name__: OneBody((identity, identity))}
    if kind is Magnetization:
        return {kind.__name__: OneBody((identity / 2, -identity / 2))}
    if kind is AngularMomentum:
        return {kind.__name__: SpinSquare(quantity.overlap)}
    if kind is ElectronicDipoleMoment:
        axes = {"X": quantity.x_dipole, "Y": quantity.y_dipole, "Z": quantity.z_dipole}
        return {f"{a}Dipole": OneBody(one_body_from_nature(part, size)) for a, part in axes.items()}
    return None


def _mapped(observables: Mapping[str, Any], encoding: Encoding) -> dict[str, Any]:
    return {
        name: map_fermionic(op, encoding, f"The auxiliary operator {name!r}", real_part=True)
        if isinstance(op, FermionicOp)
        else op
        for name, op in observables.items()
    }


def _fermion_lattice(
    problem: BaseProblem, operator: FermionicOp, aux: dict[str, Any], request: Request
) -> Prepared:
    electrons = request.electrons(None)
    ansatz = request.ducc(problem, (operator.register_length + 1) // 2, electrons)
    encoding = ansatz.ansatz.reference.encoding
    basis = MeanFieldBasis(operator, electrons)
    observables = {name: basis.observable(op, encoding, name) for name, op in aux.items()}
    return Prepared(basis.hamiltonian, ansatz, observables, orbitals=np.array(basis.orbitals))


def _spin_lattice(operator: SpinOp, aux: dict[str, Any], request: Request) -> Prepared:
    mapper: QubitMapper = LogarithmicMapper() if request.mapper is None else request.mapper
    if not isinstance(mapper, LogarithmicMapper) or request.num_particles is not None:
        raise ValueError("A spin model takes one qubit a spin: leave out mapper and num_particles.")
    size = operator.register_length
    occupied = () if request.occupied is None else request.occupied
    ansatz = PauliAnsatz(size, excitations=request.excitations, occupied=occupied)
    observables = {
        name: mapper.map(op, register_length=size) if isinstance(op, SpinOp) else op
        for name, op in aux.items()
    }
    return Prepared(mapper.map(operator), ansatz, observables)
