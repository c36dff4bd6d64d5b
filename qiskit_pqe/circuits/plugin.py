"""The transpiler's entry point for excitation gates."""

from collections.abc import Sequence

from qiskit.circuit import Operation, QuantumCircuit
from qiskit.transpiler import CouplingMap, Target
from qiskit.transpiler.passes.synthesis.plugin import HighLevelSynthesisPlugin

from qiskit_pqe.circuits.gate import ExcitationGate


class ExcitationSynthesis(HighLevelSynthesisPlugin):
    """Synthesis of an :class:`ExcitationGate`, registered as ``excitation.default``."""

    def run(
        self,
        high_level_object: Operation,
        coupling_map: CouplingMap | None = None,
        target: Target | None = None,
        qubits: Sequence[int] | None = None,
        **options: object,
    ) -> QuantumCircuit | None:
        """Return the gate's circuit, unrouted, or None for another gate of the same name."""
        if not isinstance(high_level_object, ExcitationGate):
            return None
        return high_level_object.definition
