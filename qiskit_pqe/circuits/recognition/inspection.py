"""Reads the reference and the generators off a user's circuit, or says why PQE cannot use it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.quantum_info import Statevector

from qiskit_pqe.ansatz.bits import pack, set_bits
from qiskit_pqe.ansatz.encoding import encoding_of
from qiskit_pqe.ansatz.product import Ansatz
from qiskit_pqe.ansatz.reference import Reference, fermion_reference
from qiskit_pqe.circuits.ducc import AnsatzCircuit
from qiskit_pqe.circuits.gate import ExcitationGate
from qiskit_pqe.circuits.recognition.generators import Generator, gather_generators
from qiskit_pqe.circuits.recognition.layout import Layout
from qiskit_pqe.circuits.recognition.propagation import (
    NotAnAnsatz,
    PauliRotation,
    Propagated,
    propagate,
)
from qiskit_pqe.nature_types import is_nature

#: An initial state that is not made of X gates is simulated, which takes 256 MiB at this width.
_MAX_SIMULATED_QUBITS = 24
_REMEDY = (
    "A hardware-efficient or other general circuit has no residual equations. Use "
    "ansatz = UCCSD(*shape, initial_state=HartreeFock(*shape)), where shape = "
    "(problem.num_spatial_orbitals, problem.num_particles, mapper); or for spins "
    "ansatz = PauliAnsatz(num_qubits)."
)


@dataclass(frozen=True)
class Inspection:
    """What a circuit does.

    Attributes:
        state: The basis state that it prepares at zero parameters, on the logical qubits.
        generators: Those that excite that state, each to another determinant, in acting order.
        layout: Where the logical qubits end.
        inputs: The physical qubits on which they start, if a state prepared there comes through.
        reference: The state as a determinant, if the circuit knows its mapper.
    """

    state: int
    generators: list[Generator]
    layout: Layout
    inputs: tuple[int, ...] | None
    reference: Reference | None


def inspect(circuit: QuantumCircuit | None) -> Inspection:
    """Find what a circuit does, whatever its class and its gates.

    Raises:
        ValueError: It is no product of real excitations of a basis state.
    """
    if not isinstance(circuit, QuantumCircuit):
        raise refusal(circuit, "it is no circuit")
    layout, reference = Layout.of(circuit), None
    try:
        if is_nature(circuit, "UCC") and _is_as_built(circuit):
            reference = _nature_reference(circuit, circuit.initial_state)
            found = Propagated(reference.state, _pauli_rotations(circuit), None)
        else:
            found = layout.logical(propagate(circuit))
            if not found.rotations:
                raise NotAnAnsatz("it has no parameter to solve for")
            # A few rotations before CX gates are how small ansätze are written by hand.
            if found.entangles and circuit.num_parameters >= len(layout.outputs):
                raise NotAnAnsatz("its entangling gates do not cancel at zero parameters")
        generators = _solvable(gather_generators(found.rotations), found.state)
    except NotAnAnsatz as reason:
        raise refusal(circuit, str(reason)) from None
    reference = reference or _stated_reference(circuit, found.state)
    return Inspection(found.state, generators, layout, found.wires, reference)


def refusal(circuit: object, reason: str) -> ValueError:
    """Return the error for a circuit that PQE cannot use."""
    name = f"{type(circuit).__name__} {getattr(circuit, 'name', '')!r}"
    text = (
        "PQE needs an ansatz whose operators each take the reference to a different determinant. "
        f"Got {'none' if circuit is None else name}, and {reason}."
    )
    if isinstance(circuit, AnsatzCircuit) or (
        is_nature(circuit, "UCC") and not _is_as_built(circuit)
    ):
        text += " It was changed after it was built (gates added or parameters assigned)."
    return ValueError(f"{text} {_REMEDY}")


def read_ansatz(circuit: QuantumCircuit | None) -> Ansatz | None:
    """Return the ansatz of a ``DUCC`` or ``PauliAnsatz`` that is as it was built, or else None."""
    if not isinstance(circuit, AnsatzCircuit):
        return None
    ansatz = circuit.ansatz
    steps = [step for step in circuit.data if step.name != "barrier"]
    if len(ansatz):
        gate = steps.pop() if steps else None
        if not (
            gate is not None
            and isinstance(gate.operation, ExcitationGate)
            and list(gate.qubits) == circuit.qubits
            and gate.operation.params == list(circuit.parameters)
            and len(gate.operation.params) == len(ansatz)
        ):
            return None
    expected = [("x", (circuit.qubits[q],)) for q in set_bits(ansatz.reference.state)]
    return ansatz if [(step.name, step.qubits) for step in steps] == expected else None


def read_reference(circuit: QuantumCircuit | None) -> Reference:
    """Return the reference of Nature's ``HartreeFock`` circuit, or of an ansatz that knows it."""
    if circuit is not None and is_nature(circuit, "HartreeFock") and not circuit.parameters:
        return _nature_reference(circuit, circuit)
    if (ansatz := read_ansatz(circuit)) is not None:
        return ansatz.reference
    knows_mapper = isinstance(circuit, AnsatzCircuit) or is_nature(circuit, "UCC", "HartreeFock")
    if knows_mapper and (reference := inspect(circuit).reference):
        return reference
    raise ValueError(
        "The reference must be a determinant that knows its orbitals, electrons and mapper: "
        f"Nature's HartreeFock circuit, a DUCC or a PauliAnsatz. Got {type(circuit).__name__}. "
        "Another circuit can be the ansatz of PQE(...), with an operator that you have mapped."
    )


