"""Turns a Nature problem into an operator, an ansatz and observables, mapping nothing slowly."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Final, TypeAlias, cast

import numpy as np
from qiskit.quantum_info import SparsePauliOp
from qiskit_nature.second_q.hamiltonians import ElectronicEnergy
from qiskit_nature.second_q.mappers import JordanWignerMapper, LogarithmicMapper, QubitMapper
from qiskit_nature.second_q.operators import FermionicOp, SpinOp
from qiskit_nature.second_q.problems import (
    BaseProblem,
    ElectronicBasis,
    ElectronicStructureProblem,
    VibrationalStructureProblem,
)
from qiskit_nature.second_q.properties import (
    AngularMomentum,
    ElectronicDipoleMoment,
    Magnetization,
    ParticleNumber,
    SparseLabelOpsFactory,
)

from qiskit_pqe.ansatz.bits import set_bits, to_mask
from qiskit_pqe.ansatz.encoding import Encoding, encoding_of
from qiskit_pqe.ansatz.product import Ansatz
from qiskit_pqe.ansatz.reference import Reference, fermion_reference
from qiskit_pqe.chemistry.pyscf_objects import PySCFObject, from_pyscf, is_pyscf
from qiskit_pqe.chemistry.system import Occupied, system_of
from qiskit_pqe.ci.low_determinants import lowest_of_irrep
from qiskit_pqe.ci.spins import classical_states
from qiskit_pqe.circuits.ducc import DUCC, AnsatzCircuit, PauliAnsatz
from qiskit_pqe.circuits.inspection import read_reference
from qiskit_pqe.operators.integrals import Integrals, from_nature, one_body_from_nature
from qiskit_pqe.operators.mapping import map_fermionic
from qiskit_pqe.operators.observables import OneBody, SpinSquare
from qiskit_pqe.operators.pauli import from_operator
from qiskit_pqe.workflows.lattice import MeanFieldBasis
from qiskit_pqe.workflows.prepared import Observables, Prepared, circuit_at
from qiskit_pqe.workflows.request import Request
from qiskit_pqe.workflows.vibrations import vibrational_parts

Problem: TypeAlias = BaseProblem | PySCFObject


def prepare(problem: Problem, request: Request) -> Prepared:
    """Prepare a molecule, a fermionic lattice model, a spin model or a molecule's vibrations."""
    if is_pyscf(problem):
        return _from_pyscf(problem, request)
    if isinstance(problem, ElectronicStructureProblem):
        return _molecule(problem, request)
    if isinstance(problem, VibrationalStructureProblem):
        return _vibrations(problem, request)
    if not isinstance(problem, BaseProblem):
        raise TypeError(
            f"Expected a Qiskit Nature problem or a PySCF object, got {type(problem).__name__}. "
            "For a qubit operator, use PQE(...).compute_minimum_eigenvalue(operator)."
        )
    operator, own = problem.second_q_ops()
    aux: Observables = {**own, **(request.aux_operators or {})}
    if isinstance(operator, FermionicOp):
        return _fermion_lattice(problem, operator, aux, request)
    if isinstance(operator, SpinOp) and operator.spin == 0.5:
        return _spin_lattice(problem, operator, aux, request)
    raise ValueError(
        f"solve() takes electrons or spins 1/2, but this problem has a {type(operator).__name__}."
    )


def _from_pyscf(source: PySCFObject, request: Request) -> Prepared:
    problem, filled = from_pyscf(source)
    chosen = request.occupied is not None or request.circuit is not None or request.num_particles
    if filled is not None and not (chosen or request.search):
        request = replace(request, occupied=filled)
    return _molecule(problem, request)


def _vibrations(problem: VibrationalStructureProblem, request: Request) -> Prepared:
    electronic = ("search", "num_particles", "occupied", "qubit_excitations")
    if given := [name for name in electronic if getattr(request, name) not in (None, False)]:
        raise ValueError(f"{given[0]}= has no meaning for vibrations. Leave it out.")
    operator, ansatz, observables = vibrational_parts(
        problem, request.mapper, request.excitations, request.aux_operators
    )
    return Prepared(problem, operator, ansatz, lambda _: observables, request)


