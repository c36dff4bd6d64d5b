"""A product of excitation rotations as one gate."""

from collections.abc import Sequence
from dataclasses import replace

from qiskit.circuit import Gate, ParameterExpression, QuantumCircuit

from qiskit_pqe.ansatz.rotation import Rotation
from qiskit_pqe.circuits.synthesis import check_sizes, synthesize
from qiskit_pqe.circuits.synthesis.gate_list import Angle


class ExcitationGate(Gate):
    """The product ``exp(angles[-1] κ[-1]) ... exp(angles[0] κ[0])``, as one gate on all qubits.

    Each generator ``κ = τ - τ†`` is an excitation minus its adjoint, and each angle is its
    amplitude. One gate stands for a whole ansatz, so that its synthesis can share CX gates between
    neighbouring excitations.

    Args:
        rotations: The generators; the first acts first. They are kept as given and not read until
            needed, so the sequence may be lazy, and must not change.
        angles: A number or a parameter expression for each, in radians. They become ``params``.
        num_qubits: The width of the gate, at most 64.
        label: A name for drawings.
        idle: The positions of rotations to leave out. So that the circuit keeps their parameters,
            each drives an RZ gate at the start, which only changes the phase of a basis state.

    Raises:
        ValueError: The lengths differ, or there are too many qubits.
    """

    _definition: QuantumCircuit | None

    def __init__(
        self,
        rotations: Sequence[Rotation],
        angles: Sequence[Angle],
        num_qubits: int,
        label: str | None = None,
        idle: frozenset[int] = frozenset(),
    ) -> None:
        check_sizes(len(rotations), len(angles), num_qubits)
        super().__init__("excitation", num_qubits, list(angles), label=label)
        self.rotations, self.idle = rotations, idle

    @property
    def definition(self) -> QuantumCircuit:
        """The product in standard gates."""
        # Not stored: Qiskit would copy a stored circuit and rebind it once for each parameter.
        if self._definition is not None:
            return self._definition
        angles, phases = list(self.params), QuantumCircuit(self.num_qubits)
        for count, position in enumerate(sorted(self.idle)):
            angle, angles[position] = angles[position], 0.0
            if isinstance(angle, ParameterExpression) or angle != 0:
                phases.rz(angle, count % self.num_qubits)
        product = synthesize(self.rotations, angles, self.num_qubits)
        return phases.compose(product) if phases.data else product

    @definition.setter
    def definition(self, circuit: QuantumCircuit | None) -> None:
        self._definition = circuit

    def inverse(self, annotated: bool = False) -> Gate:
        """Return the negated generators in reverse order. The result is never annotated."""
        if self.idle:
            return self.definition.inverse().to_gate()
        rotations = [replace(rotation, sign=-rotation.sign) for rotation in self.rotations]
        return ExcitationGate(rotations[::-1], self.params[::-1], self.num_qubits)

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, ExcitationGate)
            and (self.num_qubits, len(self.params)) == (other.num_qubits, len(other.params))
            and self.idle == other.idle
            and all(map(_same_angle, self.params, other.params))
            and (self.rotations is other.rotations or list(self.rotations) == list(other.rotations))
        )


def _same_angle(first: Angle, second: Angle) -> bool:
    """Compare numbers to Qiskit's tolerance for gates, and expressions exactly."""
    if isinstance(first, ParameterExpression) or isinstance(second, ParameterExpression):
        return bool(first == second)
    return abs(first - second) <= 1e-10
