"""The table of one-electron moves between strings."""

from typing import NamedTuple

import numpy as np
from numba import njit
from numpy.typing import NDArray

from qiskit_pqe.arrays import Indices, Masks
from qiskit_pqe.engines.dense.strings.layout import Strings, find, hop_sign


class Hops(NamedTuple):
    """What moving an electron between orbitals ``p >= q``, either way, does to each string.

    Attributes:
        pairs: The orbitals ``(p, q)``, grouped by the parities that they flip, that is by irrep.
        starts: Irrep ``k`` is ``pairs[starts[k]:starts[k + 1]]``. Irrep 0 flips nothing.
        table: ``sign * (position + 1)`` of the string reached, or 0 if there is none, with shape
            ``(pairs, strings)``.
    """

    pairs: Indices
    starts: Indices
    table: NDArray[np.int32]


def build_hops(strings: Strings, labels: Masks, irreps: Masks) -> Hops:
    """Tabulate the pairs whose label, of shape ``(n, n)``, is among the ascending ``irreps``."""
    irrep = np.searchsorted(irreps, labels)
    wanted = (irreps.take(irrep, mode="clip") == labels) & np.tri(len(labels), dtype=bool)
    order = np.argsort(irrep[wanted], kind="stable")
    pairs = np.argwhere(wanted)[order]
    starts = np.searchsorted(irrep[wanted][order], np.arange(len(irreps) + 1))
    hops = Hops(pairs, starts, np.zeros((len(pairs), len(strings.masks)), np.int32))
    _fill(strings, hops)
    return hops


@njit(cache=True, nogil=True)
def _fill(strings: Strings, hops: Hops) -> None:
    masks, _, _, ascending, positions = strings
    pairs, _, table = hops
    for pair in range(len(pairs)):
        p, q = pairs[pair, 0], pairs[pair, 1]
        for k in range(len(masks)):
            mask = masks[k]
            if mask >> p & 1 and (p == q or not mask >> q & 1):
                other = find(ascending, positions, mask ^ 1 << p ^ 1 << q)
                if other >= 0:
                    sign = hop_sign(mask, p, q)
                    table[pair, k], table[pair, other] = sign * (other + 1), sign * (k + 1)