def _molecule(problem: ElectronicStructureProblem, request: Request) -> Prepared:
    if problem.basis == ElectronicBasis.AO:
        raise ValueError(
            "The problem is in atomic orbitals, which are not orthonormal. Use driver.run(), or a "
            "BasisTransformer, to get molecular orbitals."
        )
    energy, size = problem.hamiltonian, problem.hamiltonian.register_length or 0
    system = system_of(problem)
    plain = type(energy).second_q_op is ElectronicEnergy.second_q_op
    integrals = from_nature(energy.electronic_integrals) if plain else None
    home = _reference_of_irrep(problem, integrals, request)
    # Listed excitations start from that reference. Others follow it, and so may a tapered mapper.
    first = replace(request, occupied=home) if home and request.tie else request
    ansatz = _fermion_ansatz(problem, first, size, problem.num_particles)
    operator = integrals or map_fermionic(
        energy.second_q_op(), ansatz.ansatz.reference.encoding, "The Hamiltonian"
    )
    unmapped: Observables = {}
    for quantity in problem.properties:
        unmapped |= _shortcuts(quantity, size) or quantity.second_q_ops()
    unmapped |= request.aux_operators or {}

    def observe(encoding: Encoding) -> Observables:
        return {
            name: map_fermionic(op, encoding, f"The auxiliary operator {name!r}", real_part=True)
            if isinstance(op, FermionicOp)
            else op
            for name, op in unmapped.items()
        }

    offset = float(np.real(sum(energy.constants.values())))
    prepared = Prepared(problem, operator, ansatz, observe, request, offset, system=system)
    if home is not None and not request.tie:
        return prepared.at(to_mask(home[0]) | to_mask(home[1]) << size)
    if system.irrep not in (None, irrep := prepared.irrep_of(prepared.determinant)):
        raise ValueError(
            f"The problem asks for the irrep {system.irrep}, but {request.tie} fixes a reference "
            f"of {irrep}. Leave out one of them."
        )
    return prepared


def _reference_of_irrep(
    problem: ElectronicStructureProblem, integrals: Integrals | None, request: Request
) -> Occupied | None:
    """Return the reference that the problem's irrep calls for, unless the caller gave one."""
    system, electrons = system_of(problem), request.num_particles
    if request.occupied is not None or request.circuit is not None:
        return None
    if electrons is None or tuple(electrons) == problem.num_particles:
        return system.occupied
    if integrals is None or system.mode_irreps is None or system.irrep_id is None:
        return None
    if found := lowest_of_irrep(integrals, electrons, system.mode_irreps, system.irrep_id):
        return found
    raise ValueError(
        f"These orbitals make no determinant of {system.irrep} with num_particles={electrons}. "
        "Choose another irrep, or a larger active space."
    )


def _shortcuts(quantity: SparseLabelOpsFactory, size: int) -> Observables | None:
    """Return one of Nature's standard properties in a form that needs no mapping."""
    identity = np.eye(size)
    if type(quantity) is ParticleNumber:
        return {"ParticleNumber": OneBody((identity, identity))}
    if type(quantity) is Magnetization:
        return {"Magnetization": OneBody((identity / 2, -identity / 2))}
    if type(quantity) is AngularMomentum:
        return {"AngularMomentum": SpinSquare(quantity.overlap)}
    if type(quantity) is ElectronicDipoleMoment:
        axes = {"X": quantity.x_dipole, "Y": quantity.y_dipole, "Z": quantity.z_dipole}
        return {f"{a}Dipole": OneBody(one_body_from_nature(part, size)) for a, part in axes.items()}
    return None


