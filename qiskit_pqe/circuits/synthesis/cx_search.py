"""A search for the CX gates to put between the rotations of a product.

A rotation with ``m`` controls is a plain controlled RY gate in any frame (see ``cx_frames``) in
which it flips one qubit and reads ``m`` qubits. The usual CX ladders, the parity strings and the
mapper's own encoding are all ways of being far from such a frame. So the frame is never undone
between rotations. A beam search moves it on to suit the next rotation, and prefers gates that also
help the following ones. It ranks a frame by the gates spent so far plus an estimate of those to
come.
"""

from collections.abc import Sequence
from enum import Enum
from typing import NamedTuple, TypeAlias

import numpy as np

from qiskit_pqe.ansatz.bits import Elimination, parity, unpack
from qiskit_pqe.ansatz.rotation import Rotation
from qiskit_pqe.arrays import Indices
from qiskit_pqe.circuits.synthesis.cx_frames import CX, CXFrame, cx_to_identity, first_unseen
from qiskit_pqe.circuits.synthesis.tuning import TUNING


class Ending(Enum):
    """What becomes of the last two-qubit gate of a controlled rotation."""

    #: It is left out, which adds a CX from the control to the target to the frame.
    OPEN = 0
    #: It merges with a CX from the target to the control.
    MERGED = 1
    #: With one control and that same CX before and after, all four gates become two.
    GIVENS = 2


class CXSegment(NamedTuple):
    """The CX gates that belong to one rotation.

    Attributes:
        cx_gates: The gates before the rotation, which bring the frame into a form that suits it.
        ending: What becomes of the last two-qubit gate of the controlled rotation.
        last: The CX that this ending adds to the frame. None if the rotation is a bare RY gate.
    """

    cx_gates: tuple[CX, ...] = ()
    ending: Ending = Ending.OPEN
    last: CX | None = None


#: Finished segments as a linked list, the last one outermost, so that frames share their past.
_Segments: TypeAlias = "tuple[_Segments, CXSegment] | None"


class _Beam(NamedTuple):
    """The candidate frames of the search, with a row of each array for each.

    Attributes:
        tables: Of shape ``(frames, 2, qubits, 1 + rotations)``. Place 0 of the last axis holds
            ``CXFrame.reads`` and ``CXFrame.flips``. For each rotation in view, the others hold
            whether it flips the qubit, and the qubit's *column*: which of the rotation's Z masks
            read the qubit. A CX acts on all places alike.
        costs: The gates spent so far.
        scores: The costs, plus the part of the estimate of later gates that is a sum over qubits.
        paths: The finished segments, and the CX gates since the last of them.
    """

    tables: np.ndarray
    costs: np.ndarray
    scores: np.ndarray
    paths: list[tuple[_Segments, tuple[CX, ...]]]

    def take(self, rows: Indices) -> "_Beam":
        paths = [self.paths[row] for row in rows]
        return _Beam(self.tables[rows], self.costs[rows], self.scores[rows], paths)


def find_cx_segments(
    rotations: Sequence[Rotation], num_qubits: int
) -> tuple[list[CXSegment], list[CX]]:
    """Choose the CX gates for a product of rotations.

    Args:
        rotations: The generators, at least one. The first acts first.
        num_qubits: The width of the circuit.

    Returns:
        A segment for each rotation, and the CX gates that take the last frame back to the identity.
    """
    search = _Search(rotations, num_qubits)
    tables = np.tile(search.identity[:, None], (1, 2, 1, 1))
    beam = _Beam(tables, np.zeros(1), np.zeros(1), [(None, ())])
    for position, rotation in enumerate(rotations):
        size = len(rotation.controls)
        beam = search.end_rotation(
            search.reach_rotation(search.look_ahead(beam, position), size), size
        )

    returns = [cx_to_identity(CXFrame(*table[..., 0].tolist())) for table in beam.tables]
    best = int(np.argmin(beam.costs + [len(cx_gates) for cx_gates in returns]))
    segments, path = [], beam.paths[best][0]
    while path is not None:
        path, segment = path
        segments.append(segment)
    return segments[::-1], returns[best]


def z_masks(rotation: Rotation) -> list[int]:
    """Return the Z mask of one Pauli string, and then masks that turn it into all the others."""
    first, *others = (mask for mask, _ in rotation.controls)
    string = rotation.phase if parity(rotation.phase & rotation.flip) else rotation.phase ^ first
    return [string, *(mask ^ first for mask in others)]


