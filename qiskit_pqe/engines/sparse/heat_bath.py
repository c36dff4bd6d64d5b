"""What an operator makes of a state outside its set, leaving out the small contributions.

A term of size ``v`` is applied to a determinant with the coefficient ``c`` only if ``|v c|``
reaches a cutoff. With both sorted by size, the other products are never formed. This is the
screening of heat-bath CI (Li et al., J. Chem. Phys. 149, 214110, 2018).

The result is summed for one α string at a time, so it never has to be in memory as a whole.
"""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from qiskit_pqe.arrays import Floats, Indices
from qiskit_pqe.ci.slater_condon import Elements
from qiskit_pqe.engines.dense.strings.intrinsics import popcount
from qiskit_pqe.engines.sparse.determinants import (
    NO_ROOM,
    Determinants,
    Positions,
    Strings,
    collect,
    group_starts,
    in_parallel,
    kernel,
    passed_orbitals,
    scatter,
    sign_of_move,
    spans,
)
from qiskit_pqe.operators.pauli import NEGLIGIBLE

#: The pairs of a determinant and a group of terms that make one task.
_TASK = 1 << 16
#: Marks a free slot of a hash table. A string with all 64 orbitals full has no excitations.
_FREE = -1


class Terms(NamedTuple):
    """A sum of excitations, each of which may also depend on orbitals that it does not change.

    The masks have the shape ``(terms, 2)``, for α and β.

    Attributes:
        full: The orbitals that must be occupied for a term to act.
        empty: Those that must be empty.
        flips: Those of both kinds that it changes.
        values: Its coefficient.
    """

    full: Determinants
    empty: Determinants
    flips: Determinants
    values: Floats


def excitation_terms(holes: Determinants, particles: Determinants, values: Floats) -> Terms:
    """Return ``Σ value a†a a†b ... aj ai``."""
    return Terms(holes, particles, holes | particles, values)


def add_terms(*parts: Terms) -> Terms:
    """Return the sum of some operators."""
    return Terms(*map(np.concatenate, zip(*parts, strict=True)))


def hamiltonian_terms(elements: Elements, reference: Determinants) -> Terms:
    """Return the part of ``H`` that is off the diagonal.

    A single excitation has the reference's Fock element, and one more term for each orbital whose
    occupation may differ from the reference's. These are small, as screening needs them to be.
    """
    size = elements.one_body.shape[1]
    orbitals = np.arange(size)
    bits = np.eye(2, dtype=np.int64)[:, None] << orbitals[:, None]
    filled = reference[:, None] >> orbitals & 1
    distinct = orbitals[:, None] != orbitals

    def entries(values: Floats, allowed: np.ndarray) -> tuple[np.ndarray, ...]:
        places = np.nonzero(allowed & (np.abs(values) > NEGLIGIBLE))
        return *places, values[places]

    i, a, j, b, values = entries(elements.opposite_spin, distinct[:, :, None, None] & distinct)
    parts = [excitation_terms(bits[0, i] | bits[1, j], bits[0, a] | bits[1, b], values)]
    for spin, own in enumerate(bits):
        i, a, j, b = np.ix_(*[orbitals] * 4)
        allowed = (i < j) & (a < b) & (i != a) & (i != b) & (j != a) & (j != b)
        i, a, j, b, values = entries(elements.same_spin[spin], allowed)
        parts.append(excitation_terms(own[i] | own[j], own[a] | own[b], values))
        fields = elements.fields[spin]
        fock = elements.one_body[spin] + np.einsum("tiaj,tj->ia", fields, filled)
        i, a, values = entries(fock, distinct)
        parts.append(excitation_terms(own[i], own[a], values))
        t, i, a, j, values = entries(fields, distinct[:, :, None])
        hole, flips = filled[t, j], own[i] | own[a]
        full, empty = bits[t, j] * (1 - hole[:, None]), bits[t, j] * hole[:, None]
        parts.append(Terms(own[i] | full, own[a] | empty, flips, values * (1 - 2 * hole)))
    return add_terms(*parts)


