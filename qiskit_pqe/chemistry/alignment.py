"""Carries amplitudes to a nearby geometry, whose orbitals may have swapped or changed sign.

A problem holds no orbital coefficients, so orbitals are matched by their integrals: first the
order that makes the magnitudes agree best, then the signs.
"""

from collections.abc import Mapping
from itertools import combinations

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from qiskit_pqe.ansatz.bits import Elimination, parity, to_mask
from qiskit_pqe.ansatz.excitations import Excitation
from qiskit_pqe.arrays import Floats, Indices
from qiskit_pqe.operators.integrals import Integrals


def carry_amplitudes(
    amplitudes: Mapping[Excitation, float], old: Integrals, new: Integrals, reference: int
) -> dict[Excitation, float]:
    """Rewrite amplitudes over the orbitals of ``old`` for those of ``new``.

    Each excitation takes the indices of the matching orbitals. Its amplitude changes sign once
    for every orbital in it that changed sign, and once for every transposition that sorts its
    creation or annihilation operators again.

    Args:
        amplitudes: The amplitude of each excitation, given by its holes and its particles.
        old: The integrals at the geometry where the amplitudes were found.
        new: The integrals at the next geometry, over as many orbitals.
        reference: The reference determinant as a bit mask, with the α orbitals in the low bits.
    """
    order = _match_order(old, new, reference)
    negated = _match_signs(
        _flat_integrals(old, np.arange(len(order))) * _flat_integrals(new, order), old
    )
    carried = {}
    for (holes, particles), amplitude in amplitudes.items():
        moved = [order[list(modes)].tolist() for modes in (holes, particles)]
        swaps = sum(a > b for modes in moved for a, b in combinations(modes, 2))
        odd = (swaps + parity(negated & to_mask(holes + particles))) % 2
        carried[tuple(sorted(moved[0])), tuple(sorted(moved[1]))] = -amplitude if odd else amplitude
    return carried


def _flat_integrals(integrals: Integrals, order: Indices) -> Floats:
    """Return both one-body matrices and ``(αα|ββ)``, flat, with spin orbitals in this order."""
    size = integrals.num_orbitals
    a, b = order[:size], order[size:] - size
    blocks = [h[np.ix_(p, p)] for h, p in zip(integrals.one_body, (a, b), strict=True)]
    blocks.append(integrals.two_body[1][np.ix_(a, a, b, b)])
    return np.concatenate([block.ravel() for block in blocks])


def _order_by_diagonals(old: Integrals, new: Integrals, reference: int) -> Indices:
    """Pair up orbitals of equal occupation by ``h[p,p]`` and the sorted ``(pp|qq)`` of each.

    These do not depend on the order or the signs of the other orbitals, so the best pairing is
    the solution of an assignment problem.
    """

    def invariants(integrals: Integrals, spin: int) -> Floats:
        eri = integrals.two_body[1]
        coulomb = np.einsum("ppqq->qp" if spin else "ppqq->pq", eri)
        return np.column_stack([np.diag(integrals.one_body[spin]), np.sort(coulomb, axis=1)])

    size, order = old.num_orbitals, []
    for spin in (0, 1):
        occupied = np.array([reference >> spin * size + p & 1 for p in range(size)])
        cost = cdist(invariants(old, spin), invariants(new, spin))
        cost[occupied[:, None] != occupied] = np.inf
        order.append(linear_sum_assignment(cost)[1] + spin * size)
    return np.concatenate(order)


def _match_order(old: Integrals, new: Integrals, reference: int) -> Indices:
    """Return the new index of each old spin orbital.

    Orbitals of equal occupation are swapped for as long as that lowers the sum of the
    differences between the magnitudes of the old and the new integrals.
    """
    size = old.num_orbitals
    shells = [(0, size)] if old.is_restricted and new.is_restricted else [(0,), (size,)]
    swaps = [
        ([p + s for s in offsets], [q + s for s in offsets])
        for offsets in shells
        for p, q in combinations(range(size), 2)
        if all(reference >> p + s & 1 == reference >> q + s & 1 for s in offsets)
    ]
    target = np.abs(_flat_integrals(old, np.arange(2 * size)))

    def distance(trial: Indices) -> float:
        return float(np.abs(np.abs(_flat_integrals(new, trial)) - target).sum())

    # Single swaps cannot leave an order that breaks the pattern of symmetry zeros on the way.
    order = min(np.arange(2 * size), _order_by_diagonals(old, new, reference), key=distance)
    best, improved = distance(order), True
    while improved:
        improved = False
        for first, second in swaps:
            trial = order.copy()
            trial[first + second] = order[second + first]
            if (value := distance(trial)) < best * (1 - 1e-6):
                order, best, improved = trial, value, True
    return order


def _match_signs(products: Floats, old: Integrals) -> int:
    """Return the mask of spin orbitals that changed sign, from old integrals times new ones.

    A product is negative if an odd number of its orbitals changed sign, which is a linear
    equation modulo 2. The largest products are the most reliable, so they are taken first.
    A sign that no equation fixes is a symmetry, on which no allowed amplitude depends.
    """
    bits = np.uint64(1) << np.arange(2 * old.num_orbitals, dtype=np.uint64)
    alpha, beta = ((shell[:, None] ^ shell).ravel() for shell in bits.reshape(2, -1))
    masks = np.concatenate([alpha, beta, (alpha[:, None] ^ beta).ravel()])
    ranking = np.argsort(-np.abs(products), kind="stable")
    return Elimination.of(masks[ranking], products[ranking] < 0).solution()
