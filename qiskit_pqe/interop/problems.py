"""From the problems of Qiskit Nature to our own and back, without mapping anything slowly."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TypeAlias

import numpy as np
from qiskit_nature.second_q.formats.molecule_info import MoleculeInfo
from qiskit_nature.second_q.hamiltonians import ElectronicEnergy
from qiskit_nature.second_q.mappers import DirectMapper, JordanWignerMapper, LogarithmicMapper
from qiskit_nature.second_q.operators import ElectronicIntegrals, FermionicOp, SpinOp
from qiskit_nature.second_q.problems import (
    BaseProblem,
    EigenstateResult,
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
from qiskit_nature.units import DistanceUnit

from qiskit_pqe.chemistry.problem import FROZEN, Problem, with_given_atoms
from qiskit_pqe.chemistry.properties import DIPOLES, electron_counts
from qiskit_pqe.chemistry.pyscf_objects import PySCFObject, from_pyscf, is_pyscf
from qiskit_pqe.chemistry.system import System
from qiskit_pqe.interop.integrals import from_nature, one_body_from_nature, to_nature_energy
from qiskit_pqe.operators.fermionic import FermionSum
from qiskit_pqe.operators.integrals import Integrals
from qiskit_pqe.operators.observables import OneBody, SpinSquare
from qiskit_pqe.solvers.result import PQEResult

#: What :func:`~qiskit_pqe.solve` takes.
AnyProblem: TypeAlias = BaseProblem | PySCFObject


def to_problem(source: AnyProblem | Problem) -> Problem:
    """Convert a molecule, a fermionic lattice model, a spin model or a molecule's vibrations."""
    if isinstance(source, Problem):
        return source
    if is_pyscf(source):
        return replace(from_pyscf(source), mapper=JordanWignerMapper())
    if isinstance(source, ElectronicStructureProblem):
        return _molecule(source)
    if not isinstance(source, BaseProblem):
        raise TypeError(
            f"Expected a Qiskit Nature problem or a PySCF object, got {type(source).__name__}. "
            "For a qubit operator, use PQE(...).compute_minimum_eigenvalue(operator)."
        )
    operator, properties = source.second_q_ops()
    size = operator.register_length
    if isinstance(source, VibrationalStructureProblem):
        model = Problem(
            kind="vibrations",
            operator=DirectMapper().map(operator),
            num_orbitals=size,
            num_modals=tuple(source.num_modals),
            mapper=DirectMapper(),
        )
    elif isinstance(operator, FermionicOp):
        model = Problem(
            kind="lattice",
            operator=FermionSum.of(operator),
            num_orbitals=(size + 1) // 2,
            mapper=JordanWignerMapper(),
        )
    elif isinstance(operator, SpinOp) and operator.spin == 0.5:
        mapper = LogarithmicMapper()
        model = Problem(
            kind="spins", operator=mapper.map(operator), num_orbitals=size, mapper=mapper
        )
    else:
        name = type(operator).__name__
        raise ValueError(f"solve() takes electrons or spins 1/2, but this problem has a {name}.")
    return replace(model, properties=properties, source=source)


def to_nature(problem: Problem) -> BaseProblem:
    """Return the problem that this was converted from, or else an equal one of Nature's."""
    return to_electronic_problem(problem) if problem.source is None else problem.source


def to_electronic_problem(problem: Problem) -> ElectronicStructureProblem:
    """Return Nature's problem of a molecule that was read from a file or from PySCF."""
    assert isinstance(problem.operator, Integrals)
    mean_field = problem.mean_field
    target = ElectronicStructureProblem(to_nature_energy(problem.operator, problem.constants))
    target.basis, target.num_particles = ElectronicBasis.MO, problem.num_particles
    target.reference_energy = mean_field.energy
    if mean_field.levels is not None:
        target.orbital_energies = mean_field.levels[0]
        if not problem.operator.is_restricted:
            target.orbital_energies_b = mean_field.levels[1]
    if (molecule := mean_field.molecule) is not None:
        target.molecule = MoleculeInfo(
            symbols=molecule.elements,
            coords=[tuple(position) for position in molecule.atom_coords().tolist()],
            multiplicity=molecule.spin + 1,
            charge=molecule.charge,
            units=DistanceUnit.BOHR,
            masses=molecule.atom_mass_list().tolist(),
        )
    _add_properties(target, problem)
    # Nature has no place for these. Its transformers drop them, as they should.
    vars(target).update(
        system=problem.system, given_atoms=problem.given_atoms, new_orbitals=problem.new_orbitals
    )
    return target


