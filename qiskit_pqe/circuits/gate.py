"""A product of excitation rotations as one gate."""

from collections.abc import Sequence

from qiskit.circuit import Gate, ParameterExpression

from qiskit_pqe.ansatz.rotation import Rotation
from qiskit_pqe.circuits.synthesis import synthesize


class ExcitationGate(Gate):
    """The product ``exp(angles[-1] κ[-1]) ... exp(angles[0] κ[0])``."""

    def __init__(
        self,
        rotations: Sequence[Rotation],
        angles: Sequence[float | ParameterExpression],
        num_qubits: int,
        label: str | None = None,
    ) -> None:
        super().__init__("excitation", num_qubits, list(angles), label=label)
        self.rotations = rotations

    def _define(self) -> None:
        self.definition = synthesize(self.rotations, self.params, self.num_qubits)
