"""The mean field of a determinant, from integrals in an orthonormal basis."""

from collections.abc import Iterable

import numpy as np

from qiskit_pqe.arrays import Floats
from qiskit_pqe.chemistry.system import Occupied
from qiskit_pqe.operators.integrals import Integrals

#: How far an empty level may lie under a full one before the solution counts as excited.
_INVERSION = 1e-3


def first_occupations(size: int, num_particles: Iterable[int]) -> Floats:
    """Return the α and β occupations, of shape ``(2, size)``, that fill the first orbitals."""
    return np.array([np.arange(size) < count for count in num_particles], dtype=float)


def first_orbitals(num_particles: tuple[int, int]) -> Occupied:
    """Return the same determinant as its lists of α and β orbitals."""
    return tuple(range(num_particles[0])), tuple(range(num_particles[1]))


def diagonal_densities(occupations: Floats) -> Floats:
    """Return the densities of α and β occupations of shape ``(2, n)``."""
    return occupations[:, :, None] * np.eye(occupations.shape[1])


def potential(integrals: Integrals, densities: Floats) -> Floats:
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


def fock_matrices(integrals: Integrals, densities: Floats) -> Floats:
    """Return the α and β Fock matrices of α and β densities, both of shape ``(2, n, n)``."""
    return np.array(integrals.one_body) + potential(integrals, densities)


def is_hartree_fock(integrals: Integrals, densities: Floats, tolerance: float) -> bool:
    """Whether a determinant is stationary, and has no empty level under a full one."""
    fock = fock_matrices(integrals, densities)
    gradient = fock @ densities - densities @ fock
    if integrals.is_restricted:
        gradient = gradient.mean(axis=0)
    return bool(np.abs(gradient).max() < tolerance) and fills_from_below(integrals, densities)


def fills_from_below(integrals: Integrals, densities: Floats) -> bool:
    """Whether no empty level lies under a full one."""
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
