"""Operators made ready for an estimator, and the number of bases in which it measures them."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.primitives.containers.observables_array import ObservablesArray
from qiskit.quantum_info import PauliList, SparsePauliOp

from qiskit_pqe.ansatz.reference import Reference
from qiskit_pqe.arrays import Floats
from qiskit_pqe.engines.checkpoint import sketch_operator
from qiskit_pqe.operators.folding import fold
from qiskit_pqe.operators.grouping import fit_qubit_wise
from qiskit_pqe.operators.pauli import NEGLIGIBLE, PauliSum, merge

#: Colouring the graph of all pairs takes about a second at this many strings.
_MAX_COLOURED = 2500


class PubObservables:
    """Operators that are measured in one pub, where they share their bases.

    Constants are added and not measured, as estimators refuse an operator that is zero.

    Args:
        operators: What is measured.
        sector: For an ideal estimator, the reference whose electron counts every state has.

    Attributes:
        operators: As given.
        measured: The part that needs circuits, by the position of each operator that has one.
    """

    def __init__(self, operators: Sequence[PauliSum], sector: Reference | None) -> None:
        self.operators = list(operators)
        parts = [(op if sector is None else fold(op, sector)).measured_part() for op in operators]
        self.measured: dict[int, SparsePauliOp] = {
            position: part for position, part in enumerate(parts) if part is not None
        }
        self._placed: tuple[QuantumCircuit, ObservablesArray] | None = None

    @cached_property
    def sketch(self) -> list[float]:
        """What stands for the operators in a checkpoint."""
        return [value for k in self.measured for value in sketch_operator(self.operators[k])]

    @cached_property
    def packed_bases(self) -> int:
        """The number of bases in a greedy packing."""
        x, z, weights = (
            np.concatenate([getattr(operator, name) for operator in self.operators])
            for name in ("x", "z", "coefficients")
        )
        return count_bases(PauliSum(self.operators[0].num_qubits, *merge(x, z, np.abs(weights))))

    @cached_property
    def bases(self) -> int:
        """The number of bases that an estimator which counts shots will use."""
        if not self.measured:
            return 0
        strings = SparsePauliOp.sum(list(self.measured.values())).paulis
        return count_coloured_bases(strings) or self.packed_bases

    def placed_on(self, circuit: QuantumCircuit) -> ObservablesArray:
        """Return the measured parts on a circuit's physical qubits, to broadcast against rows."""
        if self._placed is None or self._placed[0] is not circuit:
            placed = [
                part.apply_layout(circuit.layout, circuit.num_qubits)
                for part in self.measured.values()
            ]
            column = placed[0] if len(placed) == 1 else [[part] for part in placed]
            self._placed = (circuit, ObservablesArray.coerce(column))
        return self._placed[1]

    def errors_from_bounds(self, bounds: Floats, shots: int) -> Floats:
        """Turn ``Σ |c| σ / √shots`` into ``√(Σ c² σ² / shots)``, in shape ``(measured, rows)``.

        Near a determinant, a string that flips qubits has σ close to 1. What is left of the bound
        tells the share of the diagonal strings that have σ = 1, as they are sharp otherwise.
        """
        errors = np.zeros_like(bounds)
        for k, part in enumerate(self.measured.values()):
            flips, left = part.paulis.x.any(axis=1), bounds[k] * shots**0.5
            for sizes in (np.abs(part.coeffs[flips]), np.abs(part.coeffs[~flips])):
                if len(sizes):
                    share = np.clip(left / sizes.sum(), 0, 1)
                    errors[k] += share * (sizes @ sizes) / shots
                    left = left - share * sizes.sum()
        return np.sqrt(errors)


def count_coloured_bases(strings: PauliList) -> int | None:
    """Return the number of bases that an estimator finds, or None for too many strings."""
    if len(strings) > _MAX_COLOURED:
        return None
    return len(PauliList(sorted(set(strings.to_labels()))).group_qubit_wise_commuting())


def count_bases(operator: PauliSum) -> int:
    """Return the number of qubit-wise commuting groups that a greedy packing finds.

    Estimators colour a graph of all pairs instead, which gives a similar count but takes memory
    quadratic in the number of terms.
    """
    weights = np.bitwise_count(operator.x | operator.z).astype(int)
    kept = np.flatnonzero((weights > 0) & (np.abs(operator.coefficients) > NEGLIGIBLE))
    order = kept[np.argsort(-weights[kept], kind="stable")]
    return int(fit_qubit_wise(operator.x[order], operator.z[order]).max(initial=-1)) + 1
