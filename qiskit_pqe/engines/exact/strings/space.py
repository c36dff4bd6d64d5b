"""A sector as a matrix of α strings by β strings."""

from collections.abc import Sequence
from itertools import combinations, product
from math import comb
from typing import Any

import numpy as np
from scipy import sparse

from qiskit_pqe.ansatz.bits import parity, sign_of, to_mask
from qiskit_pqe.ansatz.excitations import Excitation
from qiskit_pqe.arrays import Floats, Indices, Masks
from qiskit_pqe.operators.integrals import Integrals


def required_bytes(num_orbitals: int, reference: int, symmetries: Sequence[int]) -> int:
    """Estimate the peak memory."""
    n = num_orbitals
    beta = (reference >> n).bit_count()
    return 24 * n * n * comb(n, beta) * comb(n, reference.bit_count() - beta)


def _act(states: Masks, holes: Sequence[int], particles: Sequence[int]) -> Any:
    source, image, signs = np.arange(len(states)), states, np.ones(len(states))
    for k, mode in enumerate((*holes, *particles[::-1])):
        bit = 1 << int(mode)
        keep = (image & bit != 0) == (k < len(holes))
        source, image = source[keep], image[keep] ^ bit
        signs = signs[keep] * sign_of(parity(image & (bit - 1)))
    return source, np.searchsorted(states, image), signs


class StringSpace:
    """The determinants with the reference's electron counts and symmetry."""

    def __init__(self, integrals: Integrals, reference: int, symmetries: Sequence[int] = ()):
        n = self._n = integrals.num_orbitals
        self._integrals = integrals
        self._counts = ((reference % (1 << n)).bit_count(), (reference >> n).bit_count())
        a, b = (
            np.array(sorted(map(to_mask, combinations(range(n), k))), np.uint64)
            for k in self._counts
        )
        full = (b[:, None] << n | a).ravel()
        self._keep = np.ones(len(full), bool)
        for mask in symmetries:
            self._keep &= parity((full ^ reference) & mask) == 0
        self._determinants = full[self._keep]
        self._moves = []
        for offset in (0, n):
            moves = [_act(full, [q + offset], [p + offset]) for p, q in product(range(n), repeat=2)]
            shape = (len(full),) * 2
            self._moves.append(
                sparse.vstack([sparse.csr_array((s, (j, i)), shape) for i, j, s in moves])
            )

    @property
    def size(self) -> int:
        """The length of a vector."""
        return len(self._determinants)

    def determinants(self) -> Masks:
        """Return the determinant of each coefficient."""
        return self._determinants

    def index(self, determinants: Masks) -> Indices:
        """Return where determinants of the sector stand in a vector."""
        return np.searchsorted(self._determinants, determinants)

    def compile(self, excitations: Sequence[Excitation]) -> Any:
        """Prepare the tables that :meth:`rotate` needs."""
        return [_act(self._determinants, *excitation) for excitation in excitations]

    def rotate(self, vector: Floats, program: Any, amplitudes: Floats, inverse: bool) -> None:
        """Apply the product of rotations, or its inverse, in place."""
        step = -1 if inverse else 1
        for (i, j, signs), t in zip(program[::step], amplitudes[::step], strict=True):
            x, y, c, s = vector[i], vector[j], np.cos(t), np.sin(step * t) * signs
            vector[i], vector[j] = c * x - s * y, c * y + s * x

    def _moved(self, vector: Floats) -> Any:
        full = np.zeros(len(self._keep))
        full[self._keep] = vector
        return [(moves @ full).reshape(self._n**2, -1) for moves in self._moves]

    def multiply(self, vector: Floats) -> Floats:
        """Return ``H @ vector`` as a new array."""
        moved = self._moved(vector)
        aa, ab, bb = (g.reshape(self._n**2, -1) for g in self._integrals.two_body)
        out = self._moves[0].T @ (aa @ moved[0] / 2 + ab @ moved[1]).ravel()
        out += self._moves[1].T @ (bb @ moved[1] / 2).ravel()
        for spin in (0, 1):
            exchange = np.einsum("prrq->pq", self._integrals.two_body[2 * spin])
            out += (self._integrals.one_body[spin] - exchange / 2).ravel() @ moved[spin]
        return out[self._keep] + self._integrals.constant * vector

    def one_body_density(self, vector: Floats) -> Floats:
        """Return ``<a†p aq>`` for each spin."""
        moved = self._moved(vector)
        return np.array([m[:, self._keep] @ vector for m in moved]).reshape(2, self._n, self._n)

    def spin_square(self, vector: Floats, overlap: Floats | None = None) -> float:
        """Return the expectation value of the total spin squared."""
        n = self._n
        s = np.eye(n) if overlap is None else overlap
        a, b = self._moved(vector)
        density = self.one_body_density(vector)
        z = (self._counts[0] - self._counts[1]) / 2
        exchange = np.einsum("prqs,pq,rs", (a @ b.T).reshape(n, n, n, n), s, s)
        return float(z * (z + 1) * (vector @ vector) + np.sum(s.T @ s * density[1]) - exchange)
