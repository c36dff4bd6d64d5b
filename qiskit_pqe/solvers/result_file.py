"""The parts of a result that JSON cannot hold as they are."""

from collections.abc import Iterable
from dataclasses import asdict

import numpy as np
from qiskit.circuit import ParameterVector, QuantumCircuit

from qiskit_pqe.ansatz.encoding import Encoding, Taper
from qiskit_pqe.ansatz.given import GivenReference
from qiskit_pqe.ansatz.parameters import ParameterMap
from qiskit_pqe.ansatz.product import Ansatz
from qiskit_pqe.ansatz.reference import Reference
from qiskit_pqe.ansatz.rotation import Rotation
from qiskit_pqe.circuits.ducc import AnsatzCircuit
from qiskit_pqe.diagnostics import Diagnostic
from qiskit_pqe.storage import Json, tuples


def json_key(key: object) -> object:
    """Return the key of an auxiliary operator as JSON can hold it."""
    if isinstance(key, tuple):
        return [json_key(part) for part in key]
    return key if isinstance(key, str | int | float) else str(key)


def dump_ansatz(ansatz: Ansatz, parameters: ParameterMap) -> Json:
    """Return an ansatz, and how the parameters set its amplitudes."""
    return {
        "reference": asdict(ansatz.reference),
        "excitations": ansatz.excitations,
        "signs": ansatz.signs.tolist(),
        "parameters": {
            "count": parameters.count,
            "slots": parameters.slots.tolist(),
            "weights": parameters.weights.tolist(),
        },
    }


def load_ansatz(content: Json) -> tuple[Ansatz, ParameterMap]:
    """Undo :func:`dump_ansatz`."""
    signs = np.array(content["signs"], float)
    ansatz = Ansatz(load_reference(content["reference"]), tuples(content["excitations"]), signs)
    if (stored := content.get("parameters")) is None:
        # In version 1, each amplitude has a parameter of its own.
        return ansatz, ParameterMap.plain(signs)
    slots, weights = np.array(stored["slots"], np.int64), np.array(stored["weights"], float)
    return ansatz, ParameterMap(stored["count"], slots, weights)


def rebuilt_circuit(ansatz: Ansatz, parameters: ParameterMap) -> QuantumCircuit:
    """Return a circuit that takes the parameters of the user's and prepares the same state."""
    circuit = AnsatzCircuit(ansatz)
    if parameters.is_plain:
        return circuit
    vector = ParameterVector("p", parameters.count)
    pairs = zip(parameters.slots.tolist(), np.abs(parameters.weights).tolist(), strict=True)
    circuit.assign_parameters([vector[slot] * size for slot, size in pairs], inplace=True)
    # Parameters that were left at zero keep their places, and give the first state a phase.
    whole = QuantumCircuit(circuit.num_qubits, name=circuit.name)
    for slot in np.setdiff1d(np.arange(parameters.count), parameters.slots).tolist():
        whole.rz(vector[slot], slot % whole.num_qubits)
    return whole.compose(circuit)


def load_reference(stored: Json) -> Reference:
    """Return a reference from its fields."""
    tables = {name: tuple(stored["encoding"][name]) for name in ("flips", "strings", "numbers")}
    tapers = tuple(Taper(**taper) for taper in stored["encoding"]["tapers"])
    parts = (Encoding(**tables, tapers=tapers), stored["determinant"], stored["generators"])
    if "given" not in stored:
        return Reference(*parts)
    given = ({name: tuples(value) for name, value in row.items()} for row in stored["given"])
    return GivenReference(*parts, tuple(Rotation(**row) for row in given))


def load_diagnostics(content: Json) -> Json:
    """Return the ``remarks`` and ``diagnostics`` of a stored result."""
    if "diagnostics" not in content:  # Versions 1 and 2 hold only their texts.
        return from_texts(content["termination"], content["message"], content.get("warnings", ()))
    return {
        name: [Diagnostic.from_dict(row) for row in content[name]]
        for name in ("remarks", "diagnostics")
    }


def from_texts(termination: str, message: str | None, warnings: Iterable[str] | None) -> Json:
    """Return the ``remarks`` that give a message and the ``diagnostics`` that give warnings."""
    found = {}
    if message is not None:
        found["remarks"] = [Diagnostic(termination, message)]
    if warnings is not None:
        found["diagnostics"] = [Diagnostic.of(text) for text in warnings]
    return found


def load_source(content: Json) -> str:
    """Return where a stored energy came from, as far as the file tells."""
    if "source" in content:
        return content["source"]
    return (
        "primitive" if content.get("on_primitives", content["circuit_evals"] > 0) else "simulator"
    )
