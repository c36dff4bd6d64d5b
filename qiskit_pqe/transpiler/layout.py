"""Places a circuit on a device: several regions and routes are tried, and the best is kept."""

from collections import Counter, defaultdict
from contextlib import suppress
from functools import partial
from math import exp, log, prod

import numpy as np
from qiskit import transpile
from qiskit.circuit import CircuitInstruction, QuantumCircuit
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.converters import circuit_to_dag
from qiskit.dagcircuit import DAGCircuit
from qiskit.transpiler import (
    Layout,
    PassManager,
    Target,
    TransformationPass,
    TranspilerError,
    generate_preset_pass_manager,
)

from qiskit_pqe.transpiler.routing import Move, route
from qiskit_pqe.transpiler.tuning import TUNING

_ENTANGLERS = {"cx", "cz", "ecr"}
_BASIS = ["cx", "cz"] + [
    name
    for name, gate in get_standard_gate_name_mapping().items()
    if gate.num_qubits == 1 and name not in ("delay", "reset")
]

#: The cost of a CX between two coupled physical qubits, as ``costs[a][b]``.
_Costs = dict[int, dict[int, float]]


def preset(circuit: QuantumCircuit, target: Target) -> QuantumCircuit:
    """Return the circuit as Qiskit's preset pass manager transpiles it at optimisation level 2."""
    return generate_preset_pass_manager(2, target=target, seed_transpiler=0).run(circuit)


def place(circuit: QuantumCircuit, target: Target) -> QuantumCircuit:
    """Transpile a circuit for a device, on the qubits where it should suffer the least noise.

    The circuit is routed on several connected regions of good qubits. Those results and the
    :func:`preset` are compared by their :func:`overall_fidelity`. The outcome depends only on the
    circuit and the target.

    Args:
        circuit: The logical circuit, which may have parameters and final measurements.
        target: The device's gates, couplers and calibration.

    Returns:
        A circuit in the device's instructions (an ISA circuit), with its ``layout``.
    """
    attempts = [partial(preset, circuit, target)]
    plain = all(gate.is_standard_gate() or gate.name == "measure" for gate in circuit.data)
    if (
        plain
        and target.build_coupling_map()
        and 0 < circuit.num_nonlocal_gates() <= TUNING.max_gates
    ):
        unrolled = transpile(circuit, basis_gates=_BASIS, optimization_level=1, seed_transpiler=0)
        if gates := unrolled.num_nonlocal_gates():
            costs = _coupler_costs(target)
            regions = _regions(costs, target, circuit.num_qubits, gates)
            attempts += [partial(_on_region, unrolled, region, costs, target) for region in regions]

    candidates = []
    for attempt in attempts:
        # Qiskit fails on some qubits of a device that has both CX and ECR.
        with suppress(TranspilerError):
            candidates.append(attempt())
    candidates = candidates or [preset(circuit, target)]
    fidelities = [overall_fidelity(candidate, target) for candidate in candidates]
    tied = [
        k for k, value in enumerate(fidelities) if value >= max(fidelities) ** (1 + TUNING.drift)
    ]
    return candidates[min(tied, key=lambda k: (candidates[k].num_nonlocal_gates(), -fidelities[k]))]


def overall_fidelity(circuit: QuantumCircuit, target: Target) -> float:
    """Return the chance that a transpiled circuit runs and is read out without an error.

    This is the :func:`expected_fidelity` of the gates, times ``1 - error`` for the readout of each
    logical qubit, times ``exp(-Σ rate × idle time)`` for the decay of the qubits in use. The idle
    times are those of a schedule in which every gate starts as early as it can.
    """
    end, busy = _timing(circuit, target)
    decay = sum((end - seconds) * _decay_rate(target, q) for q, seconds in busy.items() if seconds)
    unread = [] if circuit.num_clbits or not circuit.layout else circuit.layout.final_index_layout()
    readout = prod(1 - _error(target, "measure", qubit) for qubit in unread)
    return expected_fidelity(circuit, target) * readout * exp(-decay)


