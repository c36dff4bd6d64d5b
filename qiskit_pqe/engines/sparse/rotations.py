"""An ansatz as Givens rotations within a set of determinants.

The factor ``exp(t κ)`` turns each determinant that its excitation can act on into the excited one
by the angle ``t``. A rotation is dropped unless both are in the set, so the product stays
orthogonal, and its energy is an upper bound to that of the ground state.
"""

from functools import partial
from math import comb
from typing import NamedTuple

import numpy as np
from numba import njit

from qiskit_pqe.arrays import Floats, Indices
from qiskit_pqe.engines.dense.strings.intrinsics import popcount
from qiskit_pqe.engines.sparse.determinants import (
    NO_ROOM,
    OPTIONS,
    Determinants,
    Index,
    Positions,
    collect,
    find,
    in_parallel,
    index_of,
    kernel,
    sign_of_move,
)

#: The determinants in one task of the search for rotations.
_TASK = 1 << 14


class Rotations(NamedTuple):
    """The rotations of each operator, in the order in which the operators act.

    Attributes:
        holes: The α and β orbitals that each operator empties, of shape ``(operators, 2)``.
        particles: Those that it fills.
        starts: Where its rotations start in ``pairs``.
        pairs: Positions ``(i, j)`` in the set with ``κ|i> = |j>``, of shape ``(rotations, 2)``.
    """

    holes: Determinants
    particles: Determinants
    starts: Indices
    pairs: Positions


