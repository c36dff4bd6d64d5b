"""A user's circuit as the fixed ansatz of a run: what is solved for, and which gates are run."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from qiskit import transpile
from qiskit.circuit import QuantumCircuit

from qiskit_pqe.ansatz.parameters import ParameterMap
from qiskit_pqe.ansatz.product import Ansatz
from qiskit_pqe.arrays import Indices
from qiskit_pqe.circuits.recognition import Recognised, recognise
from qiskit_pqe.diagnostics import Diagnostic, Remedy
from qiskit_pqe.engines.primitives.adapters import adapter_for
from qiskit_pqe.engines.primitives.compiler import Compiler, is_isa
from qiskit_pqe.engines.protocol import Excitations
from qiskit_pqe.solvers.options import RunOptions
from qiskit_pqe.transpiler.user_circuit import UserCircuitTranspiler

#: Gates that every simulator accepts.
_STANDARD = ["cx", "h", "rx", "ry", "rz", "s", "sdg", "sx", "x"]


@dataclass(frozen=True, eq=False)
class FixedAnsatz:
    """The operators of a circuit that a Hamiltonian's symmetry allows.

    Attributes:
        circuit: The user's circuit.
        recognised: What it does.
        active: The positions of the allowed operators in that ansatz.
    """

    circuit: QuantumCircuit
    recognised: Recognised
    active: Indices

    @classmethod
    def of(cls, circuit: QuantumCircuit | None, operator: object) -> "FixedAnsatz":
        """Read a circuit, and warn if some of its parameters have no equation."""
        found = recognise(circuit, operator)
        assert circuit is not None
        ansatz, parameters = found.ansatz, found.parameters
        allowed = found.hamiltonian.allows(ansatz.reference.excited(ansatz.excitations))
        if len(mixed := np.intersect1d(parameters.slots[allowed], parameters.slots[~allowed])):
            raise ValueError(
                f"Parameter {mixed[0]} of the ansatz drives one excitation that the Hamiltonian's "
                "symmetry allows and one that it forbids. Give each a parameter of its own, as "
                "UCCSD does."
            )
        if idle := parameters.count - parameters.num_used:
            Diagnostic(
                "idle_parameters",
                f"{idle} of the ansatz's {parameters.count} parameters stay zero: their operators "
                "repeat earlier ones or do not excite the reference, so PQE has no equation for "
                "them.",
                (Remedy("for a lower energy, use a higher rank or SPQE"),),
            ).warn(stacklevel=6)
        return cls(circuit, found, np.flatnonzero(allowed))

    @cached_property
    def excitations(self) -> Excitations:
        """The allowed operators, in the order in which they act."""
        return tuple(self.recognised.ansatz.excitations[k] for k in self.active)

    @cached_property
    def parameters(self) -> ParameterMap:
        """How the circuit's parameters set their amplitudes."""
        return self.recognised.parameters.take(self.active)

    @property
    def is_plain(self) -> bool:
        """Whether the circuit has just the qubits and parameters of ours for the same ansatz."""
        parameters = self.recognised.parameters
        return parameters.is_plain and parameters.count > 0 and self.circuit.layout is None

    def runnable(self, options: RunOptions) -> QuantumCircuit:
        """Return a copy of the circuit that could go to the run's primitive."""
        if options.primitive is None or self.circuit.layout is not None:
            return self.circuit.copy()
        return in_standard_gates(self.circuit)

    def placed(self, options: RunOptions) -> RunOptions:
        """Return options under which a circuit that was transpiled for the device runs as it is."""
        inputs = self.recognised.inputs
        # Calibration sets amplitudes one at a time, which tied parameters cannot do.
        if (
            inputs is None
            or options.primitive is None
            or (options.mitigation and self.parameters.is_tied)
        ):
            return options
        adapter = adapter_for(options.primitive)
        # Without noise, our shorter circuit gives the same numbers sooner.
        if adapter.ideal or (adapter.backend and not is_isa(self.circuit, adapter.backend.target)):
            return options

        def otherwise(circuit: QuantumCircuit) -> QuantumCircuit:
            owner = adapter_for(options.sampler) if circuit.num_clbits else adapter
            return Compiler(owner, options.transpiler, options.transpiler_options)(circuit)

        reference = self.recognised.ansatz.reference
        ansatz = Ansatz(reference, self.excitations, np.ones(len(self.excitations)))
        transpiler = UserCircuitTranspiler(self.circuit, inputs, ansatz, self.parameters, otherwise)
        return replace(options, transpiler=transpiler)


def in_standard_gates(circuit: QuantumCircuit) -> QuantumCircuit:
    """Spell a circuit out, with the same qubits and parameters."""
    return transpile(circuit, basis_gates=_STANDARD, optimization_level=0)