def duration(circuit: QuantumCircuit, target: Target) -> float:
    """Return the seconds that a transpiled circuit takes."""
    return _timing(circuit, target)[0]


def _timing(circuit: QuantumCircuit, target: Target) -> tuple[float, dict[int, float]]:
    """Return the length of a circuit, and how long each qubit is busy, in seconds."""
    positions = {qubit: position for position, qubit in enumerate(circuit.qubits)}
    clock: dict[int, float] = defaultdict(float)
    busy: dict[int, float] = defaultdict(float)
    for gate in circuit.data:
        qubits = [positions[qubit] for qubit in gate.qubits]
        seconds = _duration(target, gate.name, *qubits)
        end = seconds + max((clock[qubit] for qubit in qubits), default=0.0)
        for qubit in qubits:
            clock[qubit], busy[qubit] = end, busy[qubit] + seconds
    return max(clock.values(), default=0.0), busy


def expected_fidelity(circuit: QuantumCircuit, target: Target) -> float:
    """Return the chance that no gate fails, ``Π (1 - error)``, from the device's calibration."""
    positions = {qubit: position for position, qubit in enumerate(circuit.qubits)}
    uses = Counter((gate.name, tuple(positions[q] for q in gate.qubits)) for gate in circuit.data)
    return prod((1 - _error(target, name, *on)) ** count for (name, on), count in uses.items())


def _error(target: Target, name: str, *qubits: int) -> float:
    entry = target[name].get(qubits) if name in target else None
    return 0.0 if entry is None else min(entry.error or 0.0, 1.0)


def _duration(target: Target, name: str, *qubits: int) -> float:
    entry = target[name].get(qubits) if name in target else None
    return 0.0 if entry is None else entry.duration or 0.0


def _decay_rate(target: Target, qubit: int) -> float:
    """Return the average infidelity of an idle qubit in a second, ``1/(6 T1) + 1/(3 T2)``."""
    times = target.qubit_properties and target.qubit_properties[qubit]
    return 1 / (6 * times.t1) + 1 / (3 * times.t2) if times and times.t1 and times.t2 else 0.0


def _coupler_costs(target: Target) -> _Costs:
    """Return ``-log(fidelity)`` of a CX on each coupler, with an SX on either qubit twice."""
    costs: _Costs = defaultdict(dict)
    for a, b in target.build_coupling_map().get_edges():
        names = sorted(target.operation_names_for_qargs((a, b)) & _ENTANGLERS)
        error = min((_error(target, name, a, b) for name in names), default=0.0)
        error += 2 * (_error(target, "sx", a) + _error(target, "sx", b))
        if error < TUNING.broken_error:
            costs[a][b] = costs[b][a] = -log(1 - max(error, TUNING.least_error))
    return costs


def _regions(costs: _Costs, target: Target, size: int, gates: int) -> list[list[int]]:
    """Return connected sets of good qubits: the best of each shape first, then the runners-up.

    Regions grow by one neighbouring qubit at a time, and are ranked by the errors that their
    couplers, readout and idling would add. The shape of a region is the sorted list of its qubits'
    degrees, which tells a line from a branch.

    Args:
        costs: From :func:`_coupler_costs`.
        target: The device.
        size: The number of qubits in a region.
        gates: The number of two-qubit gates in the circuit before routing.
    """
    # Routing about doubles the gates, and they spread over a tree of couplers.
    load = 2 * gates / (size - 1)
    times = [_duration(target, name, a, b) for name in _ENTANGLERS for a in costs for b in costs[a]]
    # A qubit's idle time, allowing for one-qubit gates and for its being busy half of the time.
    idle = 1.5 * gates * float(np.median([time for time in times if time] or [0.0]))
    qubit_costs = {q: _error(target, "measure", q) + idle * _decay_rate(target, q) for q in costs}
    regions: dict[tuple[int, ...], float] = {(qubit,): qubit_costs[qubit] for qubit in costs}
    for _ in range(size - 1):
        grown: dict[tuple[int, ...], float] = {}
        for region, score in regions.items():
            for new, cost in (item for qubit in region for item in costs[qubit].items()):
                if new not in region:
                    key, total = (
                        tuple(sorted((*region, new))),
                        score + load * cost + qubit_costs[new],
                    )
                    grown[key] = min(total, grown.get(key, total))
        regions = dict(sorted(grown.items(), key=lambda item: item[::-1])[: TUNING.regions_kept])
    seen: Counter[tuple[int, ...]] = Counter()
    ranked = []
    for region, score in regions.items():
        shape = tuple(sorted(len(costs[qubit].keys() & set(region)) for qubit in region))
        ranked.append((seen[shape], score, list(region)))
        seen[shape] += 1
    return [region for *_, region in sorted(ranked)[: TUNING.regions_routed]]


