"""The heuristic numbers of layout and routing."""

from dataclasses import dataclass


@dataclass(frozen=True)
class TranspilerTuning:
    """The numbers that trade the fidelity of a placed circuit against the time to find it.

    The circuit is equivalent whatever their values. They are empirical: judge a change by the
    comparison with Qiskit's own layout in ``benchmarks/devices.py``.

    Attributes:
        max_gates: No device leaves any signal after more two-qubit gates than this, so a longer
            circuit is left to Qiskit without a search.
        regions_kept: The candidate regions that are kept while they grow qubit by qubit.
        regions_routed: The finished regions on which the circuit is routed and compared.
        least_error: Stands in for a missing error rate, so that gates count even on a backend
            without a calibration.
        broken_error: A coupler with this error rate is taken to be out of order.
        drift: Error rates move by more than this fraction between calibrations. So circuits whose
            log-fidelities differ by less count as equal, and the one with fewer gates is taken.
        effort: The router's beam width times the number of gates, which bounds its time to a
            fraction of a second.
        min_beam_width: The partial routes that the router keeps even for a long circuit.
        max_beam_width: The most that it keeps for a short one.
        lookahead: How many of the coming gates count towards the rank of a partial route.
        distance_cost: The expected cost, in CX gates, of each step of distance between the qubits
            of the next gate.
        lookahead_decay: The weight of each further gate, relative to the one before it.
    """

    max_gates: int = 5000
    regions_kept: int = 400
    regions_routed: int = 4
    least_error: float = 1e-5
    broken_error: float = 0.5
    drift: float = 0.1
    effort: int = 80_000
    min_beam_width: int = 8
    max_beam_width: int = 256
    lookahead: int = 12
    distance_cost: float = 1.5
    lookahead_decay: float = 0.8


TUNING = TranspilerTuning()
