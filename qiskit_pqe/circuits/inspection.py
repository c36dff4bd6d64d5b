"""Read the reference and the excitations off a user's circuit, or say why PQE cannot use it."""

from typing import Any

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.quantum_info import SparsePauliOp, Statevector
from qiskit_nature.second_q.circuit.library import UCC, HartreeFock

from qiskit_pqe.ansatz.bits import pack, set_bits
from qiskit_pqe.ansatz.encoding import encoding_of
from qiskit_pqe.ansatz.excitations import Excitation, excitation_to
from qiskit_pqe.ansatz.product import Ansatz
from qiskit_pqe.ansatz.reference import Reference, fermion_reference
from qiskit_pqe.circuits.ducc import AnsatzCircuit
from qiskit_pqe.circuits.gate import ExcitationGate

_MAX_SIMULATED_QUBITS = 24
_CHANGED = (
    "The ansatz was changed after it was built (gates added, flattened or parameters assigned), "
    "so its parameters no longer match its excitations. Pass it as it was built."
)


def read_ansatz(circuit: Any) -> Ansatz:
    """Return the ansatz that a ``DUCC``, a ``PauliAnsatz`` or Nature's ``UCC`` stands for."""
    if isinstance(circuit, AnsatzCircuit):
        return _read_own(circuit)
    if isinstance(circuit, UCC):
        return _read_ucc(circuit)
    given = (
        "none" if circuit is None else f"{type(circuit).__name__} {getattr(circuit, 'name', '')!r}"
    )
    raise ValueError(
        "PQE needs an ansatz whose operators each take the reference to a different determinant: "
        f"a DUCC, a PauliAnsatz, or Nature's UCC or UCCSD, not transpiled. Got {given}; a "
        "hardware-efficient or other general circuit has no such residual equations."
    )


def read_reference(circuit: Any) -> Reference:
    """Return the reference of Nature's ``HartreeFock`` circuit, or of an ansatz."""
    if isinstance(circuit, HartreeFock):
        return _nature_reference(circuit, circuit)
    if isinstance(circuit, AnsatzCircuit | UCC):
        return read_ansatz(circuit).reference
    raise ValueError(
        "The reference must be a determinant that knows its orbitals, electrons and mapper: "
        f"Nature's HartreeFock circuit, a DUCC or a PauliAnsatz. Got {type(circuit).__name__}."
    )


def _read_own(circuit: AnsatzCircuit) -> Ansatz:
    ansatz = circuit._ansatz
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
            raise ValueError(_CHANGED)
    expected = [("x", (circuit.qubits[q],)) for q in set_bits(ansatz.reference.state)]
    if [(step.name, step.qubits) for step in steps] != expected:
        raise ValueError(_CHANGED)
    return ansatz


def _read_ucc(circuit: UCC) -> Ansatz:
    if circuit.reps != 1:
        raise ValueError(
            f"The ansatz has reps={circuit.reps}, but repeated operators share one residual "
            "equation. Use reps=1, and a higher rank or SPQE for more accuracy."
        )
    reference = _nature_reference(circuit, circuit.initial_state)
    signs: dict[Excitation, float] = {}
    # The mapped operators are the truth: under tapering, excitation_list may not match them.
    for position, operator in enumerate(circuit.operators or []):
        excitation, sign = _match(operator, reference, position)
        if excitation in signs:
            raise ValueError(f"The excitation {excitation} is repeated. PQE needs each only once.")
        signs[excitation] = sign
    if signs and (len(circuit.data) != 1 or circuit.num_parameters != len(signs)):
        raise ValueError(_CHANGED)
    return Ansatz(reference, tuple(signs), np.array(list(signs.values())))


def _match(
    operator: SparsePauliOp, reference: Reference, position: int
) -> tuple[Excitation, float]:
    """Return the excitation whose ``iκ`` is plus or minus ``operator``, and that sign."""
    flips, encoding = set(pack(operator.paulis.x).tolist()), reference.encoding
    target = encoding.decode(reference.state ^ min(flips))
    excitation = excitation_to(reference.determinant, target)
    rotation = encoding.rotation(excitation)
    if len(flips) == 1 and rotation is not None and len(excitation[0]) == len(excitation[1]) > 0:
        given = dict(zip(pack(operator.paulis.z).tolist(), operator.coeffs.tolist(), strict=True))
        strings = rotation.strings()
        for sign in (1.0, -1.0):
            if len(operator) == len(strings) and all(
                abs(given.get(z, 0) - sign * weight) < 1e-10 for z, weight in strings.items()
            ):
                return excitation, sign
    raise ValueError(
        f"Operator {position} of the ansatz is not one real excitation from occupied to virtual "
        "orbitals of the reference. PQE cannot use generalised, imaginary or spin-adapted "
        "operators: use UCC with generalized=False and include_imaginary=False, or DUCC."
    )


def _nature_reference(owner: UCC | HartreeFock, preparation: QuantumCircuit | None) -> Reference:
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