def _on_region(
    circuit: QuantumCircuit, region: list[int], costs: _Costs, target: Target
) -> QuantumCircuit:
    """Route a circuit within a region, and let Qiskit translate and optimise the result."""
    pairs = [[circuit.find_bit(q).index for q in gate.qubits] for gate in circuit.data]
    matrix = np.array([[costs[a].get(b, 0.0) for b in region] for a in region])
    start, moves = route(np.array([pair for pair in pairs if len(pair) == 2]), matrix)
    manager = generate_preset_pass_manager(
        2, target=target, initial_layout=[region[site] for site in start], seed_transpiler=0
    )
    manager.init, manager.routing = None, PassManager([_ApplyRoute(circuit, region, start, moves)])
    return manager.run(circuit)


class _ApplyRoute(TransformationPass):
    """The routing stage for a route that is known already."""

    def __init__(
        self, circuit: QuantumCircuit, region: list[int], start: list[int], moves: list[Move]
    ) -> None:
        super().__init__()
        self._circuit, self._region, self._start, self._moves = circuit, region, start, moves

    def run(self, dag: DAGCircuit) -> DAGCircuit:
        logical, region = self._circuit, self._region
        routed = QuantumCircuit(*dag.qregs.values(), logical.clbits, *logical.cregs)
        routed.global_phase, routed.name = logical.global_phase, logical.name
        where = {q: region[site] for q, site in zip(logical.qubits, self._start, strict=True)}
        first, moves = dict(where), iter(self._moves)
        # One-qubit gates wait for their qubit's next two-qubit gate, so that no swap ever follows
        # a measurement.
        waiting: dict[object, list[CircuitInstruction]] = defaultdict(list)

        def flush(*qubits: object) -> None:
            for qubit in qubits:
                for gate in waiting.pop(qubit, []):
                    routed.append(gate.operation, [where[qubit]], gate.clbits, copy=False)

        for gate in logical.data:
            if len(gate.qubits) < 2:
                waiting[gate.qubits[0]].append(gate)
                continue
            for move in moves:
                a, b = (region[site] for site in move.sites)
                if move.gate:
                    flush(*gate.qubits)
                _append_move(routed, gate.name if move.gate else None, a, b, move.swap)
                if move.swap:
                    where.update({q: a + b - at for q, at in where.items() if at in (a, b)})
                if move.gate:
                    break
        flush(*logical.qubits)
        ends = {first[qubit]: where[qubit] for qubit in logical.qubits}
        self.property_set["final_layout"] = Layout(
            {wire: ends.get(position, position) for position, wire in enumerate(dag.qubits)}
        )
        return circuit_to_dag(routed)


def _append_move(circuit: QuantumCircuit, name: str | None, a: int, b: int, swap: bool) -> None:
    """Append a CX or CZ from ``a`` to ``b``, a swap, or the one and then the other."""
    if name is None:
        circuit.swap(a, b)
    elif not swap:
        getattr(circuit, name)(a, b)
    else:
        if name == "cz":
            circuit.h(b)
        # The first CX of the swap cancels the gate.
        circuit.cx(b, a)
        circuit.cx(a, b)
        if name == "cz":
            circuit.h(a)
