"""Circuits of CX gates, which change the basis of the qubits' parities."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from qiskit.synthesis import synth_cnot_count_full_pmh

from qiskit_pqe.ansatz.bits import unpack

#: The control and the target of a CX.
Link = tuple[int, int]

#: The cost of a CX for each qubit that it spans, beside 1 for the gate: near gates route better.
SPAN_COST = 0.02

_WIDTH = 6
_PATIENCE = 4


@dataclass
class Frame:
    """The effect of the CX gates so far.

    Attributes:
        reads: Qubit ``q`` now holds ``parity(reads[q] & s)`` of the original state ``s``.
        flips: Flipping qubit ``q`` now flips the qubits ``flips[q]`` of ``s``.
    """

    reads: list[int]
    flips: list[int]

    @classmethod
    def identity(cls, num_qubits: int) -> "Frame":
        """Return the frame of an empty circuit."""
        bits = [1 << qubit for qubit in range(num_qubits)]
        return cls(bits, bits.copy())

    def apply(self, links: Iterable[Link]) -> None:
        """Append CX gates."""
        for control, target in links:
            self.reads[target] ^= self.reads[control]
            self.flips[control] ^= self.flips[target]


def span_costs(num_qubits: int) -> np.ndarray:
    """Return the extra cost of a CX by control and target, infinite where they are the same."""
    qubits = np.arange(num_qubits)
    spans = abs(qubits[:, None] - qubits)
    return np.where(spans, SPAN_COST * spans, np.inf)


def restore(frame: Frame) -> list[Link]:
    """Return few CX gates that take a frame back to the identity.

    A beam search lowers the number of wrong bits in the frame. Should it stall, Gaussian
    elimination does the rest.
    """
    size = len(frame.reads)
    home = np.array(Frame.identity(size).reads, dtype=np.uint64)
    spans = span_costs(size)
    reads, flips = np.array([frame.reads], np.uint64), np.array([frame.flips], np.uint64)
    paths: list[list[Link]] = [[]]
    seen = {reads.tobytes()}
    fewest, best_path, best_reads = np.inf, paths[0], reads[0]

    def wrong(masks: np.ndarray) -> np.ndarray:
        return np.bitwise_count(masks).astype(np.int16)

    while paths and len(paths[0]) <= len(best_path) + _PATIENCE:
        bad_reads, bad_flips = wrong(reads ^ home), wrong(flips ^ home)
        totals = (bad_reads + bad_flips).sum(axis=1)
        if totals.min() < fewest:
            fewest, best = totals.min(), totals.argmin()
            best_path, best_reads = paths[best], reads[best]
        if fewest == 0:
            return best_path
        scores = totals[:, None, None] + spans
        scores += wrong((reads ^ home)[:, None] ^ reads[..., None]) - bad_reads[:, None]
        scores += wrong((flips ^ home)[..., None] ^ flips[:, None]) - bad_flips[..., None]
        order = np.argsort(scores, axis=None, kind="stable")[: 4 * _WIDTH]
        parents, controls, targets = np.unravel_index(order, scores.shape)
        reads, flips, rows = reads[parents], flips[parents], np.arange(len(order))
        reads[rows, targets] ^= reads[rows, controls]
        flips[rows, controls] ^= flips[rows, targets]
        kept = pick_new(reads, rows[controls != targets], seen, _WIDTH)
        reads, flips = reads[kept], flips[kept]
        paths = [[*paths[parents[k]], (int(controls[k]), int(targets[k]))] for k in kept]

    rest = synth_cnot_count_full_pmh(unpack(best_reads, size))
    pairs = ([rest.find_bit(qubit).index for qubit in gate.qubits] for gate in rest.data[::-1])
    return best_path + [(control, target) for control, target in pairs]


def pick_new(frames: np.ndarray, order: Iterable[int], seen: set[bytes], count: int) -> list[int]:
    """Return the first ``count`` rows, in the given order, that are not yet in ``seen``."""
    kept = []
    for row in order:
        if (key := frames[row].tobytes()) not in seen:
            seen.add(key)
            kept.append(row)
            if len(kept) == count:
                break
    return kept
