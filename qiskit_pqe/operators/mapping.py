"""Vectorised maps from fermionic operators to Pauli sums, and back to integrals.

With ``A = a† + a`` and ``B = a† - a``, both single Pauli strings, and ``G[p,q] = B[p] A[q]``, a
Hamiltonian over real orbitals is

    const + Σ (h[p,q]/2 - Σr (pr|rq)/4 + Σr (pq|rr)/4) G[p,q] + Σ (pq|rs)/8 G[p,q] G[r,s]

with spins summed. Each product is again one string, so the map can be read in both directions.
"""

from collections import defaultdict
from itertools import product
from types import EllipsisType
from typing import NamedTuple

import numpy as np

from qiskit_pqe.ansatz.bits import parity, sign_of
from qiskit_pqe.ansatz.encoding import Encoding
from qiskit_pqe.arrays import Floats, Masks
from qiskit_pqe.operators.fermionic import FermionSum
from qiskit_pqe.operators.integrals import Integrals
from qiskit_pqe.operators.pauli import PauliSum, merge, real_sum

#: Recovered integrals must give back the operator to this 1-norm, which bounds the energy error.
_RECOVERY_TOLERANCE = 1e-7
_SPIN_PAIRS = ((0, 0), (0, 1), (1, 1))
_Index = np.ndarray | tuple[EllipsisType, None, None]


class _Strings(NamedTuple):
    """An array of operators ``weight X^x Z^z``."""

    x: Masks
    z: Masks
    weight: np.ndarray

    def at(self, index: _Index) -> "_Strings":
        return _Strings(self.x[index], self.z[index], self.weight[index])

    def times(self, other: "_Strings") -> "_Strings":
        weight = self.weight * other.weight * sign_of(parity(self.z & other.x))
        return _Strings(self.x ^ other.x, self.z ^ other.z, weight)

    def scaled(self, factor: float | Floats) -> "_Strings":
        return _Strings(self.x, self.z, self.weight * factor)

    def tapered(self, encoding: Encoding) -> "_Strings":
        """Drop the tapered qubits; strings that leave the sector get weight zero."""
        x, z, odd, leaves = encoding.reduce(self.x, self.z)
        return _Strings(x, z, self.weight * sign_of(odd) * (leaves == 0))


def _majoranas(encoding: Encoding) -> tuple[_Strings, _Strings]:
    """Return ``A`` and ``B`` of every mode."""
    tables = (encoding.flips, encoding.strings, encoding.numbers)
    flips, strings, numbers = (np.array(table, dtype=np.uint64) for table in tables)
    ones = np.ones(len(flips))
    return _Strings(flips, strings, ones), _Strings(flips, strings ^ numbers, ones)


def _bilinears(encoding: Encoding) -> list[_Strings]:
    """Return ``G`` for α and for β."""
    a, b = _majoranas(encoding)
    shells = np.arange(encoding.num_modes).reshape(2, -1)
    return [b.at(shell[:, None]).times(a.at(shell)) for shell in shells]


def _pairs(left: _Strings, right: _Strings) -> _Strings:
    """Return ``G[p,q] G[r,s]`` for all four indices, from two matrices of strings."""
    return left.at((..., None, None)).times(right)


def _identity(weight: complex) -> _Strings:
    return _Strings(np.zeros(1, np.uint64), np.zeros(1, np.uint64), np.array([weight]))


def _collect(parts: list[_Strings], encoding: Encoding, name: str, real_part: bool) -> PauliSum:
    """Taper arrays of strings and add them up. ``name`` is what errors call the operator."""
    columns = [np.concatenate([np.ravel(part[k]) for part in parts]) for k in range(3)]
    terms = _Strings(*columns).at(columns[2] != 0).tapered(encoding)
    return real_sum(encoding.num_qubits, *terms, name, real_part=real_part)


def _contractions(two_body: tuple[Floats, ...]) -> list[Floats]:
    """Return what the two-electron integrals add to the coefficient of each spin's ``G``."""
    aa, ab, bb = two_body
    same = [np.einsum("pqrr->pq", eri) - np.einsum("prrq->pq", eri) for eri in (aa, bb)]
    return [(same[0] + np.einsum("pqrr->pq", ab)) / 4, (same[1] + np.einsum("rrpq->pq", ab)) / 4]


