"""Wraps active-space integrals as a Qiskit Nature problem."""

import logging

from qiskit_nature.second_q.hamiltonians import ElectronicEnergy
from qiskit_nature.second_q.operators.symmetric_two_body import S1Integrals
from qiskit_nature.second_q.problems import ElectronicBasis, ElectronicStructureProblem
from qiskit_nature.second_q.properties import AngularMomentum, Magnetization, ParticleNumber

from qiskit_pqe.arrays import Floats
from qiskit_pqe.chemistry.fock import first_occupations
from qiskit_pqe.chemistry.space import ActiveSpace
from qiskit_pqe.operators.integrals import DeterminantEnergy, Integrals

_LOGGER = logging.getLogger(__name__)

#: The key of what the frozen orbitals add to the energy and to the dipole moment.
FROZEN = "frozen orbitals"


def build_problem(
    active: Integrals, space: ActiveSpace, nuclear_repulsion: float, levels: Floats
) -> ElectronicStructureProblem:
    """Return the problem whose reference determinant fills the first orbitals.

    Args:
        active: The integrals over active orbitals. Their constant is the frozen orbitals' energy.
        space: The active space.
        nuclear_repulsion: The rest of the constant energy.
        levels: The α and β energies of all orbitals, of shape ``(2, n)``.
    """
    (h_a, h_b), (aa, ab, bb) = active.one_body, active.two_body
    restricted = active.is_restricted
    beta = () if restricted else (h_b, S1Integrals(bb), S1Integrals(ab.transpose(2, 3, 0, 1)))
    hamiltonian = ElectronicEnergy.from_raw_integrals(h_a, S1Integrals(aa), *beta)
    hamiltonian.nuclear_repulsion_energy = nuclear_repulsion
    if space.num_frozen:
        hamiltonian.constants[FROZEN] = active.constant

    size = space.num_orbitals
    problem = ElectronicStructureProblem(hamiltonian)
    problem.basis = ElectronicBasis.MO
    problem.num_particles = space.num_particles
    filled = first_occupations(size, space.num_particles)
    problem.reference_energy = DeterminantEnergy(active).energy(filled) + nuclear_repulsion
    problem.orbital_energies = levels[0, space.window]
    problem.properties.particle_number = ParticleNumber(size)
    problem.properties.magnetization = Magnetization(size)
    if restricted:  # otherwise S² needs the overlap of α and β orbitals, which integrals lack
        problem.properties.angular_momentum = AngularMomentum(size)
    else:
        problem.orbital_energies_b = levels[1, space.window]

    edges = [edge for edge in (space.window.start, space.window.stop) if 0 < edge < len(levels[0])]
    if any(abs(levels[:, edge] - levels[:, edge - 1]).min() < 1e-6 for edge in edges):
        _LOGGER.warning("The active space takes only some of a set of degenerate orbitals.")
    return problem
