"""The parts of a result that JSON cannot hold as they are."""

from dataclasses import asdict
from typing import Any

import numpy as np
from qiskit.circuit import ParameterVector, QuantumCircuit

from qiskit_pqe.ansatz.encoding import Encoding, Taper
from qiskit_pqe.ansatz.given import GivenReference
from qiskit_pqe.ansatz.parameters import ParameterMap
from qiskit_pqe.ansatz.product import Ansatz
from qiskit_pqe.ansatz.reference import Reference
from qiskit_pqe.ansatz.rotation import Rotation
from qiskit_pqe.circuits.ducc import AnsatzCircuit
from qiskit_pqe.storage import Json


def json_key(key: object) -> object:
    """Return the key of an auxiliary operator as JSON can hold it."""
    if isinstance(key, tuple):
        return [json_key(part) for part in key]
    return key if isinstance(key, str | int | float) else str(key)


def tuples(value: object) -> Any:
    """Turn JSON's nested lists back into tuples."""
    return tuple(tuples(item) for item in value) if isinstance(value, list | tuple) else value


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
    ansatz = Ansatz(_load_reference(content["reference"]), tuples(content["excitations"]), signs)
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


def _load_reference(stored: Json) -> Reference:
    tables = {name: tuple(stored["encoding"][name]) for name in ("flips", "strings", "numbers")}
    tapers = tuple(Taper(**taper) for taper in stored["encoding"]["tapers"])
    parts = (Encoding(**tables, tapers=tapers), stored["determinant"], stored["generators"])
    if "given" not in stored:
        return Reference(*parts)
    given = ({name: tuples(value) for name, value in row.items()} for row in stored["given"])
    return GivenReference(*parts, tuple(Rotation(**row) for row in given))
