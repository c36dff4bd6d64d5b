"""From PySCF's molecules, mean fields and CASCI objects to a problem in their own orbitals."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np
from pyscf import ao2mo, gto, mcscf, scf, symm
from pyscf.mcscf.casci import CASBase
from pyscf.mcscf.ucasci import UCASBase

from qiskit_pqe.ansatz.bits import MAX_MODES
from qiskit_pqe.arrays import Floats
from qiskit_pqe.chemistry.determinant import find_determinant
from qiskit_pqe.chemistry.fock import first_occupations
from qiskit_pqe.chemistry.orbitals import hartree_fock
from qiskit_pqe.chemistry.problem import FROZEN, NUCLEAR, MeanField, Problem
from qiskit_pqe.chemistry.properties import dipole_constants, dipole_operators, electron_counts
from qiskit_pqe.chemistry.symmetry import detect_symmetry
from qiskit_pqe.chemistry.system import Occupied, System
from qiskit_pqe.ci.low_determinants import lowest_of_irrep
from qiskit_pqe.diagnostics import Diagnostic
from qiskit_pqe.exceptions import ConvergenceWarning
from qiskit_pqe.operators.integrals import DeterminantEnergy, Integrals
from qiskit_pqe.operators.observables import SpinSquare

PySCFObject: TypeAlias = gto.MoleBase | scf.hf.SCF | CASBase

#: PySCF numbers the irreps of linear molecules so that the last digit is that in D2h or C2v.
_ABELIAN_DIGIT = 10
#: The largest error in the overlaps of orbitals that leaves an energy good to about as much.
_OVERLAP_ERROR = 1e-6
_ABELIAN = {"Dooh": "D2h", "Coov": "C2v", "SO3": "D2h"}
_NO_IRREPS = "wfnsym needs orbitals with irreps. Build the molecule with symmetry=True."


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
    _check_size(space.ncas)
    one_body, constant = space.get_h1eff()
    repulsion, electrons = float(space.energy_nuc()), tuple(map(int, space.nelecas))
    integrals = read_integrals(one_body, space.get_h2eff(), space.ncas, constant - repulsion)
    system = _symmetry(space) if occupied is None else System()
    occupied = occupied or choose_reference(
        integrals,
        electrons,
        system.mode_irreps and system.mode_irreps[: space.ncas],
        system.irrep_id,
    )
    problem = bare_problem(integrals, electrons)
    filled = np.array([np.isin(np.arange(space.ncas), shell) for shell in occupied], float)
    energy = DeterminantEnergy(integrals).energy(filled) + repulsion
    constants = {**problem.constants, NUCLEAR: repulsion}
    problem = replace(problem, constants=constants, mean_field=MeanField(energy=energy))
    problem = _with_properties(problem, space)
    if system.irrep is not None:
        return replace(problem, system=replace(system, occupied=occupied))
    return replace(problem, filled=None if occupied == _first(electrons) else occupied)


def read_integrals(
    one_body: Floats | Sequence[Floats],
    two_body: Floats | Sequence[Floats],
    size: int,
    constant: float,
) -> Integrals:
    """Unpack the arguments of PySCF's FCI: one set of integrals, or one for each pair of spins."""
    if np.iscomplexobj(one_body):
        raise ValueError("The integrals are complex, and PQE's amplitudes are real.")
    _check_size(size)
    h = np.array(one_body, float)
    h = (h + h.swapaxes(-1, -2)) / 2
    if h.ndim == 2:
        packed = ao2mo.restore(8, np.asarray(two_body), size)
        return Integrals.restricted(h, ao2mo.restore(1, packed, size), float(constant))
    aa, ab, bb = (ao2mo.restore(1, np.asarray(block), size) for block in two_body)
    return Integrals((h[0], h[1]), (aa, ab, bb), float(constant))


def bare_problem(integrals: Integrals, electrons: tuple[int, ...]) -> Problem:
    """Wrap integrals as a problem with no property to measure."""
    return Problem(
        operator=integrals.without_constant(),
        num_orbitals=integrals.num_orbitals,
        num_particles=(electrons[0], electrons[1]),
        constants={FROZEN: integrals.constant} if integrals.constant else {},
    )


def choose_reference(
    integrals: Integrals,
    electrons: tuple[int, ...],
    irreps: Sequence[int] | None,
    irrep: int | None,
) -> Occupied:
    """Return the Hartree-Fock determinant of an active space, or else its first orbitals.

    If that is not of the irrep that PySCF's ``wfnsym`` names, return the lowest one that is.
    """
    counts = (electrons[0], electrons[1])
    filled, stationary = find_determinant(integrals, counts)
    alpha, beta = (tuple(np.flatnonzero(shell).tolist()) for shell in filled)
    occupied = (alpha, beta) if stationary else _first(counts)
    if irrep is None:
        return occupied
    if irreps is None or len(irreps) != integrals.num_orbitals:
        raise ValueError(_NO_IRREPS)
    numbers = np.asarray(irreps) % _ABELIAN_DIGIT
    if np.bitwise_xor.reduce(numbers[[*occupied[0], *occupied[1]]]) == irrep:
        return occupied
    if (lowest := lowest_of_irrep(integrals, counts, numbers.tolist(), irrep)) is None:
        raise ValueError("No determinant of this active space has the irrep wfnsym. Enlarge it.")
    return lowest


def irrep_number(wfnsym: int | str | None, molecule: gto.Mole | None) -> int | None:
    """Return the number, in an Abelian group, of an irrep as PySCF's ``wfnsym`` gives it."""
    if isinstance(wfnsym, str):
        if molecule is None:
            raise ValueError(
                f"The irrep {wfnsym!r} has no number without its point group. Give the solver the "
                "molecule as well: fcisolver.mol = mol."
            )
        wfnsym = symm.irrep_name2id(molecule.groupname, wfnsym)
    return None if wfnsym is None else int(wfnsym) % _ABELIAN_DIGIT


def _symmetry(space: CASBase) -> System:
    """Describe the irreps of an active space, if its solver asks for a state of one."""
    if (wfnsym := getattr(space.fcisolver, "wfnsym", None)) is None:
        return System()
    if not space.mol.symmetry:
        raise ValueError(_NO_IRREPS)
    group = _ABELIAN.get(space.mol.groupname, space.mol.groupname)
    numbers = symm.param.IRREP_ID_TABLE[group]
    names = tuple(sorted(numbers, key=numbers.get))
    active = np.array(space.mo_coeff[:, space.ncore : space.ncore + space.ncas])
    irreps = np.asarray(scf.hf_symm.get_orbsym(space.mol, active, check=True)) % _ABELIAN_DIGIT
    return System(
        point_group=group,
        irrep_names=names,
        mode_irreps=2 * tuple(irreps.tolist()),
        irrep=names[irrep_number(wfnsym, space.mol) or 0],
    )


def _first(electrons: tuple[int, ...]) -> Occupied:
    return tuple(range(electrons[0])), tuple(range(electrons[1]))


def _solved(molecule: gto.MoleBase) -> scf.hf.SCF:
    """Return the mean field of a molecule, in orbitals that are the same in every run."""
    _check_molecule(molecule)
    plain = molecule.copy()
    plain.symmetry, plain.verbose = False, 0
    _check_size(plain.build().nao)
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


def _check_size(size: int) -> None:
    if 2 * size > MAX_MODES:
        raise ValueError(
            f"At most {MAX_MODES // 2} orbitals are supported, got {size}. Choose an active space "
            "with mcscf.CASCI(mean_field, orbitals, electrons)."
        )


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
