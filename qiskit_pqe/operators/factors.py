"""A Hamiltonian as a one-body operator and squares of others, each diagonal in its own orbitals.

    H = constant + T + ½ Σ w (L - <L>)²

The ``L`` are the eigenvectors of the two-electron integrals (Huggins et al., npj Quantum Inf. 7, 23
(2021)). Taking each about its mean in the reference moves most of its variance into ``T``, which
becomes the Fock operator and hardly varies (compare Choi, Loaiza and Izmaylov, Quantum 7, 889
(2023)).
"""

from dataclasses import dataclass

import numpy as np

from qiskit_pqe.arrays import Floats
from qiskit_pqe.operators.integrals import Integrals

#: Eigenvalues below this are rounding.
_NULL = 1e-12
#: Eigenvalues this close are degenerate. A repeated SCF moves them by far less.
_DEGENERATE = 1e-7


@dataclass(frozen=True, eq=False)
class Factors:
    """The factorised Hamiltonian ``constant + T + ½ Σ w (L - <L>)²``, over ``n`` orbitals.

    Attributes:
        constant: The term without operators, in hartree.
        one_body: The α and β matrices of ``T``, of shape ``(2, n, n)``, in hartree.
        squared: The α and β matrices of each one-body operator ``L``, of shape
            ``(count, 2, n, n)``.
        weights: The eigenvalue ``w`` of each ``L``, in hartree.
        means: The expectation value ``<L>`` of each in the reference determinant.
    """

    constant: float
    one_body: Floats
    squared: Floats
    weights: Floats
    means: Floats


def factorize(integrals: Integrals, filled: Floats) -> Factors:
    """Factorise a Hamiltonian about a determinant.

    The two-electron integrals, as a matrix over pairs of orbitals, are diagonalised:
    ``(pq|rs) = Σ w L[p,q] L[r,s]``. Then ``T[p,q] = h[p,q] - ½ Σr (pr|rq) + Σ w <L> L[p,q]``.

    Args:
        integrals: The Hamiltonian, over ``n`` orbitals.
        filled: The α and β occupations of the determinant, of shape ``(2, n)``.
    """
    size = integrals.num_orbitals
    aa, ab, bb = (block.reshape(size**2, -1) for block in integrals.two_body)
    restricted = integrals.is_restricted
    weights, vectors = _eigenvectors(aa if restricted else np.block([[aa, ab], [ab.T, bb]]))
    squared = vectors.T.reshape(len(weights), 1 if restricted else 2, size, size)
    squared = np.broadcast_to(squared, (len(weights), 2, size, size))
    means = np.einsum("kspp,sp->k", squared, filled)
    exchange = [np.einsum("prrq->pq", block) for block in integrals.two_body[::2]]
    one_body = np.array(integrals.one_body) - np.array(exchange) / 2
    one_body += np.einsum("k,kspq->spq", weights * means, squared)
    constant = integrals.constant - float(weights @ means**2) / 2
    return Factors(constant, one_body, squared, weights, means)


def _eigenvectors(matrix: Floats) -> tuple[Floats, Floats]:
    """Diagonalise so that rounding changes neither signs nor the choice within a degenerate set."""
    values, vectors = np.linalg.eigh(matrix)
    values, vectors = values[abs(values) > _NULL], vectors[:, abs(values) > _NULL]
    generic = np.sqrt(np.arange(2, len(matrix) + 2))
    close = np.diff(values) < _DEGENERATE * np.minimum(1.0, 1e3 * abs(values[1:]))
    for members in np.split(np.arange(len(values)), np.flatnonzero(~close) + 1):
        block = vectors[:, members]
        vectors[:, members] = block @ np.linalg.eigh(block.T * generic @ block)[1]
    vectors *= np.where(np.cos(generic**3) @ vectors < 0, -1.0, 1.0)
    return np.einsum("pk,pk->k", vectors, matrix @ vectors), vectors
