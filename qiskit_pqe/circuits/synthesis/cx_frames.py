"""What a sequence of CX gates does to the computational basis states.

CX gates take a basis state ``s`` to the basis state ``A s``, where ``A`` is an invertible matrix of
bits and sums are taken modulo 2. We call ``A`` the *frame*: each qubit then holds the parity of
some of the original qubits.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from qiskit.synthesis import synth_cnot_count_full_pmh

from qiskit_pqe.ansatz.bits import unpack
from qiskit_pqe.circuits.synthesis.tuning import TUNING

#: The control and the target of a CX.
CX = tuple[int, int]


@dataclass
class CXFrame:
    """The matrix ``A`` of the CX gates so far, and its inverse, as bit masks over the qubits.

    Attributes:
        reads: The rows of ``A``. Qubit ``q`` now holds ``parity(reads[q] & s)`` of the original
            state ``s``.
        flips: The columns of the inverse. Flipping qubit ``q`` now amounts to flipping the qubits
            ``flips[q]`` of ``s``.
    """

    reads: list[int]
    flips: list[int]

    @classmethod
    def identity(cls, num_qubits: int) -> "CXFrame":
        """Return the frame of an empty circuit."""
        bits = [1 << qubit for qubit in range(num_qubits)]
        return cls(bits, bits.copy())

    def apply(self, cx_gates: Iterable[CX]) -> None:
        """Append CX gates."""
        for control, target in cx_gates:
            self.reads[target] ^= self.reads[control]
            self.flips[control] ^= self.flips[target]


def span_costs(num_qubits: int) -> np.ndarray:
    """Return the extra cost of a CX for its distance, indexed by ``[control, target]``.

    The diagonal is infinite, so that no search chooses a gate from a qubit to itself.
    """
    qubits = np.arange(num_qubits)
    spans = abs(qubits[:, None] - qubits)
    return np.where(spans, TUNING.span_cost * spans, np.inf)


def cx_to_identity(frame: CXFrame) -> list[CX]:
    """Return a short sequence of CX gates that takes a frame back to the identity.

    A beam search adds the gates that most reduce the number of bits in which the frame and its
    inverse differ from the identity. If it stalls, Qiskit's Gaussian elimination does the rest.
    """
    size, width = len(frame.reads), TUNING.return_beam_width
    identity = np.array(CXFrame.identity(size).reads, dtype=np.uint64)
    spans = span_costs(size)
    reads, flips = np.array([frame.reads], np.uint64), np.array([frame.flips], np.uint64)
    paths: list[list[CX]] = [[]]
    seen = {reads.tobytes()}
    fewest, best_path, best_reads = np.inf, paths[0], reads[0]

    def wrong(masks: np.ndarray) -> np.ndarray:
        return np.bitwise_count(masks).astype(np.int16)

    while paths and len(paths[0]) <= len(best_path) + TUNING.return_patience:
        bad_reads, bad_flips = wrong(reads ^ identity), wrong(flips ^ identity)
        totals = (bad_reads + bad_flips).sum(axis=1)
        if totals.min() < fewest:
            fewest, best = totals.min(), totals.argmin()
            best_path, best_reads = paths[best], reads[best]
        if fewest == 0:
            return best_path
        scores = totals[:, None, None] + spans
        scores += wrong((reads ^ identity)[:, None] ^ reads[..., None]) - bad_reads[:, None]
        scores += wrong((flips ^ identity)[..., None] ^ flips[:, None]) - bad_flips[..., None]
        order = np.argsort(scores, axis=None, kind="stable")[: TUNING.shortlist * width]
        parents, controls, targets = np.unravel_index(order, scores.shape)
        reads, flips, rows = reads[parents], flips[parents], np.arange(len(order))
        reads[rows, targets] ^= reads[rows, controls]
        flips[rows, controls] ^= flips[rows, targets]
        kept = first_unseen(reads, rows[controls != targets], seen, width)
        reads, flips = reads[kept], flips[kept]
        paths = [[*paths[parents[k]], (int(controls[k]), int(targets[k]))] for k in kept]

    rest = synth_cnot_count_full_pmh(unpack(best_reads, size))
    pairs = ([rest.find_bit(qubit).index for qubit in gate.qubits] for gate in rest.data[::-1])
    return best_path + [(control, target) for control, target in pairs]


def first_unseen(
    frames: np.ndarray, order: Iterable[int], seen: set[bytes], count: int
) -> list[int]:
    """Return the first ``count`` rows, in the given order, that are not yet in ``seen``."""
    kept = []
    for row in order:
        if (key := frames[row].tobytes()) not in seen:
            seen.add(key)
            kept.append(row)
            if len(kept) == count:
                break
    return kept
