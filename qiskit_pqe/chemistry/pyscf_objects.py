"""From PySCF's molecules, mean fields and CASCI objects to a problem in their own orbitals."""

from dataclasses import replace
from functools import partial
from typing import TypeAlias

import numpy as np
from pyscf import gto, mcscf, scf
from pyscf.mcscf.casci import CASBase
from pyscf.mcscf.ucasci import UCASBase

from qiskit_pqe.chemistry.fock import first_occupations, first_orbitals
from qiskit_pqe.chemistry.integral_arrays import bare_problem, check_size, read_integrals
from qiskit_pqe.chemistry.orbitals import hartree_fock
from qiskit_pqe.chemistry.problem import NUCLEAR, Problem
from qiskit_pqe.chemistry.properties import dipole_constants, dipole_operators, electron_counts
from qiskit_pqe.chemistry.pyscf_requests import for_request, requests_of
from qiskit_pqe.chemistry.symmetry import detect_symmetry
from qiskit_pqe.chemistry.system import Occupied, System
from qiskit_pqe.diagnostics import Diagnostic
from qiskit_pqe.exceptions import ConvergenceWarning
from qiskit_pqe.operators.integrals import DeterminantEnergy
from qiskit_pqe.operators.observables import SpinSquare

PySCFObject: TypeAlias = gto.MoleBase | scf.hf.SCF | CASBase

#: The largest error in the overlaps of orbitals that leaves an energy good to about as much.
_OVERLAP_ERROR = 1e-6


def is_pyscf(value: object) -> bool:
    """Tell whether a value is a molecule, a mean field, or a CASCI or CASSCF object of PySCF."""
    return isinstance(value, gto.MoleBase | scf.hf.SCF | CASBase)


def from_pyscf(source: PySCFObject) -> Problem:
    """Return the problem of a PySCF object, with the determinant of its mean field.

    A molecule gets its RHF or ROHF orbitals. The others keep theirs, and are not modified.

    Raises:
        ValueError: The object was not run, is too large, or has no real molecular orbitals.
    """
    occupied = None
    if isinstance(source, CASBase):
        space = source
    else:
        mean_field = _solved(source) if isinstance(source, gto.MoleBase) else source
        _check(mean_field)
        occupied = _occupied(mean_field)
        kind = mcscf.UCASCI if np.ndim(mean_field.mo_coeff) == 3 else mcscf.CASCI
        space = kind(mean_field, np.shape(mean_field.mo_coeff)[-1], tuple(map(len, occupied)), 0)
    _check(space)
    check_size(space.ncas)
    requests = requests_of(space) if occupied is None else ()
    electrons = (len(occupied[0]), len(occupied[1])) if occupied else requests[0].electrons
    one_body, constant = space.get_h1eff()
    repulsion = float(space.energy_nuc())
    integrals = read_integrals(one_body, space.get_h2eff(), constant - repulsion)
    problem = bare_problem(integrals, electrons)
    problem = replace(problem, constants={**problem.constants, NUCLEAR: repulsion})
    problem = _with_properties(problem, space)
    if occupied is None:
        request = requests[0].without_irrep() if requests[0].implied else requests[0]
        problem = for_request(problem, request)
        occupied = problem.system.occupied or first_orbitals(electrons)
    filled = np.array([np.isin(np.arange(space.ncas), shell) for shell in occupied], float)
    energy = DeterminantEnergy(integrals).energy(filled) + repulsion
    problem = replace(problem, mean_field=replace(problem.mean_field, energy=energy))
    fixed = replace(problem, filled=None if occupied == first_orbitals(electrons) else occupied)
    if not requests:
        return fixed
    # Releases 0.1 and 0.2 kept to the reference unless an irrep was set.
    released = problem if request.wfnsym is not None else replace(fixed, system=System())
    return replace(problem, requests=requests, given_atoms=partial(replace, released))


