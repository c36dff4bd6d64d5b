"""Looks for a Hartree-Fock solution below a converged one, which may be a saddle or excited.

Two things are tried among the frontier orbitals: a rotation along which the energy curves down
(the internal stability of Seeger and Pople, J. Chem. Phys. 66, 3045, 1977), and a swap of the
occupations of two orbitals, which no small rotation reveals.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from pyscf.scf.hf import SCF
from scipy.linalg import expm

from qiskit_pqe.arrays import Floats, Indices
from qiskit_pqe.chemistry.active_space import active_integrals
from qiskit_pqe.chemistry.determinant import is_better_reference
from qiskit_pqe.chemistry.fock import (
    diagonal_densities,
    first_occupations,
    fock_matrices,
)
from qiskit_pqe.chemistry.mean_field import rotate
from qiskit_pqe.ci.low_determinants import swaps
from qiskit_pqe.ci.perturbation import two_level_shifts
from qiskit_pqe.operators.integrals import DeterminantEnergy, Integrals


@dataclass(frozen=True)
class StabilityTuning:
    """The tuned numbers of the search for a lower Hartree-Fock solution. Energies are in hartree.

    Attributes:
        min_gain: How much lower a solution must be to count as another one.
        num_occupied: How many doubly occupied orbitals are looked at, from the highest down.
        num_virtual: How many empty ones are, from the lowest up. Together with ``num_occupied``,
            this keeps the Hessian small in any basis set. Singly occupied orbitals are all in.
        flat_curvature: A curvature above this counts as flat, as it is along the rotation of a
            radical about its axis.
        turns: The rotations that are tried along an unstable mode, as fractions of the quarter
            turn that would swap two orbitals.
        max_relaxation: The most that relaxing the orbitals is expected to gain after a swap.
            Moving an electron between 3d and 4s gains a few tenths.
        max_swaps: How many of the cheapest swaps are examined. Each costs a Fock matrix.
        max_moves: The most moves to a lower solution, which bounds the time that they take.
    """

    min_gain: float = 1e-6
    num_occupied: int = 10
    num_virtual: int = 16
    flat_curvature: float = -1e-4
    turns: tuple[float, ...] = (1 / 16, 1 / 4, 1 / 2, 3 / 4, -1 / 16, -1 / 4, -1 / 2, -3 / 4)
    max_relaxation: float = 0.5
    max_swaps: int = 12
    max_moves: int = 8


TUNING = StabilityTuning()


def lower_starts(solver: SCF, orbitals: Floats, irreps: Indices | None) -> Iterator[Floats]:
    """Yield orbitals from which an SCF may end lower, the likeliest first.

    Args:
        solver: PySCF's solver for the molecule.
        orbitals: The coefficients of a solution, of shape ``(num_ao, n)``, with the doubly and
            then the singly occupied orbitals first.
        irreps: The irrep of each orbital, which is then kept. None allows every rotation.
    """
    size = orbitals.shape[1]
    irreps = np.zeros(size, dtype=np.int64) if irreps is None else irreps
    frontier, window = _frontier_integrals(solver, orbitals)
    filled = first_occupations(size, solver.mol.nelec)
    if (rotation := _unstable_rotation(frontier, filled[:, window], irreps[window])) is not None:
        start = orbitals.copy()
        start[:, window] = orbitals[:, window] @ rotation
        yield start

    energy = DeterminantEnergy(frontier)
    pairs, swapped = swaps(filled[:, window], [0, 1])
    costs = energy.energies(swapped) - energy.energy(filled[:, window])
    # Equal costs, and a cost of zero, belong to partners in a degenerate level.
    distinct = np.unique(costs.round(7), return_index=True)[1]
    promising = []
    for k in distinct[: TUNING.max_swaps]:
        if abs(costs[k]) > TUNING.min_gain and costs[k] < TUNING.max_relaxation:
            order, pair = np.arange(size), pairs[k] + window.start
            order[pair] = pair[::-1]
            start = orbitals[:, order]
            if (net := costs[k] - _relaxation_energy(solver, start, filled, irreps[order])) < 0:
                promising.append((net, start))
    for _, start in sorted(promising, key=lambda entry: entry[0]):
        yield start


def is_worth_keeping(solver: SCF, higher: Floats, lower: Floats) -> bool:
    """Whether the orbitals of a higher solution are a better reference than those of a lower."""
    (old, window), (new, _) = (
        _frontier_integrals(solver, higher),
        _frontier_integrals(solver, lower),
    )
    filled = first_occupations(higher.shape[1], solver.mol.nelec)
    return is_better_reference(old, new, filled[:, window])


def orbital_hessian(integrals: Integrals, filled: Floats, pairs: Indices) -> Floats:
    """Return ``∂²E/∂κa∂κb`` of a determinant whose α and β orbitals both turn by ``exp(κ)``.

    Args:
        integrals: Restricted integrals.
        filled: The α and β occupations, of shape ``(2, n)``.
        pairs: For each angle ``κa = κ[p,q] = -κ[q,p]``, the orbitals ``p`` and ``q``, of shape
            ``(m, 2)``.

    Returns:
        The Hessian at ``κ = 0``, of shape ``(m, m)``, in hartree per square radian.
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


