"""A search for the CX gates to put between rotations.

A rotation with ``m`` controls is a plain controlled RY in any frame of CX gates where it flips
one qubit and reads ``m`` qubits. Fan-in, parity strings and the mapper's own encoding are all
just ways of being far from such a frame. So the frame is never undone between rotations: a beam
search moves it on to suit the next one, by gates that also help those that follow.
"""

from collections.abc import Sequence
from enum import Enum
from typing import NamedTuple, TypeAlias

import numpy as np

from qiskit_pqe.ansatz.bits import Elimination, parity, unpack
from qiskit_pqe.ansatz.rotation import Rotation
from qiskit_pqe.arrays import Indices
from qiskit_pqe.circuits.linear import SPAN_COST, Frame, Link, pick_new, restore

# A frame's score is its cost so far plus a weighted estimate of the gates still to come.
_LOOKAHEAD = np.array([1.0, *(0.6 ** np.arange(1, 7))])
_VARIETY = 0.7
_HOMING = 0.05
_FINAL_HOMING = 0.5

_MAX_WIDTH = 12
# The beam narrows once width × rotations × qubits would pass this.
_EFFORT = 50_000


class Ending(Enum):
    """What becomes of the last two-qubit gate of a controlled rotation."""

    #: It is left out, which adds a CX from the control to the target to the frame.
    OPEN = 0
    #: It merges with a CX from the target to the control.
    MERGED = 1
    #: With one control and that same CX before and after, all four gates become two.
    GIVENS = 2


class Leg(NamedTuple):
    """The CX gates before a rotation, and the one that its ending adds to the frame, if any."""

    links: tuple[Link, ...] = ()
    ending: Ending = Ending.OPEN
    last: Link | None = None


#: Finished legs as a linked list, the last one outermost, so that frames share their past.
_Legs: TypeAlias = "tuple[_Legs, Leg] | None"


class _Beam(NamedTuple):
    """Candidate frames.

    Attributes:
        tables: Of shape ``(frames, 2, qubits, 1 + rotations)``. Place 0 of the last axis holds
            ``Frame.reads`` and ``Frame.flips``. For each rotation in view, the others hold whether
            it flips the qubit, and the qubit's *column*: which of its Z masks read the qubit. A CX
            acts on all places alike.
        costs: The gates spent.
        scores: The costs plus the part of the estimate that is a sum over qubits.
        paths: The finished legs, and the links since.
    """

    tables: np.ndarray
    costs: np.ndarray
    scores: np.ndarray
    paths: list[tuple[_Legs, tuple[Link, ...]]]

    def take(self, rows: Indices) -> "_Beam":
        paths = [self.paths[row] for row in rows]
        return _Beam(self.tables[rows], self.costs[rows], self.scores[rows], paths)


def find_route(rotations: Sequence[Rotation], num_qubits: int) -> tuple[list[Leg], list[Link]]:
    """Return a leg for each rotation, and the CX gates that then restore the qubits."""
    search = _Search(rotations, num_qubits)
    tables = np.tile(search.home[:, None], (1, 2, 1, 1))
    beam = _Beam(tables, np.zeros(1), np.zeros(1), [(None, ())])
    for position, rotation in enumerate(rotations):
        size = len(rotation.controls)
        beam = search.leave(search.approach(search.look_ahead(beam, position), size), size)

    returns = [restore(Frame(*table[..., 0].tolist())) for table in beam.tables]
    best = int(np.argmin(beam.costs + [len(links) for links in returns]))
    legs, path = [], beam.paths[best][0]
    while path is not None:
        path, leg = path
        legs.append(leg)
    return legs[::-1], returns[best]


def z_masks(rotation: Rotation) -> list[int]:
    """Return the Z mask of one Pauli string, and then masks that turn it into all the others."""
    first, *others = (mask for mask, _ in rotation.controls)
    string = rotation.phase if parity(rotation.phase & rotation.flip) else rotation.phase ^ first
    return [string, *(mask ^ first for mask in others)]


