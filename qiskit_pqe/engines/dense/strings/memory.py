"""The memory that a sector needs, from counting alone."""

from collections.abc import Sequence
from functools import cache
from math import comb

import numpy as np

from qiskit_pqe.ansatz.bits import parity, sign_of
from qiskit_pqe.arrays import Floats
from qiskit_pqe.engines.dense.strings.intrinsics import LANES
from qiskit_pqe.engines.dense.strings.sector import Shell, split_sector
from qiskit_pqe.engines.dense.strings.threads import thread_count

#: The most symmetries that a count considers, since each one doubles its time.
_MAX_COUNTED = 14


def required_bytes(num_orbitals: int, reference: int, symmetries: Sequence[int]) -> int:
    """Estimate the peak memory of a :class:`StringSpace` and three of its vectors.

    The estimate allows for unrestricted integrals with no zeros beyond those of symmetry, and for
    a program with all singles and doubles. It lists no strings.

    Args:
        num_orbitals: The number of spatial orbitals.
        reference: A determinant of the sector.
        symmetries: The masks whose parities are conserved.
    """
    n = num_orbitals
    shells = split_sector(n, reference, symmetries)
    size = count_determinants(n, reference, symmetries)
    listed = [_count([shell], [shell.constraints]) for shell in shells]
    # Strings with no partner of the other spin are listed, but get no tables.
    alpha, beta = (min(count, size) for count in listed)
    tables = 64 * sum(listed) + alpha * _table_bytes(shells[0]) + beta * _table_bytes(shells[1])
    # Each thread has two panels, and builds matrices of one-electron moves over β strings.
    moves = 1 + shells[1].num_electrons * (n - shells[1].num_electrons)
    height, width = size / beta, size / alpha
    workspace = 2 * 8 * LANES * max(height, width) + 28 * moves * width
    return 3 * 8 * size + 2 * 8 * n**4 + int(tables + thread_count(size) * workspace)


def count_determinants(num_orbitals: int, reference: int, symmetries: Sequence[int]) -> int:
    """Return the size of a :class:`StringSpace`, or an upper bound under very many symmetries."""
    shells = split_sector(num_orbitals, reference, symmetries)
    return _count(shells, [shell.masks for shell in shells])


def _table_bytes(shell: Shell) -> float:
    """Return what the hops, the Hamiltonian and a program take for each string of one spin."""
    n, electrons = shell.num_orbitals, shell.num_electrons
    singles, doubles = electrons * (n - electrons), comb(electrons, 2) * comb(n - electrons, 2)
    # Only the excitations of the reference are tabulated: a share of all those possible.
    entries = 1 + singles**2 / max(1, n * (n - 1)) + doubles**2 / max(1, 6 * comb(n, 4))
    return 4 * comb(n + 1, 2) + 12 * _connections(shell) + 16 * entries


def _count(shells: Sequence[Shell], masks: Sequence[Sequence[int]]) -> int:
    """Count the ways to choose a string for each shell that keep some independent parities.

    The count is the mean, over the span of the masks, of the sum over all choices of the sign that
    the mask gives. With more than ``_MAX_COUNTED`` masks the result is an upper bound.
    """
    n, terms = shells[0].num_orbitals, np.ones(1)
    for shell, halves in zip(shells, masks, strict=True):
        span = np.zeros(1, np.int64)
        for mask in halves[:_MAX_COUNTED]:
            span = np.concatenate([span, span ^ mask])
        sums = _krawtchouk(n, shell.num_electrons)[np.bitwise_count(span)]
        terms = terms * sums * sign_of(parity(span & shell.reference))
    return min(max(1, round(terms.mean())), 1 << (n * len(shells) - len(masks[0])))


@cache
def _krawtchouk(n: int, k: int) -> Floats:
    """Return the Krawtchouk polynomial ``K(w) = Σj (-1)^j C(w, j) C(n - w, k - j)``, ``w = 0..n``.

    It is the sum, over all strings of ``k`` electrons in ``n`` orbitals, of the sign that a mask of
    ``w`` orbitals gives to the string.
    """
    sums = [
        sum((-1) ** j * comb(weight, j) * comb(n - weight, k - j) for j in range(k + 1))
        for weight in range(n + 1)
    ]
    return np.array(sums, float)


def _connections(shell: Shell) -> float:
    """Return the mean number of strings that the Hamiltonian of one spin couples to a string."""
    n, electrons = shell.num_orbitals, shell.num_electrons
    labels = shell.pair_labels()[np.triu_indices(n, 1)]
    counts = np.unique(labels, return_counts=True)[1]
    neutral = int(np.count_nonzero(labels == 0))
    # Ordered couples of pairs with equal labels, less those that share one orbital or both.
    disjoint = int(counts @ counts) - len(labels) - 2 * neutral * (n - 2)
    singles = electrons * (n - electrons) * neutral / max(1, len(labels))
    doubles = comb(electrons, 2) * comb(n - electrons, 2) * disjoint / max(1, 6 * comb(n, 4))
    return 1 + singles + doubles
