"""Matrix elements between determinants, by the Slater-Condon rules.

A determinant is a mask with the α orbitals in its low bits and the β orbitals above them. In
chemists' notation, and but for the sign of the orbitals that an electron passes,

- moving one electron from ``i`` to ``a`` gives the determinant's Fock matrix element ``F[i,a]``;
- moving ``i`` to ``a`` and ``j`` to ``b`` gives ``(ia|jb)``, less ``(ib|ja)`` within one spin.
"""

from dataclasses import dataclass
from functools import cache
from itertools import combinations
from math import comb
from weakref import WeakKeyDictionary

import numpy as np

from qiskit_pqe.ansatz.bits import parity, sign_of, unpack
from qiskit_pqe.arrays import Floats, Indices, Masks
from qiskit_pqe.operators.hamiltonian import Hamiltonian
from qiskit_pqe.operators.integrals import Integrals

_ONE = np.uint64(1)


@dataclass(frozen=True, eq=False)
class Elements:
    """The Slater-Condon rules as tables over ``n`` orbitals, with spin 0 for α and 1 for β.

    Attributes:
        constant: Added to every diagonal element.
        one_body: ``h[σ, i, a]``, of shape ``(2, n, n)``.
        fields: What an electron of spin ``τ`` in orbital ``j`` adds to the Fock element
            ``F[σ, i, a]``, at ``[σ, τ, i, a, j]``: ``(ia|jj)``, less ``(ij|ja)`` within one spin.
        same_spin: ``(ia|jb) - (ib|ja)`` at ``[i, a, j, b]``, for each spin.
        opposite_spin: ``(ia|jb)`` at ``[i, a, j, b]``, where ``i`` and ``a`` are α orbitals.
    """

    constant: float
    one_body: Floats
    fields: Floats
    same_spin: tuple[Floats, Floats]
    opposite_spin: Floats


_TABLES: WeakKeyDictionary[Integrals, Elements] = WeakKeyDictionary()


def elements_of(integrals: Integrals) -> Elements:
    """Return the tables of some integrals. They are kept for as long as the integrals are."""
    if integrals not in _TABLES:
        aa, ab, bb = integrals.two_body
        alpha = np.ascontiguousarray(aa - aa.transpose(0, 3, 2, 1))
        beta = alpha if bb is aa else np.ascontiguousarray(bb - bb.transpose(0, 3, 2, 1))
        fields = [
            [np.einsum("iajj->iaj", alpha), np.einsum("iajj->iaj", ab)],
            [np.einsum("jjia->iaj", ab), np.einsum("iajj->iaj", beta)],
        ]
        _TABLES[integrals] = Elements(
            float(integrals.constant),
            np.array(integrals.one_body, order="C"),
            np.array(fields, order="C"),
            (alpha, beta),
            np.array(ab, order="C"),
        )
    return _TABLES[integrals]


class SingleMoves:
    """Every move of one electron of one spin, in determinants with equally many of that spin.

    Each attribute has the shape ``(determinants, holes * particles)``.
    """

    def __init__(self, determinants: Masks, size: int, spin: int) -> None:
        strings = determinants >> np.uint64(spin * size) & np.uint64((1 << size) - 1)
        count = int(strings[0]).bit_count()
        order = np.argsort(~unpack(strings, size), axis=1, kind="stable")
        self.shape = count, size - count
        self.holes = np.repeat(order[:, :count], size - count, axis=1)
        self.particles = np.tile(order[:, count:], count)
        i, a = (_ONE << (p + spin * size).astype(np.uint64) for p in (self.holes, self.particles))
        self.flips: Masks = i | a
        self.between: Masks = ((i - _ONE) ^ (a - _ONE)) & ~self.flips
        self.signs = sign_of(parity(determinants[:, None] & self.between))


@cache
def _pairs_of_moves(holes: int, particles: int) -> tuple[Indices, Indices]:
    """Return the positions of the moves i → a and j → b, for all i < j and a < b."""
    (i, j), (a, b) = (np.triu_indices(count, 1) for count in (holes, particles))
    return (i[:, None] * particles + a).ravel(), (j[:, None] * particles + b).ravel()


def connections(hamiltonian: Hamiltonian, determinants: Masks) -> tuple[Masks, Floats]:
    """Return the other determinants that ``H`` takes each one to, and the matrix elements.

    Both have a row for each determinant. These must all have the same α and β counts.
    """
    if hamiltonian.integrals is not None:
        return _slater_condon(elements_of(hamiltonian.integrals), determinants)
    pauli, encoding = hamiltonian.pauli, hamiltonian.reference.encoding
    states, flips = encoding.encode(determinants)[:, None], pauli.x[pauli.starts]
    terms = sign_of(parity(states & pauli.z)) * pauli.coefficients
    values = np.add.reduceat(terms, pauli.starts, axis=1)[:, flips != 0]
    targets = states ^ flips[flips != 0]
    if hamiltonian.reference.shells:
        targets = encoding.decode(targets)
        values *= encoding.phases(targets) * encoding.phases(determinants)[:, None]
    return targets, values


