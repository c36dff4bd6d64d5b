"""The heuristic numbers of the synthesis."""

from dataclasses import dataclass


@dataclass(frozen=True)
class SynthesisTuning:
    """The numbers that trade the length of a circuit against the time to find it.

    The circuit is exact whatever their values. They are empirical: judge a change by the gate
    counts of ``benchmarks/hardware.py``. Costs and weights are in units of one CX gate.

    Attributes:
        span_cost: The extra cost of a CX for each qubit that it spans. It is small, so that it
            mainly breaks ties in favour of gates between near qubits, which need fewer swaps.
        lookahead: How many rotations the search considers at once, the current one included.
        lookahead_decay: The weight of each of those rotations, relative to the one before it.
        variety_weight: The expected cost of each distinct column of a coming rotation, since
            qubits with equal columns merge by one gate and others need more.
        return_weight: The expected cost of each bit by which a frame differs from the identity,
            to which the circuit must return in the end.
        final_return_weight: What that weight gains at the last rotation. Earlier rotations get a
            share of it that falls off by ``lookahead_decay``.
        max_beam_width: The most frames that the search keeps.
        effort: The beam narrows to keep width × rotations × qubits below this, which bounds the
            time for a large ansatz.
        shortlist: The moves that are examined for each place in a beam. Some of the best turn
            out to repeat a frame.
        return_beam_width: The frames that the search for the way back to the identity keeps.
        return_patience: The gates that it may add without progress before it gives up.
        max_control_groups: The most groups in a Gray code. Each doubles the number of rotations,
            and a fifth saves nothing below rank 8.
        few_strings: Qiskit's synthesis of the Pauli strings can be shorter where they are few, so
            it is tried as well for a product with at most this many strings.
        few_strings_each: It is also tried if the rotations average at most this many strings.
    """

    span_cost: float = 0.02
    lookahead: int = 7
    lookahead_decay: float = 0.6
    variety_weight: float = 0.7
    return_weight: float = 0.05
    final_return_weight: float = 0.5
    max_beam_width: int = 12
    effort: int = 50_000
    shortlist: int = 4
    return_beam_width: int = 6
    return_patience: int = 4
    max_control_groups: int = 4
    few_strings: int = 256
    few_strings_each: int = 4


TUNING = SynthesisTuning()
