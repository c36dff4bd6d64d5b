"""From a geometry to a Qiskit Nature problem, by PySCF's Hartree-Fock."""

import warnings
from collections import defaultdict
from collections.abc import Sequence
from copy import copy
from dataclasses import replace

import numpy as np
from pyscf import gto, lib, scf
from qiskit_nature.second_q.formats.molecule_info import MoleculeInfo
from qiskit_nature.second_q.operators import ElectronicIntegrals
from qiskit_nature.second_q.problems import ElectronicStructureProblem
from qiskit_nature.second_q.properties import ElectronicDipoleMoment
from qiskit_nature.units import DistanceUnit

from qiskit_pqe.arrays import Floats
from qiskit_pqe.chemistry.active_space import (
    ActiveSpace,
    check_charge_and_spin,
    choose_space,
    split_electrons,
)
from qiskit_pqe.chemistry.basis import build_molecule, count_core_orbitals
from qiskit_pqe.chemistry.geometry import Geometry, hill_formula
from qiskit_pqe.chemistry.orbitals import hartree_fock
from qiskit_pqe.chemistry.problem import FROZEN, OrbitalSet, build_problem, find_irrep
from qiskit_pqe.chemistry.symmetry import Frame, adapt
from qiskit_pqe.chemistry.system import System, attach_given_atoms
from qiskit_pqe.chemistry.transform import active_integrals
from qiskit_pqe.exceptions import ConvergenceWarning

#: The share of an orbital below which a kind of atomic orbital is not named, and how many are.
_MINOR_SHARE, _MAX_SHARES = 0.1, 3


def molecule_problem(
    geometry: Geometry,
    *,
    basis: str = "sto-3g",
    charge: int | None = None,
    spin: int | None = None,
    frozen_core: bool = False,
    active_space: tuple[int, int] | None = None,
    active_orbitals: Sequence[int] | None = None,
    irrep: str | None = None,
    ecp: str | None = None,
) -> ElectronicStructureProblem:
    """Build the problem of a molecule in its RHF or ROHF orbitals.

    The Hamiltonian is that of Nature's ``PySCFDriver``, except that an excited or unstable SCF
    solution is left for a lower one, and that the signs of orbitals and the rotations among
    degenerate ones are the same in every run, and follow the point group.

    Args:
        geometry: The atoms, such as a frame from :func:`read_xyz`.
        basis: The name of a basis set in PySCF. Its core potentials, if any, are used.
        charge: The total charge. None is the geometry's, or else 0.
        spin: 2S, the number of unpaired electrons. None is the geometry's, unless the charge is
            another, or else the lowest that fits.
        frozen_core: Whether to freeze the noble-gas core of every atom.
        active_space: The numbers of electrons and orbitals to keep around the Fermi level.
        active_orbitals: Or the orbitals to keep, counted from 0 by occupation and then energy.
        irrep: The irrep, in the Abelian point group, whose lowest state :func:`solve` is to find.
        ecp: The name of core potentials in PySCF, used on every element that has one.

    Raises:
        ValueError: The geometry, basis set, charge, spin, irrep or active space is impossible, or
            more than 32 orbitals would be active.

    Warns:
        ConvergenceWarning: Hartree-Fock did not converge.
    """
    return Molecule(
        geometry,
        basis=basis,
        charge=charge,
        spin=spin,
        frozen_core=frozen_core,
        active_space=active_space,
        active_orbitals=active_orbitals,
        irrep=irrep,
        ecp=ecp,
    ).problem()