def _frontier_integrals(solver: SCF, orbitals: Floats) -> tuple[Integrals, slice]:
    """Return the integrals over the orbitals near the Fermi level, and which those are."""
    alpha, beta = solver.mol.nelec
    window = slice(max(beta - TUNING.num_occupied, 0), alpha + TUNING.num_virtual)
    return active_integrals(solver, orbitals[:, : window.start], orbitals[:, window]), window


def _unstable_rotation(integrals: Integrals, filled: Floats, irreps: Indices) -> Floats | None:
    """Return the best rotation along the most negative curvature, or None at a minimum."""
    count = filled.sum(axis=0)
    pairs = np.argwhere((count[:, None] < count) & (irreps[:, None] == irreps))
    curvatures, modes = np.linalg.eigh(orbital_hessian(integrals, filled, pairs))
    if curvatures.min(initial=0) > TUNING.flat_curvature:
        return None
    # A fixed vector, projected on the lowest modes, leaves neither sign nor mixture to rounding.
    lowest = modes[:, curvatures < curvatures[0] + 1e-6]
    mode = lowest @ (lowest.T @ np.sqrt(np.arange(2.0, len(pairs) + 2)))
    generator = np.zeros((len(count),) * 2)
    generator[pairs[:, 0], pairs[:, 1]] = mode / np.abs(mode).max()

    def energy(rotation: Floats) -> float:
        return round(DeterminantEnergy(rotate(integrals, (rotation, rotation))).energy(filled), 8)

    angles = np.pi / 2 * np.array(TUNING.turns)
    return min((expm(angle * (generator - generator.T)) for angle in angles), key=energy)


def _relaxation_energy(solver: SCF, orbitals: Floats, filled: Floats, irreps: Indices) -> float:
    """Estimate how far an SCF would lower the energy of a determinant, in hartree.

    Each pair of orbitals with different occupations is taken to rotate on its own, coupled by
    its element of the Fock matrix and separated by the difference of the diagonal elements.
    """
    coulomb, exchange = solver.get_jk(solver.mol, (orbitals * filled[:, None]) @ orbitals.T)
    fock = orbitals.T @ (solver.get_hcore() + coulomb.sum(axis=0) - exchange) @ orbitals
    levels = np.einsum("spp->sp", fock)
    moves = (filled[:, :, None] < filled[:, None, :]) & (irreps[:, None] == irreps)
    gaps = levels[:, :, None] - levels[:, None, :]
    couplings = np.sum(moves * fock, axis=0)
    return float(two_level_shifts(couplings**2, np.sum(moves * gaps, axis=0)).sum())
