"""Sorts Pauli strings into groups that one circuit can measure together."""

import numpy as np
from numba import njit

from qiskit_pqe.arrays import Floats, Indices, Masks

#: Sizes this close count as equal, so that a repeated SCF gives the same groups.
_TIE = 1e-8


def sorted_insertion(x: Masks, z: Masks, sizes: Floats, *, qubit_wise: bool) -> Indices:
    """Return a group for each string: the first that it fits, taking the largest strings first.

    Large strings end up together, which needs fewer shots than the fewest groups would. From
    Crawford et al., Quantum 5, 385 (2021).

    Args:
        x: The X mask of each string.
        z: The Z mask of each string.
        sizes: The absolute value of each string's coefficient.
        qubit_wise: Require strings to commute on every qubit, and not merely as a whole.

    Returns:
        The number of each string's group, counted from 0.
    """
    order = np.argsort(-sizes, kind="stable")
    levels = np.cumsum(np.diff(sizes[order], prepend=np.inf) < -_TIE)
    order = order[np.lexsort((z[order], x[order], levels))]
    groups = np.empty(len(x), dtype=np.int64)
    groups[order] = (fit_qubit_wise if qubit_wise else _fit_commuting)(x[order], z[order])
    return groups


@njit(cache=True)
def fit_qubit_wise(x: Masks, z: Masks) -> Indices:
    """Put each string, in order, in the first group with which it commutes on every qubit."""
    group_x, group_z, count = np.zeros_like(x), np.zeros_like(z), 0
    groups = np.empty(len(x), dtype=np.int64)
    for term in range(len(x)):
        group = 0
        while group < count and (x[term] & group_z[group]) ^ (z[term] & group_x[group]):
            group += 1
        group_x[group] |= x[term]
        group_z[group] |= z[term]
        groups[term], count = group, max(count, group + 1)
    return groups


@njit(cache=True)
def _fit_commuting(x: Masks, z: Masks) -> Indices:
    """Put each string, in order, in the first group with all of whose members it commutes."""
    # The members of a group form a linked list, from its newest back to its first.
    newest, earlier = np.full(len(x), -1), np.full(len(x), -1)
    groups = np.empty(len(x), dtype=np.int64)
    for term in range(len(x)):
        group, member = 0, newest[0]
        while member >= 0:
            clashes = (x[term] & z[member]) ^ (z[term] & x[member])
            for shift in (32, 16, 8, 4, 2, 1):
                clashes ^= clashes >> np.uint64(shift)
            if clashes & np.uint64(1):
                group += 1
                member = newest[group]
            else:
                member = earlier[member]
        earlier[term], newest[group] = newest[group], term
        groups[term] = group
    return groups
