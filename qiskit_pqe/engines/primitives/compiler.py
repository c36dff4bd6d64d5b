"""Transpiles circuits for a primitive, and keeps them on their qubits when a run resumes."""

import base64
import io
import logging
import zlib
from collections.abc import Callable, Mapping
from typing import Protocol

import numpy as np
from qiskit import qpy, transpile
from qiskit.circuit import ParameterExpression, QuantumCircuit
from qiskit.exceptions import QiskitError
from qiskit.transpiler import PassManager, Target
from qiskit.transpiler.passes import GatesInBasis

from qiskit_pqe.diagnostics import SHRINK_ACTIVE_SPACE, USE_TAPERING, Diagnostic, Remedy
from qiskit_pqe.engines.checkpoint import Checkpoint, refusal, sketch
from qiskit_pqe.engines.primitives.adapters import Adapter
from qiskit_pqe.storage import Json, differences, digest
from qiskit_pqe.transpiler.layout import place

logger = logging.getLogger(__name__)

#: A transpiler that gives one result this many times is taken to be seeded.
_TRIALS = 4


class Transpiler(Protocol):
    """A pass manager, or anything like one."""

    def run(self, circuit: QuantumCircuit, /, **options: object) -> QuantumCircuit:
        """Return the transpiled circuit."""


class Compiler:
    """Turns logical circuits into circuits in the instructions of a primitive's backend.

    Attributes:
        adapter: The primitive's.
    """

    def __init__(
        self,
        adapter: Adapter,
        transpiler: Transpiler | None = None,
        options: Mapping[str, object] | None = None,
        checkpoint: Checkpoint | None = None,
        layout: Callable[[QuantumCircuit, Target], QuantumCircuit] = place,
    ) -> None:
        self.adapter, self._transpiler, self._options = adapter, transpiler, options or {}
        self._checkpoint, self._layout = checkpoint or Checkpoint(), layout
        self._target = None if adapter.backend is None else adapter.backend.target

    def __call__(self, circuit: QuantumCircuit) -> QuantumCircuit:
        """Return the circuit to run: the checkpoint's if it has one, as the device may have moved.

        Raises:
            ValueError: The backend is too small, or the transpiler does not target it.
            CheckpointError: The transpiler asks for other qubits or gates than it did before.
        """
        if self._checkpoint.path is None:
            return self._transpile(circuit)
        entry = self._checkpoint.claim_circuit(*_identify(circuit))
        compiled = None if entry.data is None else self._resume(circuit, entry.data)
        if compiled is None:
            compiled = self._transpile(circuit)
            entry.data = {
                "summary": _summary(compiled),
                "own_transpiler": self._transpiler is not None,
                "calibration": _calibration(self._target),
                "qpy": None if compiled.layout is None else _pack(compiled),
            }
        return compiled

    def _resume(self, circuit: QuantumCircuit, stored: Json) -> QuantumCircuit | None:
        """Return the stored circuit, or None if it is to be transpiled again."""
        chosen = stored["own_transpiler"] or self._transpiler is not None
        # A recalibration moves the best layout, and an unseeded transpiler moves by itself.
        if chosen and stored["calibration"] == _calibration(self._target):
            summary = _summary(self._transpile(circuit))
            if (changes := differences(stored["summary"], summary)) and all(
                _summary(self._transpile(circuit)) == summary for _ in range(_TRIALS - 1)
            ):
                raise refusal(self._checkpoint.path, "run", f"the transpiled {'; '.join(changes)}")
        if stored["qpy"] is None:
            return None
        try:
            compiled = _unpack(stored["qpy"], circuit)
        except QiskitError:
            logger.warning("This Qiskit is too old to read the checkpoint's circuit; moving on.")
            return None
        qubits = stored["summary"]["layout"]
        if self._target is not None and not is_isa(compiled, self._target):
            logger.warning("%s has lost a gate on qubits %s; moving on.", self.adapter.name, qubits)
            return None
        logger.info("Keeping the checkpoint's layout, on qubits %s", qubits)
        return compiled

    def _transpile(self, circuit: QuantumCircuit) -> QuantumCircuit:
        target, name = self._target, self.adapter.name
        if target is not None and circuit.num_qubits > (target.num_qubits or circuit.num_qubits):
            raise Diagnostic(
                "too_many_qubits",
                f"The problem needs {circuit.num_qubits} qubits, but {name} has "
                f"{target.num_qubits}.",
                (USE_TAPERING, SHRINK_ACTIVE_SPACE, Remedy("use a larger backend")),
            ).error(ValueError)
        if self._transpiler is not None:
            circuit = self._transpiler.run(circuit, **self._options)
        elif self.adapter.gates:
            circuit = transpile(circuit, basis_gates=[*self.adapter.gates], optimization_level=1)
        if target is None or is_isa(circuit, target):
            return circuit
        if self._transpiler is not None:
            raise Diagnostic(
                "not_isa",
                f"The transpiler's output is not an ISA circuit for {name}: it has gates or "
                "couplings that the backend lacks.",
                (
                    Remedy("pass {}generate_preset_pass_manager(backend=backend)", "transpiler"),
                    Remedy("leave out {}", "transpiler"),
                ),
            ).error(ValueError)
        return self._layout(circuit, target)


def is_isa(circuit: QuantumCircuit, target: Target) -> bool:
    """Tell whether a circuit has only the gates and couplings of a target."""
    if target.build_coupling_map() is None:
        # A simulator couples everything, and its stated width ignores idle qubits.
        return set(circuit.count_ops()) <= {*target.operation_names, "barrier"}
    check = PassManager([GatesInBasis(target=target)])
    check.run(circuit)
    return circuit.num_qubits <= target.num_qubits and check.property_set["all_gates_in_basis"]


def _identify(circuit: QuantumCircuit) -> tuple[str, list[float]]:
    """Return a digest of a circuit's gates, and a sketch of their angles at an arbitrary point."""
    bound = circuit.assign_parameters(np.cos(np.arange(circuit.num_parameters)))
    gates = [
        [gate.name, *(bound.find_bit(bit).index for bit in (*gate.qubits, *gate.clbits))]
        for gate in bound.data
    ]
    angles = [
        float(angle)
        for gate in bound.data
        for angle in gate.params
        if isinstance(angle, float | ParameterExpression)
    ]
    names = [item.name for item in (*circuit.parameters, *circuit.cregs)]
    return digest([gates, names]), sketch(np.array(angles))


def _summary(circuit: QuantumCircuit) -> Json:
    layout = circuit.layout and circuit.layout.initial_index_layout(filter_ancillas=True)
    return {"layout": layout, "two-qubit gate count": circuit.num_nonlocal_gates()}


def _calibration(target: Target | None) -> str | None:
    """Return a digest of the error rates, on which a transpiler's choice of qubits rests."""
    if target is None:
        return None
    rates = [
        [name, qubits, entry.error]
        for name in target
        for qubits, entry in target[name].items()
        if entry is not None
    ]
    return digest(sorted(rates, key=str))


def _pack(circuit: QuantumCircuit) -> str:
    qpy.dump(circuit, buffer := io.BytesIO())
    return base64.b64encode(zlib.compress(buffer.getvalue())).decode()


def _unpack(text: str, logical: QuantumCircuit) -> QuantumCircuit:
    """Return a stored circuit, with the parameters of this process in place of their namesakes."""
    (circuit,) = qpy.load(io.BytesIO(zlib.decompress(base64.b64decode(text))))
    own = {parameter.name: parameter for parameter in logical.parameters}
    return circuit.assign_parameters({old: own[old.name] for old in circuit.parameters})
