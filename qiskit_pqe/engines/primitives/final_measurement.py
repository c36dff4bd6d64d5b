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
    Variant,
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
    #: Operators that are asked for on their own, as density matrices are, get this many times the
    #: energy's error. At 1 mEh, that is about what the amplitudes' own noise does to a density.
    alone_error: float = 3
    #: The share of a tight budget that is set aside.
    reserve: float = 0.4
    #: Loosening a request this often brings it down to the fewest shots that can be asked for.
    loosenings: int = 60
    #: Shot noise is never brought below this share of the goal or of the bias: it would add little.
    least_noise: float = 0.6
    #: A trial gets at most this share of what is left of the budget.
    trial_share: float = 0.2


TUNING = FinalTuning()
_MORE_BUDGET = (Remedy("raise {}", "max_shots"), Remedy("raise {}", "max_circuits"))
_UNCHECKED = Diagnostic(
    "budget_limits_checks",
    "The budget did not cover all checks on the device, so the error bar may be too small.",
    _MORE_BUDGET,
)
#: The shots and the outcome of each measurement of the same states.
Runs = tuple[tuple[int, Measured], ...]


@dataclass(frozen=True, eq=False)
class Combination:
    """A final value as ``Σ coefficients · measured + offsets``, over states of the ansatz.

    Attributes:
        amplitudes: Of each state, of shape ``(states, n)``. The first is the answer's.
        coefficients: One for each state.
        offsets: What is known classically of each operator.
        bias: The estimated error that no number of shots removes.
        variants: How the circuit of each state differs from the answer's, if any does.
        probe: Further rows that share the energy's jobs, with the squares of their factors in it
            as weights. The energy is then measured in two parts, and the probe is a third operator.
            The coefficients serve only to share out the shots and to find the shot noise.
    """

    amplitudes: Floats
    coefficients: Floats
    offsets: Floats
    bias: float = 0.0
    variants: tuple[Variant, ...] = ()
    probe: Request | None = None


