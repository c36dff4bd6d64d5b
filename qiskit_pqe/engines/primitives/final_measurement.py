"""The measurement of a run's final state: to a stated error, or as well as the budget allows."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from qiskit_pqe.arrays import Floats
from qiskit_pqe.engines.budget import Budget, Spend
from qiskit_pqe.engines.primitives.expectation.protocol import Measured, Meter, Operators, Request
from qiskit_pqe.engines.primitives.jobs.counts import MAX_JOBS
from qiskit_pqe.engines.primitives.template import Template
from qiskit_pqe.updates.equations import OutOfBudget

#: The energy aims this far under its goal, so that a second job is seldom needed.
_AIM = 0.95
_TOP_UPS = 2
#: Auxiliary operators get this many times the energy's error, each in its own units. Beside the
#: energy, they get at most the second number's share of its shots.
_AUX_ERROR, _AUX_SHARE = 10, 0.15
#: The share of a tight budget that is set aside.
_RESERVE = 0.4
#: Loosening a request this often brings it down to the fewest shots that a meter takes.
_LOOSENINGS = 60


@dataclass(frozen=True, eq=False)
class Combination:
    """A final value as ``Σ coefficients · measured + offsets``, over states of the ansatz.

    Attributes:
        amplitudes: Of each state, of shape ``(states, n)``. The first is the answer's.
        coefficients: One for each state.
        exact: The known values in the others, of shape ``(states - 1, operators)``.
        bias: The estimated error that no number of shots removes.
    """

    amplitudes: Floats
    coefficients: Floats
    exact: Floats
    bias: float = 0.0

    @property
    def offsets(self) -> Floats:
        """What the known values add: they take the place of their measured ones."""
        return -self.coefficients[1:] / self.coefficients[0] @ self.exact


class Final(NamedTuple):
    """The outcome for each operator.

    Attributes:
        values: The combination's.
        stds: Its shot noise.
        measured: The value in each state, of shape ``(operators, states)``.
        short: Whether the budget kept the first operator from its goal.
    """

    values: Floats
    stds: Floats
    measured: Floats
    short: bool


@dataclass(frozen=True)
class Finisher:
    """Prices and makes final measurements.

    Attributes:
        meter: Measures.
        budget: Has the budget.
        determinant: The reference.
        std: The standard error that the energy may have.
    """

    meter: Meter
    budget: Budget
    determinant: int
    std: float

    def price(self, coefficients: Floats, others: Operators) -> Spend:
        """Return the cost of the energy, and of other operators beside it."""
        spend = self._price(coefficients, None, self.std)
        return (
            spend + self._price(coefficients, others, self._aux_goal(others)) if others else spend
        )

    def reserve(self, coefficients: Floats, most_states: int, others: Operators) -> Spend:
        """Return what to set aside: the price, or a share of a budget that is tight.

        Raises:
            ValueError: The price is absurd, and there is no budget to bound it.
        """
        spend, budget = self.price(coefficients, others), self.budget.max_shots
        least = self.price(np.full(most_states, 1e-9), others)
        if budget is not None:
            spend = replace(
                spend, shots=max(min(spend.shots, int(_RESERVE * budget)), 2 * least.shots)
            )
        elif spend.jobs > MAX_JOBS:
            raise ValueError(
                f"The final energy would take {spend.shots:.1e} shots, in more than the limit of "
                f"{MAX_JOBS:,} jobs. Raise accuracy=, or choose a smaller active space."
            )
        return replace(spend, circuits=least.circuits)

    def others(
        self, template: Template, combination: Combination, others: Operators, *, alone: bool
    ) -> Final:
        """Measure auxiliary operators, with all that the budget leaves if the energy needs none."""
        goal = _AUX_ERROR * self.std if alone else self._aux_goal(others)
        request = self._bound(template, combination, others, goal)
        _, run, short = self._within_budget(template, request, 1.0 if alone else _AUX_SHARE)
        return _pooled([(1, run)], combination, short)

    def energy(self, template: Template, combination: Combination, goal: float) -> Final:
        """Measure the energy, and top it up if its error turns out too large."""
        wanted, runs = goal, list[tuple[int, Measured]]()
        for _ in range(1 + _TOP_UPS):
            request = self._bound(template, combination, None, wanted)
            try:
                shots, run, short = self._within_budget(template, request, 1.0)
            except OutOfBudget:
                if not runs:
                    raise
                return _pooled(runs, combination, True)
            runs.append((shots, run))
            final = _pooled(runs, combination, short)
            if final.stds[0] <= goal or not self.meter.adapts:
                return final._replace(short=False)
            if short:
                break
            wanted = (goal**-2 - final.stds[0] ** -2) ** -0.5
        return final

    def _within_budget(
        self, template: Template, request: Request, share: float
    ) -> tuple[int, Measured, bool]:
        """Loosen a request until it fits, and measure. Return its shots, and whether it was."""
        budget = self.budget.max_shots
        left = math.inf if budget is None else max(share * (budget - self.budget.shots), 1)
        for attempt in range(_LOOSENINGS):
            shots = max(self.meter.price(request).shots, 1)
            # A price is an estimate. The budget has the last word, before any job is sent.
            if shots <= left:
                with suppress(OutOfBudget):
                    return shots, self.meter.measure(template, request), attempt > 0
            factor = _AIM * min(left / shots, _AIM)
            request = replace(request, weights=factor * request.weights)
        return 1, self.meter.measure(template, request), True

    def _request(self, coefficients: Floats, operators: Operators | None, std: float) -> Request:
        partners = np.full(len(coefficients), self.determinant, np.uint64)
        weights = (coefficients / (_AIM * std)) ** 2
        return Request(np.zeros((len(partners), 0)), partners, weights, operators)

    def _bound(
        self, template: Template, combination: Combination, operators: Operators | None, std: float
    ) -> Request:
        rows = np.concatenate([template.rows(point, []) for point in combination.amplitudes])
        return replace(self._request(combination.coefficients, operators, std), rows=rows)

    def _price(self, coefficients: Floats, operators: Operators | None, std: float) -> Spend:
        return self.meter.price(self._request(coefficients, operators, std))

    def _aux_goal(self, others: Operators) -> float:
        goal, one = _AUX_ERROR * self.std, np.ones(1)
        allowed = _AUX_SHARE * self._price(one, None, self.std).shots
        return goal * math.sqrt(max(self._price(one, others, goal).shots / (allowed + 1), 1))


def _pooled(runs: list[tuple[int, Measured]], combination: Combination, short: bool) -> Final:
    """Average runs by their shots: weights from their own errors would favour the lucky ones."""
    shares = np.array([shots for shots, _ in runs]) / sum(shots for shots, _ in runs)
    measured = np.tensordot(shares, [run.values for _, run in runs], 1)
    variances = np.tensordot(shares**2, [run.stds**2 for _, run in runs], 1)
    values = measured @ combination.coefficients + combination.offsets
    return Final(values, np.sqrt(variances @ combination.coefficients**2), measured, short)
