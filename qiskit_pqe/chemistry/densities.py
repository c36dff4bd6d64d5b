"""Reduced density matrices in PySCF's conventions."""

import numpy as np
from pyscf.fci import addons, direct_spin1

from qiskit_pqe.arrays import Floats


def density_matrices(
    vector: Floats, num_orbitals: int, num_particles: tuple[int, ...], rank: int
) -> Floats:
    """Return the spin blocks of a state's one- or two-particle reduced density matrix.

    These are ``D[p,q] = ⟨a†_q a_p⟩`` and ``Γ[p,q,r,s] = ⟨a†_p a†_r a_s a_q⟩``, in which ``p`` and
    ``q`` have the first spin of the block, and ``r`` and ``s`` the second.

    Args:
        vector: The CI coefficients, with a row for each α string and a column for each β string.
        num_orbitals: The number ``n`` of spatial orbitals.
        num_particles: The numbers of α and β electrons.
        rank: 1 or 2.

    Returns:
        The α and β blocks, of shape ``(2, n, n)``, or the αα, αβ and ββ blocks, of shape
        ``(3, n, n, n, n)``.
    """
    if rank == 1:
        return np.array(direct_spin1.make_rdm1s(vector, num_orbitals, num_particles))
    return np.array(direct_spin1.make_rdm12s(vector, num_orbitals, num_particles)[1])


def transition_matrices(
    bra: Floats, ket: Floats, num_orbitals: int, num_particles: tuple[int, ...], rank: int
) -> Floats:
    """Return the same as :func:`density_matrices` between two states.

    At rank 2 there are four blocks: αα, αβ, βα and ββ.
    """
    if rank == 1:
        return np.array(direct_spin1.trans_rdm1s(bra, ket, num_orbitals, num_particles))
    return np.array(direct_spin1.trans_rdm12s(bra, ket, num_orbitals, num_particles)[1])


def spin_sum(blocks: Floats) -> Floats:
    """Return the spin-summed density matrix, from the blocks of :func:`density_matrices`.

    The βα block is not stored, since ``Γ_βα[p,q,r,s] = Γ_αβ[r,s,p,q]``.
    """
    if len(blocks) == 2:
        return blocks.sum(axis=0)
    return blocks.sum(axis=0) + blocks[1].transpose(2, 3, 0, 1)


def blocks_over(blocks: Floats, orbitals: Floats | None) -> Floats:
    """Return the blocks of :func:`density_matrices` over the basis that their orbitals are in.

    ``orbitals`` holds the α and β orbitals as columns, with shape ``(2, n, n)``. None leaves the
    blocks as they are.
    """
    if orbitals is None:
        return blocks
    if len(blocks) == 2:
        return orbitals @ blocks @ orbitals.mT
    left, right = orbitals[[0, 0, 1]], orbitals[[0, 1, 1]]
    return np.einsum(
        "xabcd,xpa,xqb,xrc,xsd->xpqrs", blocks, left, left, right, right, optimize=True
    )


def vector_over(vector: Floats, num_particles: tuple[int, ...], orbitals: Floats | None) -> Floats:
    """Return a CI vector over the determinants of that basis, in the same way."""
    if orbitals is None:
        return vector
    return addons.transform_ci(vector, num_particles, tuple(orbitals.mT))
