"""Auxiliary operators, in forms that the exact simulator can evaluate without mapping them."""

from dataclasses import dataclass
from itertools import product
from numbers import Number

import numpy as np

from qiskit_pqe.ansatz.encoding import Encoding
from qiskit_pqe.arrays import Floats
from qiskit_pqe.operators.fermionic import FermionSum, Ladder
from qiskit_pqe.operators.integrals import Integrals
from qiskit_pqe.operators.mapping import map_fermionic, map_integrals
from qiskit_pqe.operators.pauli import NEGLIGIBLE, PauliSum, from_operator, real_sum


@dataclass(frozen=True, eq=False)
class OneBody:
    """``Σ matrices[σ][p,q] a†pσ aqσ`` with symmetric matrices."""

    matrices: tuple[Floats, Floats]

    @classmethod
    def symmetric(cls, alpha: Floats, beta: Floats) -> "OneBody":
        """Keep the part of two real matrices that has an expectation value in a real state."""
        return cls(((alpha + alpha.T) / 2, (beta + beta.T) / 2))


@dataclass(frozen=True, eq=False)
class SpinSquare:
    """``S² = (S₊ S₋ + S₋ S₊) / 2 + Sz²``, where ``S₊ = Σ overlap[p,q] a†pα aqβ``.

    Attributes:
        overlap: The overlaps of α with β orbitals, of shape ``(n, n)``, or None if they are equal.
    """

    overlap: Floats | None

    def ladders(self, size: int) -> FermionSum:
        """Return the operator on ``size`` spatial orbitals."""
        overlap = np.eye(size) if self.overlap is None else self.overlap
        pairs = [(p, q, overlap[p, q]) for p, q in np.argwhere(abs(overlap) > NEGLIGIBLE).tolist()]
        raising = [([("+", p), ("-", size + q)], value) for p, q, value in pairs]
        lowering = [([("+", size + q), ("-", p)], value) for p, q, value in pairs]
        z = [([("+", mode), ("-", mode)], 0.5 - (mode >= size)) for mode in range(2 * size)]
        terms: list[tuple[list[Ladder], complex]] = []
        for weight, left, right in ((0.5, raising, lowering), (0.5, lowering, raising), (1, z, z)):
            terms += [(a + b, weight * u * v) for (a, u), (b, v) in product(left, right)]
        return FermionSum(2 * size, terms)


Observable = PauliSum | OneBody | SpinSquare


def to_pauli(observable: Observable, encoding: Encoding) -> PauliSum:
    """Map an observable to qubits."""
    size = encoding.num_modes // 2
    if isinstance(observable, OneBody):
        zeros = np.zeros((size,) * 4)
        return map_integrals(Integrals(observable.matrices, (zeros, zeros, zeros)), encoding)
    if isinstance(observable, SpinSquare):
        return map_fermionic(observable.ladders(size), encoding, "The total spin")
    return observable


def read_observables(aux_operators: object, num_qubits: int) -> dict[object, Observable]:
    """Check a list or dict of auxiliary operators, and key a list by position.

    As in VQE, None counts as zero in a list and is left out of a dict.
    """
    if aux_operators is None:
        return {}
    if isinstance(aux_operators, dict):
        items = [(key, op) for key, op in aux_operators.items() if op is not None]
    elif isinstance(aux_operators, list | tuple):
        items = [(key, 0 if op is None else op) for key, op in enumerate(aux_operators)]
    else:
        raise TypeError(
            f"aux_operators must be a list or a dict, got {type(aux_operators).__name__}."
        )
    observables: dict[object, Observable] = {}
    for key, operator in items:
        name = f"The auxiliary operator {key!r}"
        if isinstance(operator, Observable):
            observables[key] = operator
        elif isinstance(operator, Number):
            zero = np.zeros(1, np.uint64)
            value = np.array([operator], dtype=complex)
            observables[key] = real_sum(num_qubits, zero, zero, value, name, real_part=True)
        else:
            observables[key] = from_operator(operator, num_qubits, name, real_part=True)
    return observables
