"""The transpiler's entry point for excitation gates."""

from typing import Any

from qiskit.circuit import QuantumCircuit
from qiskit.transpiler.passes.synthesis.plugin import HighLevelSynthesisPlugin

from qiskit_pqe.circuits.gate import ExcitationGate
from qiskit_pqe.circuits.synthesis import synthesize


class ExcitationSynthesis(HighLevelSynthesisPlugin):
    """Synthesis of an :class:`ExcitationGate`, registered as ``excitation.default``."""

    def run(self, high_level_object: Any, *args: Any, **options: Any) -> QuantumCircuit | None:
        """Return the gate's circuit, or None for another gate of the same name."""
        gate = high_level_object
        if not isinstance(gate, ExcitationGate):
            return None
        return synthesize(gate.rotations, gate.params, gate.num_qubits)
