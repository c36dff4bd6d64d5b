"""Where the search for the states of a sector starts: a small configuration interaction.

An iterative eigensolver finds only states that its starting vectors overlap. A sector hides further
symmetries, such as the spin, or Σ and Δ in a linear molecule, and the eigenvectors of a small
matrix have them all. They also show low states of higher rank than the ansatz.
"""

import numpy as np

from qiskit_pqe.arrays import Floats, Indices, Masks
from qiskit_pqe.ci.slater_condon import matrix_among, spin_of
from qiskit_pqe.operators.hamiltonian import Hamiltonian

#: The most determinants of a small CI, which is enough for a configuration of 12 open shells.
_MAX_SIZE = 1000


def configurations(determinants: Masks, size: int) -> Masks:
    """Return how each determinant fills the ``size`` spatial orbitals, whatever the spins.

    The low bits are the singly occupied orbitals, and those above them the doubly occupied ones. A
    state of pure spin needs all determinants of a configuration.
    """
    alpha, beta = determinants & np.uint64((1 << size) - 1), determinants >> np.uint64(size)
    return (alpha & beta) << np.uint64(size) | alpha ^ beta


def low_configurations(
    determinants: Masks, energies: Floats, size: int, count: int, spin: int
) -> Indices:
    """Return the positions of about ``count`` low determinants, ascending by determinant.

    They make whole configurations, with enough open shells for a ``spin`` of 2S if there are any.
    """
    fillings = configurations(determinants, size)
    fits = np.bitwise_count(fillings & np.uint64((1 << size) - 1)) >= spin
    order = np.flatnonzero(fits | ~fits.any())
    order = order[np.argpartition(energies[order], min(count, len(order) - 1))[:count]]
    order = order[np.argsort(energies[order], kind="stable")]
    members = np.flatnonzero(np.isin(fillings, fillings[order]))
    chosen: list[int] = []
    for filling in dict.fromkeys(fillings[order].tolist()):
        chosen += members[fillings[members] == filling].tolist()
        if len(chosen) >= count:
            break
    positions = np.array(chosen[:_MAX_SIZE])
    return positions[np.argsort(determinants[positions])]


def small_ci(
    hamiltonian: Hamiltonian, members: Masks, spin_sq: float | None, shift: float
) -> tuple[Floats, Floats]:
    """Return the energies of the states among sorted determinants, and their vectors as rows.

    The lowest comes first. A state whose ``<S²>`` is not ``spin_sq`` is raised by ``shift`` for
    each unit of the difference.
    """
    energies, vectors = np.linalg.eigh(matrix_among(hamiltonian, members)[0])
    if spin_sq is not None:
        squares = spin_of(members, vectors, hamiltonian.reference.num_orbitals)[0]
        energies = energies + shift * np.abs(squares - spin_sq)
    order = np.argsort(energies, kind="stable")
    return energies[order], vectors.T[order]