def map_integrals(integrals: Integrals, encoding: Encoding) -> PauliSum:
    """Return a Hamiltonian as a Pauli sum, by the formula at the top of this module."""
    g = _bilinears(encoding)
    constant = integrals.constant + sum(np.trace(h) for h in integrals.one_body) / 2
    parts = []
    for spin, extra in enumerate(_contractions(integrals.two_body)):
        parts.append(g[spin].scaled(integrals.one_body[spin] / 2 + extra))
    for (left, right), eri in zip(_SPIN_PAIRS, integrals.two_body, strict=True):
        share = 1 / 8 if left == right else 1 / 4
        parts.append(_pairs(g[left], g[right]).scaled(share * eri))
        constant += share * np.einsum("pprr", eri) - (left == right) * np.einsum("prrp", eri) / 4
    return _collect([*parts, _identity(constant)], encoding, "The Hamiltonian", False)


def map_fermionic(
    operator: FermionSum, encoding: Encoding, name: str, *, real_part: bool = False
) -> PauliSum:
    """Map any fermionic operator. Terms that leave a tapered sector are dropped."""
    if operator.num_modes > encoding.num_modes:
        raise ValueError(
            f"{name} acts on {operator.num_modes} spin orbitals, but the problem has "
            f"{encoding.num_modes}."
        )
    by_length = defaultdict(list)
    for ladders, coefficient in operator.terms:
        by_length[len(ladders)].append((ladders, coefficient))
    majoranas, parts = _majoranas(encoding), [_identity(0.0)]
    for length, terms in by_length.items():
        modes = np.array([[mode for _, mode in ladders] for ladders, _ in terms])
        signs = np.array(
            [[1.0 if op == "+" else -1.0 for op, _ in ladders] for ladders, _ in terms]
        )
        zeros = np.zeros(len(terms), np.uint64)
        start = _Strings(zeros, zeros, np.array([c for _, c in terms], complex) / 2**length)
        for choice in product((0, 1), repeat=length):
            strings = start
            for k, which in enumerate(choice):
                factor = majoranas[which].at(modes[:, k])
                strings = strings.times(factor.scaled(signs[:, k] if which else 1.0))
            parts.append(strings)
    return _collect(parts, encoding, name, real_part)


def recover_integrals(operator: PauliSum, encoding: Encoding) -> Integrals | None:
    """Return integrals that map to ``operator``, or None if there seem to be none.

    Each integral is read from the coefficient of its string in the formula at the top of this
    module. Restricted integrals are tried first. They count only if mapping them again gives
    back the operator.
    """
    if not len(operator.x):
        return None
    flips, phases = operator.x[operator.starts], np.unique(operator.z)

    def keys(x: Masks, z: Masks) -> np.ndarray:
        return np.searchsorted(flips, x) * (len(phases) + 1) + np.searchsorted(phases, z)

    known = keys(operator.x, operator.z)

    def read(strings: _Strings) -> Floats:
        x, z, weight = strings.tapered(encoding)
        at = np.minimum(np.searchsorted(known, keys(x, z)), len(known) - 1)
        return weight * operator.coefficients[at] * ((operator.x[at] == x) & (operator.z[at] == z))

    def symmetric(eri: Floats) -> Floats:
        eri = eri + eri.swapaxes(0, 1)
        return (eri + eri.swapaxes(2, 3)) / 4

    def exchangeable(eri: Floats) -> Floats:
        return (eri + eri.transpose(2, 3, 0, 1)) / 2

    def same_spin(strings: _Strings) -> Floats:
        # Only (pq|rs) - (ps|rq) is visible; the part left free cancels between equal spins.
        distinct = ~np.eye(len(strings.x), dtype=bool)
        visible = (
            4 * read(_pairs(strings, strings)) * distinct[:, None, :, None] * distinct[:, None]
        )
        return exchangeable(symmetric(2 * visible / 3))

    def verified(two_body: tuple[Floats, Floats, Floats], restricted: bool) -> Integrals | None:
        h = [2 * (read(s) - extra) for s, extra in zip(g, _contractions(two_body), strict=True)]
        one_body = ((h[0] + h[0].T) / 2, (h[not restricted] + h[not restricted].T) / 2)
        image = map_integrals(Integrals(one_body, two_body), encoding)
        x, z, difference = merge(
            np.append(operator.x, image.x),
            np.append(operator.z, image.z),
            np.append(operator.coefficients, -image.coefficients),
        )
        if np.abs(difference[(x | z) != 0]).sum() > _RECOVERY_TOLERANCE:
            return None
        return Integrals(one_body, two_body, operator.constant - image.constant)

    g = _bilinears(encoding)
    mixed = symmetric(4 * read(_pairs(*g)))
    shared = exchangeable(mixed)
    return verified((shared, shared, shared), True) or verified(
        (same_spin(g[0]), mixed, same_spin(g[1])), False
    )
