"""A sector as dense blocks of α strings by β strings."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise
from math import ceil

import numpy as np

from qiskit_pqe.ansatz.excitations import Excitation
from qiskit_pqe.arrays import Floats, Indices, Masks
from qiskit_pqe.engines.dense.strings.density import add_density, dot
from qiskit_pqe.engines.dense.strings.hops import build_hops
from qiskit_pqe.engines.dense.strings.layout import (
    build_layout,
    layout_size,
    list_determinants,
    locate,
)
from qiskit_pqe.engines.dense.strings.opposite_spin import add_opposite
from qiskit_pqe.engines.dense.strings.program import Program, compile_program
from qiskit_pqe.engines.dense.strings.rotations import rotate
from qiskit_pqe.engines.dense.strings.same_spin import add_alpha, add_beta, string_hamiltonian
from qiskit_pqe.engines.dense.strings.sector import split_sector
from qiskit_pqe.engines.dense.strings.threads import Team, thread_count
from qiskit_pqe.operators.integrals import Integrals

#: A task has enough rows to fill its panels, and few enough to stay in the shared cache.
_TASK_ROWS = 512
#: Short rows are taken in greater numbers, up to this many coefficients.
_TASK_SIZE = 1 << 17
#: Smaller overlaps between α and β orbitals are rounding errors.
_OVERLAP_NOISE = 1e-13


class StringSpace:
    """The determinants with the electron counts and the symmetry of a reference.

    A space never changes after it is built, so several threads may use it at once. Its results are
    the same to the last bit with any number of threads.

    Args:
        integrals: The Hamiltonian. Terms that break a symmetry are ignored.
        reference: Any determinant of the sector.
        symmetries: Masks ``m`` over the spin orbitals. The space holds the determinants ``d`` with
            ``parity(m & d) == parity(m & reference)``. The masks need not be independent.
        hops: Whether excitations stand for the ``"hop"`` generators of :class:`Reference`.
    """

    def __init__(
        self,
        integrals: Integrals,
        reference: int,
        symmetries: Sequence[int] = (),
        *,
        hops: bool = False,
    ) -> None:
        self._num_orbitals = n = integrals.num_orbitals
        self._as_hops = hops
        self._shells = split_sector(n, reference, symmetries)
        h_a, h_b = (_checked("integrals", h, (n,) * 2) for h in integrals.one_body)
        g_aa, self._g_ab, g_bb = (_checked("integrals", g, (n,) * 4) for g in integrals.two_body)
        self._constant = float(integrals.constant)
        self._layout = alpha, beta, _ = build_layout(*self._shells)
        labels = [shell.pair_labels() for shell in self._shells]
        irreps = np.intersect1d(labels[0], labels[1])
        self._hops = build_hops(alpha, labels[0], irreps), build_hops(beta, labels[1], irreps)
        self._h_alpha = self._h_beta = string_hamiltonian(alpha, labels[0], h_a, g_aa)
        if not (integrals.is_restricted and all(map(np.array_equal, alpha, beta))):
            self._h_beta = string_hamiltonian(beta, labels[1], h_b, g_bb)

    @property
    def size(self) -> int:
        """The length of a vector."""
        return layout_size(self._layout)

    def determinants(self) -> Masks:
        """Return the determinant of each coefficient, as a new array. They are not sorted."""
        return list_determinants(self._layout, self._num_orbitals)

    def index(self, determinants: Masks) -> Indices:
        """Return where determinants of the sector stand in a vector.

        Raises:
            ValueError: If a determinant is outside the sector.
        """
        flat = np.require(determinants, np.uint64, ["C", "A", "W"]).ravel()
        found = locate(self._layout, self._num_orbitals, flat)
        if found.min(initial=0) < 0:
            raise ValueError(
                f"The determinant {int(flat[found.argmin()]):#b} is not in the sector."
            )
        return found.reshape(np.shape(determinants))

    def compile(self, excitations: Sequence[Excitation]) -> Program:
        """Prepare the tables that :meth:`rotate` needs for these excitations.

        Args:
            excitations: Pairs ``(holes, particles)`` of any rank, both ascending.

        Raises:
            ValueError: If an excitation repeats a spin orbital or leaves the sector.
        """
        return compile_program(self._layout, self._shells, excitations, self._as_hops)

    def rotate(
        self, vector: Floats, program: Program, amplitudes: Floats, inverse: bool = False
    ) -> None:
        """Apply ``U = ... exp(t[1] κ[1]) exp(t[0] κ[0])``, or its inverse, in place.

        Args:
            vector: A contiguous, writable float64 array of shape ``(size,)``.
            program: The generators ``κ = τ - τ†``, from :meth:`compile`.
            amplitudes: One ``t`` for each generator.
            inverse: Whether to apply ``U†``.
        """
        if self._checked(vector) is not vector:
            raise ValueError("Rotating in place needs a contiguous, writable float64 array.")
        if program.shells != self._shells:
            raise ValueError("The program was compiled for another sector.")
        amplitudes = _checked("amplitudes", amplitudes, program.alpha.ids.shape)
        with Team(thread_count(self.size)) as team:
            rotate(self._layout, program, vector, amplitudes, bool(inverse), team)

    def multiply(self, vector: Floats) -> Floats:
        """Return ``H @ vector``, with the constant, as a new array."""
        vector = self._checked(vector)
        out = self._constant * vector

        def add(first: int, last: int) -> None:
            add_alpha(self._layout, self._h_alpha, vector, out, first, last)
            add_beta(self._layout, self._h_beta, vector, out, first, last)
            add_opposite(self._layout, self._hops, self._g_ab, True, vector, out, first, last)

        self._over_rows(add)
        return out

    def one_body_density(self, vector: Floats) -> Floats:
        """Return ``<a†pσ aqσ>`` at ``[σ, p, q]``, with shape ``(2, n, n)``."""
        density = np.zeros((2, self._num_orbitals, self._num_orbitals))
        add_density(self._layout, self._hops, self._checked(vector), density)
        return density

    def spin_square(self, vector: Floats, overlap: Floats | None = None) -> float:
        """Return ``<(S+ S- + S- S+) / 2 + Sz²>``, where ``S+ = Σ overlap[p,q] a†pα aqβ``.

        Args:
            vector: The state, of shape ``(size,)``.
            overlap: The overlap of α with β orbitals, of shape ``(n, n)``; by default the
                identity. It need not be unitary.
        """
        n, vector = self._num_orbitals, self._checked(vector)
        s = np.eye(n) if overlap is None else _checked("an overlap", overlap, (n, n))
        s = np.where(np.abs(s) < _OVERLAP_NOISE, 0.0, s)
        alpha, beta = self.one_body_density(vector)
        direct = np.einsum("pq,pr,qr", alpha, s, s) + np.einsum("pq,rp,rq", beta, s, s)
        # A term with p > q has the expectation value of its adjoint, so it stands for both.
        exchange = np.einsum("pq,ps,qr->pqrs", 2 - np.eye(n), s, s, order="C")
        out = np.zeros(self.size)
        self._over_rows(
            partial(add_opposite, self._layout, self._hops, exchange, False, vector, out)
        )
        s_z = (self._shells[0].num_electrons - self._shells[1].num_electrons) / 2
        return float(direct / 2 - dot(vector, out) + s_z**2 * dot(vector, vector))

    def multiply_spin_square(self, vector: Floats) -> Floats:
        """Return ``S² @ vector`` for orbitals that both spins share, in a sector that it keeps.

        With ``Epq = a†p aq``, ``S² = N/2 + Sz² - Σ Epqα Eqpβ``.
        """
        identity, vector = np.eye(self._num_orbitals), self._checked(vector)
        alpha, beta = (shell.num_electrons for shell in self._shells)
        out = ((alpha + beta) / 2 + (alpha - beta) ** 2 / 4) * vector
        same, swapped = (
            np.einsum(f"{pattern}->pqrs", identity, identity, order="C")
            for pattern in ("pr,qs", "ps,qr")
        )
        # The kernel reads p ≥ q. Mirrored, it gives the terms with p < q, and others that the
        # second pass takes back.
        for weights, mirrored in ((-same, True), (same - swapped, False)):
            self._over_rows(
                partial(add_opposite, self._layout, self._hops, weights, mirrored, vector, out)
            )
        return out

    def _over_rows(self, kernel: Callable[[int, int], None]) -> None:
        """Share the rows among threads. Each row is written by one task, in one fixed order."""
        rows, borders = len(self._layout.origins), self._layout.alpha.starts
        with Team(thread_count(self.size)) as team:
            wanted = min(rows / _TASK_ROWS, self.size / _TASK_SIZE)
            count = min(rows, team.size * ceil(wanted / team.size))
            edges = [rows * k // count for k in range(count + 1)]
            # A sliver of a block would leave its panels nearly empty: cut at its border instead.
            for k in range(1, count):
                border = int(borders[np.abs(borders - edges[k]).argmin()])
                if abs(border - edges[k]) <= rows // count // 8:
                    edges[k] = border
            team.run(partial(kernel, first, last) for first, last in pairwise(edges))

    def _checked(self, vector: Floats) -> Floats:
        return _checked("a vector", vector, (self.size,))


def _checked(name: str, array: Floats, shape: tuple[int, ...]) -> Floats:
    """Return an array as the kernels need it, copying only if needed. They check no bounds."""
    if np.shape(array) != shape:
        raise ValueError(f"Expected {name} of shape {shape}, got {np.shape(array)}.")
    if np.iscomplexobj(array):
        raise TypeError(f"Expected {name} of real numbers, got complex ones.")
    return np.require(array, np.float64, ["C", "A", "W"])