def interpret(problem: Problem, result: PQEResult) -> EigenstateResult:
    """Return what Nature's ``GroundStateEigensolver`` would make of a result."""
    if result.energy_offset != problem.offset:
        # The run went on from a checkpoint of the atoms as they were given.
        problem = with_given_atoms(problem)
    if not result.states:
        return to_nature(problem).interpret(result)
    several = EigenstateResult.from_result(result)
    several.eigenvalues = np.array([state.energy - result.energy_offset for state in result.states])
    others = [dict(state.properties) for state in result.states[1:]]
    # Nature looks for each property in each state, and on primitives not all are measured.
    unknown = dict.fromkeys(problem.properties, np.nan)
    known = [*(several.aux_operators_evaluated or [{}]), *others]
    several.aux_operators_evaluated = [unknown | dict(values) for values in known]
    return to_nature(problem).interpret(several)


def system_of(problem: BaseProblem) -> System:
    """Return what is known of a problem's origin: nothing, unless this package built it."""
    system = getattr(problem, "system", None)
    return system if isinstance(system, System) else System()


def _molecule(source: ElectronicStructureProblem) -> Problem:
    if source.basis == ElectronicBasis.AO:
        raise ValueError(
            "The problem is in atomic orbitals, which are not orthonormal. Use driver.run(), or a "
            "BasisTransformer, to get molecular orbitals."
        )
    energy, size = source.hamiltonian, source.hamiltonian.register_length or 0
    plain = type(energy).second_q_op is ElectronicEnergy.second_q_op
    integrals = from_nature(energy.electronic_integrals) if plain else None
    properties: dict[str, object] = {}
    for quantity in source.properties:
        properties |= _observables(quantity, size)
    return Problem(
        operator=integrals or FermionSum.of(energy.second_q_op()),
        num_orbitals=size,
        num_particles=source.num_particles,
        constants=dict(energy.constants),
        properties=properties,
        system=system_of(source),
        given_atoms=getattr(source, "given_atoms", None),
        new_orbitals=getattr(source, "new_orbitals", "if_mixed"),
        source=source,
        mapper=JordanWignerMapper(),
    )


def _observables(quantity: SparseLabelOpsFactory, size: int) -> Mapping[str, object]:
    """Return the operators of a property. Nature's standard ones take a form that is quicker."""
    name = type(quantity).__name__
    if type(quantity) in (ParticleNumber, Magnetization):
        return {name: electron_counts(size)[name]}
    if type(quantity) is AngularMomentum:
        return {name: SpinSquare(quantity.overlap)}
    if type(quantity) is ElectronicDipoleMoment:
        axes = (quantity.x_dipole, quantity.y_dipole, quantity.z_dipole)
        return {key: one_body_from_nature(a, size) for key, a in zip(DIPOLES, axes, strict=True)}
    return quantity.second_q_ops()


def _add_properties(target: ElectronicStructureProblem, problem: Problem) -> None:
    size, ours, theirs = problem.num_orbitals, problem.properties, target.properties
    if "ParticleNumber" in ours:
        theirs.particle_number = ParticleNumber(size)
    if "Magnetization" in ours:
        theirs.magnetization = Magnetization(size)
    if isinstance(spin := ours.get("AngularMomentum"), SpinSquare):
        theirs.angular_momentum = AngularMomentum(size, spin.overlap)
    if problem.mean_field.nuclear_dipole is None:
        return
    axes = []
    for name in DIPOLES:
        assert isinstance(operator := ours[name], OneBody)
        alpha, beta = operator.matrices
        beta_part = None if np.array_equal(alpha, beta) else beta
        axes.append(ElectronicIntegrals.from_raw_integrals(alpha, h1_b=beta_part))
    dipole = ElectronicDipoleMoment(*axes, reverse_dipole_sign=True)
    dipole.nuclear_dipole_moment = problem.mean_field.nuclear_dipole  # type: ignore[assignment]
    if (frozen := problem.mean_field.frozen_dipole) is not None:
        dipole.constants[FROZEN] = tuple(frozen.tolist())
    theirs.electronic_dipole_moment = dipole
