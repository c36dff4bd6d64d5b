"""Hartree-Fock orbitals of a molecule that follow its symmetry and are the same in every run."""

from typing import Any

import numpy as np
from pyscf import gto, scf
from pyscf.lib.exceptions import PointGroupSymmetryError

from qiskit_pqe.arrays import Floats, Indices
from qiskit_pqe.chemistry.gauge import DEGENERACY, fix_gauge
from qiskit_pqe.chemistry.scf import improves_on, run_scf

#: Only these subgroups give zeros among real orbitals, and open shells break the full groups.
_ABELIAN = {"SO3": "D2h", "Dooh": "D2h", "Coov": "C2v"}
#: The weight in other symmetries that counts as noise of the SCF, not as a broken symmetry.
_IMPURITY = 1e-10


def hartree_fock(molecule: gto.Mole) -> tuple[Any, Floats, Floats]:
    """Solve RHF or ROHF. Symmetry does not constrain the solution, only how it is expressed.

    Returns:
        PySCF's solver, the orbitals as columns, and their energies. The doubly occupied orbitals
        come first, then the singly occupied and the empty ones, each by ascending energy.
    """
    frame, irreps = _symmetry_frame(molecule)
    solver = _solve(molecule, frame)
    overlap, shells, energies = solver.get_ovlp(), [], []
    for occupation in np.unique(solver.mo_occ)[::-1]:
        chosen = solver.mo_occ == occupation
        shell, levels = np.asarray(solver.mo_coeff)[:, chosen], np.asarray(solver.mo_energy)[chosen]
        shell, levels = _purify(shell, levels, overlap, frame, irreps)
        order = np.argsort(levels, kind="stable")
        shells.append(fix_gauge(shell[:, order], levels[order], frame))
        energies.append(levels[order])
    orbitals = np.hstack(shells)
    # Löwdin's step restores exact orthonormality with the least change.
    norms, vectors = np.linalg.eigh(orbitals.T @ overlap @ orbitals)
    return solver, orbitals @ (vectors / np.sqrt(norms)) @ vectors.T, np.concatenate(energies)


def _symmetry_frame(molecule: gto.Mole) -> tuple[Floats, Indices]:
    """Return symmetry-adapted combinations of atomic orbitals, and a label for each symmetry."""
    try:
        adapted = molecule.copy().build(symmetry=True)
        if adapted.groupname in _ABELIAN:
            adapted.build(symmetry=True, symmetry_subgroup=_ABELIAN[adapted.groupname])
        blocks = adapted.symm_orb
    except (PointGroupSymmetryError, IndexError):  # the geometry is only nearly symmetric
        blocks = [np.eye(molecule.nao)]
    return np.hstack(blocks), np.repeat(np.arange(len(blocks)), [b.shape[1] for b in blocks])


def _purify(
    shell: Floats, levels: Floats, overlap: Floats, frame: Floats, irreps: Indices
) -> tuple[Floats, Floats]:
    """Give each of these orbitals one symmetry, unless the space that they span breaks it."""
    blocks, energies = [], []
    for irrep in np.unique(irreps):
        functions = frame[:, irreps == irrep]
        projected = functions @ (functions.T @ shell)
        weights, vectors = np.linalg.eigh(projected.T @ overlap @ projected)
        if np.abs(weights - weights.round()).max() > _IMPURITY:
            return shell, levels
        inside = vectors[:, weights > 0.5]
        values, canonical = np.linalg.eigh(inside.T @ (levels[:, None] * inside))
        blocks.append(projected @ inside @ canonical)
        energies.append(values)
    return np.hstack(blocks), np.concatenate(energies)


def _solve(molecule: gto.Mole, frame: Floats) -> Any:
    """Run the SCF from PySCF's guess, unless that leaves rounding to choose what is occupied."""
    solver = scf.RHF(molecule)
    guess = scf.hf.init_guess_by_minao(molecule)
    coulomb, exchange = solver.get_jk(molecule, guess)
    # Canonical orthogonalisation, since the overlap matrix may be singular.
    basis = scf.addons.canonical_orth_(solver.get_ovlp())
    fock = solver.get_hcore() + coulomb - exchange / 2
    levels, vectors = np.linalg.eigh(basis.T @ fock @ basis)
    edges = {k for k in molecule.nelec if 0 < k < len(levels)}
    if not (ties := sorted(k for k in edges if levels[k] - levels[k - 1] < DEGENERACY)):
        return run_scf(solver)

    # A partly filled level has stationary points along the symmetry axes and between them.
    # Either can be the lower: square H4 bonds along its sides, not its diagonals.
    along = fix_gauge(basis @ vectors, levels, frame)
    between = along.copy()
    for k in ties:
        between[:, k - 1 : k + 1] = between[:, k - 1 : k + 1] @ [[1, -1], [1, 1]] / np.sqrt(2)
    found = []
    for start in (along, between):
        spins = np.array([start[:, :k] @ start[:, :k].T for k in molecule.nelec])
        found.append(run_scf(solver.copy(), spins if molecule.spin else spins.sum(axis=0)))
    first, second = found
    return second if improves_on(second, first) else first