class _Search:
    """The rotations as arrays, and the weights with which those in view count."""

    def __init__(self, rotations: Sequence[Rotation], num_qubits: int) -> None:
        self.home = np.array(Frame.identity(num_qubits).reads, dtype=np.uint64)
        self._width = min(max(_EFFORT // (len(rotations) * num_qubits), 1), _MAX_WIDTH)
        self._flips = np.array([rotation.flip for rotation in rotations], dtype=np.uint64)
        self._sizes = [len(rotation.controls) for rotation in rotations]
        self._masks = np.zeros((len(rotations), max(self._sizes)), dtype=np.uint64)
        for row, rotation in zip(self._masks, rotations, strict=True):
            row[: len(rotation.controls)] = z_masks(rotation)
        self._apart = ~np.eye(num_qubits, dtype=bool)
        self._weights, self._homing = _LOOKAHEAD, _HOMING

    def look_ahead(self, beam: _Beam, position: int) -> _Beam:
        """Express the rotations from ``position`` on in each frame."""
        view = slice(position, position + len(_LOOKAHEAD))
        masks = self._masks[view, : max(self._sizes[view])]
        self._weights = _LOOKAHEAD[: len(masks)]
        self._homing = _HOMING + _FINAL_HOMING * _LOOKAHEAD[1] ** (len(self._flips) - 1 - position)
        frames = beam.tables[..., :1]
        tables = np.empty((*frames.shape[:3], 1 + len(masks)), dtype=np.uint64)
        tables[..., :1] = frames
        tables[:, 0, :, 1:] = parity(frames[:, 0] & self._flips[view])
        tables[:, 1, :, 1:] = parity(frames[:, 1, ..., None] & masks) @ self.home[: masks.shape[1]]
        scores = beam.costs + self._burden(tables, self.home).sum(axis=(1, 2))
        return _Beam(tables, beam.costs, scores, beam.paths)

    def approach(self, beam: _Beam, size: int) -> _Beam:
        """Add gates until the first rotation in view flips one qubit and reads ``size``."""
        arrived: list[_Beam] = []
        scores: list[float] = []
        seen: set[bytes] = set()
        while beam.paths:
            flipped, columns = beam.tables[:, 0, :, 1] != 0, beam.tables[:, 1, :, 1]
            read = columns != 0
            there = flipped.sum(axis=1) + read.sum(axis=1) == 1 + size
            if there.any():
                arrived.append(beam.take(np.flatnonzero(there)))
                scores = sorted(scores + arrived[-1].scores.tolist())[: self._width]
                if there.all() or (len(scores) == self._width and beam.scores.min() >= scores[-1]):
                    break
            # Useful gates unflip their target or clear their control's column, and spoil neither.
            same = columns[:, :, None] == columns[:, None]
            useful = np.where(flipped[:, :, None], flipped[:, None], same) & read[:, :, None]
            useful |= flipped[:, :, None] & flipped[:, None] & same
            useful &= self._apart
            for row in np.flatnonzero(~(useful.any(axis=(1, 2)) | there)):
                useful[row] = _detours(columns[row]) & ~flipped[row, :, None] & self._apart
            parents, controls, targets = np.nonzero(useful)
            paths = beam.paths
            beam, moves = self._advance(
                beam, parents, controls, targets, np.ones(len(parents)), seen
            )
            for move in moves:
                legs, links = paths[parents[move]]
                beam.paths.append((legs, (*links, (int(controls[move]), int(targets[move])))))
        tables, costs, totals, paths = zip(*arrived, strict=True)
        joined = [path for part in paths for path in part]
        return _Beam(np.concatenate(tables), np.concatenate(costs), np.concatenate(totals), joined)

    def leave(self, beam: _Beam, size: int) -> _Beam:
        """Choose how the rotation ends, which finishes its leg."""
        if size == 1:
            beam = beam.take(np.argsort(beam.scores, kind="stable")[: self._width])
            return beam._replace(paths=[((legs, Leg(links)), ()) for legs, links in beam.paths])
        options = []
        for row, (table, (_, links)) in enumerate(zip(beam.tables, beam.paths, strict=True)):
            target = int(table[0, :, 1].argmax())
            for control in np.flatnonzero(table[1, :, 1]).tolist():
                if control != target:
                    givens = size == 2 and links[-1:] == ((target, control),)
                    options.append((row, control, target, Ending.OPEN))
                    options.append(
                        (row, target, control, Ending.GIVENS if givens else Ending.MERGED)
                    )
        parents, controls, targets = np.array([option[:3] for option in options]).T
        prices = np.array([option[3] is Ending.MERGED for option in options], dtype=float)
        # The rotation is done: from here on only later ones count.
        done = (beam.tables[..., 1] != 0).sum(axis=(1, 2)) * self._weights[0]
        self._weights = np.array([0, *self._weights[1:]])
        paths, beam = beam.paths, beam._replace(scores=beam.scores - done)
        beam, moves = self._advance(beam, parents, controls, targets, prices, set())
        for row, control, target, ending in (options[move] for move in moves):
            legs, links = paths[row]
            beam.paths.append(((legs, Leg(links, ending, (control, target))), ()))
        return beam

    def _burden(self, rows: np.ndarray, home: np.ndarray) -> np.ndarray:
        """Estimate the gates that rows of a table will cost, now and on the way back."""
        away = np.bitwise_count(rows[..., 0] ^ home)
        return (rows[..., 1:] != 0) @ self._weights + self._homing * away

    def _advance(
        self,
        beam: _Beam,
        parents: np.ndarray,
        controls: np.ndarray,
        targets: np.ndarray,
        prices: np.ndarray,
        seen: set[bytes],
    ) -> tuple[_Beam, np.ndarray]:
        """Try a CX on each parent. Return the best new frames, without paths, and their moves."""
        sides, changed = np.array([[0], [1]]), np.array([targets, controls])
        old = beam.tables[parents, sides, changed]
        new = old ^ beam.tables[parents, sides, changed[::-1]]
        before, after = self._burden(np.array([old, new]), self.home[changed]).sum(axis=1)
        prices = prices * (1 + SPAN_COST * abs(controls - targets))
        # Rounded, so that ties do not fall by the order in which a machine adds.
        scores = (beam.scores[parents] + prices + after - before).round(9)
        moves = np.argsort(scores, kind="stable")[: 4 * self._width]
        tables = beam.tables[parents[moves]]
        tables[np.arange(len(moves)), sides, changed[:, moves]] = new[:, moves]
        # Unequal columns take more gates to merge. Counting them is slow, so it only reranks.
        columns = np.sort(tables[:, 1, :, 1:], axis=1)
        variety = (columns[:, 1:] != columns[:, :-1]).sum(axis=1) + (columns[:, 0] != 0)
        order = np.argsort(
            (scores[moves] + _VARIETY * variety @ self._weights).round(9), kind="stable"
        )
        kept = pick_new(tables[:, 0, :, 0], order, seen, self._width)
        moves = moves[kept]
        return _Beam(
            tables[kept], beam.costs[parents[moves]] + prices[moves], scores[moves], []
        ), moves


def _detours(columns: np.ndarray) -> np.ndarray:
    """Mark the CX gates that shorten a linear dependency among columns that all differ."""
    read = columns != 0
    triples = np.isin(columns[:, None] ^ columns, columns[read]) & read[:, None] & read
    if triples.any():
        return triples
    system = Elimination()
    for qubit in np.flatnonzero(read).tolist():
        rest, members = system.add(int(columns[qubit]), 1 << qubit)
        if not rest:
            break
    inside = unpack(np.array([members], dtype=np.uint64), len(columns))
    return inside.T & inside
