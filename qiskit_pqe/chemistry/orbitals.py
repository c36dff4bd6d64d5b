"""Hartree-Fock orbitals of a molecule that follow its symmetry and are the same in every run."""

import logging
from functools import reduce

import numpy as np
from pyscf import lib, scf
from pyscf.scf.hf import SCF

from qiskit_pqe.arrays import Floats
from qiskit_pqe.chemistry.gauge import DEGENERACY, fix_gauge
from qiskit_pqe.chemistry.scf import improves_on, run_scf, run_second_order_scf
from qiskit_pqe.chemistry.scf_cache import cached
from qiskit_pqe.chemistry.stability import TUNING, is_worth_keeping, lower_starts
from qiskit_pqe.chemistry.symmetry import SymmetryAdaptedBasis

_LOGGER = logging.getLogger(__name__)


def hartree_fock(
    solver: SCF, symmetry: SymmetryAdaptedBasis, symmetric: bool = False
) -> tuple[Floats, Floats, bool]:
    """Solve RHF or ROHF, and move on for as long as a lower solution is found nearby.

    A solution that has the molecule's symmetry is left only for another that has it too.

    Args:
        solver: PySCF's solver for the molecule, without symmetry. It keeps the integrals.
        symmetry: The symmetry of the molecule.
        symmetric: Whether to insist on a solution with the symmetry, even if another is lower.

    Returns:
        The coefficients, of shape ``(num_ao, num_orbitals)``, the orbital energies in hartree, and
        whether the SCF converged. The doubly occupied orbitals come first, then the singly
        occupied and the empty ones, each by ascending energy.
    """

    def compute() -> Floats:
        with lib.with_omp_threads(1):  # see run_scf
            orbitals, levels, converged = _lowest_solution(solver, symmetry, symmetric)
        return np.vstack([orbitals, levels, np.full(len(levels), converged)])

    molecule = solver.mol
    atoms = molecule.elements, molecule.atom_coords().tolist()
    table = cached([atoms, molecule.basis, molecule.ecp, molecule.nelec, symmetric], compute)
    return table[:-2].copy(), table[-2].copy(), bool(table[-1, 0])


def _lowest_solution(
    solver: SCF, symmetry: SymmetryAdaptedBasis, symmetric: bool
) -> tuple[Floats, Floats, bool]:
    """Do the work of :func:`hartree_fock`, without looking among the saved solutions."""
    best = _first_solution(solver, symmetry)
    orbitals, levels = _ordered_orbitals(best, symmetry)
    if symmetric and symmetry.irreps_of(orbitals) is None:
        best = run_scf(_symmetric_solver(solver, symmetry))
        orbitals, levels = _ordered_orbitals(best, symmetry)
    for _ in range(TUNING.max_moves):
        if (lower := _lower_solution(solver, symmetry, best, orbitals)) is None:
            break
        _LOGGER.info("Hartree-Fock moved from %.8f to a solution at %.8f.", best.e_tot, lower.e_tot)
        best, (orbitals, levels) = lower, _ordered_orbitals(lower, symmetry)
    return orbitals, levels, bool(best.converged)


def _lower_solution(
    solver: SCF, symmetry: SymmetryAdaptedBasis, current: SCF, orbitals: Floats
) -> SCF | None:
    """Return a better solution than ``current``, whose orbitals are given, or None."""
    irreps, filled = symmetry.irreps_of(orbitals), np.sort(current.mo_occ)[::-1]
    for start in lower_starts(solver, orbitals, irreps):
        template = solver if irreps is None else _symmetric_solver(solver, symmetry)
        trial = run_second_order_scf(template, mo_coeff=start, mo_occ=filled)
        if improves_on(trial, current, TUNING.min_gain) and not (
            current.converged
            and is_worth_keeping(solver, orbitals, _ordered_orbitals(trial, symmetry)[0])
        ):
            return trial
    return None


def _symmetric_solver(solver: SCF, symmetry: SymmetryAdaptedBasis) -> SCF:
    """Return a solver that keeps the symmetry, and shares the integrals of another."""
    return scf.RHF(symmetry.molecule).set(_eri=solver._eri)


def _ordered_orbitals(solver: SCF, symmetry: SymmetryAdaptedBasis) -> tuple[Floats, Floats]:
    """Return a solution's orbitals and their energies, in a fixed order and gauge."""
    overlap, shells, energies = solver.get_ovlp(), [], []
    for occupation in np.unique(solver.mo_occ)[::-1]:
        chosen = solver.mo_occ == occupation
        shell, levels = np.asarray(solver.mo_coeff)[:, chosen], np.asarray(solver.mo_energy)[chosen]
        shell, levels = symmetry.purify(shell, levels, overlap)
        order = np.argsort(levels, kind="stable")
        shells.append(fix_gauge(shell[:, order], levels[order], symmetry.functions))
        energies.append(levels[order])
    orbitals = np.hstack(shells)
    # Löwdin's step restores exact orthonormality with the least change.
    norms, vectors = np.linalg.eigh(orbitals.T @ overlap @ orbitals)
    return orbitals @ (vectors / np.sqrt(norms)) @ vectors.T, np.concatenate(energies)


def _first_solution(solver: SCF, symmetry: SymmetryAdaptedBasis) -> SCF:
    """Run the SCF from PySCF's guess, unless that leaves rounding to choose what is occupied."""
    molecule = solver.mol
    guess = scf.hf.init_guess_by_minao(molecule)
    coulomb, exchange = solver.get_jk(molecule, guess)
    # Canonical orthogonalisation, since the overlap matrix may be singular.
    basis = scf.addons.canonical_orth_(solver.get_ovlp())
    fock = solver.get_hcore() + coulomb - exchange / 2
    levels, vectors = np.linalg.eigh(basis.T @ fock @ basis)
    edges = {k for k in molecule.nelec if 0 < k < len(levels)}
    if not (ties := sorted(k for k in edges if levels[k] - levels[k - 1] < DEGENERACY)):
        return run_scf(solver.copy())

    # A partly filled level has stationary points along the symmetry axes and between them.
    # Either can be the lower: square H4 bonds along its sides, not its diagonals.
    along = fix_gauge(basis @ vectors, levels, symmetry.functions)
    between = along.copy()
    for k in ties:
        between[:, k - 1 : k + 1] = between[:, k - 1 : k + 1] @ [[1, -1], [1, 1]] / np.sqrt(2)
    found = []
    for start in (along, between):
        spins = np.array([start[:, :k] @ start[:, :k].T for k in molecule.nelec])
        found.append(run_scf(solver.copy(), spins if molecule.spin else spins.sum(axis=0)))
    if molecule.spin:  # open d shells often end lower from the guess itself, in another filling
        found.append(run_scf(_symmetric_solver(solver, symmetry)))
    return reduce(lambda best, other: other if improves_on(other, best) else best, found)
