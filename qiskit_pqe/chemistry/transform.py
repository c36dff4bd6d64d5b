"""From a molecule's integrals over atomic orbitals to those over some of its orbitals."""

import numpy as np
from pyscf import ao2mo
from pyscf.scf.hf import SCF

from qiskit_pqe.arrays import Floats
from qiskit_pqe.chemistry.active_space import freeze
from qiskit_pqe.operators.integrals import Integrals


def active_integrals(solver: SCF, frozen: Floats, active: Floats) -> Integrals:
    """Return the integrals over active orbitals, with the frozen orbitals' energy as the constant.

    The repulsion of the nuclei is not included.

    Args:
        solver: PySCF's solver for the molecule. Its own solution, if any, plays no part.
        frozen: The coefficients of the doubly occupied orbitals, of shape ``(num_ao, k)``.
        active: The coefficients of the orbitals to keep, of shape ``(num_ao, m)``.
    """

    def potential(densities: Floats) -> Floats:
        coulomb, exchange = solver.get_jk(solver.mol, densities.sum(axis=0))
        return np.array([coulomb - exchange / 2] * 2)

    bare = np.array([solver.get_hcore()] * 2)
    one_body, constant = freeze(bare, potential, np.array([frozen] * 2), np.array([active] * 2))
    source = solver.mol if solver._eri is None else solver._eri  # PySCF keeps them if they fit
    two_body = ao2mo.restore(1, ao2mo.full(source, active), active.shape[1])
    return Integrals.restricted(one_body[0], two_body, constant)
