"""Routes two-qubit gates on a few connected qubits, by a beam search over permutations.

A swap costs three CX, but only one more when it directly follows a CX on the same pair. Qiskit's
routers do not know that, and the circuits here are little else than CX ladders. Compare McKinney,
Hatridge and Jones, "MIRAGE", arXiv:2308.03874.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.sparse.csgraph import shortest_path

from qiskit_pqe.arrays import Floats, Indices
from qiskit_pqe.transpiler.tuning import TUNING

#: The CX gates of a swap, and those of a CX together with a swap on the same pair.
_SWAP, _MERGED = 3, 2


@dataclass(frozen=True)
class Move:
    """One step of a route, on two coupled sites. A site is a physical qubit of the region.

    Attributes:
        sites: The two sites, in the order of the gate's qubits if there is a gate.
        gate: Whether the circuit's next two-qubit gate is applied.
        swap: Whether the qubits on the two sites are then exchanged.
    """

    sites: tuple[int, int]
    gate: bool
    swap: bool


@dataclass(frozen=True)
class _Beam:
    """Partial routes: the site of each qubit, the cost so far, and the node of the last move."""

    places: Indices
    costs: Floats
    nodes: Indices

    def take(self, rows: Indices) -> "_Beam":
        return _Beam(self.places[rows], self.costs[rows], self.nodes[rows])


def route(pairs: Indices, costs: Floats) -> tuple[list[int], list[Move]]:
    """Return the first site of each qubit, and the cheapest moves found.

    Args:
        pairs: The two qubits of each gate, in shape ``(gates, 2)``.
        costs: Of a CX between two sites, or 0 where they are not coupled. There are as many
            sites as qubits, and they are connected.
    """
    start, moves = _route(tuple(map(tuple, pairs.tolist())), tuple(map(tuple, costs.tolist())))
    return list(start), list(moves)


# The points of a scan, and runs with other seeds, route the same gates again.
@lru_cache(maxsize=64)
def _route(
    gates: tuple[tuple[int, ...], ...], couplers: tuple[tuple[float, ...], ...]
) -> tuple[list[int], list[Move]]:
    pairs, costs = np.array(gates, dtype=np.intp).reshape(-1, 2), np.array(couplers)
    size, rng = len(costs), np.random.default_rng(0)
    affordable = TUNING.effort // max(len(pairs), 1)
    width = int(np.clip(affordable, TUNING.min_beam_width, TUNING.max_beam_width))
    starts = np.array([np.arange(size), *(rng.permutation(size) for _ in range(4 * width))])
    # Where the reversed circuit ends is a good place to start.
    ends = _Search(costs, width).run(pairs[::-1], starts).places
    search, starts = _Search(costs, width), np.concatenate([ends, starts])
    beam = search.run(pairs, starts)
    first, moves = search.trace(int(beam.nodes[beam.costs.argmin()]))
    return starts[first].tolist(), moves


class _Search:
    """A beam search that takes the gates in order, and keeps the most promising placements."""

    def __init__(self, costs: Floats, width: int) -> None:
        self._costs, self._width = costs / costs[costs > 0].mean(), width
        self._distance = shortest_path(costs > 0, unweighted=True).astype(int)
        self._weights = TUNING.distance_cost * TUNING.lookahead_decay ** np.arange(TUNING.lookahead)
        self._hash = np.random.default_rng(1).integers(1 << 50, size=len(costs))
        # One row for each node: its parent, two sites, whether it has the gate, and a swap.
        self._tree: list[np.ndarray] = []
        self._nodes = 0

    def run(self, pairs: Indices, starts: Indices) -> _Beam:
        """Return the routes through all gates. Node ``-1 - k`` is the start k."""
        beam = _Beam(starts, np.zeros(len(starts)), -1 - np.arange(len(starts)))
        for position, (first, second) in enumerate(pairs):
            ahead, done = pairs[position : position + TUNING.lookahead + 1], []
            while len(beam.costs):
                beam = self._prune(beam, ahead[:-1] if len(ahead) > 1 else ahead)
                a, b = beam.places[:, first], beam.places[:, second]
                gap = self._distance[a, b]
                ready = np.flatnonzero(gap == 1)
                done += [
                    self._move(beam.take(ready), a[ready], b[ready], gate=True, swap=swap)
                    for swap in (False, True)
                ]
                closer = []
                for mover, goal in ((a, b), (b, a)):
                    steps = (self._distance[mover] == 1) & (self._distance[goal] < gap[:, None])
                    rows, sites = np.nonzero(steps & (gap > 1)[:, None])
                    closer.append(self._move(beam.take(rows), mover[rows], sites, False, True))
                beam = _join(closer)
            beam = _join(done)
        return self._prune(beam, pairs[:0])

    def _move(self, beam: _Beam, a: Indices, b: Indices, gate: bool, swap: bool) -> _Beam:
        places, count = beam.places, len(a)
        if swap:
            places = places + (b - a)[:, None] * (
                (places == a[:, None]).astype(int) - (places == b[:, None])
            )
        flags = np.full(count, gate), np.full(count, swap)
        self._tree.append(np.array([beam.nodes, a, b, *flags], dtype=np.int32).T)
        self._nodes += count
        price = (_MERGED if swap else 1) if gate else _SWAP
        nodes = np.arange(self._nodes - count, self._nodes)
        return _Beam(places, beam.costs + price * self._costs[a, b], nodes)

    def _prune(self, beam: _Beam, ahead: Indices) -> _Beam:
        """Keep the cheapest route to each permutation, and of those the most promising."""
        gaps = self._distance[beam.places[:, ahead[:, 0]], beam.places[:, ahead[:, 1]]]
        scores = beam.costs + (gaps - 1) @ self._weights[: len(ahead)]
        order = np.argsort(scores.round(9), kind="stable")
        _, first = np.unique(beam.places[order] @ self._hash, return_index=True)
        return beam.take(order[np.sort(first)[: self._width]])

    def trace(self, node: int) -> tuple[int, list[Move]]:
        """Return the start from which a node was reached, and the moves on the way."""
        tree, moves = np.concatenate(self._tree), []
        while node >= 0:
            node, a, b, gate, swap = tree[node].tolist()
            moves.append(Move((a, b), bool(gate), bool(swap)))
        return -1 - node, moves[::-1]


def _join(beams: list[_Beam]) -> _Beam:
    return _Beam(
        np.concatenate([beam.places for beam in beams]),
        np.concatenate([beam.costs for beam in beams]),
        np.concatenate([beam.nodes for beam in beams]),
    )
