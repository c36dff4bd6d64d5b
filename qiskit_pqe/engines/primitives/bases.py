"""Counts the measurement bases that an observable needs, for shot estimates."""

import numpy as np
from qiskit.quantum_info import PauliList

from qiskit_pqe.operators.grouping import fit_qubit_wise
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
    return int(fit_qubit_wise(operator.x[order], operator.z[order]).max(initial=-1)) + 1
