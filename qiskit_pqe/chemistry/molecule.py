"""From a geometry to a Qiskit Nature problem, by PySCF's Hartree-Fock."""

import warnings

import numpy as np
from pyscf import ao2mo, gto, lib
from qiskit_nature.second_q.formats.molecule_info import MoleculeInfo
from qiskit_nature.second_q.operators import ElectronicIntegrals
from qiskit_nature.second_q.problems import ElectronicStructureProblem
from qiskit_nature.second_q.properties import ElectronicDipoleMoment
from qiskit_nature.units import DistanceUnit

from qiskit_pqe.arrays import Floats
from qiskit_pqe.chemistry.basis import build_molecule, count_core_orbitals
from qiskit_pqe.chemistry.geometry import Geometry
from qiskit_pqe.chemistry.orbitals import hartree_fock
from qiskit_pqe.chemistry.problem import FROZEN, build_problem
from qiskit_pqe.chemistry.space import check_charge_and_spin, choose_space, split_electrons
from qiskit_pqe.exceptions import ConvergenceWarning
from qiskit_pqe.operators.integrals import Integrals


def molecule_problem(
    geometry: Geometry,
    *,
    basis: str = "sto-3g",
    charge: int = 0,
    spin: int | None = None,
    frozen_core: bool = False,
    active_space: tuple[int, int] | None = None,
) -> ElectronicStructureProblem:
    """Build the problem of a molecule in its RHF or ROHF orbitals.

    The Hamiltonian is that of Nature's ``PySCFDriver``, except that the signs of orbitals and the
    rotations among degenerate ones are the same in every run, and follow the point group.

    Args:
        geometry: The atoms, such as a frame from :func:`read_xyz`.
        basis: The name of a basis set in PySCF. Its core potentials, if any, are used.
        charge: The total charge.
        spin: 2S, the number of unpaired electrons. None is the lowest that fits.
        frozen_core: Whether to freeze the noble-gas core of every atom.
        active_space: The numbers of electrons and orbitals to keep around the Fermi level.

    Raises:
        ValueError: The geometry, basis set, charge, spin or active space is impossible, or more
            than 32 orbitals would be active.

    Warns:
        ConvergenceWarning: Hartree-Fock did not converge.
    """
    check_charge_and_spin(charge, spin)
    molecule = build_molecule(geometry, basis)
    electrons = split_electrons(molecule.nelectron, charge, spin, molecule.nao)
    num_core = count_core_orbitals(molecule) if frozen_core else 0
    choose_space(molecule.nao, electrons, active_space, num_core)  # refuse before any work
    # As arguments of build(), zeros would be taken for 'leave as it is'.
    molecule.charge, molecule.spin = int(charge), electrons[0] - electrons[1]
    molecule.build()

    with lib.with_omp_threads(1):  # see run_scf
        solver, orbitals, levels = hartree_fock(molecule)
        # PySCF drops orbitals from a nearly dependent basis, so count them again.
        space = choose_space(len(levels), electrons, active_space, num_core)
        frozen, active = orbitals[:, : space.num_frozen], orbitals[:, space.window]
        density = 2 * frozen @ frozen.T
        coulomb, exchange = solver.get_jk(molecule, density)
    if not solver.converged:
        message = (
            "Hartree-Fock did not converge, so the orbitals may be a poor reference. Check the "
            "geometry, charge and spin."
        )
        warnings.warn(message, ConvergenceWarning, stacklevel=2)

    bare, field = solver.get_hcore(), coulomb - exchange / 2
    integrals = Integrals.restricted(
        active.T @ (bare + field) @ active,
        ao2mo.restore(1, ao2mo.full(molecule, active), space.num_orbitals),
        float(np.vdot(density, bare + field / 2)),
    )
    problem = build_problem(integrals, space, float(molecule.energy_nuc()), np.array([levels] * 2))
    problem.properties.electronic_dipole_moment = _dipole(molecule, active, density)
    problem.molecule = MoleculeInfo(
        symbols=molecule.elements,
        coords=[tuple(position) for position in molecule.atom_coords().tolist()],
        multiplicity=molecule.spin + 1,
        charge=molecule.charge,
        units=DistanceUnit.BOHR,
        masses=molecule.atom_mass_list().tolist(),
    )
    return problem


def _dipole(molecule: gto.Mole, active: Floats, frozen_density: Floats) -> ElectronicDipoleMoment:
    positions = molecule.intor_symmetric("int1e_r")
    x, y, z = (ElectronicIntegrals.from_raw_integrals(active.T @ r @ active) for r in positions)
    dipole = ElectronicDipoleMoment(x, y, z, reverse_dipole_sign=True)
    dipole.nuclear_dipole_moment = molecule.atom_charges() @ molecule.atom_coords()
    if frozen_density.any():
        dipole.constants[FROZEN] = tuple(np.tensordot(positions, frozen_density).tolist())
    return dipole