def find_rotations(index: Index, flips: Determinants, symmetries: Determinants) -> Rotations:
    """Find the rotations that stay in a set, whose first determinant is the reference.

    Every operator excites the reference. So an operator leads to a determinant only if it is a part
    of that determinant's own excitation, and those parts are few, however many operators there are.

    Args:
        index: The set.
        flips: The α and β orbitals that each operator changes. No two operators are equal.
        symmetries: Sets of α and β orbitals, of each of which an operator changes an even number.
    """
    size, reference = len(index.determinants), index.determinants[0]
    longest = int(np.bitwise_count(flips.view(np.uint64)).sum(axis=1).max(initial=0))
    search = partial(_search, index, index_of(flips), symmetries.T.copy(), longest)
    rank = int(np.bitwise_count((index.determinants & ~reference).view(np.uint64)).max())
    most_parts = sum(comb(rank, k) ** 2 for k in range(longest // 2 + 1))

    def task(first: int) -> list[np.ndarray]:
        last, parts = min(first + _TASK, size), np.empty((2, most_parts, 2), np.int64)
        fill = partial(search, first, last, parts)
        return collect(fill, 64 * (last - first), np.uint32, np.uint32, np.uint32)

    found = list(in_parallel(partial(task, first) for first in range(0, size, _TASK)))
    counts = sum(np.bincount(operators, minlength=len(flips)) for operators, _, _ in found)
    starts = np.append(0, np.cumsum(counts))
    ends, pairs = starts.copy(), np.empty((starts[-1], 2), np.uint32)
    for arrays in found:
        _sort_by_operator(*arrays, ends, pairs)
    return Rotations(flips & reference, flips & ~reference, starts, pairs)


@kernel
def _search(
    index: Index,
    operators: Index,
    symmetries: Determinants,
    longest: int,
    first: int,
    last: int,
    parts: Indices,
    owners: Positions,
    sources: Positions,
    targets: Positions,
) -> int:
    """List the operator and the two ends of each rotation that excites into some determinants."""
    count, num_alphas, reference = 0, 0, index.determinants[0]
    alphas, betas = parts[0], parts[1]
    for target in range(first, last):
        alpha, beta = index.determinants[target, 0], index.determinants[target, 1]
        if target == first or alpha != index.determinants[target - 1, 0]:
            num_alphas = _parts(alpha, reference[0], symmetries[0], longest, alphas)
        num_betas = _parts(beta, reference[1], symmetries[1], longest, betas)
        if count + num_alphas * num_betas > len(owners):
            return NO_ROOM
        for p in range(num_alphas):
            for q in range(num_betas):
                up, down = alphas[p, 0], betas[q, 0]
                if alphas[p, 1] != betas[q, 1] or popcount(up) + popcount(down) > longest:
                    continue
                operator = find(operators, up, down)
                if operator < 0:
                    continue
                source = find(index, alpha ^ up, beta ^ down)
                if source < 0:
                    continue
                owners[count], sources[count], targets[count] = operator, source, target
                # A negative sign is the same rotation with its ends exchanged.
                if sign_of_move(alpha, up) != sign_of_move(beta, down):
                    sources[count], targets[count] = target, source
                count += 1
    return count


@kernel
def _parts(string: int, reference: int, symmetries: Indices, longest: int, parts: Indices) -> int:
    """List each part of a string's excitation with its symmetry, and return their number."""
    all_holes, all_particles, count = reference & ~string, string & ~reference, 0
    holes = all_holes
    while True:
        particles, rank = all_particles, popcount(holes)
        while 2 * rank <= longest:
            if popcount(particles) == rank:
                label = 0
                for k in range(len(symmetries)):
                    label = label << 1 | popcount((holes | particles) & symmetries[k]) & 1
                parts[count, 0], parts[count, 1] = holes | particles, label
                count += 1
            if not particles:
                break
            particles = particles - 1 & all_particles
        if not holes:
            return count
        holes = holes - 1 & all_holes


@kernel
def _sort_by_operator(
    owners: Positions, sources: Positions, targets: Positions, ends: Indices, pairs: Positions
) -> None:
    for k in range(len(owners)):
        place = ends[owners[k]]
        pairs[place, 0], pairs[place, 1] = sources[k], targets[k]
        ends[owners[k]] += 1


@kernel
def rotate(rotations: Rotations, amplitudes: Floats, vector: Floats, inverse: bool) -> None:
    """Apply ``U = ... exp(t[1] κ[1]) exp(t[0] κ[0])``, or its inverse, in place."""
    starts, pairs = rotations.starts, rotations.pairs
    for step in range(len(amplitudes)):
        k = len(amplitudes) - 1 - step if inverse else step
        cos, sin = np.cos(amplitudes[k]), np.sin(-amplitudes[k] if inverse else amplitudes[k])
        for m in range(starts[k], starts[k + 1]):
            i, j = pairs[m, 0], pairs[m, 1]
            vector[i], vector[j] = (
                cos * vector[i] - sin * vector[j],
                cos * vector[j] + sin * vector[i],
            )


def trace(rotations: Rotations, amplitudes: Floats, size: int) -> tuple[Floats, Floats]:
    """Follow the state from the reference through the circuit.

    Returns:
        For each determinant, the largest size that its coefficient has at any time, and the
        largest amount ``|c sin t|`` that one rotation brings to it.
    """
    vector, peaks, inflows = np.zeros(size), np.zeros(size), np.zeros(size)
    vector[0] = peaks[0] = 1.0
    _trace(rotations, amplitudes, vector, peaks, inflows)
    return peaks, inflows


@kernel
def _trace(
    rotations: Rotations, amplitudes: Floats, vector: Floats, peaks: Floats, inflows: Floats
) -> None:
    for k in range(len(amplitudes)):
        cos, sin = np.cos(amplitudes[k]), np.sin(amplitudes[k])
        for m in range(rotations.starts[k], rotations.starts[k + 1]):
            i, j = rotations.pairs[m, 0], rotations.pairs[m, 1]
            to_i, to_j = -sin * vector[j], sin * vector[i]
            vector[i], vector[j] = cos * vector[i] + to_i, cos * vector[j] + to_j
            peaks[i], peaks[j] = max(peaks[i], abs(vector[i])), max(peaks[j], abs(vector[j]))
            inflows[i], inflows[j] = max(inflows[i], abs(to_i)), max(inflows[j], abs(to_j))


def run_in_subset(
    rotations: Rotations,
    amplitudes: Floats,
    determinants: Determinants,
    kept: np.ndarray,
    multiplicities: Floats,
) -> tuple[Floats, float]:
    """Run the circuit among the ``kept`` determinants.

    Args:
        rotations: The rotations of the whole set.
        amplitudes: The amplitude of each operator.
        determinants: The set.
        kept: Which of them take part.
        multiplicities: For how many determinants each stands in the sum below. Each that is not
            zero costs one test for every operator.

    Returns:
        The state, and the weight lost: ``Σ (c sin t)²`` over the rotations that were dropped, where
        ``c`` is the coefficient that such a rotation would have acted on.
    """
    vector, room = np.zeros(len(kept)), np.count_nonzero(multiplicities) + 1
    places = np.full(len(kept), -1, np.int32)
    sample = np.empty(room, np.int64), np.empty(room, np.int64), np.empty(room)
    arrays = determinants, kept, multiplicities, vector, places
    return vector, _run_in_subset(rotations, amplitudes, *arrays, *sample)


@kernel
def _run_in_subset(
    rotations: Rotations,
    amplitudes: Floats,
    determinants: Determinants,
    kept: np.ndarray,
    multiplicities: Floats,
    vector: Floats,
    places: np.ndarray,
    alphas: Indices,
    betas: Indices,
    weights: Floats,
) -> float:
    # The sampled determinants stand together, in the order in which the circuit reaches them.
    count, lost = 1, 0.0
    vector[0], places[0], weights[0] = 1.0, 0, multiplicities[0]
    alphas[0], betas[0] = determinants[0, 0], determinants[0, 1]
    for k in range(len(amplitudes)):
        cos, sin = np.cos(amplitudes[k]), np.sin(amplitudes[k])
        dropped = _weight_acted_on(rotations, k, alphas, betas, weights[:count])
        for m in range(rotations.starts[k], rotations.starts[k + 1]):
            i, j = rotations.pairs[m, 0], rotations.pairs[m, 1]
            if not (kept[i] and kept[j]):
                continue
            vector[i], vector[j] = (
                cos * vector[i] - sin * vector[j],
                cos * vector[j] + sin * vector[i],
            )
            for end in (i, j):
                if multiplicities[end] and vector[end] and places[end] < 0:
                    alphas[count], betas[count] = determinants[end, 0], determinants[end, 1]
                    places[end], weights[count] = count, 0.0
                    count += 1
                if places[end] >= 0:
                    dropped -= weights[places[end]]
                    weights[places[end]] = multiplicities[end] * vector[end] ** 2
        lost += sin**2 * dropped
    return lost


@njit(**OPTIONS, fastmath={"reassoc"})
def _weight_acted_on(
    rotations: Rotations, k: int, alphas: Indices, betas: Indices, weights: Floats
) -> float:
    """Sum the weights of the determinants that an operator excites or takes back."""
    holes_a, holes_b = rotations.holes[k, 0], rotations.holes[k, 1]
    flip_a, flip_b = holes_a | rotations.particles[k, 0], holes_b | rotations.particles[k, 1]
    total = 0.0
    for m in range(len(weights)):
        a, b = alphas[m] & flip_a ^ holes_a, betas[m] & flip_b ^ holes_b
        total += weights[m] * ((a | b == 0) | ((a ^ flip_a) | (b ^ flip_b) == 0))
    return total
