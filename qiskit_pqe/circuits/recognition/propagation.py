"""Reads a circuit as a basis state followed by Pauli rotations, at any width.

Write a circuit as rotations ``R`` that vanish at zero parameters, between constant gates. If ``L``
is the product of the constant gates after ``R = exp(-iθP)``, then ``L R = exp(-iθ LPL†) L``, so
all constant gates can be moved to the front. One pass from the last gate to the first keeps
``L X L†`` and ``L Z L†`` for each qubit, as a stabiliser tableau does (Aaronson and Gottesman,
Phys. Rev. A 70, 052328, 2004). Its entries are short sums of Pauli strings and not single ones,
because a transpiler may spell a Clifford block with gates that are not Clifford.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache, reduce
from itertools import product
from typing import NamedTuple

import numpy as np
from qiskit.circuit import CircuitInstruction, Gate, ParameterExpression, QuantumCircuit
from qiskit.circuit.library import get_standard_gate_name_mapping

from qiskit_pqe.ansatz.bits import Elimination

#: Coefficients below this are the rounding of a transpiler's angles.
ROUNDING = 1e-9
#: A two-qubit block turns one string into at most 15. An image with far more than that will not
#: shrink to one string again, so the circuit is refused before it grows further.
_MAX_STRINGS = 128

_NO_BASIS_STATE = "at zero parameters it does not take basis states to basis states"
_GATES = get_standard_gate_name_mapping()
_IDLE = frozenset({"barrier", "delay", "id", "global_phase"})
#: The axis and the parameter of each rotation in a gate, last first. A global phase is ignored.
_AXES = {
    "rx": (("rx", 0),),
    "ry": (("ry", 0),),
    **dict.fromkeys(("rz", "p", "u1"), (("rz", 0),)),
    **dict.fromkeys(("u", "u3"), (("rz", 1), ("ry", 0), ("rz", 2))),
}

#: ``Σ c X^x Z^z``, as its terms ``(x, z, c)``.
_PauliTerms = list[tuple[int, int, complex]]
#: The same on a gate's own qubits: each coefficient, with its factors among X0, Z0, X1, Z1.
_Expansion = list[tuple[complex, list[int]]]


class NotAnAnsatz(ValueError):
    """A circuit is not a product of excitations of a basis state.

    The text is a clause that gives the reason, for use within a longer message.
    """


class PauliRotation(NamedTuple):
    """The rotation ``exp(θ weight X^x Z^z)`` about one Pauli string.

    Attributes:
        parameter: The position of ``θ`` among the circuit's parameters.
        x: The mask of the qubits with an X factor. Qubit 0 is the lowest bit.
        z: The mask of the qubits with a Z factor. A qubit in both masks has ``XZ = -iY``.
        weight: A coefficient that makes the exponent anti-Hermitian.
    """

    parameter: int
    x: int
    z: int
    weight: complex


@dataclass(frozen=True)
class Propagated:
    """A circuit with its constant gates moved to the front.

    Attributes:
        state: The basis state that the constant gates prepare from all zeros.
        rotations: The Pauli rotations that follow. The first acts first.
        wires: The qubit to which the constant gates take each qubit, or None if they do more than
            flip and permute qubits.
        entangles: Whether the constant gates could entangle a product state other than that of all
            zeros.
    """

    state: int
    rotations: list[PauliRotation]
    wires: tuple[int, ...] | None
    entangles: bool = False


def propagate(circuit: QuantumCircuit) -> Propagated:
    """Move the constant gates of a circuit to its front.

    Raises:
        NotAnAnsatz: At zero parameters the circuit is no Clifford that keeps to basis states, or
            an angle is not linear in the parameters.
    """
    tableau = _Tableau(circuit)
    tableau.prepend(circuit, range(circuit.num_qubits))
    stabilisers, wires, local, plain = Elimination(), [], True, True
    for x_image, z_image in zip(tableau.images[::2], tableau.images[1::2], strict=True):
        x, z, sign = z_image[0]
        if len(z_image) > 1 or x:
            raise NotAnAnsatz(_NO_BASIS_STATE)
        stabilisers.add(z, int(sign.real < 0))
        wires.append(z.bit_length() - 1)
        local &= z.bit_count() == 1 and all(a | b == z for a, b, _ in x_image)
        plain &= local and x_image == [(z, 0, 1)]
    rotations = tableau.rotations[::-1]
    return Propagated(stabilisers.solution(), rotations, tuple(wires) if plain else None, not local)


class _Tableau:
    """The images of X0, Z0, X1, Z1, ... under the constant gates that were passed so far."""

    def __init__(self, circuit: QuantumCircuit) -> None:
        bits = (1 << qubit for qubit in range(circuit.num_qubits))
        self.images: list[_PauliTerms] = [
            s for bit in bits for s in ([(bit, 0, 1 + 0j)], [(0, bit, 1 + 0j)])
        ]
        self.rotations: list[PauliRotation] = []
        self._numbers = {parameter: k for k, parameter in enumerate(circuit.parameters)}

    def prepend(self, circuit: QuantumCircuit, qubits: Sequence[int]) -> None:
        """Take in the gates of a circuit, from its last to its first, as acting on ``qubits``."""
        rows = {bit: (2 * q, 2 * q + 1) for bit, q in zip(circuit.qubits, qubits, strict=True)}
        for step in reversed(circuit.data):
            name, standard = step.name, step.is_standard_gate()
            if name in _IDLE and (standard or not isinstance(step.operation, Gate)):
                continue
            places = [row for bit in step.qubits for row in rows[bit]]
            if standard and len(places) <= 4 and not step.is_parameterized():
                self._prepend_constant(_conjugation(name, *map(float, step.params)), places)
            elif standard and name in _AXES:
                for axis, position in _AXES[name]:
                    self._prepend_rotation(axis, step.params[position], places)
            else:
                self.prepend(_definition(step), [row // 2 for row in places[::2]])

    def _prepend_constant(self, action: list[tuple[int, _Expansion]], places: list[int]) -> None:
        old = [self.images[row] for row in places]
        for row, expansion in action:
            terms: _PauliTerms = []
            for coefficient, factors in expansion:
                part = [(0, 0, coefficient)]
                for factor in factors:
                    part = _product(part, old[factor])
                terms += part
            self.images[places[row]] = _simplified(terms)

    def _prepend_rotation(
        self, axis: str, angle: float | ParameterExpression, places: list[int]
    ) -> None:
        if isinstance(angle, ParameterExpression):
            x_image, z_image = (self.images[row] for row in places)
            if axis == "ry":
                image = _simplified([(x, z, 1j * c) for x, z, c in _product(x_image, z_image)])
            else:
                image = x_image if axis == "rx" else z_image
            for parameter in angle.parameters:
                slope = angle.gradient(parameter)
                if isinstance(slope, ParameterExpression) and slope.parameters:
                    raise NotAnAnsatz(f"the angle {angle} is not linear in its parameters")
                if len({x for x, _, _ in image}) > 1:
                    raise NotAnAnsatz(f"a constant rotation is mixed with that of {parameter}")
                number, factor = self._numbers[parameter], -0.5j * complex(slope)
                self.rotations += [PauliRotation(number, x, z, factor * c) for x, z, c in image]
            angle = complex(angle.bind(dict.fromkeys(angle.parameters, 0.0))).real
        if angle:
            self._prepend_constant(_conjugation(axis, float(angle)), places)


def _definition(step: CircuitInstruction) -> QuantumCircuit:
    definition = getattr(step.operation, "definition", None)
    if definition is None or step.clbits:
        raise NotAnAnsatz(f"it holds a {step.name!r}, which is not made of gates")
    return definition


def _product(left: _PauliTerms, right: _PauliTerms) -> _PauliTerms:
    return [
        (x ^ u, z ^ v, -c * d if (z & u).bit_count() & 1 else c * d)
        for x, z, c in left
        for u, v, d in right
    ]


def _simplified(terms: _PauliTerms) -> _PauliTerms:
    """Add up equal strings of an image, which squares to one."""
    if len(terms) > 1:
        total: dict[tuple[int, int], complex] = {}
        for x, z, c in terms:
            total[x, z] = total.get((x, z), 0) + c
        terms = [(x, z, c) for (x, z), c in total.items() if abs(c) > ROUNDING]
    if len(terms) > _MAX_STRINGS:
        raise NotAnAnsatz(_NO_BASIS_STATE)
    # Left alone, an error in the norm would grow exponentially, as images are products of images.
    if len(terms) > 1:
        norm = math.hypot(*(abs(c) for _, _, c in terms))
        return [(x, z, c / norm) for x, z, c in terms]
    ((x, z, c),) = terms
    return [(x, z, complex(round(c.real), round(c.imag)))]


@lru_cache(maxsize=1024)
def _conjugation(name: str, *angles: float) -> list[tuple[int, _Expansion]]:
    """Return ``g P g†`` for each ``P`` among X0, Z0, X1, Z1 that a standard gate ``g`` changes."""
    gate = _GATES[name].base_class(*angles).to_matrix()
    paulis, one = (np.array([[0, 1], [1, 0]]), np.diag([1, -1])), np.eye(2)
    basic = list(paulis)
    if len(gate) == 4:
        basic = [np.kron(one, p) for p in paulis] + [np.kron(p, one) for p in paulis]
    subsets = [np.flatnonzero(chosen).tolist() for chosen in product((0, 1), repeat=len(basic))]
    strings = np.array(
        [reduce(np.matmul, (basic[k] for k in factors), np.eye(len(gate))) for factors in subsets]
    )
    action = []
    for row, pauli in enumerate(basic):
        shares = np.einsum("sij,ij->s", strings, gate @ pauli @ gate.conj().T) / len(gate)
        expansion = [
            (complex(shares[s]), subsets[s]) for s in np.flatnonzero(abs(shares) > ROUNDING)
        ]
        if len(expansion) > 1 or expansion[0][1] != [row] or expansion[0][0].real < 0:
            action.append((row, expansion))
    return action
