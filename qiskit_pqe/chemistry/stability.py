"""Looks for a Hartree-Fock solution below a converged one, which may be a saddle or excited.

Two things are tried among the frontier orbitals: a rotation along which the energy curves down
(the internal stability of Seeger and Pople, J. Chem. Phys. 66, 3045, 1977), and a swap of the
occupations of two orbitals, which no small rotation reveals.
"""

from collections.abc import Iterator

import numpy as np
from pyscf.scf.hf import SCF
from scipy.linalg import expm

from qiskit_pqe.arrays import Floats, Indices
from qiskit_pqe.chemistry.determinant import is_better_reference
from qiskit_pqe.chemistry.fock import (
    diagonal_densities,
    first_occupations,
    fock_matrices,
)
from qiskit_pqe.chemistry.mean_field import rotate
from qiskit_pqe.chemistry.transform import active_integrals
from qiskit_pqe.ci.low_determinants import swaps
from qiskit_pqe.ci.perturbation import two_level_shifts
from qiskit_pqe.operators.integrals import DeterminantEnergy, Integrals

#: How much lower a solution must be to count as another one, in hartree.
GAIN = 1e-6
#: How many full and how many empty orbitals are looked at, beside the half-filled ones.
_FULL, _EMPTY = 10, 16
#: A curvature above this is flat, as along the rotation of a radical about its axis.
_CURVATURE = -1e-4
_ANGLES = np.pi / 2 * np.array([1 / 16, 1 / 4, 1 / 2, 3 / 4, -1 / 16, -1 / 4, -1 / 2, -3 / 4])
#: The most that relaxing the orbitals is expected to gain after a swap, in hartree. Moving an
#: electron between 3d and 4s gains a few tenths.
_RELAXATION = 0.5
_MAX_SWAPS = 12


def lower_starts(solver: SCF, orbitals: Floats, irreps: Indices | None) -> Iterator[Floats]:
    """Yield orbitals from which an SCF may end lower, the likeliest first.

    Args:
        solver: PySCF's solver for the molecule.
        orbitals: A solution, as columns with the doubly and then the singly occupied ones first.
        irreps: The irrep of each, which is then kept. None allows every rotation.
    """
    size = orbitals.shape[1]
    irreps = np.zeros(size, dtype=np.int64) if irreps is None else irreps
    frontier, window = _frontier(solver, orbitals)
    filled = first_occupations(size, solver.mol.nelec)
    if (rotation := _downhill(frontier, filled[:, window], irreps[window])) is not None:
        start = orbitals.copy()
        start[:, window] = orbitals[:, window] @ rotation
        yield start

    energy = DeterminantEnergy(frontier)
    pairs, swapped = swaps(filled[:, window], [0, 1])
    costs = energy.energies(swapped) - energy.energy(filled[:, window])
    # Equal costs, and a cost of zero, belong to partners in a degenerate level.
    distinct = np.unique(costs.round(7), return_index=True)[1]
    promising = []
    for k in distinct[:_MAX_SWAPS]:
        if abs(costs[k]) > GAIN and costs[k] < _RELAXATION:
            order, pair = np.arange(size), pairs[k] + window.start
            order[pair] = pair[::-1]
            start = orbitals[:, order]
            if (net := costs[k] - _relaxation(solver, start, filled, irreps[order])) < 0:
                promising.append((net, start))
    for _, start in sorted(promising, key=lambda entry: entry[0]):
        yield start


def is_worth_keeping(solver: SCF, higher: Floats, lower: Floats) -> bool:
    """Whether the orbitals of a higher solution are a better reference than those of a lower."""
    (old, window), (new, _) = _frontier(solver, higher), _frontier(solver, lower)
    filled = first_occupations(higher.shape[1], solver.mol.nelec)
    return is_better_reference(old, new, filled[:, window])


def orbital_hessian(integrals: Integrals, filled: Floats, pairs: Indices) -> Floats:
    """Return ``∂²E/∂κa∂κb`` of a determinant whose α and β orbitals both turn by ``exp(κ)``.

    Args:
        integrals: Restricted integrals.
        filled: The α and β occupations, of shape ``(2, n)``.
        pairs: For each angle ``κa = κ[p,q] = -κ[q,p]``, the orbitals ``p`` and ``q``.
    """
    eri, (p, q), (r, s) = integrals.two_body[0], pairs.T[:, :, None], pairs.T[:, None, :]
    fock = fock_matrices(integrals, diagonal_densities(filled))
    change = filled[:, pairs[:, 1]] - filled[:, pairs[:, 0]]
    hessian = 4 * np.outer(change.sum(axis=0), change.sum(axis=0)) * eri[p, q, r, s]
    hessian -= 2 * change.T @ change * (eri[p, r, q, s] + eri[p, s, q, r])
    commutator = (q == s) * fock[:, p, r] + (q == r) * fock[:, p, s]
    commutator -= (p == s) * fock[:, q, r] + (p == r) * fock[:, q, s]
    one_body = np.einsum("sab,sb->ab", commutator, change)
    return hessian + one_body + one_body.T


def _frontier(solver: SCF, orbitals: Floats) -> tuple[Integrals, slice]:
    alpha, beta = solver.mol.nelec
    window = slice(max(beta - _FULL, 0), alpha + _EMPTY)
    return active_integrals(solver, orbitals[:, : window.start], orbitals[:, window]), window


def _downhill(integrals: Integrals, filled: Floats, irreps: Indices) -> Floats | None:
    """Return the best rotation along the most negative curvature, or None at a minimum."""
    count = filled.sum(axis=0)
    pairs = np.argwhere((count[:, None] < count) & (irreps[:, None] == irreps))
    curvatures, modes = np.linalg.eigh(orbital_hessian(integrals, filled, pairs))
    if curvatures.min(initial=0) > _CURVATURE:
        return None
    # A fixed vector, projected on the lowest modes, leaves neither sign nor mixture to rounding.
    lowest = modes[:, curvatures < curvatures[0] + 1e-6]
    mode = lowest @ (lowest.T @ np.sqrt(np.arange(2.0, len(pairs) + 2)))
    generator = np.zeros((len(count),) * 2)
    generator[pairs[:, 0], pairs[:, 1]] = mode / np.abs(mode).max()

    def energy(rotation: Floats) -> float:
        return round(DeterminantEnergy(rotate(integrals, (rotation, rotation))).energy(filled), 8)

    return min((expm(angle * (generator - generator.T)) for angle in _ANGLES), key=energy)


def _relaxation(solver: SCF, orbitals: Floats, filled: Floats, irreps: Indices) -> float:
    """Estimate what an SCF would gain from a determinant, as if each pair turned on its own."""
    coulomb, exchange = solver.get_jk(solver.mol, (orbitals * filled[:, None]) @ orbitals.T)
    fock = orbitals.T @ (solver.get_hcore() + coulomb.sum(axis=0) - exchange) @ orbitals
    levels = np.einsum("spp->sp", fock)
    moves = (filled[:, :, None] < filled[:, None, :]) & (irreps[:, None] == irreps)
    gaps = levels[:, :, None] - levels[:, None, :]
    couplings = np.sum(moves * fock, axis=0)
    return float(two_level_shifts(couplings**2, np.sum(moves * gaps, axis=0)).sum())
