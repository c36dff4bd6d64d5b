"""The interface through which engines ask for expectation values, whatever the primitive."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Protocol

import numpy as np

from qiskit_pqe.arrays import Floats, Indices, Masks
from qiskit_pqe.engines.budget import Spend
from qiskit_pqe.engines.primitives.jobs.packing import JobPacker
from qiskit_pqe.engines.primitives.template import Template
from qiskit_pqe.operators.hamiltonian import Hamiltonian
from qiskit_pqe.operators.pauli import PauliSum

#: Operators that are measured together.
Operators = tuple[PauliSum, ...]
#: Until measurements tell, the share of a state on a device that is taken to be noise.
TYPICAL_LOSS = 0.04


class Variant(NamedTuple):
    """How a row's circuit differs from that of the answer.

    Attributes:
        fold: The odd factor by which its gates are folded, to amplify their noise.
        is_reference: Whether it prepares the reference, in which only diagonal strings count.
    """

    fold: int = 1
    is_reference: bool = False


@dataclass(frozen=True, eq=False)
class Request:
    """States to measure, and how well.

    A request with weights gets the fewest shots for which the standard errors σ of its rows have
    ``Σ weights · σ² = 1``. One without weights is run at an estimator's ``precision``.

    Attributes:
        rows: Parameter rows of the template, of shape ``(rows, parameters)``. A request that is
            only priced needs no parameters.
        partners: The determinant that each row superposes with the reference, or the reference
            itself. Rows with one partner are subtracted from each other, so they share their jobs.
        weights: One for each row, in the operators' units to the power -2, or none at all.
        operators: What to measure, each to that error. None stands for the Hamiltonian.
        anchored: Whether the first row is subtracted from all others.
        precision: For a request without weights. None leaves it to the estimator.
        variants: One for each row, in ascending order of their folds, or none if all are plain.
            With variants, a sampler's readout is corrected. If any is folded, every job has all
            the rows.
        in_parts: Whether the Hamiltonian is reported as two operators: the part that is diagonal
            in the determinants, and the rest. The weights are for their sum.
    """

    rows: Floats
    partners: Masks
    weights: Floats = field(default_factory=lambda: np.zeros(0))
    operators: Operators | None = None
    anchored: bool = False
    precision: float | None = None
    variants: tuple[Variant, ...] = ()
    in_parts: bool = False

    @property
    def folds(self) -> Indices:
        """The factor by which each row's gates are folded."""
        return np.array([variant.fold for variant in self.variants] or [1] * len(self.partners))

    @property
    def is_folded(self) -> bool:
        """Whether any row's noise is amplified."""
        return any(variant.fold > 1 for variant in self.variants)

    @property
    def is_weighted(self) -> bool:
        """Whether the shots follow from the weights."""
        return len(self.weights) > 0

    def times(self, factor: float) -> "Request":
        """Return the request for so many times the shots."""
        return replace(self, weights=factor * self.weights)


class Measured(NamedTuple):
    """Values and their standard errors, each of shape ``(operators, rows)``."""

    values: Floats
    stds: Floats

    @classmethod
    def of(cls, parts: Iterable[tuple[Floats, Floats]]) -> "Measured":
        """Join the values and errors of some operators to those of others."""
        return cls(*map(np.concatenate, zip(*parts, strict=True)))


class ExpectationEstimator(Protocol):
    """Turns requests into jobs, and their results into expectation values.

    Attributes:
        hamiltonian: The problem.
        packer: Has the primitive's adapter and the budget.
        adapts: Whether the final state gets the shots that a request's weights ask for.
        loss: The share of a state that is taken to be noise, for prices before any measurement.
    """

    hamiltonian: Hamiltonian
    packer: JobPacker
    adapts: bool
    loss: float

    @property
    def bases(self) -> int:
        """The number of bases in which the Hamiltonian is measured."""

    @property
    def mixed_energy(self) -> float:
        """The energy that would be measured in the maximally mixed state, in hartree."""

    def price(self, request: Request) -> Spend:
        """Return what :meth:`measure` would spend now."""

    def measure(self, template: Template, *requests: Request) -> Measured:
        """Book the cost, and return the value and standard error of each operator on each row.

        Several requests must have equally many rows. Their operators follow each other in the
        answer, and on a sampler they share their jobs and the calibration of the readout.
        """
