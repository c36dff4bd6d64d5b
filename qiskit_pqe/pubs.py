"""What the engines and the rehearsal primitives agree on about jobs."""

from dataclasses import dataclass
from math import ceil

from qiskit.primitives import PrimitiveResult


@dataclass(frozen=True)
class Finished:
    """A job that has run already."""

    value: PrimitiveResult

    def result(self) -> PrimitiveResult:
        """Return the result."""
        return self.value


def shots_for(precision: float) -> int:
    """Return the shots for each measurement basis that a precision stands for."""
    return ceil(round(precision**-2, 6)) if precision else 0