def _fermion_lattice(
    problem: BaseProblem, operator: FermionicOp, aux: Mapping[str, object], request: Request
) -> Prepared:
    ansatz = _fermion_ansatz(problem, request, (operator.register_length + 1) // 2, None)
    alpha, beta = ansatz.ansatz.reference.num_particles
    basis = MeanFieldBasis(operator, (alpha, beta))

    def observe(encoding: Encoding) -> Observables:
        return {name: basis.observable(op, encoding, name) for name, op in aux.items()}

    return Prepared(
        problem, basis.hamiltonian, ansatz, observe, request, orbitals=np.array(basis.orbitals)
    )


def _fermion_ansatz(
    problem: BaseProblem, request: Request, size: int, electrons: tuple[int, int] | None
) -> AnsatzCircuit:
    """Return the ansatz, or for a given circuit its reference alone."""
    mapper = request.mapper(problem) if callable(request.mapper) else request.mapper
    if request.circuit is None:
        return _ducc(request, size, request.electrons(electrons), mapper or JordanWignerMapper())
    reference = read_reference(request.circuit)
    if not reference.shells or reference.num_orbitals != size:
        raise ValueError(
            f"The circuit is not one of electrons in the problem's {size} orbitals. Build it for "
            "this problem, or map the Hamiltonian and use PQE(...).compute_minimum_eigenvalue."
        )
    counts = request.num_particles or electrons or reference.num_particles
    if tuple(counts) != reference.num_particles:
        raise ValueError(
            f"The circuit has {reference.num_particles} α and β electrons, but the problem "
            f"{tuple(counts)}. If that is meant, pass num_particles={reference.num_particles}."
        )
    if mapper is not None and encoding_of(mapper, 2 * size) != reference.encoding:
        raise ValueError("The circuit was built for another mapper. Leave out mapper=.")
    return _bare(reference)


def _ducc(
    request: Request, size: int, electrons: tuple[int, int], mapper: QubitMapper
) -> AnsatzCircuit:
    occupied = cast(Sequence[Sequence[int]] | None, request.occupied)
    if callable(request.mapper) and not request.has_qubit_operators:
        # A function is told nothing of the reference, so its mapper may keep another sector.
        reference = fermion_reference(size, electrons, JordanWignerMapper(), occupied)
        if not (encoding := encoding_of(mapper, 2 * size)).holds(reference.determinant):
            kind: Final = "qubit" if request.qubit_excitations else "fermion"
            return circuit_at(Reference(encoding, reference.determinant, kind), request)
    return DUCC(
        size,
        electrons,
        mapper,
        excitations=request.excitations,
        occupied=occupied,
        qubit_excitations=request.qubit_excitations,
    )


def _spin_lattice(
    problem: BaseProblem, operator: SpinOp, aux: Mapping[str, object], request: Request
) -> Prepared:
    mapper = LogarithmicMapper() if request.mapper is None else request.mapper
    fermionic = request.num_particles is not None or request.qubit_excitations
    if not isinstance(mapper, LogarithmicMapper) or fermionic:
        raise ValueError(
            "A spin model takes one qubit a spin: leave out mapper, num_particles and "
            "qubit_excitations."
        )
    size = operator.register_length
    mapped: SparsePauliOp = mapper.map(operator)
    if request.circuit is not None:
        ansatz = _bare(reference := read_reference(request.circuit))
        if reference.shells or reference.encoding.num_qubits != size:
            raise ValueError(f"This model of {size} spins needs a PauliAnsatz({size}).")
    else:
        occupied = () if request.occupied is None else request.occupied
        if not request.tie:
            lowest = classical_states(from_operator(mapped, size, "The Hamiltonian"))[0]
            occupied = set_bits(int(lowest))
        ansatz = PauliAnsatz(size, excitations=request.excitations, occupied=occupied)  # type: ignore[arg-type]
    observables = {
        name: mapper.map(op, register_length=size) if isinstance(op, SpinOp) else op
        for name, op in aux.items()
    }
    return Prepared(problem, mapped, ansatz, lambda _: observables, request)


def _bare(reference: Reference) -> AnsatzCircuit:
    return AnsatzCircuit(Ansatz.of(reference, ()))
