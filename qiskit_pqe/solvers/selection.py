"""The choice of new operators from the residuals outside the ansatz."""

import numpy as np

from qiskit_pqe.ansatz.reference import Reference
from qiskit_pqe.arrays import Floats, Masks
from qiskit_pqe.engines.protocol import Excitations, Weights

#: Weights this close, as those of spin partners are, count as equal.
_TIE = 1e-7


def left_out(
    weights: Weights, reference: Reference, excitations: Excitations
) -> tuple[Masks, Floats]:
    """Return the determinants that have no operator in the ansatz, and their weights."""
    inside = np.sort(reference.excited(excitations))
    if not len(inside):
        return weights.determinants, weights.values
    # Unlike np.isin, this does not sort the whole sector.
    places = inside.searchsorted(weights.determinants)
    outside = inside.take(places, mode="clip") != weights.determinants
    del places
    return weights.determinants[outside], weights.values[outside]


def select(reference: Reference, determinants: Masks, values: Floats, threshold: float) -> Masks:
    """Drop the lightest determinants for as long as their weights sum to at most ``threshold``.

    Returns:
        The others, lightest first. Ties stand in the order of a fixed ansatz, not of rounding.
    """
    # Most of a large sector is so light that it is dropped in any order, and needs no sorting.
    heavy = 2 * len(values) * values >= threshold
    threshold -= values.sum(where=~heavy)
    determinants, values = determinants[heavy], values[heavy]
    order = np.argsort(values, kind="stable")
    ascending = values[order]
    levels = np.cumsum(np.diff(ascending, prepend=0.0) > _TIE * ascending)
    order = order[np.lexsort((reference.sort_keys(determinants[order]), levels))]
    return determinants[order][np.cumsum(values[order]) > threshold]