class FinalValues(NamedTuple):
    """The outcome for each operator.

    Attributes:
        values: The combination's.
        stds: Its shot noise.
        measured: The value in each state, of shape ``(operators, states)``.
        errors: The standard error of each of those.
        runs: What was pooled.
    """

    values: Floats
    stds: Floats
    measured: Floats
    errors: Floats
    runs: Runs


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

    def price(
        self, coefficients: Floats, others: Operators, variants: tuple[Variant, ...] = ()
    ) -> Spend:
        """Return the cost of the energy, and of other operators beside it."""
        requests = [self._request(coefficients, None, self.std)]
        if others:
            requests.append(self._request(coefficients, others, self._aux_goal(others)))
        prices = (self.expectations.price(replace(r, variants=variants)) for r in requests)
        return sum(prices, Spend())

    def reserve(self, coefficients: Floats, states: range, others: Operators) -> Spend:
        """Return what to set aside: the price, or a share of a budget that is tight.

        ``states`` holds each number of states that a final value may be combined from.

        Raises:
            ValueError: The price is absurd, and there is no budget to bound it.
        """
        spend, budget = self.price(coefficients, others), self.expectations.packer.budget.max_shots
        least = self.price(np.full(states[-1], 1e-9), others)
        if budget is not None:
            spend = replace(
                spend, shots=max(min(spend.shots, int(TUNING.reserve * budget)), 2 * least.shots)
            )
        else:
            require_few_jobs(spend)
        # A sampler prices a request that loose at nothing.
        fewest = spend.circuits // len(coefficients) * states[0]
        return replace(spend, circuits=least.circuits or fewest)

    def others(
        self, template: Template, combination: Combination, others: Operators, *, alone: bool
    ) -> FinalValues:
        """Measure auxiliary operators. If no energy follows, go on until each reaches its goal."""
        is_legacy = self.expectations.packer.is_legacy
        factor = TUNING.aux_error if is_legacy else TUNING.alone_error
        goal = factor * self.std if alone else self._aux_goal(others)
        top_ups = TUNING.top_ups if alone and self.expectations.adapts and not is_legacy else 0
        requests = self._bound(template, combination, others, goal)
        shots, run, loosened = self._within_budget(
            template, requests, 1.0 if alone else TUNING.aux_share
        )
        runs: Runs = ((shots, run),)
        with suppress(OutOfBudget):
            for _ in range(top_ups):
                if loosened or _pooled(runs, combination).stds.max() <= goal:
                    break
                # The first counts have shown the variances, so the same request now gets more.
                shots, run, loosened = self._within_budget(template, requests, 1.0)
                runs += ((shots, run),)
        return _pooled(runs, combination)

    def trial(self, template: Template, combination: Combination, std: float) -> FinalValues:
        """Measure the energy roughly and only once. :meth:`energy` can go on from there."""
        requests = self._bound(template, combination, None, std)
        shots, run, _ = self._within_budget(template, requests, TUNING.trial_share)
        return _pooled(((shots, run),), combination)

    def check(self, template: Template, request: Request, spare: int) -> Measured | None:
        """Measure what corrects the energy, if the budget then still has ``spare`` circuits."""
        circuits = self.expectations.price(request).circuits + spare
        if self.expectations.packer.budget.affords(circuits, 0):
            with suppress(OutOfBudget):
                return self._within_budget(template, [request], TUNING.trial_share)[1]
        self.findings.report(_UNCHECKED)
        return None

    def goal(self, bias: float = 0.0) -> float:
        """Return the shot noise that a bias and the distance from the root leave of ``std``."""
        return shot_noise(self.std, math.hypot(bias, *self.findings.distance))

    def energy(
        self, template: Template, combination: Combination, goal: float, runs: Runs = ()
    ) -> FinalValues:
        """Measure the energy until its shot noise is ``goal``, beginning with any earlier runs."""
        for _ in range(1 + TUNING.top_ups):
            reached = _noise(runs, combination) if runs else math.inf
            if runs and (reached <= goal or not self.expectations.adapts):
                break
            wanted = (goal**-2 - reached**-2) ** -0.5 if runs else goal
            requests = self._bound(template, combination, None, wanted)
            try:
                shots, run, loosened = self._within_budget(template, requests, 1.0)
                runs += ((shots, run),)
            except OutOfBudget:
                if not runs:
                    raise
                loosened = True
            reached = _noise(runs, combination)
            if loosened and reached > goal and self.expectations.adapts:
                self.findings.report(_shortfall(reached, goal))
                break
        return _pooled(runs, combination)

    def _within_budget(
        self, template: Template, requests: list[Request], share: float
    ) -> tuple[int, Measured, bool]:
        """Loosen requests until they fit, and measure. Also return the shots, and if they were."""
        budget = self.expectations.packer.budget
        limit = budget.max_shots
        left = math.inf if limit is None else max(share * (limit - budget.shots), 1)
        for attempt in range(TUNING.loosenings):
            shots = max(sum(self.expectations.price(request).shots for request in requests), 1)
            # A price is an estimate. The budget has the last word, before any job is sent.
            if shots <= left:
                with suppress(OutOfBudget):
                    return shots, self.expectations.measure(template, *requests), attempt > 0
            factor = TUNING.aim * min(left / shots, TUNING.aim)
            requests = [request.times(factor) for request in requests]
        return 1, self.expectations.measure(template, *requests), True

    def _request(self, coefficients: Floats, operators: Operators | None, std: float) -> Request:
        determinant = self.expectations.hamiltonian.reference.determinant
        partners = np.full(len(coefficients), determinant, np.uint64)
        weights = (coefficients / (TUNING.aim * std)) ** 2
        return Request(np.zeros((len(partners), 0)), partners, weights, operators)

    def _bound(
        self, template: Template, combination: Combination, operators: Operators | None, std: float
    ) -> list[Request]:
        """Return the requests that together give a combination the error ``std``."""
        rows = np.concatenate([template.rows(point, []) for point in combination.amplitudes])
        request = self._request(combination.coefficients, operators, std)
        request = replace(request, rows=rows, variants=combination.variants)
        if combination.probe is None:
            return [request]
        both = [replace(request, in_parts=True), combination.probe.times((TUNING.aim * std) ** -2)]
        # The fewest shots give each a share of the variance that goes as the root of its price.
        roots = np.sqrt([max(self.expectations.price(request).shots, 1) for request in both])
        return list(map(Request.times, both, roots.sum() / roots))

    def _price(self, coefficients: Floats, operators: Operators | None, std: float) -> Spend:
        return self.expectations.price(self._request(coefficients, operators, std))

    def _aux_goal(self, others: Operators) -> float:
        goal, one = TUNING.aux_error * self.std, np.ones(1)
        allowed = TUNING.aux_share * self._price(one, None, self.std).shots
        return goal * math.sqrt(max(self._price(one, others, goal).shots / (allowed + 1), 1))


def shot_noise(std: float, bias: float) -> float:
    """Return what a bias leaves of the error ``std``. Far below the bias, shots would be wasted."""
    least = TUNING.least_noise * max(std, bias)
    return math.sqrt(max(std**2 - bias**2, least**2))


def _shortfall(std: float, goal: float) -> Diagnostic:
    text = f"The budget leaves the energy a shot noise of {std:.2g}, short of the accuracy."
    text += f" That would take {(std / goal) ** 2:.2g} times the final shots."
    return Diagnostic("budget_limits_energy", text, _MORE_BUDGET)


def _noise(runs: Runs, combination: Combination) -> float:
    """Return the shot noise of an energy."""
    found = _pooled(runs, combination)
    if combination.probe is None:
        return float(found.stds[0])
    return math.hypot(
        *found.stds[:-1], math.sqrt(found.errors[-1] ** 2 @ combination.probe.weights)
    )


def _pooled(runs: Runs, combination: Combination) -> FinalValues:
    """Average runs by their shots: weights from their own errors would favour the lucky ones."""
    shares = np.array([shots for shots, _ in runs]) / sum(shots for shots, _ in runs)
    measured = np.tensordot(shares, [run.values for _, run in runs], 1)
    variances = np.tensordot(shares**2, [run.stds**2 for _, run in runs], 1)
    values = measured @ combination.coefficients + combination.offsets
    stds = np.sqrt(variances @ combination.coefficients**2)
    return FinalValues(values, stds, measured, np.sqrt(variances), runs)