class _Table(NamedTuple):
    """Terms in groups that act alike on α strings, and in those in lists by their full β orbitals.

    Groups, lists and terms each stand in the order of their largest values, descending.
    """

    group_masks: Indices  # (groups, 3): the full, empty and flipped α orbitals
    group_sizes: Floats
    group_lists: Positions  # (groups, 2): the range of its lists
    list_full: Strings
    list_sizes: Floats
    list_terms: Positions  # (lists, 2): the range of its terms
    term_masks: Indices  # (terms, 3): the empty, flipped and passed β orbitals
    values: Floats


class _Sources(NamedTuple):
    """Determinants by α string, and within one by the size of their coefficients, descending."""

    alphas: Strings
    starts: Indices
    betas: Strings
    coefficients: Floats


def _tabulate(terms: Terms) -> _Table:
    keys = [masks[:, spin] for spin in (0, 1) for masks in (terms.full, terms.empty, terms.flips)]
    order = np.lexsort(keys[::-1])
    firsts = group_starts(*(key[order] for key in keys))[:-1]
    # Equal terms are added first, since they may nearly cancel.
    values, masks = np.add.reduceat(terms.values[order], firsts), np.array(keys)[:, order[firsts]]
    lists, groups = group_starts(*masks[:4]), group_starts(*masks[:3])
    list_sizes = np.maximum.reduceat(np.abs(values), lists[:-1])
    group_sizes = np.maximum.reduceat(np.abs(values), groups[:-1])
    group_lists = np.searchsorted(lists, groups)

    def descending(sizes: Floats, starts: Indices) -> Indices:
        return np.lexsort((-sizes, np.repeat(starts[:-1], np.diff(starts))))

    by_term, by_list = descending(np.abs(values), lists), descending(list_sizes, group_lists)
    by_group = np.argsort(-group_sizes, kind="stable")
    empty, flips = masks[4:, by_term]
    return _Table(
        masks[:3, groups[by_group]].T.copy(),
        group_sizes[by_group],
        np.column_stack([group_lists[by_group], group_lists[by_group + 1]]).astype(np.uint32),
        masks[3, lists[by_list]],
        list_sizes[by_list],
        np.column_stack([lists[by_list], lists[by_list + 1]]).astype(np.uint32),
        np.column_stack([empty, flips, passed_orbitals.py_func(flips)]),
        values[by_term],
    )


def apply_outside(
    terms: Terms, determinants: Determinants, coefficients: Floats, cutoff: float
) -> Iterator[tuple[Determinants, Floats]]:
    """Yield, in parts, the determinants outside a set that an operator reaches, with their sums.

    Args:
        terms: The operator.
        determinants: The set.
        coefficients: The state.
        cutoff: The least ``|v c|`` that counts. With 0, so does a product that is zero.
    """
    if not len(terms.values):
        return
    table = _tabulate(terms)
    order = np.lexsort((-np.abs(coefficients), determinants[:, 0]))
    alphas, betas = determinants[order, 0], determinants[order, 1]
    starts = group_starts(alphas)
    sources = _Sources(alphas[starts[:-1]], starts, betas, coefficients[order])
    fill = partial(_alpha_moves, table, sources, cutoff)
    targets, *columns = collect(fill, 256 * len(starts), np.int64, np.uint32, np.uint32, np.uint32)
    if not len(targets):
        return
    order = np.argsort(targets, kind="stable")
    targets, links = targets[order], np.column_stack([column[order] for column in columns])
    starts = group_starts(targets)
    targets, costs = targets[starts[:-1]], np.add.reduceat(links[:, 2], starts[:-1], dtype=np.int64)
    # Where a target is among the set's own α strings, the range of its determinants.
    sides = [np.searchsorted(sources.alphas, targets, side) for side in ("left", "right")]
    own = sources.starts[np.column_stack(sides)]

    def part(first: int, last: int) -> tuple[Determinants, Floats]:
        counts, chosen = np.zeros(last - first, np.int64), slice(first, last)
        work = links, starts[first : last + 1], own[chosen], costs[chosen]
        fill = partial(_apply, table, sources, *work, cutoff, counts)
        betas, sums = collect(fill, 256 * int(costs[chosen].sum()), np.int64, float)
        return np.column_stack([np.repeat(targets[chosen], counts), betas]), sums

    yield from in_parallel(partial(part, *span) for span in spans(costs, _TASK))


