"""From a geometry to a problem, by PySCF's Hartree-Fock."""

from collections import defaultdict
from collections.abc import Sequence
from copy import copy
from dataclasses import replace

import numpy as np
from pyscf import gto, lib, scf

from qiskit_pqe.arrays import Floats
from qiskit_pqe.chemistry.active_problem import OrbitalSet, build_problem, find_irrep
from qiskit_pqe.chemistry.active_space import (
    ActiveSpace,
    active_integrals,
    check_charge_and_spin,
    choose_space,
    split_electrons,
)
from qiskit_pqe.chemistry.basis import build_molecule, count_core_orbitals
from qiskit_pqe.chemistry.geometry import Geometry, hill_formula
from qiskit_pqe.chemistry.orbitals import hartree_fock
from qiskit_pqe.chemistry.problem import Problem
from qiskit_pqe.chemistry.properties import dipole_constants, dipole_operators
from qiskit_pqe.chemistry.scf import fit_to_memory
from qiskit_pqe.chemistry.symmetry import SymmetryAdaptedBasis, detect_symmetry
from qiskit_pqe.chemistry.system import System
from qiskit_pqe.diagnostics import Diagnostic, Remedy
from qiskit_pqe.exceptions import ConvergenceWarning

#: The share of an orbital below which a kind of atomic orbital is not named, and how many are.
_MINOR_SHARE, _MAX_SHARES = 0.1, 3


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
            cause = Diagnostic.of(error)
            text = f"The file gives multiplicity {spin + 1}, but: {cause.text}"
            raise replace(cause, text=text).error(ValueError) from None
        # As arguments of build(), zeros would be taken for "leave as it is".
        molecule.charge, molecule.spin = int(charge), alpha - beta
        fit_to_memory(molecule)
        self._given = molecule
        self._molecule, self._symmetry = detect_symmetry(molecule)
        self._choice = active_space, active_orbitals, count_core_orbitals(molecule) * frozen_core
        self._space(molecule.nao)
        self._system = System(
            formula=hill_formula(molecule.elements),
            charge=molecule.charge,
            basis=basis,
            ecp=ecp or basis if molecule.ecp else None,
            orbitals="ROHF" if molecule.spin else "RHF",
            point_group=self._symmetry.molecule.groupname,
            irrep_names=self._symmetry.names,
            irrep=None if irrep is None else find_irrep(irrep, self._symmetry.names),
        )

    def check_size(self) -> None:
        """Refuse more active orbitals than a problem may have. Listing them is still possible."""
        self._space(self._molecule.nao).check_size()

    def problem(self) -> Problem:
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
        nuclear, core = dipole_constants(molecule, 2 * frozen @ frozen.T)
        return replace(
            problem,
            properties={**problem.properties, **dipole_operators(molecule, active, active)},
            mean_field=replace(
                problem.mean_field, molecule=molecule, nuclear_dipole=nuclear, frozen_dipole=core
            ),
            given_atoms=None if molecule is self._given else self._unmoved_problem,
        )

    def _unmoved_problem(self) -> Problem:
        unmoved, symmetry = copy(self), SymmetryAdaptedBasis.of(self._given)
        unmoved._molecule, unmoved._symmetry = self._given, symmetry
        group = symmetry.molecule.groupname
        unmoved._system = replace(
            self._system, point_group=group, irrep_names=symmetry.names, irrep=None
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
        coefficients, levels, converged = hartree_fock(solver, self._symmetry, symmetric)
        if not converged:
            message = (
                "Hartree-Fock did not converge, so the orbitals may be a poor reference. Check the "
                "geometry, charge and spin."
            )
            Diagnostic("scf_not_converged", message).warn(ConvergenceWarning, stacklevel=4)
        irreps = self._symmetry.irreps_of(coefficients)
        if irreps is None and symmetric:
            text, remedy = (
                "The orbitals have no irreps at this geometry.",
                Remedy("leave out {}", "irrep"),
            )
            raise Diagnostic("no_irreps", text, (remedy,)).error(ValueError)
        labels = None if irreps is None else np.array([irreps] * 2)
        # PySCF drops orbitals from a nearly dependent basis, so count them again.
        space = self._space(len(levels))
        return coefficients, OrbitalSet(np.array([levels] * 2), labels, space, self._system)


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
