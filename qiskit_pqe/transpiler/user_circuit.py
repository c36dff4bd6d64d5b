"""Runs an ansatz that the user has transpiled, with its gates and its layout as they are."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from qiskit.circuit import Parameter, QuantumCircuit
from qiskit.transpiler import CouplingMap, generate_preset_pass_manager

from qiskit_pqe.ansatz.parameters import ParameterMap
from qiskit_pqe.ansatz.product import Ansatz
from qiskit_pqe.circuits.ducc import standard_circuit

_DIRECTIVES = {"barrier", "delay"}


@dataclass(frozen=True, eq=False)
class UserCircuitTranspiler:
    """A transpiler that puts the user's circuit wherever a circuit ends in the same ansatz.

    Only the short preparation before the ansatz is transpiled, for the gates and couplings that
    the user's circuit shows the device to have.

    Attributes:
        circuit: The user's circuit.
        inputs: The physical qubit on which each of its logical qubits starts.
        ansatz: The operators that are solved for, with plus signs.
        parameters: How the circuit's parameters set their amplitudes.
        otherwise: Transpiles every other circuit.
    """

    circuit: QuantumCircuit
    inputs: tuple[int, ...]
    ansatz: Ansatz
    parameters: ParameterMap
    otherwise: Callable[[QuantumCircuit], QuantumCircuit]

    def run(self, circuit: QuantumCircuit, /, **options: object) -> QuantumCircuit:
        """Return a logical circuit in the device's instructions."""
        angles = circuit.parameters[-len(self.ansatz) :]
        if not 0 < len(self.ansatz) == len(angles) or circuit.num_qubits != len(self.inputs):
            return self.otherwise(circuit)
        ansatz_gates = list(standard_circuit(self.ansatz, angles).data)
        if circuit.data[-len(ansatz_gates) :] != ansatz_gates:
            return self.otherwise(circuit)
        preparation = circuit.copy_empty_like()
        for step in circuit.data[: -len(ansatz_gates)]:
            preparation.append(step)
        if (routed := self._route(preparation)) is None:
            return self.otherwise(circuit)
        placed = self._driven_by(angles)
        placed.compose(*routed, front=True, inplace=True)
        return placed

    def _driven_by(self, angles: Sequence[Parameter]) -> QuantumCircuit:
        """Return the user's circuit with the amplitudes as its parameters.

        If one of its parameters sets several amplitudes, any of those determines it.
        """
        values: list[object] = [0.0] * self.parameters.count
        slots, weights = self.parameters.slots, self.parameters.weights.tolist()
        for angle, slot, weight in zip(angles, slots, weights, strict=True):
            values[slot] = angle / weight
        return self.circuit.assign_parameters(values)

    def _route(self, preparation: QuantumCircuit) -> tuple[QuantumCircuit, list[int]] | None:
        """Return a preparation that ends on :attr:`inputs`, and its physical qubits.

        A router fixes where qubits start, but here it matters where they end, as all start in
        zero. So the inverse is routed. None means that the couplings in use do not suffice.
        """
        numbers = {bit: number for number, bit in enumerate(self.circuit.qubits)}
        pairs = {
            (numbers[step.qubits[0]], numbers[step.qubits[1]])
            for step in self.circuit.data
            if len(step.qubits) == 2 and step.name not in _DIRECTIVES
        }
        qubits = sorted({*self.inputs, *(qubit for pair in pairs for qubit in pair)})
        couplings = CouplingMap([(qubits.index(a), qubits.index(b)) for a, b in sorted(pairs)])
        if len(qubits) == 1:
            couplings.add_physical_qubit(0)
        if couplings.size() < len(qubits) or not couplings.is_connected():
            return None
        ends = [qubits.index(qubit) for qubit in self.inputs]
        router = generate_preset_pass_manager(
            1, coupling_map=couplings, initial_layout=ends, seed_transpiler=0
        )
        translator = generate_preset_pass_manager(
            1,
            basis_gates=sorted(set(self.circuit.count_ops()) - _DIRECTIVES),
            coupling_map=couplings if pairs else None,
            initial_layout=list(range(len(qubits))),
            routing_method="none",
        )
        return translator.run(router.run(preparation.inverse()).inverse()), qubits
