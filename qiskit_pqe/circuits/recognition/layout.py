"""From the physical qubits of a transpiled circuit back to those that it was built on."""

from dataclasses import dataclass

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.quantum_info import Operator, Pauli, PauliList, SparseObservable, SparsePauliOp

from qiskit_pqe.ansatz.bits import MAX_MODES, set_bits, to_mask
from qiskit_pqe.circuits.recognition.propagation import NotAnAnsatz, Propagated


@dataclass(frozen=True)
class Layout:
    """Where the logical qubits of a circuit end.

    Attributes:
        width: The number of physical qubits.
        outputs: The physical qubit of each logical one, after the last gate.
    """

    width: int
    outputs: tuple[int, ...]

    @classmethod
    def of(cls, circuit: QuantumCircuit) -> "Layout":
        """Read the layout of a circuit. One that was not transpiled has the trivial one."""
        width, layout = circuit.num_qubits, circuit.layout
        return cls(width, tuple(range(width) if layout is None else layout.final_index_layout()))

    @property
    def is_trivial(self) -> bool:
        """Whether physical and logical qubits are the same."""
        return self.outputs == tuple(range(self.width))

    def logical(self, physical: Propagated) -> Propagated:
        """Return a propagated circuit with its logical qubits in place of the physical ones.

        Its ``wires`` then give the physical qubit on which each logical one starts.

        Raises:
            NotAnAnsatz: It has too many logical qubits, or it changes another qubit.
        """
        if len(self.outputs) > MAX_MODES:
            raise NotAnAnsatz(f"it has {len(self.outputs)} qubits, over the limit of {MAX_MODES}")
        if self.is_trivial and physical.wires in (None, self.outputs):
            return physical
        unused = ~to_mask(self.outputs)
        if physical.state & unused or any(rotation.x & unused for rotation in physical.rotations):
            raise NotAnAnsatz("it changes qubits that its layout leaves unused")
        numbers = {qubit: number for number, qubit in enumerate(self.outputs)}

        def renumbered(mask: int) -> int:
            return to_mask(numbers[qubit] for qubit in set_bits(mask & ~unused))

        rotations = [
            rotation._replace(x=renumbered(rotation.x), z=renumbered(rotation.z))
            for rotation in physical.rotations
        ]
        wires = physical.wires and tuple(map(physical.wires.index, self.outputs))
        return Propagated(renumbered(physical.state), rotations, wires, physical.entangles)

    def undo(self, operator: object) -> object:
        """Undo ``apply_layout``. Anything but an operator on the physical qubits is passed on.

        Raises:
            ValueError: The operator acts on a qubit that the circuit does not use.
        """
        kinds = SparsePauliOp | Pauli | SparseObservable | Operator
        if self.is_trivial or not isinstance(operator, kinds) or operator.num_qubits != self.width:
            return operator
        if isinstance(operator, SparseObservable):
            terms = SparsePauliOp.from_sparse_observable(operator)
        elif isinstance(operator, Operator):
            terms = SparsePauliOp.from_operator(operator)
        else:
            terms = SparsePauliOp(operator)
        x, z, columns = terms.paulis.x, terms.paulis.z, list(self.outputs)
        if np.delete(x | z, columns, axis=1).any():
            raise ValueError(
                "An operator acts on qubits that the transpiled ansatz does not use. Lay it out "
                "with operator.apply_layout(ansatz.layout), or pass it without a layout."
            )
        paulis = PauliList.from_symplectic(z[:, columns], x[:, columns], terms.paulis.phase)
        return SparsePauliOp(paulis, terms.coeffs)
