"""Hartree-Fock for integrals in any orthonormal basis, and changes of orbitals."""

from dataclasses import dataclass

import numpy as np
from pyscf import gto, scf

from qiskit_pqe.arrays import Floats
from qiskit_pqe.chemistry.determinant import is_better_reference
from qiskit_pqe.chemistry.fock import fills_from_below, first_occupations, fock_matrices, potential
from qiskit_pqe.chemistry.gauge import DEGENERACY, fix_gauge
from qiskit_pqe.chemistry.scf import run_scf, run_second_order_scf
from qiskit_pqe.operators.integrals import Integrals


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
    restarts: int = 4,
) -> MeanField:
    """Solve RHF or ROHF for restricted integrals, and UHF for others.

    The SCF starts from the eigenvectors of the one-body matrix, so it keeps their symmetry.
    Seeded random orbitals are tried too if those leave a degenerate level partly filled, or if
    the SCF fails to converge or ends with an empty orbital below an occupied one.

    Args:
        integrals: The Hamiltonian in an orthonormal basis, such as lattice sites.
        num_particles: The numbers of α and β electrons.
        guess: Further α and β orbitals to start from, each of shape ``(n, n)`` with the occupied
            ones in the first columns.
        restarts: How many random starts to try where they are needed. Each costs one SCF.

    Returns:
        The lowest solution found, a converged one if there is any. The solution from ``guess`` is
        returned in its place if that is the better reference for a correlated calculation.
    """
    size = integrals.num_orbitals
    if not all(0 <= count <= size for count in num_particles):
        raise ValueError(
            f"{size} orbitals hold 0 to {size} electrons of each spin, got {tuple(num_particles)}."
        )
    levels, vectors = np.linalg.eigh(np.array(integrals.one_body))
    core_guess = fix_gauge(vectors[0], levels[0]), fix_gauge(vectors[1], levels[1])
    gaps = [e[k] - e[k - 1] for e, k in zip(levels, num_particles, strict=True) if 0 < k < size]
    if not gaps:
        return _canonical(integrals, num_particles, core_guess, True)
    starts = [core_guess] if guess is None else [guess, core_guess]
    found = [_solve_from(integrals, num_particles, start) for start in starts]
    best = _lowest(found)
    undecided = guess is None and min(gaps) < DEGENERACY
    densities = _densities(best.orbitals, num_particles)
    if undecided or not best.converged or not fills_from_below(integrals, densities):
        rng = np.random.default_rng(0)
        for start in np.linalg.qr(rng.normal(size=(restarts, size, size))).Q:
            found.append(_solve_from(integrals, num_particles, (start, start), second_order=True))
    best, first = _lowest(found), found[0]
    if guess is not None and first.converged and first is not best:
        higher, lower = (rotate(integrals, solution.orbitals) for solution in (first, best))
        if is_better_reference(higher, lower, first_occupations(size, num_particles)):
            return first
    return best


def rotate(integrals: Integrals, orbitals: tuple[Floats, Floats]) -> Integrals:
    """Return the integrals over other orbitals.

    That is ``h' = Cᵀ h C`` and ``(pq|rs)' = Σ C[a,p] C[b,q] C[c,r] C[d,s] (ab|cd)``.

    Args:
        integrals: The integrals over ``n`` orbitals.
        orbitals: The α and β coefficients ``C``, each of shape ``(n, n)`` with one orbital in each
            column. Restricted integrals stay restricted if the two are equal.
    """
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


def _densities(orbitals: tuple[Floats, Floats], num_particles: tuple[int, int]) -> Floats:
    """Return the α and β density matrices, of shape ``(2, n, n)``, with the first orbitals full."""
    return np.array([c[:, :k] @ c[:, :k].T for c, k in zip(orbitals, num_particles, strict=True)])


def _lowest(found: list[MeanField]) -> MeanField:
    """Return the first of the lowest solutions, among the converged ones if there are any."""
    found = [solution for solution in found if solution.converged] or found
    lowest = min(solution.energy for solution in found)
    # Equivalent solutions differ by rounding, which must not choose among them.
    return next(solution for solution in found if solution.energy < lowest + 1e-8)


def _solve_from(
    integrals: Integrals,
    num_particles: tuple[int, int],
    start: tuple[Floats, Floats],
    second_order: bool = False,
) -> MeanField:
    """Run PySCF's SCF on the integrals, by DIIS or at second order, from these orbitals."""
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
            -potential(integrals, np.asarray(density)),
        )
        orbitals, filled = np.array(start), first_occupations(size, num_particles)
    else:
        system.nelec = (max(num_particles), min(num_particles))
        solver = (scf.rohf.ROHF if system.spin else scf.hf.RHF)(system)
        solver.get_hcore = lambda *_: integrals.one_body[0]
        solver._eri = integrals.two_body[0]  # PySCF's documented way to give a model Hamiltonian
        orbitals, filled = start[0], first_occupations(size, num_particles).sum(axis=0)
    solver.get_ovlp = lambda *_: np.eye(size)
    if second_order:
        solver = run_second_order_scf(solver, mo_coeff=orbitals, mo_occ=filled)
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
    energy = integrals.constant + float(np.vdot(integrals.one_body + fock, densities)) / 2
    return MeanField((alpha, beta), energy, converged)
