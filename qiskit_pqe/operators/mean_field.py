"""Hartree-Fock for integrals in any orthonormal basis, and changes of orbitals."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from pyscf import gto, lib, scf

from qiskit_pqe.arrays import Floats, Indices
from qiskit_pqe.operators.integrals import Integrals

#: Orbital energies closer than this count as one level.
DEGENERACY = 1e-7

#: How far an empty level may lie under a full one before the solution counts as excited.
_INVERSION = 1e-3
_RESTARTS = 4
_TOLERANCE = 1e-12


@dataclass(frozen=True, eq=False)
class MeanField:
    """A Hartree-Fock solution.

    Attributes:
        orbitals: The α and β coefficients, each of shape ``(n, n)``: one orbital in each column,
            the occupied ones first. They are equal for restricted integrals.
        energy: The energy of the determinant, with the constant of the integrals.
        converged: Whether the energy is stationary.
    """

    orbitals: tuple[Floats, Floats]
    energy: float
    converged: bool


def solve_mean_field(
    integrals: Integrals,
    num_particles: tuple[int, int],
    *,
    guess: tuple[Floats, Floats] | None = None,
) -> MeanField:
    """Solve RHF or ROHF for restricted integrals, and UHF for others.

    The search starts from the orbitals without interaction, so it keeps their symmetry. Where
    those leave a level partly filled, or lead nowhere, seeded random orbitals are tried too.

    Args:
        integrals: The Hamiltonian in an orthonormal basis, such as lattice sites.
        num_particles: The numbers of α and β electrons.
        guess: More α and β orbitals to start from, the occupied ones first.

    Returns:
        The lowest solution found, a converged one if there is any.
    """
    size = integrals.num_orbitals
    if not all(0 <= count <= size for count in num_particles):
        raise ValueError(
            f"{size} orbitals hold 0 to {size} electrons of each spin, got {tuple(num_particles)}."
        )
    levels, vectors = np.linalg.eigh(np.array(integrals.one_body))
    free = fix_gauge(vectors[0], levels[0]), fix_gauge(vectors[1], levels[1])
    gaps = [e[k] - e[k - 1] for e, k in zip(levels, num_particles, strict=True) if 0 < k < size]
    if not gaps:
        return _canonical(integrals, num_particles, free, True)
    starts = [free] if guess is None else [guess, free]
    found = [_relax(integrals, num_particles, start) for start in starts]
    best = _lowest(found)
    undecided = guess is None and min(gaps) < DEGENERACY
    densities = _densities(best.orbitals, num_particles)
    if undecided or not best.converged or not _fills_from_below(integrals, densities):
        rng = np.random.default_rng(0)
        for start in np.linalg.qr(rng.normal(size=(_RESTARTS, size, size))).Q:
            found.append(_relax(integrals, num_particles, (start, start), downhill=True))
    return _lowest(found)


def is_hartree_fock(integrals: Integrals, densities: Floats, tolerance: float) -> bool:
    """Whether a determinant is stationary, and has no empty level under a full one."""
    fock = fock_matrices(integrals, densities)
    gradient = fock @ densities - densities @ fock
    if integrals.is_restricted:
        gradient = gradient.mean(axis=0)
    return bool(np.abs(gradient).max() < tolerance) and _fills_from_below(integrals, densities)


def rotate(integrals: Integrals, orbitals: tuple[Floats, Floats]) -> Integrals:
    """Express integrals in other α and β orbitals, given as columns."""
    alpha, beta = orbitals

    def one(matrix: Floats, basis: Floats) -> Floats:
        matrix = basis.T @ matrix @ basis
        return (matrix + matrix.T) / 2

    def two(tensor: Floats, left: Floats, right: Floats) -> Floats:
        for basis in (left, left, right, right):
            tensor = np.tensordot(tensor, basis, (0, 0))
        return tensor

    (h_a, h_b), (aa, ab, bb) = integrals.one_body, integrals.two_body
    if integrals.is_restricted and np.array_equal(alpha, beta):
        return Integrals.restricted(one(h_a, alpha), two(aa, alpha, alpha), integrals.constant)
    return Integrals(
        (one(h_a, alpha), one(h_b, beta)),
        (two(aa, alpha, alpha), two(ab, alpha, beta), two(bb, beta, beta)),
        integrals.constant,
    )


def fock_matrices(integrals: Integrals, densities: Floats) -> Floats:
    """Return the α and β Fock matrices of α and β densities, both of shape ``(2, n, n)``."""
    return np.array(integrals.one_body) + _potential(integrals, densities)


def mean_energy(integrals: Integrals, densities: Floats) -> float:
    """Return the energy of the determinant with these α and β densities, constant included."""
    field = np.array(integrals.one_body) + _potential(integrals, densities) / 2
    return integrals.constant + float(np.vdot(field, densities))


def diagonal_densities(occupations: Floats) -> Floats:
    """Return the densities of α and β occupations of shape ``(2, n)``."""
    return occupations[:, :, None] * np.eye(occupations.shape[1])


def first_occupations(size: int, num_particles: Iterable[int]) -> Floats:
    """Return the α and β occupations, of shape ``(2, size)``, that fill the first orbitals."""
    return np.array([np.arange(size) < count for count in num_particles], dtype=float)


def degenerate_sets(levels: Floats) -> list[Indices]:
    """Group the positions of ascending orbital energies by level."""
    return np.split(np.arange(len(levels)), np.flatnonzero(np.diff(levels) > DEGENERACY) + 1)


def fix_gauge(orbitals: Floats, levels: Floats, frame: Floats | None = None) -> Floats:
    """Settle what an eigensolver leaves to rounding: signs, and rotations within a level.

    Args:
        orbitals: One orbital in each column.
        levels: Their energies, ascending.
        frame: Symmetry-adapted combinations of the basis functions, as columns. Degenerate
            orbitals then each belong to one irreducible representation, where they can.
    """
    orbitals = orbitals.copy()
    # Unequal weights split every level, and being diagonal they mix no two symmetries.
    weights = np.sqrt(np.arange(2.0, len(orbitals) + 2))[:, None]
    for members in degenerate_sets(levels):
        block = orbitals[:, members] if frame is None else frame.T @ orbitals[:, members]
        orbitals[:, members] = orbitals[:, members] @ np.linalg.eigh(block.T @ (weights * block))[1]
    # The largest coefficient often ties with a symmetry partner, so take the first large one.
    leading = np.argmax(np.abs(orbitals) > np.abs(orbitals).max(axis=0) / np.e, axis=0)
    return orbitals * np.sign(orbitals[leading, np.arange(len(levels))])


def run_scf(solver: Any, density: Floats | None = None) -> Any:
    """Run a PySCF solver, and go on at second order if it stalls. Return the one that finished."""
    solver.conv_tol, solver.max_cycle, solver.chkfile = _TOLERANCE, 100, None
    density = solver.get_init_guess() if density is None else density
    # Threads add up the Fock matrix in any order, and the last bits decide when the loop stops.
    try:
        with lib.with_omp_threads(1):
            solver.kernel(density)
    except np.linalg.LinAlgError:  # DIIS breaks when the iteration cycles between two states
        return _descend(solver, dm0=density)
    if solver.converged:
        return solver
    # Where DIIS stopped is a matter of chance, so go down from its start as well.
    starts = [{"mo_coeff": solver.mo_coeff, "mo_occ": solver.mo_occ}, {"dm0": density}]
    last, first = (_descend(solver, **start) for start in starts)
    return first if improves_on(first, last) else last


def improves_on(solver: Any, other: Any) -> bool:
    """Whether a PySCF solver converged and another did not, or else ended clearly lower."""
    return (not solver.converged, solver.e_tot + 1e-8) < (not other.converged, other.e_tot)


def _descend(solver: Any, **start: Floats | None) -> Any:
    """Run the second-order solver, which goes downhill where DIIS may stop at any saddle."""
    solver = solver.newton()
    solver.conv_tol, solver.max_cycle, solver.chkfile = _TOLERANCE, 100, None
    # The default thresholds of the inner solver stall near a gradient of 1e-6.
    solver.ah_lindep, solver.ah_conv_tol = 1e-20, 1e-18
    with lib.with_omp_threads(1):
        solver.kernel(**start)
    return solver


def _potential(integrals: Integrals, densities: Floats) -> Floats:
    """Return Coulomb minus exchange for densities of shape ``(2, ..., n, n)``."""
    (aa, ab, bb), (alpha, beta) = integrals.two_body, densities

    def same_spin(tensor: Floats, density: Floats) -> Floats:
        return np.tensordot(density, tensor) - np.einsum("pqrs,...qr->...ps", tensor, density)

    return np.array(
        [
            same_spin(aa, alpha) + np.einsum("pqrs,...rs->...pq", ab, beta),
            same_spin(bb, beta) + np.tensordot(alpha, ab),
        ]
    )


def _densities(orbitals: tuple[Floats, Floats], num_particles: tuple[int, int]) -> Floats:
    return np.array([c[:, :k] @ c[:, :k].T for c, k in zip(orbitals, num_particles, strict=True)])


def _lowest(found: list[MeanField]) -> MeanField:
    found = [solution for solution in found if solution.converged] or found
    lowest = min(solution.energy for solution in found)
    # Equivalent solutions differ by rounding, which must not choose among them.
    return next(solution for solution in found if solution.energy < lowest + 1e-8)


def _fills_from_below(integrals: Integrals, densities: Floats) -> bool:
    fock = fock_matrices(integrals, densities)
    if integrals.is_restricted:  # this leaves open shells out of the comparison
        fock, densities = fock.mean(axis=0)[None], densities.mean(axis=0)[None]
    for matrix, density in zip(fock, densities, strict=True):
        filled, orbitals = np.linalg.eigh(density)
        shells = orbitals[:, filled > 0.75], orbitals[:, filled < 0.25]
        full, empty = (np.linalg.eigvalsh(shell.T @ matrix @ shell) for shell in shells)
        if full.max(initial=-np.inf) > empty.min(initial=np.inf) + _INVERSION:
            return False
    return True


def _relax(
    integrals: Integrals,
    num_particles: tuple[int, int],
    start: tuple[Floats, Floats],
    downhill: bool = False,
) -> MeanField:
    size = integrals.num_orbitals
    system = gto.M(verbose=0)
    system.incore_anyway = True
    if not integrals.is_restricted:
        system.nelec = num_particles
        solver = scf.uhf.UHF(system)
        solver.get_hcore = lambda *_: np.array(integrals.one_body)
        # PySCF has one tensor for both spins, so the whole field is passed off as exchange.
        solver.get_jk = lambda _mol, density, *_, **__: (
            np.zeros(np.shape(density)),
            -_potential(integrals, np.asarray(density)),
        )
        orbitals, filled = np.array(start), first_occupations(size, num_particles)
    else:
        system.nelec = (max(num_particles), min(num_particles))
        solver = (scf.rohf.ROHF if system.spin else scf.hf.RHF)(system)
        solver.get_hcore = lambda *_: integrals.one_body[0]
        solver._eri = integrals.two_body[0]  # PySCF's documented way to give a model Hamiltonian
        orbitals, filled = start[0], first_occupations(size, num_particles).sum(axis=0)
    solver.get_ovlp = lambda *_: np.eye(size)
    if downhill:
        solver = _descend(solver, mo_coeff=orbitals, mo_occ=filled)
    else:
        solver = run_scf(solver, solver.make_rdm1(orbitals, filled))
    spins = zip(
        np.broadcast_to(solver.mo_coeff, (2, size, size)),
        np.broadcast_to(solver.mo_occ, (2, size)),
        strict=True,
    )
    alpha, beta = (c[:, np.argsort(-filled, kind="stable")] for c, filled in spins)
    return _canonical(integrals, num_particles, (alpha, beta), bool(solver.converged))


def _canonical(
    integrals: Integrals,
    num_particles: tuple[int, int],
    orbitals: tuple[Floats, Floats],
    converged: bool,
) -> MeanField:
    """Diagonalise the Fock matrix among equally occupied orbitals, which keeps the determinant."""
    densities = _densities(orbitals, num_particles)
    fock = fock_matrices(integrals, densities)

    def diagonalise(matrix: Floats, basis: Floats, edges: list[int]) -> Floats:
        shells = []
        for shell in np.split(basis, edges, axis=1):
            if shell.size:
                levels, vectors = np.linalg.eigh(shell.T @ matrix @ shell)
                shells.append(fix_gauge(shell @ vectors, levels))
        return np.hstack(shells)

    if integrals.is_restricted:
        alpha = beta = diagonalise(fock.mean(axis=0), orbitals[0], sorted(num_particles))
    else:
        alpha, beta = (diagonalise(fock[s], orbitals[s], [num_particles[s]]) for s in (0, 1))
    return MeanField((alpha, beta), mean_energy(integrals, densities), converged)
