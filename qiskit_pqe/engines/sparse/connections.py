"""The Hamiltonian's elements within a set of determinants, found through their α and β strings.

Trying every excitation of every determinant would mostly lead out of the set. Instead, as in Li,
Otten, Holmes, Sharma and Umrigar, J. Chem. Phys. 149, 214110 (2018):

- determinants that differ in one spin only are sought among those that share the other string;
- those that differ by one electron of each spin are sought through lists of the set's own strings
  that are one electron apart.

Each pair is found once. When a set grows, only the pairs with a new determinant are sought.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from qiskit_pqe.ansatz.bits import unpack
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
    lowest_orbital,
    sign_of_move,
    spans,
)

#: The comparisons of strings, and the determinants, that make a task of some milliseconds.
_COMPARISONS, _DETERMINANTS = 1 << 23, 1 << 12
#: Lists of strings are divided into at most this many classes of symmetry. D2h has eight.
_CLASSES = 16


class Block(NamedTuple):
    """Some elements ``H[rows[k], columns[m]] = values[m]``, for ``starts[k] <= m < starts[k + 1]``.

    Their mirror images are not stored, and no element is diagonal.
    """

    rows: Positions
    starts: Indices
    columns: Positions
    values: Floats


class _Links(NamedTuple):
    """For each string and each class of symmetry, the strings of that class one electron away.

    Those of string ``s`` and class ``c`` stand from ``starts[s * classes + c]`` on. A move from
    orbital ``i`` to ``a`` has the code ``2 (i n + a)``, plus 1 if its sign is negative.
    """

    starts: Positions
    targets: Positions
    codes: Positions
    classes: int


class _Cells(NamedTuple):
    """The determinants in cells: those of one α string that are old, and those that are new.

    Attributes:
        members: The determinants' positions in the set, cell by cell.
        betas: The number of each one's β string.
        starts: Where each cell starts among those.
        alphas: The number of each cell's α string.
        is_new: Whether its determinants are new.
        classes: The class of symmetry that its β strings share.
        first_cells: The first cell of each α string.
    """

    members: Positions
    betas: Positions
    starts: Indices
    alphas: Indices
    is_new: np.ndarray
    classes: Indices
    first_cells: Indices


def new_blocks(
    determinants: Determinants, num_old: int, elements: Elements, symmetries: Determinants
) -> Iterator[Block]:
    """Yield the elements that involve any determinant after the first ``num_old``.

    Args:
        determinants: The set, all of one symmetry.
        num_old: How many of them have their elements among each other already.
        elements: The tables of the Slater-Condon rules.
        symmetries: Sets of α and β orbitals, in each of which all determinants have equal parity.
    """
    tasks = [
        *_same_spin_tasks(determinants, num_old, elements, 0),
        *_same_spin_tasks(determinants, num_old, elements, 1),
        *_opposite_spin_tasks(determinants, num_old, elements, symmetries),
    ]
    return (block for block in in_parallel(tasks) if len(block.values))


def _same_spin_tasks(
    determinants: Determinants, num_old: int, elements: Elements, spin: int
) -> Iterator[Callable[[], Block]]:
    order = np.argsort(determinants[:, 1 - spin], kind="stable")
    moving, fixed = determinants[order, spin], determinants[order, 1 - spin]
    new = np.flatnonzero(order >= num_old)
    firsts = np.searchsorted(fixed, fixed[new])
    members = order.astype(np.uint32)
    tables = elements.one_body[spin], elements.fields[spin], elements.same_spin[spin]

    def block(firsts: Indices, lasts: Indices) -> Block:
        starts, room = np.zeros(len(lasts) + 1, np.int64), int((lasts - firsts).sum()) + 1
        (near,) = collect(partial(_near_strings, moving, firsts, lasts, starts), room, np.uint32)
        values = np.empty(len(near))
        _same_spin(moving, fixed, spin, *tables, lasts, starts, near, values)
        return Block(members[lasts], starts, members.take(near), values)

    for a, b in spans(new - firsts + 1, _COMPARISONS):
        yield partial(block, firsts[a:b], new[a:b])


@kernel
def _near_strings(
    strings: Strings, firsts: Indices, lasts: Indices, starts: Indices, near: Positions
) -> int:
    """List the strings from each of ``firsts`` on that are within two electrons of its last."""
    end = np.uint64(0)
    for row in range(len(lasts)):
        string = strings[lasts[row]]
        for k in range(np.uint64(firsts[row]), np.uint64(lasts[row])):
            # Always writing is faster than a branch that cannot be predicted.
            near[end] = k
            end += np.uint64(popcount(strings[k] ^ string) <= 4)
        starts[row + 1] = end
    return np.int64(end).item()


@kernel
def _same_spin(
    moving: Strings,
    fixed: Strings,
    spin: int,
    one_body: Floats,
    fields: Floats,
    doubles: Floats,
    rows: Indices,
    starts: Indices,
    columns: Positions,
    values: Floats,
) -> None:
    """Work out the elements between determinants that share their ``fixed`` string."""
    for k in range(len(rows)):
        string = moving[rows[k]]
        for m in range(np.uint64(starts[k]), np.uint64(starts[k + 1])):
            other = moving[columns[m]]
            holes, particles = string & ~other, other & ~string
            i, a = lowest_orbital(holes), lowest_orbital(particles)
            if holes & holes - 1:
                j, b = lowest_orbital(holes ^ 1 << i), lowest_orbital(particles ^ 1 << a)
                value = doubles[i, a, j, b]
            else:
                value = one_body[i, a] + sum_over(fields[spin, i, a], string & other)
                value += sum_over(fields[1 - spin, i, a], fixed[rows[k]])
            values[m] = value * sign_of_move(string, string ^ other)


@kernel
def sum_over(values: Floats, string: int) -> float:
    """Return the sum of ``values`` over the occupied orbitals of a string."""
    total = 0.0
    while string:
        total += values[lowest_orbital(string)]
        string &= string - 1
    return total


def _opposite_spin_tasks(
    determinants: Determinants, num_old: int, elements: Elements, symmetries: Determinants
) -> Iterator[Callable[[], Block]]:
    size = elements.one_body.shape[1]
    (alpha, alpha_of), (beta, beta_of) = (np.unique(s, return_inverse=True) for s in determinants.T)
    parities = np.bitwise_count((beta[:, None] & symmetries[:, 1]).view(np.uint64)) & 1
    labels = parities @ (1 << np.arange(len(symmetries)))
    classes = np.unique(labels, return_inverse=True)[1] % _CLASSES
    order = np.argsort(alpha_of, kind="stable")
    starts = group_starts(alpha_of[order], order >= num_old)
    leaders = order[starts[:-1]]
    cells = _Cells(
        order.astype(np.uint32),
        beta_of[order].astype(np.uint32),
        starts,
        alpha_of[leaders],
        leaders >= num_old,
        classes[beta_of[leaders]],
        group_starts(alpha_of[leaders]),
    )
    links = _links(alpha, np.zeros(len(alpha), np.int64), size), _links(beta, classes, size)
    integrals = elements.opposite_spin.reshape(size**2, size**2)

    def block(first: int, last: int) -> Block:
        members = cells.members[starts[first] : starts[last]].copy()

        def fill(*arrays: np.ndarray) -> int:
            row_of = np.zeros(len(beta), np.uint32)
            return _opposite_spin(cells, *links, integrals, first, last, row_of, *arrays)

        rows, columns, values = collect(fill, size**2 * len(members), np.uint32, np.uint32, float)
        ends = np.zeros(len(members) + 2, np.int64)
        found = Block(members, ends[:-1], np.empty_like(columns), np.empty_like(values))
        _sort_by_rows(rows, columns, values, ends, found)
        return found

    return (partial(block, *span) for span in spans(np.diff(starts), _DETERMINANTS))


def _links(strings: Strings, classes: Indices, size: int) -> _Links:
    """Link the strings that become equal when each loses one electron."""
    owners, orbitals = np.nonzero(unpack(strings.view(np.uint64), size))
    rests = strings[owners] ^ 1 << orbitals
    order = np.argsort(rests, kind="stable")
    groups = group_starts(rests[order])
    owners, orbitals, count = owners[order], orbitals[order], int(classes.max()) + 1
    total = int(np.diff(groups) @ (np.diff(groups) - 1))
    ends = np.zeros(len(strings) * count + 2, np.uint32)
    links = _Links(ends[:-1], np.empty(total, np.uint32), np.empty(total, np.uint32), count)
    _link_groups(strings, classes, owners, orbitals, groups, size, ends, links)
    return links


@kernel
def _link_groups(
    strings: Strings,
    classes: Indices,
    owners: Indices,
    orbitals: Indices,
    groups: Indices,
    size: int,
    ends: Positions,
    links: _Links,
) -> None:
    # A counting sort, in which the start of each list moves on to become that of the next.
    for g in range(len(groups) - 1):
        for p in range(groups[g], groups[g + 1]):
            for q in range(groups[g], groups[g + 1]):
                ends[owners[p] * links.classes + classes[owners[q]] + 2] += p != q
    for k in range(1, len(ends)):
        ends[k] += ends[k - 1]
    for g in range(len(groups) - 1):
        for p in range(groups[g], groups[g + 1]):
            string = strings[owners[p]]
            for q in range(groups[g], groups[g + 1]):
                if p != q:
                    k = owners[p] * links.classes + classes[owners[q]] + 1
                    negative = sign_of_move(string, 1 << orbitals[p] | 1 << orbitals[q]) < 0
                    links.targets[ends[k]] = owners[q]
                    links.codes[ends[k]] = 2 * (orbitals[p] * size + orbitals[q]) + negative
                    ends[k] += 1


@kernel
def _opposite_spin(
    cells: _Cells,
    alpha: _Links,
    beta: _Links,
    integrals: Floats,
    first: int,
    last: int,
    row_of: Positions,
    rows: Positions,
    columns: Positions,
    values: Floats,
) -> int:
    """Pair the determinants of some cells with those of smaller cells one α electron away.

    The larger cell is spread over ``row_of``, a table by β string whose rows count from 1, and the
    determinants of the smaller one follow their β links.
    """
    count = np.uint64(0)
    for cell in range(first, last):
        size, string = cells.starts[cell + 1] - cells.starts[cell], cells.alphas[cell]
        wanted = cells.classes[cell]
        for k in range(cells.starts[cell], cells.starts[cell + 1]):
            row_of[cells.betas[k]] = k - cells.starts[first] + 1
        for link in range(alpha.starts[string], alpha.starts[string + 1]):
            target, code, before = alpha.targets[link], alpha.codes[link], count
            for other in range(cells.first_cells[target], cells.first_cells[target + 1]):
                start, stop = np.uint64(cells.starts[other]), np.uint64(cells.starts[other + 1])
                length = np.int64(stop - start)
                is_smaller = length < size or (length == size and other < cell)
                if not (is_smaller and (cells.is_new[cell] or cells.is_new[other])):
                    continue
                if np.int64(count) + length * len(integrals) // 4 >= len(rows):
                    return NO_ROOM
                for k in range(start, stop):
                    place = np.uint64(cells.betas[k] * beta.classes + wanted)
                    column = cells.members[k]
                    for hit in range(beta.starts[place], beta.starts[place + np.uint64(1)]):
                        rows[count], columns[count] = hit, column
                        count += np.uint64(row_of[beta.targets[hit]] != 0)
            for m in range(before, count):
                other_code = beta.codes[rows[m]]
                sign = 1 - 2 * np.int64((other_code ^ code) & 1)
                values[m] = sign * integrals[code >> 1, other_code >> 1]
                rows[m] = row_of[beta.targets[rows[m]]]
        for k in range(cells.starts[cell], cells.starts[cell + 1]):
            row_of[cells.betas[k]] = 0
    return np.int64(count).item()


@kernel
def _sort_by_rows(
    rows: Positions, columns: Positions, values: Floats, ends: Indices, block: Block
) -> None:
    for m in range(len(rows)):
        ends[rows[m] + 1] += 1
    for k in range(1, len(ends)):
        ends[k] += ends[k - 1]
    for m in range(len(rows)):
        place = np.uint64(ends[rows[m]])
        block.columns[place], block.values[place] = columns[m], values[m]
        ends[rows[m]] += 1