def _solvable(generators: list[Generator], state: int) -> list[Generator]:
    """Keep the generators of the parameters that have an equation of their own.

    Another parameter leaves the reference alone, or repeats what an earlier one does.
    """
    first: dict[int, Generator] = {}
    verdicts: dict[int, bool] = {}
    for generator in generators:
        fresh = generator.excites(state)
        if fresh and (earlier := first.setdefault(generator.flip, generator)) is not generator:
            fresh, rotation = False, earlier.rotation(state)
            if rotation is None or generator.multiple_of(rotation) is None:
                raise NotAnAnsatz("two different operators lead to the same determinant")
        if verdicts.setdefault(generator.parameter, fresh) != fresh:
            raise NotAnAnsatz(
                f"its parameter {generator.parameter} drives both an excitation of the reference "
                "and a repeated or generalised one"
            )
    if generators and not first:
        raise NotAnAnsatz("none of them excites its initial state, which may be missing")
    return list(first.values())


def _is_as_built(circuit: Any) -> bool:
    """Tell whether a ``UCC`` still is its initial state followed by its operators."""
    count = len(circuit.operators or []) * circuit.reps
    return not count or (
        len(circuit.data) == 1
        and circuit.num_parameters == count
        and circuit.data[0].params == list(circuit.parameters)
    )


def _pauli_rotations(circuit: Any) -> list[PauliRotation]:
    """Return the rotations of a ``UCC`` from its operators, without building its gates."""
    rotations = []
    for number, operator in enumerate(list(circuit.operators or []) * circuit.reps):
        x, z = pack(operator.paulis.x), pack(operator.paulis.z)
        # The rotation is exp(-iθ operator), and Y = iXZ.
        weights = operator.coeffs * np.array([-1j, 1, 1j, -1])[np.bitwise_count(x & z) % 4]
        terms = zip(x.tolist(), z.tolist(), weights.tolist(), strict=True)
        rotations += [PauliRotation(number, *term) for term in terms]
    return rotations


def _stated_reference(circuit: QuantumCircuit, state: int) -> Reference | None:
    """Return a basis state as a determinant, if the class of the circuit carries the mapper."""
    if isinstance(circuit, AnsatzCircuit):
        built = circuit.ansatz.reference
        return built if built.state == state else None
    if not is_nature(circuit, "UCC", "HartreeFock"):
        return None
    preparation = QuantumCircuit(circuit.num_qubits)
    for qubit in set_bits(state):
        preparation.x(qubit)
    return _nature_reference(circuit, preparation)


def _nature_reference(owner: Any, preparation: QuantumCircuit | None) -> Reference:
    """Return the determinant that ``preparation`` makes, under the mapper of ``owner``."""
    size, electrons, mapper = owner.num_spatial_orbitals, owner.num_particles, owner.qubit_mapper
    if size is None or electrons is None or mapper is None:
        raise ValueError(
            f"This {type(owner).__name__} is incomplete. Set its num_spatial_orbitals, "
            "num_particles and qubit_mapper."
        )
    encoding = encoding_of(mapper, 2 * size)
    remedy = "Pass initial_state=HartreeFock(...) with the same orbitals, electrons and mapper."
    if preparation is None:
        raise ValueError(f"The ansatz has no initial_state, so no reference determinant. {remedy}")
    if preparation.num_qubits != encoding.num_qubits:
        raise ValueError(
            f"The initial state has {preparation.num_qubits} qubits but the ansatz "
            f"{encoding.num_qubits}. {remedy}"
        )
    other = getattr(preparation, "qubit_mapper", mapper)
    determinant = encoding.decode(_basis_state(preparation))
    occupied = (set_bits(determinant & ((1 << size) - 1)), set_bits(determinant >> size))
    found = tuple(len(orbitals) for orbitals in occupied)
    if found != tuple(electrons) or encoding_of(other, 2 * size) != encoding:
        raise ValueError(
            f"The initial state is no reference for {tuple(electrons)} electrons under the "
            f"ansatz's mapper, by which it fills α and β orbitals {occupied}. {remedy}"
        )
    return fermion_reference(size, electrons, mapper, occupied)


def _basis_state(circuit: QuantumCircuit) -> int:
    """Return the basis state that a circuit prepares."""
    steps = [step for step in circuit.data if step.name not in ("barrier", "id")]
    if all(step.name == "x" for step in steps):
        state = 0
        for step in steps:
            state ^= 1 << circuit.find_bit(step.qubits[0]).index
        return state
    if not (circuit.parameters or circuit.clbits) and circuit.num_qubits <= _MAX_SIMULATED_QUBITS:
        probabilities = Statevector(circuit).probabilities()
        if probabilities.max() > 1 - 1e-12:
            return int(probabilities.argmax())
    raise ValueError(
        "The reference is not a single determinant: the initial state must prepare one "
        "computational basis state. Use HartreeFock, X gates alone, or DUCC(..., occupied=...)."
    )
