"""Expectation values to a stated error from an estimator, by choosing its precision."""

import numpy as np

from qiskit_pqe.arrays import Floats
from qiskit_pqe.engines.budget import Budget, Spend
from qiskit_pqe.engines.primitives.expectation.observables import Quantities
from qiskit_pqe.engines.primitives.expectation.protocol import (
    TYPICAL_LOSS,
    Measured,
    Operators,
    Request,
)
from qiskit_pqe.engines.primitives.expectation.schemes import PauliGroups
from qiskit_pqe.engines.primitives.jobs.estimates import Plan, Planner
from qiskit_pqe.engines.primitives.jobs.runner import JobRunner
from qiskit_pqe.engines.primitives.template import Template
from qiskit_pqe.operators.hamiltonian import Hamiltonian

#: About 250 shots. With fewer, an estimator's errors and its own mitigation are unreliable.
_COARSEST = 1 / 16
#: An estimator keeps the shots that break a symmetry, so noise adds this many times the variance.
_UNFILTERED = 8


class EstimatorMeter:
    """A :class:`~qiskit_pqe.engines.primitives.expectation.protocol.Meter` on an estimator.

    All rows get one precision. What error that gives depends on the family of the estimator, and
    is learnt from its answers.

    Attributes:
        adapts: False if the user's own ``precision`` holds for the final state.
    """

    def __init__(
        self, hamiltonian: Hamiltonian, runner: JobRunner, budget: Budget, precision: float | None
    ) -> None:
        self._hamiltonian, self._runner, self._budget = hamiltonian, runner, budget
        self._planner, self._precision, self.adapts = Planner(runner), precision, precision is None
        self.loss = TYPICAL_LOSS if runner.adapter.noisy else 0.0
        self._quantities: dict[Operators | None, Quantities] = {}
        # The error for each unit of precision: of the ansatz's own state, and of superpositions.
        self._gains: dict[tuple[Operators | None, bool], float] = {}

    @property
    def bases(self) -> int:
        """The number of bases in which the Hamiltonian is measured."""
        return self._planner.bases(self._prepared(None))

    def mixed_values(self, operators: Operators | None) -> Floats:
        """Return the constant of each operator."""
        return np.array([operator.constant for operator in self._prepared(operators).operators])

    def price(self, request: Request) -> Spend:
        """Return what :meth:`measure` would spend now."""
        return self._plan(request)[0].spend

    def measure(self, template: Template, request: Request) -> Measured:
        """Return the value and standard error of each operator on each row."""
        plan, precision = self._plan(request)
        tasks = plan.tasks(template, request.rows)
        self._budget.spend(plan.spend.circuits, plan.spend.shots)
        values, stds = self._planner.read(plan, self._runner.run(tasks))
        plain = request.partners == request.partners[0]
        for superposed, rows in ((False, plain), (True, ~plain)):
            if precision and stds[:, rows].any():
                mean_square = np.average(stds[:, rows] ** 2, axis=1, weights=request.weights[rows])
                self._gains[request.operators, superposed] = mean_square.max() ** 0.5 / precision
        return Measured(values, stds)

    def _prepared(self, operators: Operators | None) -> Quantities:
        if operators not in self._quantities:
            sector = self._hamiltonian.reference if self._runner.adapter.ideal else None
            self._quantities[operators] = Quantities(
                operators or (self._hamiltonian.pauli,), sector
            )
        return self._quantities[operators]

    def _plan(self, request: Request) -> tuple[Plan, float]:
        quantities, planner = self._prepared(request.operators), self._planner
        units = np.unique(request.partners, return_inverse=True)[1]
        plain = np.flatnonzero(units == units[0])
        superposed = len(plain) < len(units)
        precision = self._wanted(request, superposed)
        if len(units) == 1:
            return planner.final(quantities, precision), precision
        if not superposed:
            return planner.together(quantities, len(units), precision), precision
        order = np.argsort(units, kind="stable")
        groups = order[units[order] != units[0]].reshape(units.max(), -1)
        if len(plain) > 1:
            groups = np.vstack([np.resize(plain[1:], groups.shape[1]), groups])
        return planner.differences(
            quantities, groups, precision, anchored=request.anchored
        ), precision

    def _wanted(self, request: Request, superposed: bool) -> float:
        if self._precision == 0 or (self._precision and not superposed):
            return self._precision
        counts_shots = self._runner.adapter.counts_shots
        gain = self._gains.get((request.operators, superposed))
        gain = gain or (self._expected_gain(request) if counts_shots else 1.0)
        wanted = 1 / (gain * float(np.sqrt(request.weights.sum())))
        # Three digits, so that rounding never makes a resumed run ask for something else.
        wanted = float(f"{min(wanted, _COARSEST) if counts_shots else wanted:.3g}")
        return max(wanted, self._precision or 0.0)

    def _expected_gain(self, request: Request) -> float:
        """Return the error of one shot in each qubit-wise basis, as in the reference state."""
        hamiltonian, operators = self._hamiltonian, self._prepared(request.operators).operators
        groups = PauliGroups(operators, hamiltonian, qubit_wise=True)
        loss = min(_UNFILTERED * self.loss, 1.0)
        variance = (groups.variances + loss * groups.mixed_variances).sum(axis=1).max()
        if request.operators is None:
            gaps = hamiltonian.diagonal(request.partners) - hamiltonian.reference_energy
            variance += np.average(gaps**2 / 4, weights=request.weights)
        return float(variance) ** 0.5 or 1.0
