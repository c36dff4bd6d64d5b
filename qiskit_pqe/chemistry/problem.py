"""Wraps active-space integrals as a Qiskit Nature problem."""

import logging
from dataclasses import dataclass, replace

import numpy as np
from qiskit_nature.second_q.hamiltonians import ElectronicEnergy
from qiskit_nature.second_q.operators.symmetric_two_body import S1Integrals
from qiskit_nature.second_q.problems import ElectronicBasis, ElectronicStructureProblem
from qiskit_nature.second_q.properties import AngularMomentum, Magnetization, ParticleNumber

from qiskit_pqe.arrays import Floats, Indices
from qiskit_pqe.chemistry.active_space import ActiveSpace
from qiskit_pqe.chemistry.fock import first_occupations
from qiskit_pqe.chemistry.system import System, attach
from qiskit_pqe.ci.low_determinants import lowest_of_irrep
from qiskit_pqe.operators.integrals import DeterminantEnergy, Integrals

_LOGGER = logging.getLogger(__name__)

#: The key of what the frozen orbitals add to the energy and to the dipole moment.
FROZEN = "frozen orbitals"
#: Levels closer than this, in hartree, are degenerate but for rounded coordinates.
_SPLIT = 1e-4


@dataclass(frozen=True, eq=False)
class OrbitalSet:
    """All the orbitals of a system, the occupied ones first, and the choice of active ones.

    Attributes:
        levels: The α and β orbital energies, of shape ``(2, n)``.
        irreps: The α and β irreps in the same shape, numbered as in ``system``, or None.
        space: The active space.
        system: What is known apart from the active space.
    """

    levels: Floats
    irreps: Indices | None
    space: ActiveSpace
    system: System


def find_irrep(name: str | int, names: tuple[str, ...]) -> str:
    """Return an irrep as ``names`` spells it, or refuse it."""
    spelled = str(name).strip().lower().replace("''", '"')
    for known in names:
        if known.lower() == spelled:
            return known
    raise ValueError(f"There is no irrep {name!r} here. Choose from: {', '.join(names)}.")


def build_problem(
    active: Integrals, orbitals: OrbitalSet, nuclear_repulsion: float
) -> ElectronicStructureProblem:
    """Return the problem whose Hartree-Fock determinant fills the first orbitals.

    Args:
        active: The integrals over active orbitals. Their constant is the frozen orbitals' energy.
        orbitals: The orbitals that they were chosen from.
        nuclear_repulsion: The rest of the constant energy.
    """
    space, levels = orbitals.space, orbitals.levels
    (h_a, h_b), (aa, ab, bb) = active.one_body, active.two_body
    restricted = active.is_restricted
    beta = () if restricted else (h_b, S1Integrals(bb), S1Integrals(ab.transpose(2, 3, 0, 1)))
    hamiltonian = ElectronicEnergy.from_raw_integrals(h_a, S1Integrals(aa), *beta)
    hamiltonian.nuclear_repulsion_energy = nuclear_repulsion
    if space.frozen:
        hamiltonian.constants[FROZEN] = active.constant

    size = active.num_orbitals
    problem = ElectronicStructureProblem(hamiltonian)
    problem.basis = ElectronicBasis.MO
    problem.num_particles = space.num_particles
    filled = first_occupations(size, space.num_particles)
    problem.reference_energy = DeterminantEnergy(active).energy(filled) + nuclear_repulsion
    problem.orbital_energies = levels[0, space.active]
    problem.properties.particle_number = ParticleNumber(size)
    problem.properties.magnetization = Magnetization(size)
    if restricted:  # otherwise S² needs the overlap of α and β orbitals, which integrals lack
        problem.properties.angular_momentum = AngularMomentum(size)
    else:
        problem.orbital_energies_b = levels[1, space.active]
    attach(problem, _describe(active, orbitals))

    others = np.delete(levels, space.active, axis=1)
    if np.abs(levels[:, space.active, None] - others[:, None]).min(initial=np.inf) < _SPLIT:
        _LOGGER.warning("The active space takes only some of a set of degenerate orbitals.")
    return problem


def _describe(active: Integrals, orbitals: OrbitalSet) -> System:
    """Add the active space to the description, and the reference of the irrep asked for."""
    space = orbitals.space
    system = replace(
        orbitals.system, num_frozen=len(space.frozen), active_orbitals=tuple(space.active)
    )
    if orbitals.irreps is None:
        return system
    irreps = orbitals.irreps[:, space.active]
    system = replace(system, mode_irreps=tuple(irreps.ravel().tolist()))
    if system.irrep_id is None:
        return system
    occupied = lowest_of_irrep(active, space.num_particles, irreps, system.irrep_id)
    if occupied is None:
        names = ", ".join(system.irrep_names[irrep] for irrep in irreps[0])
        raise ValueError(
            f"No state of {space.num_particles} α and β electrons has the irrep {system.irrep}: "
            f"the active orbitals are {names}. Choose another with irrep=, or other orbitals."
        )
    return replace(system, occupied=occupied)