class _Search:
    """The rotations as arrays, and the weights with which those in view count."""

    def __init__(self, rotations: Sequence[Rotation], num_qubits: int) -> None:
        self.identity = np.array(CXFrame.identity(num_qubits).reads, dtype=np.uint64)
        affordable = TUNING.effort // (len(rotations) * num_qubits)
        self._width = min(max(affordable, 1), TUNING.max_beam_width)
        self._flips = np.array([rotation.flip for rotation in rotations], dtype=np.uint64)
        self._sizes = [len(rotation.controls) for rotation in rotations]
        self._masks = np.zeros((len(rotations), max(self._sizes)), dtype=np.uint64)
        for row, rotation in zip(self._masks, rotations, strict=True):
            row[: len(rotation.controls)] = z_masks(rotation)
        self._off_diagonal = ~np.eye(num_qubits, dtype=bool)
        self._decay = TUNING.lookahead_decay ** np.arange(TUNING.lookahead)
        self._weights, self._return_weight = self._decay, TUNING.return_weight

    def look_ahead(self, beam: _Beam, position: int) -> _Beam:
        """Express the rotations from ``position`` on in each frame."""
        view = slice(position, position + TUNING.lookahead)
        masks = self._masks[view, : max(self._sizes[view])]
        self._weights = self._decay[: len(masks)]
        nearness_to_end = TUNING.lookahead_decay ** (len(self._flips) - 1 - position)
        self._return_weight = TUNING.return_weight + TUNING.final_return_weight * nearness_to_end
        frames = beam.tables[..., :1]
        tables = np.empty((*frames.shape[:3], 1 + len(masks)), dtype=np.uint64)
        tables[..., :1] = frames
        tables[:, 0, :, 1:] = parity(frames[:, 0] & self._flips[view])
        tables[:, 1, :, 1:] = (
            parity(frames[:, 1, ..., None] & masks) @ self.identity[: masks.shape[1]]
        )
        scores = beam.costs + self._expected_gates(tables, self.identity).sum(axis=(1, 2))
        return _Beam(tables, beam.costs, scores, beam.paths)

    def reach_rotation(self, beam: _Beam, size: int) -> _Beam:
        """Add gates until the first rotation in view flips one qubit and reads ``size``."""
        arrived: list[_Beam] = []
        scores: list[float] = []
        seen: set[bytes] = set()
        while beam.paths:
            flipped, columns = beam.tables[:, 0, :, 1] != 0, beam.tables[:, 1, :, 1]
            read = columns != 0
            ready = flipped.sum(axis=1) + read.sum(axis=1) == 1 + size
            if ready.any():
                arrived.append(beam.take(np.flatnonzero(ready)))
                scores = sorted(scores + arrived[-1].scores.tolist())[: self._width]
                if ready.all() or (len(scores) == self._width and beam.scores.min() >= scores[-1]):
                    break
            # A gate is useful if the rotation then no longer flips its target or no longer reads
            # its control, and is no worse off in the other respect.
            same = columns[:, :, None] == columns[:, None]
            useful = np.where(flipped[:, :, None], flipped[:, None], same) & read[:, :, None]
            useful |= flipped[:, :, None] & flipped[:, None] & same
            useful &= self._off_diagonal
            for row in np.flatnonzero(~(useful.any(axis=(1, 2)) | ready)):
                useful[row] = (
                    _dependent_columns(columns[row]) & ~flipped[row, :, None] & self._off_diagonal
                )
            parents, controls, targets = np.nonzero(useful)
            paths = beam.paths
            beam, moves = self._try_gates(
                beam, parents, controls, targets, np.ones(len(parents)), seen
            )
            for move in moves:
                segments, cx_gates = paths[parents[move]]
                beam.paths.append(
                    (segments, (*cx_gates, (int(controls[move]), int(targets[move]))))
                )
        tables, costs, totals, paths = zip(*arrived, strict=True)
        joined = [path for part in paths for path in part]
        return _Beam(np.concatenate(tables), np.concatenate(costs), np.concatenate(totals), joined)

    def end_rotation(self, beam: _Beam, size: int) -> _Beam:
        """Choose how the rotation ends, which finishes its segment."""
        if size == 1:
            beam = beam.take(np.argsort(beam.scores, kind="stable")[: self._width])
            return beam._replace(
                paths=[((segments, CXSegment(cx_gates)), ()) for segments, cx_gates in beam.paths]
            )
        options = []
        for row, (table, (_, cx_gates)) in enumerate(zip(beam.tables, beam.paths, strict=True)):
            target = int(table[0, :, 1].argmax())
            for control in np.flatnonzero(table[1, :, 1]).tolist():
                if control != target:
                    givens = size == 2 and cx_gates[-1:] == ((target, control),)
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
        beam, moves = self._try_gates(beam, parents, controls, targets, prices, set())
        for row, control, target, ending in (options[move] for move in moves):
            segments, cx_gates = paths[row]
            beam.paths.append(((segments, CXSegment(cx_gates, ending, (control, target))), ()))
        return beam

    def _expected_gates(self, rows: np.ndarray, identity: np.ndarray) -> np.ndarray:
        """Estimate what rows of a table will cost, for coming rotations and for the way back."""
        away = np.bitwise_count(rows[..., 0] ^ identity)
        return (rows[..., 1:] != 0) @ self._weights + self._return_weight * away

    def _try_gates(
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
        before, after = self._expected_gates(np.array([old, new]), self.identity[changed]).sum(
            axis=1
        )
        prices = prices * (1 + TUNING.span_cost * abs(controls - targets))
        # Rounded, so that ties do not fall by the order in which a machine adds.
        scores = (beam.scores[parents] + prices + after - before).round(9)
        moves = np.argsort(scores, kind="stable")[: TUNING.shortlist * self._width]
        tables = beam.tables[parents[moves]]
        tables[np.arange(len(moves)), sides, changed[:, moves]] = new[:, moves]
        # Unequal columns take more gates to merge. Counting them is slow, so it only reranks.
        columns = np.sort(tables[:, 1, :, 1:], axis=1)
        variety = (columns[:, 1:] != columns[:, :-1]).sum(axis=1) + (columns[:, 0] != 0)
        order = np.argsort(
            (scores[moves] + TUNING.variety_weight * variety @ self._weights).round(9),
            kind="stable",
        )
        kept = first_unseen(tables[:, 0, :, 0], order, seen, self._width)
        moves = moves[kept]
        costs = beam.costs[parents[moves]] + prices[moves]
        return _Beam(tables[kept], costs, scores[moves], []), moves


def _dependent_columns(columns: np.ndarray) -> np.ndarray:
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
