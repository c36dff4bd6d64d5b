"""Tables and a schedule for a product of excitation rotations.

An excitation factors as ``τ = τα τβ`` with no sign, since each factor has an even number of ladder
operators. Each distinct factor is tabulated once, over the strings of its spin. A product
of hops factors in the same way, with the same signs, and only acts on more strings.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain
from typing import NamedTuple

import numpy as np
from numba import njit
from numpy.typing import NDArray

from qiskit_pqe.ansatz.bits import MAX_MODES, parity, set_bits, to_mask
from qiskit_pqe.ansatz.excitations import Excitation
from qiskit_pqe.arrays import Floats, Indices
from qiskit_pqe.engines.dense.strings.intrinsics import popcount
from qiskit_pqe.engines.dense.strings.layout import Layout, Strings, find, layout_size
from qiskit_pqe.engines.dense.strings.sector import Shell

#: The coefficients that should stay in a core's cache from one rotation to the next.
GROUP_SIZE = 1 << 16
#: The fewest pairs of coefficients for which a stage is worth splitting.
MIN_STAGE_WORK = 1 << 17
#: The same as ``GROUP_SIZE`` for runs, whose panels stay empty if a group has few rows.
RUN_GROUP_SIZE = 1 << 21
#: A run pays for copying its rows to panels once it turns this many pairs for each column.
#: On H12, anything from 0.3 to 1.5 is as fast.
MIN_RUN_PAIRS = 0.7


class Factors(NamedTuple):
    """One spin's factors of a list of excitations.

    Attributes:
        ids: The factor of each excitation.
        flips: The orbitals that each excitation changes.
        starts: The entries of factor ``f`` that leave block ``k`` are
            ``starts[f, k]:starts[f, k + 1]``, ascending in ``sources``.
        sources: The position of the string that an entry acts on.
        targets: The position of the string that it gives.
        signs: The sign that it gives.
    """

    ids: Indices
    flips: Indices
    starts: Indices
    sources: NDArray[np.int32]
    targets: NDArray[np.int32]
    signs: Floats


class Stage(NamedTuple):
    """The rotations ``start:stop``, none of which changes the α orbitals in ``spectators``.

    Rows that differ in those orbitals do not mix, so each such group goes through the whole stage
    on its own: in one thread, and in cache.
    """

    start: int
    stop: int
    spectators: int

    def groups(self) -> list[int]:
        """Return every occupation of the spectators."""
        groups = [0]
        for orbital in set_bits(self.spectators):
            groups += [group | 1 << orbital for group in groups]
        return groups


@dataclass(frozen=True, eq=False)
class Program:
    """A list of excitations, compiled for the sector given by ``shells``.

    Consecutive rotations with the same α factor form a *run*: they all turn the same pairs of rows.
    ``in_panels`` marks the rotations whose run is long enough to be done in panels.
    """

    shells: tuple[Shell, Shell]
    alpha: Factors
    beta: Factors
    stages: list[Stage]
    in_panels: NDArray[np.bool_]


def compile_program(
    layout: Layout, shells: tuple[Shell, Shell], excitations: Sequence[Excitation], hops: bool
) -> Program:
    """Tabulate and schedule excitations, or the products of hops that stand for them."""
    n = shells[0].num_orbitals
    halves = _split(shells, excitations)
    # Of a product of hops, only the first has a direction. It is α unless there is none.
    directed = np.full((2, len(excitations)), n)
    if hops:
        directed[0], directed[1] = 1, halves[0, :, 0] == 0
    alpha = _tabulate(layout.alpha, halves[0], directed[0], n)
    beta = _tabulate(layout.beta, halves[1], directed[1], n)
    size = layout_size(layout)
    rows, columns = ((f.starts[:, -1] - f.starts[:, 0])[f.ids] for f in (alpha, beta))
    pairs_per_column = columns / len(layout.beta.masks)
    work = size * pairs_per_column * rows / len(layout.alpha.masks)
    runs = np.cumsum(np.diff(alpha.ids, prepend=alpha.ids[:1]) != 0)
    # Whole rows, which have no β factor to look up, turn fast enough where they are.
    in_panels = np.bincount(runs, pairs_per_column * (beta.flips != 0))[runs] >= MIN_RUN_PAIRS
    group_size = RUN_GROUP_SIZE
    if work[in_panels].sum() <= work.sum() / 2:
        # Small groups serve the other rotations, and leave too few rows for a panel.
        in_panels[:], group_size = False, GROUP_SIZE
    # More spectators give smaller groups but shorter stages.
    num_spectators = min(((size - 1) // group_size).bit_length(), n // 3)
    stages = _schedule(alpha.flips, work, n, num_spectators)
    return Program(shells, alpha, beta, stages, in_panels)


def _split(shells: tuple[Shell, Shell], excitations: Sequence[Excitation]) -> Indices:
    """Check excitations, and return masks indexed by spin, excitation, and holes or particles."""
    n = shells[0].num_orbitals
    sides = list(chain.from_iterable(excitations))
    lengths = np.fromiter(map(len, sides), np.int64, len(sides))
    modes = np.fromiter(chain.from_iterable(sides), np.int64)
    bits = np.where((modes >= 0) & (modes < 2 * n), np.uint64(1) << modes.astype(np.uint64), 0)
    masks = np.zeros(len(sides), np.uint64)
    np.bitwise_or.at(masks, np.repeat(np.arange(len(sides)), lengths), bits)
    whole, sizes = masks.reshape(-1, 2), lengths[::2] + lengths[1::2]
    if (bad := (sizes == 0) | (np.bitwise_count(whole[:, 0] | whole[:, 1]) != sizes)).any():
        raise ValueError(
            f"Expected an excitation of distinct spin orbitals below {2 * n}, "
            f"got {excitations[int(bad.argmax())]}."
        )
    halves = np.array([whole & ((1 << n) - 1), whole >> n], np.int64)
    counts, flips = np.bitwise_count(halves), halves[..., 0] | halves[..., 1]
    symmetries = np.array([shell.masks for shell in shells])
    parities = parity(flips[:, :, None] & symmetries[:, None, :])
    leaves = (counts[..., 0] != counts[..., 1]).any(0) | (parities[0] != parities[1]).any(1)
    if leaves.any():
        raise ValueError(
            f"The excitation {excitations[int(leaves.argmax())]} does not conserve the electron "
            "counts and symmetries of the sector."
        )
    return halves


def _tabulate(strings: Strings, halves: Indices, directed: Indices, n: int) -> Factors:
    """Tabulate factors, in which all but the first ``directed`` electrons may move either way."""
    holes, particles = halves.T
    moves = np.unique(holes << n | particles, return_inverse=True)[1]
    _, first, ids = np.unique(moves * (n + 1) + directed, return_index=True, return_inverse=True)
    starts = np.empty((len(first), len(strings.starts)), np.int64)

    def fill(room: int) -> Factors:
        entries = np.empty(room, np.int32), np.empty(room, np.int32), np.empty(room)
        factors = Factors(ids, holes | particles, starts, *entries)
        _fill(strings, holes[first], particles[first], directed[first], factors)
        return factors

    fill(0)
    return fill(int(starts.max(initial=0)))


@njit(cache=True, nogil=True)
def _fill(
    strings: Strings, holes: Indices, particles: Indices, directed: Indices, factors: Factors
) -> None:
    """Fill in the entries, or only their ``starts`` if there is no room for them yet."""
    masks, block_starts, _, ascending, positions = strings
    _, _, starts, sources, targets, signs = factors
    count, free = 0, np.empty(MAX_MODES, np.int64)
    for factor in range(len(holes)):
        flips = holes[factor] | particles[factor]
        # Ladder operators in this order pass no electron that the factor itself moves, so the
        # sign is the parity of the other electrons that lie below an odd number of them.
        passed, rest = 0, flips
        while rest:
            passed ^= (rest & -rest) - 1
            rest &= rest - 1
        fixed, num_free = _free_pairs(holes[factor], particles[factor], directed[factor], free)
        starts[factor, 0] = count
        for block in range(len(block_starts) - 1):
            for source in range(block_starts[block], block_starts[block + 1]):
                mask = masks[source]
                fits = mask & fixed == holes[factor] & fixed
                for pair in range(num_free):
                    fits &= popcount(mask & free[pair]) == 1
                if not fits:
                    continue
                target = find(ascending, positions, mask ^ flips)
                if target >= 0 and len(signs):
                    sources[count], targets[count] = source, target
                    signs[count] = 1 - 2 * (popcount(mask & ~flips & passed) & 1)
                count += target >= 0
            starts[factor, block + 1] = count


@njit(cache=True, nogil=True)
def _free_pairs(holes: int, particles: int, directed: int, free: Indices) -> tuple[int, int]:
    """List the undirected pairs of ``hop_pairs``; return the other orbitals, and the count."""
    fixed, count = holes | particles, 0
    while popcount(holes) > directed:
        hole = holes
        while hole & (hole - 1):
            hole &= hole - 1
        free[count] = hole | particles & -particles
        holes, particles, fixed = holes ^ hole, particles & (particles - 1), fixed ^ free[count]
        count += 1
    return fixed, count


def _schedule(flips: Indices, work: Floats, n: int, num_spectators: int) -> list[Stage]:
    """Cut the rotations into the longest stages that leave enough α orbitals alone."""
    if not num_spectators:
        return [Stage(0, len(flips), 0)]
    stages: list[Stage] = []

    def close(start: int, stop: int, idle: int) -> None:
        if work[start:stop].sum() >= MIN_STAGE_WORK:
            stages.append(Stage(start, stop, to_mask(set_bits(idle)[-num_spectators:])))
        elif stages and not stages[-1].spectators:
            stages[-1] = stages[-1]._replace(stop=stop)
        else:
            stages.append(Stage(start, stop, 0))

    full = (1 << n) - 1
    start, idle = 0, full
    for k, changed in enumerate(flips.tolist()):
        if k > start and (idle & ~changed).bit_count() < num_spectators:
            close(start, k, idle)
            start, idle = k, full
        idle &= ~changed
    close(start, len(flips), idle)
    return stages
