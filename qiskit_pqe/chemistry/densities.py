"""Reduced density matrices in PySCF's conventions."""

import numpy as np
from pyscf.fci import direct_spin1

from qiskit_pqe.arrays import Floats


def density_matrices(
    vector: Floats, num_orbitals: int, num_particles: tuple[int, ...], rank: int
) -> Floats:
    """Return the α and β blocks for rank 1, or the αα, αβ and ββ blocks for rank 2."""
    if rank == 1:
        return np.array(direct_spin1.make_rdm1s(vector, num_orbitals, num_particles))
    return np.array(direct_spin1.make_rdm12s(vector, num_orbitals, num_particles)[1])


def spin_sum(blocks: Floats) -> Floats:
    """Add up the spin blocks of a density matrix. That of βα is the transpose of that of αβ."""
    if len(blocks) == 2:
        return blocks.sum(axis=0)
    return blocks.sum(axis=0) + blocks[1].transpose(2, 3, 0, 1)
