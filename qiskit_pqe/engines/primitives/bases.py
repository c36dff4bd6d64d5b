"""Counts the measurement bases that an observable needs, for shot estimates."""

import numpy as np
from numba import njit
from qiskit.quantum_info import PauliList

from qiskit_pqe.arrays import Masks
from qiskit_pqe.operators.pauli import NEGLIGIBLE, PauliSum

#: Colouring the graph of all pairs takes about a second at this many strings.
_MAX_COLOURED = 2500


def count_coloured_bases(strings: PauliList) -> int | None:
    """Return the number of bases that an estimator finds, or None for too many strings."""
    if len(strings) > _MAX_COLOURED:
        return None
    return len(PauliList(sorted(set(strings.to_labels()))).group_qubit_wise_commuting())


def count_bases(operator: PauliSum) -> int:
    """Return the number of qubit-wise commuting groups that a greedy packing finds.

    Estimators colour a graph of all pairs instead, which gives a similar count but takes memory
    quadratic in the number of terms.
    """
    weights = np.bitwise_count(operator.x | operator.z).astype(int)
    kept = np.flatnonzero((weights > 0) & (np.abs(operator.coefficients) > NEGLIGIBLE))
    order = kept[np.argsort(-weights[kept], kind="stable")]
    return _first_fit(operator.x[order], operator.z[order])


@njit(cache=True)
def _first_fit(x: Masks, z: Masks) -> int:
    group_x, group_z, count = np.zeros_like(x), np.zeros_like(z), 0
    for term in range(len(x)):
        group, support = 0, x[term] | z[term]
        while group < count and support & (group_x[group] | group_z[group]) & (
            (group_x[group] ^ x[term]) | (group_z[group] ^ z[term])
        ):
            group += 1
        group_x[group] |= x[term]
        group_z[group] |= z[term]
        count = max(count, group + 1)
    return count
