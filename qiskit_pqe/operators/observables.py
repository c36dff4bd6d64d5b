"""Auxiliary operators, in forms that the exact simulator can evaluate without mapping them."""

from dataclasses import dataclass
from numbers import Number

import numpy as np
from qiskit_nature.second_q.properties import AngularMomentum

from qiskit_pqe.ansatz.encoding import Encoding
from qiskit_pqe.arrays import Floats
from qiskit_pqe.operators.integrals import Integrals
from qiskit_pqe.operators.mapping import map_fermionic, map_integrals
from qiskit_pqe.operators.pauli import PauliSum, from_operator, real_sum


@dataclass(frozen=True, eq=False)
class OneBody:
    """``Σ matrices[σ][p,q] a†pσ aqσ`` with symmetric matrices."""

    matrices: tuple[Floats, Floats]


@dataclass(frozen=True, eq=False)
class SpinSquare:
    """``S²``, given the overlap of α with β orbitals."""

    overlap: Floats | None


Observable = PauliSum | OneBody | SpinSquare


def to_pauli(observable: Observable, encoding: Encoding) -> PauliSum:
    """Map an observable to qubits."""
    size = encoding.num_modes // 2
    if isinstance(observable, OneBody):
        zeros = np.zeros((size,) * 4)
        return map_integrals(Integrals(observable.matrices, (zeros, zeros, zeros)), encoding)
    if isinstance(observable, SpinSquare):
        (operator,) = AngularMomentum(size, observable.overlap).second_q_ops().values()
        return map_fermionic(operator, encoding, "The total spin")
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
