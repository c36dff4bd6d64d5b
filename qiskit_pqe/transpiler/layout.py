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

#: No device leaves any signal after more two-qubit gates, so a search would be wasted.
_MAX_GATES = 5000
#: The regions that are kept while they grow, and those that are routed in the end.
_GROWING, _ROUTED = 400, 4
#: Stands in for a missing error rate, so that gates count even without a calibration.
_LEAST_ERROR = 1e-5
#: Error rates move by more than this between calibrations. Within it, fewer gates decide.
_DRIFT = 0.1
#: A coupler with such an error rate is out of order.
_BROKEN = 0.5
_ENTANGLERS = {"cx", "cz", "ecr"}
_BASIS = ["cx", "cz"] + [
    name
    for name, gate in get_standard_gate_name_mapping().items()
    if gate.num_qubits == 1 and name not in ("delay", "reset")
]

_Costs = dict[int, dict[int, float]]


def preset(circuit: QuantumCircuit, target: Target) -> QuantumCircuit:
    """Return Qiskit's own choice, at optimisation level 2."""
    return generate_preset_pass_manager(2, target=target, seed_transpiler=0).run(circuit)


def place(circuit: QuantumCircuit, target: Target) -> QuantumCircuit:
    """Return the ISA circuit of the highest :func:`merit` that was found.

    The result depends only on the circuit and the target. The :func:`preset` is a candidate.
    """
    ways = [partial(preset, circuit, target)]
    plain = all(gate.is_standard_gate() or gate.name == "measure" for gate in circuit.data)
    if plain and target.build_coupling_map() and 0 < circuit.num_nonlocal_gates() <= _MAX_GATES:
        unrolled = transpile(circuit, basis_gates=_BASIS, optimization_level=1, seed_transpiler=0)
        if gates := unrolled.num_nonlocal_gates():
            costs = _coupler_costs(target)
            regions = _regions(costs, target, circuit.num_qubits, gates)
            ways += [partial(_on_region, unrolled, region, costs, target) for region in regions]

    candidates = []
    for way in ways:
        # Qiskit fails on some qubits of a device that has both CX and ECR.
        with suppress(TranspilerError):
            candidates.append(way())
    candidates = candidates or [preset(circuit, target)]
    merits = [merit(candidate, target) for candidate in candidates]
    tied = [k for k, value in enumerate(merits) if value >= max(merits) ** (1 + _DRIFT)]
    return candidates[min(tied, key=lambda k: (candidates[k].num_nonlocal_gates(), -merits[k]))]


def merit(circuit: QuantumCircuit, target: Target) -> float:
    """Return the :func:`expected_fidelity`, less what readout and the decay of idle qubits take."""
    positions = {qubit: position for position, qubit in enumerate(circuit.qubits)}
    clock: dict[int, float] = defaultdict(float)
    busy: dict[int, float] = defaultdict(float)
    for gate in circuit.data:
        qubits = [positions[qubit] for qubit in gate.qubits]
        seconds = _duration(target, gate.name, *qubits)
        end = seconds + max((clock[qubit] for qubit in qubits), default=0.0)
        for qubit in qubits:
            clock[qubit], busy[qubit] = end, busy[qubit] + seconds
    end = max(clock.values(), default=0.0)
    decay = sum((end - seconds) * _decay_rate(target, q) for q, seconds in busy.items() if seconds)
    unread = [] if circuit.num_clbits or not circuit.layout else circuit.layout.final_index_layout()
    readout = prod(1 - _error(target, "measure", qubit) for qubit in unread)
    return expected_fidelity(circuit, target) * readout * exp(-decay)


def expected_fidelity(circuit: QuantumCircuit, target: Target) -> float:
    """Return the chance that no gate of a circuit fails, by the backend's calibration."""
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
        if error < _BROKEN:
            costs[a][b] = costs[b][a] = -log(1 - max(error, _LEAST_ERROR))
    return costs


def _regions(costs: _Costs, target: Target, size: int, gates: int) -> list[list[int]]:
    """Return connected sets of good qubits: the best of each shape first, then the runners-up."""
    # Routing about doubles the gates, and they spread over a tree of couplers.
    load = 2 * gates / (size - 1)
    times = [_duration(target, name, a, b) for name in _ENTANGLERS for a in costs for b in costs[a]]
    # With the gates on one qubit between them, and half of the time busy.
    idle = 1.5 * gates * float(np.median([time for time in times if time] or [0.0]))
    own = {q: _error(target, "measure", q) + idle * _decay_rate(target, q) for q in costs}
    regions: dict[tuple[int, ...], float] = {(qubit,): own[qubit] for qubit in costs}
    for _ in range(size - 1):
        grown: dict[tuple[int, ...], float] = {}
        for region, score in regions.items():
            for new, cost in (item for qubit in region for item in costs[qubit].items()):
                if new not in region:
                    key, total = tuple(sorted((*region, new))), score + load * cost + own[new]
                    grown[key] = min(total, grown.get(key, total))
        regions = dict(sorted(grown.items(), key=lambda item: item[::-1])[:_GROWING])
    seen: Counter[tuple[int, ...]] = Counter()
    ranked = []
    for region, score in regions.items():
        shape = tuple(sorted(len(costs[qubit].keys() & set(region)) for qubit in region))
        ranked.append((seen[shape], score, list(region)))
        seen[shape] += 1
    return [region for *_, region in sorted(ranked)[:_ROUTED]]


def _on_region(
    circuit: QuantumCircuit, region: list[int], costs: _Costs, target: Target
) -> QuantumCircuit:
    pairs = [[circuit.find_bit(q).index for q in gate.qubits] for gate in circuit.data]
    matrix = np.array([[costs[a].get(b, 0.0) for b in region] for a in region])
    start, moves = route(np.array([pair for pair in pairs if len(pair) == 2]), matrix)
    manager = generate_preset_pass_manager(
        2, target=target, initial_layout=[region[site] for site in start], seed_transpiler=0
    )
    manager.init, manager.routing = None, PassManager([_Follow(circuit, region, start, moves)])
    return manager.run(circuit)


class _Follow(TransformationPass):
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
        # Gates on one qubit wait for its next on two, so that no swap follows a measurement.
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
                _emit(routed, gate.name if move.gate else None, a, b, move.swap)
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


def _emit(circuit: QuantumCircuit, name: str | None, a: int, b: int, swap: bool) -> None:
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