class Molecule:
    """The arguments of :func:`molecule_problem`, checked before any SCF is run."""

    def __init__(
        self,
        geometry: Geometry,
        *,
        basis: str,
        charge: int | None,
        spin: int | None,
        frozen_core: bool,
        active_space: tuple[int, int] | None,
        active_orbitals: Sequence[int] | None,
        irrep: str | None,
        ecp: str | None,
    ) -> None:
        molecule = build_molecule(geometry, basis, ecp)
        check_charge_and_spin(charge or 0, spin)
        given, (charge, spin) = spin, geometry.state(charge, spin)
        try:
            alpha, beta = split_electrons(molecule.nelectron, charge, spin, molecule.nao)
        except ValueError as error:
            if spin is None or given is not None:
                raise
            raise ValueError(f"The file gives multiplicity {spin + 1}, but: {error}") from None
        # As arguments of build(), zeros would be taken for "leave as it is".
        molecule.charge, molecule.spin = int(charge), alpha - beta
        self._given = molecule
        self._molecule, self._frame = adapt(molecule)
        self._choice = active_space, active_orbitals, count_core_orbitals(molecule) * frozen_core
        self._space(molecule.nao)
        self._system = System(
            formula=hill_formula(molecule.elements),
            charge=molecule.charge,
            basis=basis,
            ecp=ecp or basis if molecule.ecp else None,
            orbitals="ROHF" if molecule.spin else "RHF",
            point_group=self._frame.molecule.groupname,
            irrep_names=self._frame.names,
            irrep=None if irrep is None else find_irrep(irrep, self._frame.names),
        )

    def check_size(self) -> None:
        """Refuse more active orbitals than a problem may have. Listing them is still possible."""
        self._space(self._molecule.nao).check_size()

    def problem(self) -> ElectronicStructureProblem:
        """Run the SCF, and return the problem of the active orbitals."""
        molecule = self._molecule
        self.check_size()
        solver = scf.RHF(molecule)
        coefficients, orbitals = self._solve(solver)
        space = orbitals.space
        frozen, active = coefficients[:, space.frozen], coefficients[:, space.active]
        with lib.with_omp_threads(1):  # see run_scf
            integrals = active_integrals(solver, frozen, active)
        problem = build_problem(integrals, orbitals, float(molecule.energy_nuc()))
        problem.properties.electronic_dipole_moment = _dipole(molecule, frozen, active)
        problem.molecule = MoleculeInfo(
            symbols=molecule.elements,
            coords=[tuple(position) for position in molecule.atom_coords().tolist()],
            multiplicity=molecule.spin + 1,
            charge=molecule.charge,
            units=DistanceUnit.BOHR,
            masses=molecule.atom_mass_list().tolist(),
        )
        if molecule is not self._given:
            attach_given_atoms(problem, self._unmoved_problem)
        return problem

    def _unmoved_problem(self) -> ElectronicStructureProblem:
        unmoved, frame = copy(self), Frame.of(self._given)
        unmoved._molecule, unmoved._frame = self._given, frame
        group = frame.molecule.groupname
        unmoved._system = replace(
            self._system, point_group=group, irrep_names=frame.names, irrep=None
        )
        return unmoved.problem() if self._system.irrep is None else self.problem()

    def listing(self) -> tuple[OrbitalSet, list[str]]:
        """Run the SCF, and return all the orbitals with the main atomic orbitals of each."""
        coefficients, orbitals = self._solve(scf.RHF(self._molecule))
        return orbitals, _characters(self._molecule, coefficients)

    def _space(self, num_orbitals: int) -> ActiveSpace:
        return choose_space(num_orbitals, self._molecule.nelec, *self._choice)

    def _solve(self, solver: scf.hf.SCF) -> tuple[Floats, OrbitalSet]:
        symmetric = self._system.irrep is not None
        coefficients, levels, converged = hartree_fock(solver, self._frame, symmetric)
        if not converged:
            message = (
                "Hartree-Fock did not converge, so the orbitals may be a poor reference. Check the "
                "geometry, charge and spin."
            )
            warnings.warn(message, ConvergenceWarning, stacklevel=4)
        irreps = self._frame.irreps_of(coefficients)
        if irreps is None and symmetric:
            raise ValueError("The orbitals have no irreps at this geometry. Leave out irrep=.")
        labels = None if irreps is None else np.array([irreps] * 2)
        # PySCF drops orbitals from a nearly dependent basis, so count them again.
        space = self._space(len(levels))
        return coefficients, OrbitalSet(np.array([levels] * 2), labels, space, self._system)


def _dipole(molecule: gto.Mole, frozen: Floats, active: Floats) -> ElectronicDipoleMoment:
    positions = molecule.intor_symmetric("int1e_r")
    x, y, z = (ElectronicIntegrals.from_raw_integrals(active.T @ r @ active) for r in positions)
    dipole = ElectronicDipoleMoment(x, y, z, reverse_dipole_sign=True)
    dipole.nuclear_dipole_moment = molecule.atom_charges() @ molecule.atom_coords()
    if frozen.size:
        dipole.constants[FROZEN] = tuple(np.tensordot(positions, 2 * frozen @ frozen.T).tolist())
    return dipole


def _characters(molecule: gto.Mole, orbitals: Floats) -> list[str]:
    """Name the largest Löwdin populations of each orbital, summed over the atoms of an element."""
    values, vectors = np.linalg.eigh(molecule.intor_symmetric("int1e_ovlp"))
    weights = ((vectors * np.sqrt(np.abs(values))) @ vectors.T @ orbitals) ** 2
    shares: dict[str, Floats] = defaultdict(lambda: np.zeros(orbitals.shape[1]))
    for (_, symbol, shell, axis), row in zip(molecule.ao_labels(fmt=False), weights, strict=True):
        shares[f"{symbol} {shell[-1]}{axis}"] += row
    described = []
    for column in np.array(list(shares.values())).T:
        ranked = sorted(zip(shares, column.round(2), strict=True), key=lambda pair: -pair[1])
        named = [f"{name} {share:.0%}" for name, share in ranked if share >= _MINOR_SHARE]
        described.append(", ".join(named[:_MAX_SHARES]))
    return described