@kernel
def _alpha_moves(
    table: _Table,
    sources: _Sources,
    cutoff: float,
    targets: Strings,
    origins: Positions,
    groups: Positions,
    counts: Positions,
) -> int:
    """List the α string that each group of terms makes of each α string.

    With it go the source, the group, and how many of the source's determinants pass the cutoff.
    """
    masks, sizes, count = table.group_masks, table.group_sizes, 0
    for source in range(len(sources.alphas)):
        alpha, first = sources.alphas[source], sources.starts[source]
        last = sources.starts[source + 1]
        for group in range(len(sizes)):
            if ~alpha & masks[group, 0] | alpha & masks[group, 1]:
                continue
            while last > first and abs(sources.coefficients[last - 1]) * sizes[group] < cutoff:
                last -= 1
            if last == first:
                break
            if count == len(targets):
                return NO_ROOM
            targets[count], origins[count] = alpha ^ masks[group, 2], source
            groups[count], counts[count] = group, last - first
            count += 1
    return count


@kernel
def _apply(
    table: _Table,
    sources: _Sources,
    links: Positions,
    starts: Indices,
    own: Indices,
    costs: Indices,
    cutoff: float,
    counts: Indices,
    betas: Strings,
    sums: Floats,
) -> int:
    """List the β strings and the sums of some α strings, and in ``counts`` how many each has."""
    count = 0
    for target in range(len(counts)):
        members = sources.betas[own[target, 0] : own[target, 1]]
        mine, size = links[starts[target] : starts[target + 1]], 16
        while size < 4 * len(members) + 4 * costs[target]:
            size *= 2
        # The free end of the output serves as the hash table, which is then closed up.
        first = count
        while first + size <= len(betas):
            keys, totals = betas[first : first + size], sums[first : first + size]
            if _accumulate(table, sources, mine, members, cutoff, keys, totals):
                break
            size *= 4
        if first + size > len(betas):
            return NO_ROOM
        for slot in range(first, first + size):
            betas[count], sums[count] = betas[slot], sums[slot]
            count += (betas[slot] != _FREE) & (sums[slot] == sums[slot])
        counts[target] = count - first
    return count


@kernel
def _accumulate(
    table: _Table,
    sources: _Sources,
    links: Positions,
    members: Strings,
    cutoff: float,
    keys: Strings,
    totals: Floats,
) -> bool:
    """Sum all that reaches one α string in a hash table by β string. Tell whether it had room."""
    for k in range(len(keys)):
        keys[k] = _FREE
    room, masks = len(keys) // 2 - len(members), table.term_masks
    for beta in members:
        slot = _slot(keys, beta)
        # No addition changes this, so it marks the determinants of the set to the end.
        keys[slot], totals[slot] = beta, np.nan
    for link in range(len(links)):
        source, group = links[link, 0], links[link, 1]
        sign = sign_of_move(sources.alphas[source], table.group_masks[group, 2])
        for k in range(sources.starts[source], sources.starts[source] + links[link, 2]):
            beta, coefficient = sources.betas[k], sign * sources.coefficients[k]
            for row in range(table.group_lists[group, 0], table.group_lists[group, 1]):
                if table.list_sizes[row] * abs(coefficient) < cutoff:
                    break
                if ~beta & table.list_full[row]:
                    continue
                for term in range(table.list_terms[row, 0], table.list_terms[row, 1]):
                    value = table.values[term] * coefficient
                    if abs(value) < cutoff:
                        break
                    if beta & masks[term, 0]:
                        continue
                    slot = _slot(keys, beta ^ masks[term, 1])
                    if keys[slot] == _FREE:
                        if (room := room - 1) < 0:
                            return False
                        keys[slot], totals[slot] = beta ^ masks[term, 1], 0.0
                    totals[slot] += value * (1 - 2 * (popcount(beta & masks[term, 2]) & 1))
    return True


@kernel
def _slot(keys: Strings, key: int) -> np.uint64:
    last = np.uint64(len(keys) - 1)
    slot = np.uint64(scatter(key)) & last
    while keys[slot] != key and keys[slot] != _FREE:
        slot = slot + np.uint64(1) & last
    return slot