def matrix_among(hamiltonian: Hamiltonian, members: Masks) -> tuple[Floats, Masks, Floats]:
    """Return ``H`` among some determinants, and their :func:`connections` to all others."""
    order, (targets, values) = np.argsort(members), connections(hamiltonian, members)
    positions, found = locate(members[order], targets)
    matrix = np.diag(hamiltonian.diagonal(members))
    matrix[np.nonzero(found)[0], order[positions[found]]] = values[found]
    return matrix, targets, np.where(found, 0.0, values)


def count_connections(hamiltonian: Hamiltonian) -> int:
    """Return the work of :func:`connections` for one determinant like the reference."""
    if hamiltonian.integrals is None:
        return max(len(hamiltonian.pauli.x), 1)
    size, counts = hamiltonian.reference.num_orbitals, hamiltonian.reference.num_particles
    alpha, beta = (1 + count * (size - count) for count in counts)
    return alpha * beta + sum(comb(count, 2) * comb(size - count, 2) for count in counts)


def _slater_condon(elements: Elements, determinants: Masks) -> tuple[Masks, Floats]:
    size = elements.one_body.shape[1]
    filled = unpack(determinants, 2 * size).reshape(-1, 2, size).astype(float)
    rows = np.arange(len(determinants))[:, None]
    moves = [SingleMoves(determinants, size, spin) for spin in (0, 1)]
    flips, values = [], []
    for spin, move in enumerate(moves):
        first, second = _pairs_of_moves(*move.shape)
        fock = np.tensordot(filled, elements.fields[spin], ((1, 2), (0, 3)))
        fock += elements.one_body[spin]
        i, j = move.holes[:, first], move.holes[:, second]
        a, b = move.particles[:, first], move.particles[:, second]
        # The second electron passes the orbitals as the first has left them.
        signs = sign_of(parity(move.flips[:, first] & move.between[:, second]))
        signs *= move.signs[:, first] * move.signs[:, second]
        flips += [move.flips, move.flips[:, first] | move.flips[:, second]]
        values += [
            move.signs * fock[rows, move.holes, move.particles],
            signs * elements.same_spin[spin][i, a, j, b],
        ]
    alpha, beta = moves
    left, right = (move.holes * size + move.particles for move in moves)
    mixed = elements.opposite_spin.reshape(size**2, size**2)[left[:, :, None], right[:, None]]
    flips.append((alpha.flips[:, :, None] | beta.flips[:, None]).reshape(len(rows), -1))
    values.append((mixed * alpha.signs[:, :, None] * beta.signs[:, None]).reshape(len(rows), -1))
    return np.hstack(flips) ^ determinants[:, None], np.hstack(values)


def neighbours(hamiltonian: Hamiltonian) -> Masks:
    """Return the single and double excitations of the reference, of any symmetry."""
    reference = hamiltonian.reference
    start = np.array([reference.determinant], np.uint64)
    if not reference.shells:
        bits = [1 << spin for spin in range(reference.encoding.num_modes)]
        return np.array(bits + [a | b for a, b in combinations(bits, 2)], np.uint64) ^ start
    moves = [SingleMoves(start, reference.num_orbitals, spin) for spin in (0, 1)]
    parts = [(moves[0].flips.T | moves[1].flips).ravel()]
    for move in moves:
        first, second = _pairs_of_moves(*move.shape)
        parts += [move.flips[0], move.flips[0, first] | move.flips[0, second]]
    flips = np.concatenate(parts)
    return flips[reference.encoding.preserves(flips)] ^ start


def locate(members: Masks, wanted: Masks) -> tuple[Indices, np.ndarray]:
    """Return where each wanted determinant is among sorted ones, and whether it is there."""
    positions = np.minimum(np.searchsorted(members, wanted), len(members) - 1)
    return positions, members[positions] == wanted


def spin_of(determinants: Masks, coefficients: Floats, size: int) -> tuple[Floats, Floats]:
    """Return ``<S²>`` and the weight of ``S = |M|`` for each column, in orbitals that spins share.

    With ``x = S² - M (M + 1)`` and its next two eigenvalues ``a`` and ``b``, that weight is
    ``<(x - a)(x - b)> / ab``, or less if still higher spins take part. Both moments of ``x`` follow
    from the norms of ``S+ ψ`` and ``S+² ψ``.
    """
    first = int(determinants[0])
    projection = first.bit_count() / 2 - (first >> size).bit_count()
    norms = []
    for _ in range(2):
        determinants, coefficients = _raised(determinants, coefficients, size, projection >= 0)
        norms.append((coefficients**2).sum(axis=0))
    m = abs(projection)
    a, b = 2 * m + 2, 4 * m + 6
    return norms[0] + m * (m + 1), 1 + (norms[1] - b * norms[0]) / (a * b)


def _raised(determinants: Masks, coefficients: Floats, size: int, up: bool) -> tuple[Masks, Floats]:
    """Apply ``S+``, or else ``S-``."""
    alpha = _ONE << np.arange(size, dtype=np.uint64)
    beta = alpha << np.uint64(size)
    rows, orbitals = np.nonzero((determinants[:, None] & (alpha | beta)) == (beta if up else alpha))
    sources, flips = determinants[rows], (alpha | beta)[orbitals]
    signs = sign_of(parity(sources & (beta - alpha)[orbitals]))
    targets, positions = np.unique(sources ^ flips, return_inverse=True)
    raised = np.zeros((len(targets), coefficients.shape[1]))
    np.add.at(raised, positions, signs[:, None] * coefficients[rows])
    return targets, raised
