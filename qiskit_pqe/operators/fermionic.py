"""Operators as sums of products of creation and annihilation operators."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

#: ``("+", p)`` creates an electron in mode ``p``, and ``("-", p)`` annihilates one.
Ladder = tuple[str, int]


@dataclass(frozen=True, eq=False)
class FermionSum:
    """``Σ c a†p aq ...``, with any number of ladder operators in each term.

    Attributes:
        num_modes: The number of spin orbitals.
        terms: The ladder operators of each term, from left to right, and its coefficient.
    """

    num_modes: int
    terms: Sequence[tuple[Sequence[Ladder], complex]]

    @classmethod
    def of(cls, operator: Any) -> "FermionSum":
        """Return a ``FermionicOp`` of Qiskit Nature in this form, and one of these as it is."""
        if isinstance(operator, cls):
            return operator
        return cls(operator.register_length, list(operator.terms()))
