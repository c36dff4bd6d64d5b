"""What noise in the elements of a symmetric matrix does to its eigenvalues.

Independent errors in the elements couple the eigenvectors ``k`` and ``j`` by a random ``v[k,j]``.
To first order, eigenvalue ``k`` moves by ``v[k,k]``. To second order it moves by
``Σ v[k,j]² / (E[k] - E[j])``, which does not average out: it lowers the lowest eigenvalue.
"""

from dataclasses import dataclass

import numpy as np

from qiskit_pqe.arrays import Floats
from qiskit_pqe.ci.perturbation import two_level_shifts


@dataclass(frozen=True)
class NoiseTuning:
    """The tuned numbers of the allotment to elements. ``spectra.error_bars`` is their benchmark."""

    #: The second-order shift aims for this share of the error.
    second_order: float = 0.4
    #: Levels closer than this many errors cannot be told apart, and count as that far apart.
    least_gap: float = 3.0
    #: No element is less precise than this, in hartree, or noise could make a low state of its own.
    largest_error: float = 0.02


TUNING = NoiseTuning()


def eigenvalue_errors(energies: Floats, vectors: Floats, variances: Floats, count: int) -> Floats:
    """Return the root-mean-square error of the lowest eigenvalues, to second order.

    Args:
        energies: The eigenvalues, ascending.
        vectors: The eigenvectors, as columns.
        variances: Of each element, with the shape of the matrix.
        count: How many errors to return.
    """
    mixing, own = _mixing(vectors, variances, count), np.arange(count)
    first, mixing[own, own] = mixing[own, own], 0.0
    second = two_level_shifts(mixing, energies[:count, None] - energies).sum(axis=1)
    return np.sqrt(first + second**2)


def wanted_variances(energies: Floats, vectors: Floats, count: int, goal: float) -> Floats:
    """Return the cheapest variances with which the lowest eigenvalues have the error ``goal``.

    Each eigenvalue asks for ``Σ w v ≤ 1`` over the elements, and an element's shots go as ``1/v``.
    The fewest shots then have ``v`` in proportion to ``1/√w``.
    """
    squares, gaps = vectors**2, np.abs(energies[:count, None] - energies)
    scales = 1 / (TUNING.second_order * goal * np.maximum(gaps, TUNING.least_gap * goal))
    scales[np.arange(count), np.arange(count)] = goal**-2
    weights = squares[:, :count] @ scales @ squares.T
    weights = (weights + weights.T) * (2 - 1.5 * np.eye(len(weights)))
    shape = 1 / np.sqrt(weights + 1e-12 * weights.max())
    loads = (scales * _mixing(vectors, shape, count)).sum(axis=1)
    return np.minimum(shape / loads.max(), TUNING.largest_error**2)


def _mixing(vectors: Floats, variances: Floats, count: int) -> Floats:
    """Return the variance of ``v[k,j]`` for the first ``count`` eigenvectors and all ``j``."""
    products = vectors.T[:count, None] * vectors.T
    off_diagonal = variances - np.diag(variances.diagonal())
    crossed = ((products @ off_diagonal) * products).sum(axis=2)
    return (vectors[:, :count] ** 2).T @ variances @ vectors**2 + crossed
