"""The measurement of a run's final state: to a stated error, or as well as the budget allows."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from qiskit_pqe.arrays import Floats
from qiskit_pqe.diagnostics import Diagnostic, Remedy
from qiskit_pqe.engines.budget import Spend
from qiskit_pqe.engines.primitives.expectation.protocol import (
    ExpectationEstimator,
    Measured,
    Operators,
    Request,
)
from qiskit_pqe.engines.primitives.findings import Findings
from qiskit_pqe.engines.primitives.jobs.packing import require_few_jobs
from qiskit_pqe.engines.primitives.template import Template
from qiskit_pqe.updates.equations import OutOfBudget


@dataclass(frozen=True)
class FinalTuning:
    """The tuned numbers of the final measurement. ``shots.millihartree`` is their benchmark."""

    #: The energy aims this far under its goal, so that a second job is seldom needed.
    aim: float = 0.95
    #: An energy whose error turns out too large is measured again at most this often.
    top_ups: int = 2
    #: Auxiliary operators get this many times the energy's error, each in its own units.
    aux_error: float = 10
    #: Beside the energy, they get at most this share of its shots.
    aux_share: float = 0.15
    #: The share of a tight budget that is set aside.
    reserve: float = 0.4
    #: Loosening a request this often brings it down to the fewest shots that can be asked for.
    loosenings: int = 60


TUNING = FinalTuning()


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


class FinalValues(NamedTuple):
    """The outcome for each operator.

    Attributes:
        values: The combination's.
        stds: Its shot noise.
        measured: The value in each state, of shape ``(operators, states)``.
    """

    values: Floats
    stds: Floats
    measured: Floats


@dataclass(frozen=True)
class FinalMeasurement:
    """Prices and makes the measurements of a run's answer.

    Attributes:
        expectations: Measures, within the run's budget.
        findings: Is told if the budget keeps the energy from its goal.
        std: The standard error that the energy may have, in hartree.
    """

    expectations: ExpectationEstimator
    findings: Findings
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
        spend, budget = self.price(coefficients, others), self.expectations.packer.budget.max_shots
        least = self.price(np.full(most_states, 1e-9), others)
        if budget is not None:
            spend = replace(
                spend, shots=max(min(spend.shots, int(TUNING.reserve * budget)), 2 * least.shots)
            )
        else:
            require_few_jobs(spend)
        return replace(spend, circuits=least.circuits)

    def others(
        self, template: Template, combination: Combination, others: Operators, *, alone: bool
    ) -> FinalValues:
        """Measure auxiliary operators, with all that the budget leaves if the energy needs none."""
        goal = TUNING.aux_error * self.std if alone else self._aux_goal(others)
        request = self._bound(template, combination, others, goal)
        _, run, _ = self._within_budget(template, request, 1.0 if alone else TUNING.aux_share)
        return _pooled([(1, run)], combination)

    def energy(self, template: Template, combination: Combination, goal: float) -> FinalValues:
        """Measure the energy to the standard error ``goal``, and top it up if it falls short."""
        wanted, runs = goal, list[tuple[int, Measured]]()
        for _ in range(1 + TUNING.top_ups):
            request = self._bound(template, combination, None, wanted)
            try:
                shots, run, loosened = self._within_budget(template, request, 1.0)
                runs.append((shots, run))
            except OutOfBudget:
                if not runs:
                    raise
                loosened = True
            final = _pooled(runs, combination)
            if final.stds[0] <= goal or not self.expectations.adapts:
                break
            if loosened:
                self.findings.report(_shortfall(final.stds[0], goal))
                break
            wanted = (goal**-2 - final.stds[0] ** -2) ** -0.5
        return final

    def _within_budget(
        self, template: Template, request: Request, share: float
    ) -> tuple[int, Measured, bool]:
        """Loosen a request until it fits, and measure. Also return the shots, and if it was."""
        budget = self.expectations.packer.budget
        limit = budget.max_shots
        left = math.inf if limit is None else max(share * (limit - budget.shots), 1)
        for attempt in range(TUNING.loosenings):
            shots = max(self.expectations.price(request).shots, 1)
            # A price is an estimate. The budget has the last word, before any job is sent.
            if shots <= left:
                with suppress(OutOfBudget):
                    return shots, self.expectations.measure(template, request), attempt > 0
            factor = TUNING.aim * min(left / shots, TUNING.aim)
            request = replace(request, weights=factor * request.weights)
        return 1, self.expectations.measure(template, request), True

    def _request(self, coefficients: Floats, operators: Operators | None, std: float) -> Request:
        determinant = self.expectations.hamiltonian.reference.determinant
        partners = np.full(len(coefficients), determinant, np.uint64)
        weights = (coefficients / (TUNING.aim * std)) ** 2
        return Request(np.zeros((len(partners), 0)), partners, weights, operators)

    def _bound(
        self, template: Template, combination: Combination, operators: Operators | None, std: float
    ) -> Request:
        rows = np.concatenate([template.rows(point, []) for point in combination.amplitudes])
        return replace(self._request(combination.coefficients, operators, std), rows=rows)

    def _price(self, coefficients: Floats, operators: Operators | None, std: float) -> Spend:
        return self.expectations.price(self._request(coefficients, operators, std))

    def _aux_goal(self, others: Operators) -> float:
        goal, one = TUNING.aux_error * self.std, np.ones(1)
        allowed = TUNING.aux_share * self._price(one, None, self.std).shots
        return goal * math.sqrt(max(self._price(one, others, goal).shots / (allowed + 1), 1))


def _shortfall(std: float, goal: float) -> Diagnostic:
    return Diagnostic(
        "budget_limits_energy",
        f"The budget leaves the energy a shot noise of {std:.2g}, short of the accuracy.",
        (Remedy(f"raise {{}} for {(std / goal) ** 2:.2g} times the final shots", "max_shots"),),
    )


def _pooled(runs: list[tuple[int, Measured]], combination: Combination) -> FinalValues:
    """Average runs by their shots: weights from their own errors would favour the lucky ones."""
    shares = np.array([shots for shots, _ in runs]) / sum(shots for shots, _ in runs)
    measured = np.tensordot(shares, [run.values for _, run in runs], 1)
    variances = np.tensordot(shares**2, [run.stds**2 for _, run in runs], 1)
    values = measured @ combination.coefficients + combination.offsets
    return FinalValues(values, np.sqrt(variances @ combination.coefficients**2), measured)