def _solved(molecule: gto.MoleBase) -> scf.hf.SCF:
    """Return the mean field of a molecule, in orbitals that are the same in every run."""
    _check_molecule(molecule)
    plain = molecule.copy()
    plain.symmetry, plain.verbose = False, 0
    check_size(plain.build().nao)
    plain, symmetry = detect_symmetry(plain)
    solver = scf.RHF(plain)
    solver.mo_coeff, solver.mo_energy, solver.converged = hartree_fock(solver, symmetry)
    solver.mo_occ = first_occupations(len(solver.mo_energy), plain.nelec).sum(axis=0)
    return solver


def _occupied(mean_field: scf.hf.SCF) -> Occupied:
    occupations = np.asarray(mean_field.mo_occ)
    if not np.isin(occupations, (0, 1, 2)).all():
        raise ValueError(
            "The mean field has fractional occupations, so it is no determinant. Pass "
            "mcscf.CASCI(mean_field, orbitals, electrons), which takes only its orbitals."
        )
    shells = list(occupations)
    if occupations.ndim == 1:
        shells = [occupations > 0, occupations > 1][:: -1 if mean_field.mol.spin < 0 else 1]
    alpha, beta = (tuple(np.flatnonzero(shell).tolist()) for shell in shells)
    if not mean_field.converged:
        message = "The mean field has not converged, so its orbitals may be a poor reference."
        Diagnostic("scf_not_converged", message).warn(ConvergenceWarning, stacklevel=4)
    return alpha, beta


def _check_molecule(molecule: gto.MoleBase) -> None:
    if not isinstance(molecule, gto.Mole):
        raise ValueError("Periodic systems are not supported. Pass a molecule.")


def _check(source: scf.hf.SCF | CASBase) -> None:
    """Refuse what would give the energy of another system than the one that was meant."""
    _check_molecule(source.mol)
    if source.mo_coeff is None:
        raise ValueError("The mean field has no orbitals yet. Call its run() first.")
    if getattr(source, "with_solvent", None) is not None:
        raise ValueError(
            "A solvent responds to the state, so it has no fixed Hamiltonian. Give the solvated "
            "CASCI object a PySCFSolver as its fcisolver, and run it."
        )
    if hasattr(source, "otfnal"):
        raise ValueError(
            "MC-PDFT adds a density functional to the energy of the active space. Give the object "
            "a PySCFSolver as its fcisolver, and run it."
        )
    if np.iscomplexobj(source.mo_coeff) or isinstance(source, scf.ghf.GHF):
        raise ValueError("PQE needs real orbitals of α or β spin. Use RHF, ROHF or UHF.")
    if isinstance(source, CASBase):
        orbitals = np.asarray(source.mo_coeff)
        overlaps = orbitals.swapaxes(-1, -2) @ source._scf.get_ovlp() @ orbitals
        if np.abs(overlaps - np.eye(orbitals.shape[-1])).max() > _OVERLAP_ERROR:
            raise ValueError(
                "The orbitals are not orthonormal. If they are from another geometry, use "
                "mcscf.project_init_guess."
            )


def _with_properties(problem: Problem, space: CASBase) -> Problem:
    """Add the electron count, the spin and, unless the Hamiltonian is a model's, the dipole."""
    size, molecule, restricted = space.ncas, space.mol, not isinstance(space, UCASBase)
    orbitals = np.array([space.mo_coeff] * 2 if restricted else space.mo_coeff)
    shells = list(zip(orbitals, np.broadcast_to(space.ncore, 2), strict=True))
    alpha, beta = (shell[:, count : count + size] for shell, count in shells)
    overlap = None if restricted else alpha.T @ space._scf.get_ovlp() @ beta
    properties = electron_counts(size) | {"AngularMomentum": SpinSquare(overlap)}
    if not molecule.natm or molecule.nao != len(alpha):
        return replace(problem, properties=properties)
    core = np.sum([shell[:, :count] @ shell[:, :count].T for shell, count in shells], axis=0)
    nuclear, frozen = dipole_constants(molecule, core)
    return replace(
        problem,
        properties=properties | dipole_operators(molecule, alpha, beta),
        mean_field=replace(problem.mean_field, nuclear_dipole=nuclear, frozen_dipole=frozen),
    )
