"""Real symmetric operators as sums of Pauli strings held in bit masks."""

from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np
from qiskit.quantum_info import Operator, Pauli, PauliList, SparseObservable, SparsePauliOp

from qiskit_pqe.ansatz.bits import MAX_MODES, pack, parity, sign_of, unpack
from qiskit_pqe.arrays import Floats, Indices, Masks

#: Terms below this are rounding: they neither break a symmetry nor make an operator complex.
#: Nature's mappers and Qiskit's estimators drop them too.
NEGLIGIBLE = 1e-8
#: Terms below this are what is left of ones that cancel, and are not kept at all.
_ROUNDING = 1e-13
#: How many pairs of a state and a term are evaluated at once, which bounds the memory.
_CHUNK = 1 << 22

QubitOperator: TypeAlias = SparsePauliOp | Pauli | SparseObservable | Operator


@dataclass(frozen=True, eq=False)
class PauliSum:
    """The real symmetric operator ``Σ coefficients[k] X^x[k] Z^z[k]``.

    ``X^x`` is the product of X on the qubits in the mask ``x``, with qubit 0 in the lowest bit.
    A qubit in both masks holds ``XZ = -iY``. Every term has an even number of those, so all
    coefficients are real. The terms are distinct, and sorted by ``x`` and then by ``z``.

    Attributes:
        num_qubits: The number of qubits, at most 64.
        x: The X mask of each term.
        z: The Z mask of each term.
        coefficients: The coefficient of each term.
    """

    num_qubits: int
    x: Masks
    z: Masks
    coefficients: Floats

    @cached_property
    def starts(self) -> Indices:
        """Where each run of terms with one X mask begins."""
        return np.unique(self.x, return_index=True)[1]

    @property
    def constant(self) -> float:
        """The coefficient of the identity."""
        return float(self.coefficients[(self.x | self.z) == 0].sum())

    @cached_property
    def parts(self) -> tuple["PauliSum", ...]:
        """The diagonal terms, and the rest."""
        return tuple(
            PauliSum(self.num_qubits, self.x[kept], self.z[kept], self.coefficients[kept])
            for kept in (self.x == 0, self.x != 0)
        )

    def column(self, state: int) -> tuple[Masks, Floats]:
        """Return the basis states that the operator takes ``state`` to, and their coefficients."""
        values = self.coefficients * sign_of(parity(self.z & np.uint64(state)))
        return self.x[self.starts] ^ np.uint64(state), np.add.reduceat(values, self.starts)

    def diagonal(self, states: Masks) -> Floats:
        """Return ``<s|H|s>`` for each basis state."""
        z, weights = self.z[self.x == 0], self.coefficients[self.x == 0]
        chunks = np.array_split(states, 1 + len(states) * len(z) // _CHUNK)
        return np.concatenate([sign_of(parity(chunk[:, None] & z)) @ weights for chunk in chunks])

    def measured_part(self) -> SparsePauliOp | None:
        """Return all but the constant and negligible terms, or None if nothing is left."""
        keep = ((self.x | self.z) != 0) & (np.abs(self.coefficients) > NEGLIGIBLE)
        if not keep.any():
            return None
        x, z = self.x[keep], self.z[keep]
        paulis = PauliList.from_symplectic(unpack(z, self.num_qubits), unpack(x, self.num_qubits))
        return SparsePauliOp(
            paulis, self.coefficients[keep] * (1.0 - (np.bitwise_count(x & z) & 2))
        )


def merge(x: Masks, z: Masks, coefficients: np.ndarray) -> tuple[Masks, Masks, np.ndarray]:
    """Sort the terms ``c X^x Z^z`` by ``x`` and then ``z``, and add up those with equal masks."""
    order = np.lexsort((z, x))
    x, z = x[order], z[order]
    first = np.ones(len(x), dtype=bool)
    first[1:] = (x[1:] != x[:-1]) | (z[1:] != z[:-1])
    starts = np.flatnonzero(first)
    return x[starts], z[starts], np.add.reduceat(coefficients[order], starts)


def real_sum(
    num_qubits: int, x: Masks, z: Masks, coefficients: np.ndarray, name: str, *, real_part: bool
) -> PauliSum:
    """Check and collect the terms ``c X^x Z^z`` of an operator.

    Args:
        num_qubits: The number of qubits that the operator acts on.
        x: The X mask of each term.
        z: The Z mask of each term.
        coefficients: The coefficient ``c`` of each term, real or complex.
        name: What errors call the operator.
        real_part: Drop the antisymmetric part of the matrix, real or imaginary, as an
            expectation value in a real state does. Otherwise such a part is refused.

    Raises:
        ValueError: The operator is not finite, not Hermitian, or not real.
    """
    if not np.isfinite(coefficients).all():
        raise ValueError(f"{name} has a NaN or infinite coefficient. Check its integrals.")
    x, z, coefficients = merge(x, z, coefficients)
    odd = parity(x & z) == 1
    antisymmetric = 0.0 if real_part else coefficients.real
    skew = np.abs(np.where(odd, antisymmetric, coefficients.imag)).max(initial=0)
    if skew > NEGLIGIBLE:
        raise ValueError(
            f"{name} is not Hermitian: a Pauli coefficient has imaginary part {skew:.2g}. "
            "Pass (op + op.adjoint()) / 2 if that is rounding."
        )
    imaginary = np.abs(coefficients[odd]).max(initial=0)
    if imaginary > NEGLIGIBLE and not real_part:
        raise ValueError(
            f"{name} is complex: a string with an odd number of Ys has coefficient "
            f"{imaginary:.2g}. PQE's amplitudes are real, so write it in a real basis."
        )
    keep = ~odd & (np.abs(coefficients) > _ROUNDING)
    return PauliSum(num_qubits, x[keep], z[keep], np.array(coefficients[keep].real, dtype=float))


def from_operator(
    operator: QubitOperator, num_qubits: int, name: str, *, real_part: bool = False
) -> PauliSum:
    """Check and convert a Qiskit operator, as :func:`real_sum` does."""
    if not isinstance(operator, QubitOperator):
        raise TypeError(
            f"{name} must be a qubit operator such as a SparsePauliOp, got "
            f"{type(operator).__name__}. Map it first, or pass the problem to solve()."
        )
    if operator.num_qubits != num_qubits or num_qubits > MAX_MODES:
        raise ValueError(
            f"{name} acts on {operator.num_qubits} qubits but the ansatz on {num_qubits}. Build "
            "both for the same problem with the same mapper, and apply no layout to either."
        )
    if isinstance(operator, Operator):
        operator = SparsePauliOp.from_operator(operator, atol=_ROUNDING, rtol=0)
    elif isinstance(operator, SparseObservable):
        operator = SparsePauliOp.from_sparse_observable(operator)
    elif isinstance(operator, Pauli):
        operator = SparsePauliOp(operator)
    if operator.coeffs.dtype == object and operator.parameters:
        raise ValueError(f"{name} has unbound parameters. Assign them first.")
    x, z = pack(operator.paulis.x), pack(operator.paulis.z)
    # Y = iXZ, and a Pauli's own phase counts powers of -i.
    quarter_turns = (np.bitwise_count(x & z) - operator.paulis.phase) % 4
    with np.errstate(invalid="ignore"):
        coefficients = operator.coeffs.astype(complex) * np.array([1, 1j, -1, -1j])[quarter_turns]
    return real_sum(num_qubits, x, z, coefficients, name, real_part=real_part)
