"""Sets of determinants, each held as an α string and a β string in words of their own."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple, TypeAlias, TypeVar

import numpy as np
from numba import njit
from numpy.typing import NDArray

from qiskit_pqe.arrays import Indices, Masks
from qiskit_pqe.engines.dense.strings.intrinsics import popcount
from qiskit_pqe.engines.dense.strings.threads import MIN_SHARE, Team, thread_count

#: The occupations of one spin, with orbital 0 in the lowest bit.
Strings: TypeAlias = NDArray[np.int64]
#: An array of shape ``(count, 2)`` that holds the α and the β string of each determinant.
Determinants: TypeAlias = NDArray[np.int64]
#: Positions in a set. They are unsigned, which spares kernels the test for negative indices.
Positions: TypeAlias = NDArray[np.uint32]

_Result = TypeVar("_Result")

#: How kernels are compiled. None allocates, so Numba need not count references to arrays, which
#: would take most of the time. Its cache does not follow imports: delete ``__pycache__`` after
#: editing a kernel that those of other modules call.
OPTIONS: dict[str, Any] = {"cache": True, "nogil": True, "_nrt": False}
kernel = njit(**OPTIONS)
#: What a kernel returns if its output does not fit.
NO_ROOM = -1


def split(masks: Masks | Sequence[int], num_orbitals: int) -> Determinants:
    """Return the α and β strings of masks over spin orbitals."""
    masks, size = np.asarray(masks, np.uint64), np.uint64(num_orbitals)
    alpha = masks & np.uint64((1 << num_orbitals) - 1)
    return np.column_stack([alpha, masks >> size]).view(np.int64)


def join(determinants: Determinants, num_orbitals: int) -> Masks:
    """Undo :func:`split`."""
    alpha, beta = determinants.view(np.uint64).T
    return alpha | beta << np.uint64(num_orbitals)


@kernel
def lowest_orbital(string: int) -> int:
    """Return the position of the lowest set bit."""
    return popcount(~string & (string - 1))


@kernel
def passed_orbitals(flip: int) -> int:
    """Return the orbitals that lie between the first and second of ``flip``, and so on in pairs.

    An excitation ``a†a a†b ... aj ai`` with ascending indices changes its sign for each electron
    that stays in one of these.
    """
    passed = flip ^ flip << 1
    passed ^= passed << 2
    passed ^= passed << 4
    passed ^= passed << 8
    passed ^= passed << 16
    return (passed ^ passed << 32) & ~flip


@kernel
def sign_of_move(string: int, flip: int) -> int:
    """Return the sign with which the excitation that changes ``flip`` acts on a string."""
    return 1 - 2 * (popcount(string & passed_orbitals(flip)) & 1)


@kernel
def scatter(key: int) -> int:
    """Return a 32-bit hash: the upper half of the product with 2⁶⁴ over the golden ratio."""
    product = np.uint64(key ^ key >> 29) * np.uint64(0x9E3779B97F4A7C15)
    return np.int64(product >> np.uint64(32)).item()


class Index(NamedTuple):
    """Distinct determinants with a hash table, whose slots hold their positions or -1."""

    determinants: Determinants
    slots: NDArray[np.int32]


def index_of(determinants: Determinants) -> Index:
    """Index determinants in their order, leaving out any that repeats an earlier one."""
    slots = np.full(1 << (2 * len(determinants) + 1).bit_length(), -1, np.int32)
    index = Index(np.array(determinants, order="C"), slots)
    return Index(index.determinants[: _fill(index)], slots)


@kernel
def _slot(index: Index, alpha: int, beta: int) -> int:
    """Return the slot that holds a determinant, or the empty one in which it belongs."""
    determinants, slots = index.determinants, index.slots
    slot = scatter(scatter(alpha) << 31 ^ alpha ^ beta) & len(slots) - 1
    while slots[slot] >= 0:
        if determinants[slots[slot], 0] == alpha and determinants[slots[slot], 1] == beta:
            break
        slot = slot + 1 & len(slots) - 1
    return slot


@kernel
def find(index: Index, alpha: int, beta: int) -> int:
    """Return the position of a determinant, or -1."""
    return index.slots[_slot(index, alpha, beta)]


def find_all(index: Index, determinants: Determinants) -> Indices:
    """Return the position of each determinant, or -1."""
    positions = np.empty(len(determinants), np.int64)
    _find_all(index, determinants, positions)
    return positions


@kernel
def _find_all(index: Index, determinants: Determinants, positions: Indices) -> None:
    for k in range(len(determinants)):
        positions[k] = find(index, determinants[k, 0], determinants[k, 1])


@kernel
def _fill(index: Index) -> int:
    determinants, count = index.determinants, 0
    for k in range(len(determinants)):
        alpha, beta = determinants[k, 0], determinants[k, 1]
        slot = _slot(index, alpha, beta)
        if index.slots[slot] < 0:
            determinants[count, 0], determinants[count, 1] = alpha, beta
            index.slots[slot] = count
            count += 1
    return count


def collect(fill: Callable[..., int], size: int, *dtypes: type) -> list[np.ndarray]:
    """Give a kernel an array of each type, and return as many entries as it says that it wrote.

    The ``size`` may be generous, as memory that is never written costs nothing. If the kernel
    answers ``NO_ROOM``, it starts again with longer arrays.
    """
    while True:
        arrays: list[np.ndarray] = [np.empty(size, dtype) for dtype in dtypes]
        if (count := fill(*arrays)) != NO_ROOM:
            return [array[:count] for array in arrays]
        size *= 4


def group_starts(*keys: np.ndarray) -> Indices:
    """Return where each run of equal keys starts, and after those the length of the keys."""
    changes = np.ones(len(keys[0]) + 1, bool)
    changes[1:-1] = np.logical_or.reduce([key[1:] != key[:-1] for key in keys])
    return np.flatnonzero(changes)


def spans(costs: np.ndarray, share: float) -> list[tuple[int, int]]:
    """Cut a list of items into consecutive ranges that cost about ``share`` each."""
    return list(pairwise(group_starts((np.cumsum(costs) - costs) // share).tolist()))


def in_parallel(tasks: Iterable[Callable[[], _Result]]) -> Iterator[_Result]:
    """Yield the results of tasks in order. Only a few for each thread are worked out ahead."""
    tasks = list(tasks)
    results: dict[int, _Result] = {}

    def work(k: int) -> None:
        results[k] = tasks[k]()

    with Team(thread_count(len(tasks) * MIN_SHARE)) as team:
        ahead = 1 if team.size == 1 else 8 * team.size
        for first in range(0, len(tasks), ahead):
            wave = range(first, min(first + ahead, len(tasks)))
            team.run(partial(work, k) for k in wave)
            yield from map(results.pop, wave)
