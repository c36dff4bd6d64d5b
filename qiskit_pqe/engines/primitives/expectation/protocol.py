"""Expectation values to a stated error, whichever primitive gives them."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

from qiskit_pqe.arrays import Floats, Masks
from qiskit_pqe.engines.budget import Spend
from qiskit_pqe.engines.primitives.template import Template
from qiskit_pqe.operators.pauli import PauliSum

#: Operators that are measured together.
Operators = tuple[PauliSum, ...]
#: Until measurements tell, the share of a state on a device that is taken to be noise.
TYPICAL_LOSS = 0.04


@dataclass(frozen=True, eq=False)
class Request:
    """States to measure, and how well: with the fewest shots for ``Σ weights · std² = 1``.

    Attributes:
        rows: Parameter rows of the template.
        partners: The determinant that each row superposes with the reference, or the reference.
            Rows with one partner are subtracted from each other, so they share their jobs.
        weights: One for each row.
        operators: What to measure, each to that error; None for the Hamiltonian.
        anchored: Whether the first row is subtracted from all others.
    """

    rows: Floats
    partners: Masks
    weights: Floats
    operators: Operators | None = None
    anchored: bool = False


class Measured(NamedTuple):
    """Values and their standard errors, each of shape ``(operators, rows)``."""

    values: Floats
    stds: Floats


class Meter(Protocol):
    """Turns requests into jobs.

    Attributes:
        adapts: Whether the final state gets the shots that a request asks for.
        loss: The share of a state that is taken to be noise, for prices before any measurement.
    """

    adapts: bool
    loss: float

    @property
    def bases(self) -> int:
        """The number of bases in which the Hamiltonian is measured."""

    def mixed_values(self, operators: Operators | None) -> Floats:
        """Return what pure noise would give for each operator."""

    def price(self, request: Request) -> Spend:
        """Return what :meth:`measure` would spend now."""

    def measure(self, template: Template, request: Request) -> Measured:
        """Book the cost, and measure."""
