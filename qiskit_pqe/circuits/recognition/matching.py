"""Finds the ansatz that a circuit stands for, and the mapper that it shares with a Hamiltonian.

A circuit that was composed or transpiled no longer names its mapper. Each mapper is tried, and
one is taken if the generators are its excitations and the Hamiltonian is its image of integrals.
Failing that, the generators are used as they are, on qubits that stand for nothing more.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from qiskit.circuit import QuantumCircuit

from qiskit_pqe.ansatz.encoding import encodings_on
from qiskit_pqe.ansatz.excitations import excitation_to
from qiskit_pqe.ansatz.given import GivenReference
from qiskit_pqe.ansatz.parameters import ParameterMap
from qiskit_pqe.ansatz.product import Ansatz
from qiskit_pqe.ansatz.reference import Reference
from qiskit_pqe.circuits.recognition.inspection import Inspection, inspect, read_ansatz, refusal
from qiskit_pqe.circuits.recognition.layout import Layout
from qiskit_pqe.diagnostics import Diagnostic, Remedy
from qiskit_pqe.operators.hamiltonian import Hamiltonian
from qiskit_pqe.operators.integrals import Integrals

#: Fewer generators than this, or than the qubits less one, may fit a mapper by chance.
_MIN_GENERATORS = 3
#: Hartree. If an operator's energies with and without a layout are this close, either will do.
_SAME_ENERGY = 1e-9


@dataclass(frozen=True)
class Recognised:
    """A circuit and an operator, as the solvers take them.

    Attributes:
        ansatz: The operators that have an equation.
        parameters: How the parameters of the circuit set their amplitudes.
        hamiltonian: The operator, on the logical qubits.
        layout: That of the circuit, if operators on its physical qubits were laid out to match.
        inputs: For a transpiled circuit, the physical qubit on which each logical one starts.
    """

    ansatz: Ansatz
    parameters: ParameterMap
    hamiltonian: Hamiltonian
    layout: Layout | None = None
    inputs: tuple[int, ...] | None = None

    def logical(self, operators: Any) -> Any:
        """Return a list or dict of auxiliary operators without their layout."""
        if self.layout is not None and isinstance(operators, dict):
            return {key: self.layout.undo(operator) for key, operator in operators.items()}
        if self.layout is not None and isinstance(operators, list | tuple):
            return [self.layout.undo(operator) for operator in operators]
        return operators


def recognise(circuit: QuantumCircuit | None, operator: object) -> Recognised:
    """Find the ansatz that a circuit stands for, and the Hamiltonian on the same qubits.

    Args:
        circuit: A ``DUCC``, Nature's ``UCC``, or any circuit that is a product of real excitations
            of a basis state. It may have been transpiled.
        operator: The Hamiltonian. For a transpiled circuit, it may have the circuit's layout or
            not.

    Raises:
        ValueError: The circuit is no product of excitations, or does not fit the operator.
    """
    if (own := read_ansatz(circuit)) is not None:
        return Recognised(own, ParameterMap.plain(own.signs), Hamiltonian(operator, own.reference))
    found = inspect(circuit)
    assert circuit is not None
    layout = found.layout
    if layout.is_trivial or len(layout.outputs) < layout.width:
        result = replace(_fit(circuit, found, layout.undo(operator)), layout=layout)
    else:
        result = _fit_with_or_without_layout(circuit, found, operator)
    return replace(result, inputs=None if circuit.layout is None else found.inputs)


def _fit_with_or_without_layout(
    circuit: QuantumCircuit, found: Inspection, operator: object
) -> Recognised:
    """Find out if the layout was applied, which the width cannot show when it fills a backend."""
    fits, errors = [], []
    for layout, logical in ((None, operator), (found.layout, found.layout.undo(operator))):
        try:
            fits.append(replace(_fit(circuit, found, logical), layout=layout))
        except ValueError as error:
            errors.append(error)
    if not fits:
        raise errors[0]
    fits = [fit for fit in fits if fit.hamiltonian.integrals is not None] or fits
    energies = [_rough_energy(fit) for fit in fits]
    if np.ptp(energies) < _SAME_ENERGY:
        return fits[0]
    best = fits[int(np.argmin(energies))]
    Diagnostic(
        "ambiguous_layout",
        "The transpiled ansatz permutes all qubits of its backend, so the operator may or may not "
        f"have its layout. It is taken {'without' if best.layout is None else 'with'} one, as "
        "that suits the reference better.",
        (
            Remedy(
                "to leave no doubt, pass both as they were before transpilation, and the pass "
                "manager as {}",
                "transpiler",
            ),
        ),
    ).warn(stacklevel=5)
    return best


def _rough_energy(fit: Recognised) -> float:
    """Return the reference's energy, plus what each excitation would gain on its own.

    Two levels with the gap ``Δ`` and the coupling ``V`` give ``|Δ|/2 - sqrt(Δ²/4 + V²)``.
    """
    hamiltonian, excitations = fit.hamiltonian, fit.ansatz.excitations
    start = hamiltonian.reference_energy
    halves = hamiltonian.gaps(excitations) / 2
    return start + float(np.sum(abs(halves) - np.hypot(halves, hamiltonian.couplings(excitations))))


def _fit(circuit: QuantumCircuit, found: Inspection, operator: object) -> Recognised:
    """Take the first reference that accounts for both the generators and the operator."""
    if found.reference is not None:
        # This refuses an operator from another mapper, even if the generators are not its own.
        hamiltonian = Hamiltonian(operator, found.reference)
        if (match := _match(circuit, found, found.reference)) is not None:
            return Recognised(*match, hamiltonian)
    if isinstance(operator, Integrals):
        raise refusal(circuit, "they are not the excitations of a mapper that it names")
    num_qubits, mismatches, fits = len(found.layout.outputs), [], []
    for reference in _determinants(found.state, num_qubits):
        if (match := _match(circuit, found, reference)) is None:
            continue
        try:
            fits.append(Recognised(*match, Hamiltonian(operator, reference)))
        except ValueError as error:
            mismatches.append(error)
            continue
        if fits[-1].hamiltonian.integrals is not None:
            return fits[-1]
    if len(found.generators) >= max(_MIN_GENERATORS, num_qubits - 1):
        # Two-qubit reduction may merge terms, so that the integrals cannot be read back.
        if reduced := [fit for fit in fits if fit.ansatz.reference.encoding.tapers]:
            return reduced[0]
        if mismatches and not fits:
            raise mismatches[0]
    return _fit_given(circuit, found, operator)


def _fit_given(circuit: QuantumCircuit, found: Inspection, operator: object) -> Recognised:
    """Use the generators as they are."""
    reference = _given_reference(circuit, found)
    # Layers of RY between CX gates that happen to cancel would pass every other test.
    bare = any(
        (rotation.flip | rotation.phase).bit_count() == 1 == len(rotation.controls)
        for rotation in reference.given
    )
    if bare and circuit.num_parameters > len(found.generators) and len(found.layout.outputs) > 1:
        raise refusal(circuit, "it repeats rotations of single qubits")
    match, hamiltonian = _match(circuit, found, reference), Hamiltonian(operator, reference)
    assert match is not None
    if not hamiltonian.allows(reference.excited(match[0].excitations)).any():
        raise refusal(circuit, "every one of them breaks a symmetry of the Hamiltonian")
    return Recognised(*match, hamiltonian)


def _given_reference(circuit: QuantumCircuit, found: Inspection) -> GivenReference:
    """Return the state of a circuit with its own generators."""
    rotations = []
    for generator in found.generators:
        if (rotation := generator.rotation(found.state)) is None:
            raise refusal(circuit, f"its parameter {generator.parameter} drives no excitation")
        rotations.append(rotation)
    return GivenReference.of(len(found.layout.outputs), found.state, rotations)


def _determinants(state: int, num_qubits: int) -> Iterator[Reference]:
    """Yield a basis state as the determinant that it is under each mapper."""
    for encoding in encodings_on(num_qubits):
        yield Reference(encoding, encoding.decode(state), "fermion")
    for encoding in encodings_on(num_qubits):
        yield Reference(encoding, encoding.decode(state), "qubit")


def _match(
    circuit: QuantumCircuit, found: Inspection, reference: Reference
) -> tuple[Ansatz, ParameterMap] | None:
    """Express the generators as multiples of the reference's own, if they all are."""
    flips = np.array([generator.flip for generator in found.generators], dtype=np.uint64)
    determinants = reference.encoding.decode(flips ^ np.uint64(found.state))
    if not reference.conserves(determinants).all():
        return None
    excitations = tuple(excitation_to(reference.determinant, d) for d in determinants.tolist())
    if isinstance(reference, GivenReference) and not set(excitations) <= {*reference.excitations}:
        return None  # a circuit of ours with such a reference was extended
    pairs = zip(found.generators, reference.rotations(excitations), strict=True)
    multiples = [generator.multiple_of(rotation) for generator, rotation in pairs]
    if None in multiples:
        return None
    weights = np.array(multiples, dtype=float)
    slots = np.array([generator.parameter for generator in found.generators], dtype=np.int64)
    parameters = ParameterMap(circuit.num_parameters if len(slots) else 0, slots, weights)
    return Ansatz(reference, excitations, np.sign(weights)), parameters
