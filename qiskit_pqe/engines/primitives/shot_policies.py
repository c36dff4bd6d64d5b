"""The two policies for how many shots a measurement gets: a fixed precision, or an accuracy."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from qiskit_pqe.arrays import Floats
from qiskit_pqe.diagnostics import Diagnostic, Remedy
from qiskit_pqe.engines.budget import Spend
from qiskit_pqe.engines.primitives import fidelity
from qiskit_pqe.engines.primitives.expectation.protocol import (
    ExpectationEstimator,
    Operators,
    Request,
)
from qiskit_pqe.engines.primitives.final_measurement import FinalMeasurement
from qiskit_pqe.engines.primitives.mitigation import Mitigation
from qiskit_pqe.engines.primitives.template import Template, estimated_diagonal
from qiskit_pqe.engines.protocol import Excitations
from qiskit_pqe.operators.pauli import PauliSum
from qiskit_pqe.updates.schedule import final_noise

#: What to measure in the final state. None stands for the Hamiltonian.
FinalOperators = Sequence[PauliSum | None]


@dataclass(frozen=True)
class PolicyTuning:
    """The tuned numbers of both policies. ``devices.costs`` is the benchmark of the forecasts."""

    #: An iteration's energy only guards the steps. It counts as this many residuals' rows.
    energy_rows: int = 2
    #: At an accuracy, a run near equilibrium takes this many iterations.
    iterations: int = 4
    #: They cost as much as this many iterations at the final noise.
    allotted_full_iterations: float = 2.6
    #: The distance from the root takes a part of the error bar, and the final shots make up for it.
    final_shots: float = 1.25
    #: At a precision, where shots start few and tighten, a run costs this many at the final one.
    fixed_full_iterations: float = 2.3
    #: Near equilibrium an iteration divides the residual by about this.
    contraction: float = 5.0
    #: It does so down to the noise, or to this norm.
    typical_tol: float = 1e-5
    #: The standard deviation of a Z string at a fidelity of about 0.85.
    noisy_spread: float = 0.5
    #: Where no accuracy is given, a bias below this many hartree is not worth a warning.
    negligible_bias: float = 1e-3


TUNING = PolicyTuning()


class ShotPolicy(Protocol):
    """Says how well each measurement of an engine is to be made.

    ``precision`` is what the run's :class:`~qiskit_pqe.updates.schedule.ShotSchedule` asks for, and
    None stands for its final value.

    Attributes:
        biased: Whether energies may be off by more than their standard errors.
        noisy: Whether the primitive is treated as a noisy device; None if that is not known.
        checks_late: Whether a promising circuit has its fidelity measured only after its first
            iteration, and not before.
    """

    biased: bool
    noisy: bool | None
    checks_late: bool

    def for_iteration(
        self, request: Request, excitations: Excitations, precision: float | None
    ) -> Request:
        """Return the request for an energy and all residuals, with its weights or precision."""

    def for_gaps(self, request: Request, precision: float | None, energy_std: float) -> Request:
        """Do the same for some gaps, given the error of the last iteration's energy."""

    def for_fidelity(self, request: Request) -> Request:
        """Do the same for the two rows that show the fidelity."""

    def tolerated_bias(self, energy_std: float) -> float:
        """Return the bias, in hartree, beyond which an energy with this error needs a warning."""

    def observe(
        self, template: Template, amplitudes: Floats, operators: FinalOperators
    ) -> list[tuple[float, float]]:
        """Return the value and the error of each operator in the final state."""

    def reserve(self, operators: FinalOperators) -> Spend:
        """Return what to set aside for :meth:`observe`, or raise ``ValueError`` if none will do."""

    def forecast(
        self, template: Template, iteration: Spend, others: Operators
    ) -> tuple[Spend, Spend]:
        """Return the expected cost of all iterations, and that of the final measurement."""


class FixedPrecision:
    """Passes a ``precision`` on to an estimator, as VQE does. None leaves it to the estimator."""

    checks_late = True

    def __init__(
        self, expectations: ExpectationEstimator, precision: float | None, noisy: bool | None
    ) -> None:
        self._expectations, self._precision, self.noisy = expectations, precision, noisy
        self._adapter = expectations.packer.adapter
        self.biased = not self._adapter.ideal

    def for_iteration(
        self, request: Request, excitations: Excitations, precision: float | None
    ) -> Request:
        """Give every row the schedule's precision."""
        return replace(request, precision=self._precision if precision is None else precision)

    def for_gaps(self, request: Request, precision: float | None, energy_std: float) -> Request:
        """Give every row the schedule's precision."""
        return self.for_iteration(request, (), precision)

    def for_fidelity(self, request: Request) -> Request:
        """Give both rows a few thousand shots, unless the estimator's values are exact."""
        has_shots = self._precision or self._adapter.default_precision
        return replace(request, precision=fidelity.TUNING.std if has_shots else self._precision)

    def tolerated_bias(self, energy_std: float) -> float:
        """Return the error bar, which is all that the user has asked for."""
        return max(energy_std, TUNING.negligible_bias)

    def observe(
        self, template: Template, amplitudes: Floats, operators: FinalOperators
    ) -> list[tuple[float, float]]:
        """Measure all operators at the final precision."""
        request = replace(self._final(operators), rows=template.rows(amplitudes, []))
        values, stds = self._expectations.measure(template, request)
        return list(zip(values[:, 0].tolist(), stds[:, 0].tolist(), strict=True))

    def reserve(self, operators: FinalOperators) -> Spend:
        """Return what :meth:`observe` will spend.

        Raises:
            ValueError: Shots are limited, but cannot be counted.
        """
        unknown = self._precision is None and self._adapter.default_precision is None
        if unknown and self._expectations.packer.budget.max_shots is not None:
            raise Diagnostic(
                "uncounted_shots",
                "`max_shots` cannot be kept, as this estimator shows no default precision.",
                (Remedy("pass {} as well", "precision"),),
            ).error(ValueError)
        return self._expectations.price(self._final(operators))

    def forecast(
        self, template: Template, iteration: Spend, others: Operators
    ) -> tuple[Spend, Spend]:
        """Return the expected cost of all iterations, and that of the final measurement."""
        count = self._expected_iterations(template.excitations)
        full = min(count, TUNING.fixed_full_iterations) if self._precision else count
        search = replace(iteration * count, shots=(iteration * full).shots)
        if self.noisy and template.excitations:
            check = fidelity.coherence_request(self._expectations.hamiltonian, template)
            search += self._expectations.price(self.for_fidelity(check))
        return search, self.reserve([*others, None])

    def _final(self, operators: FinalOperators) -> Request:
        hamiltonian = self._expectations.hamiltonian
        return Request(
            np.zeros((1, 0)),
            np.array([hamiltonian.reference.determinant], np.uint64),
            operators=tuple(hamiltonian.pauli if item is None else item for item in operators),
            precision=self._precision,
        )

    def _expected_iterations(self, excitations: Excitations) -> float:
        """Count the steps from the residual of the reference down to the noise."""
        hamiltonian, adapter = self._expectations.hamiltonian, self._adapter
        pauli, noise = hamiltonian.pauli, self._precision or adapter.default_precision or 0.0
        if adapter.counts_shots:
            # Near the reference, only noise makes a diagonal string vary.
            spreads = np.where(pauli.x != 0, 1.0, TUNING.noisy_spread * bool(adapter.noisy))
            noise *= float(np.linalg.norm((spreads * pauli.coefficients)[(pauli.x | pauli.z) != 0]))
        floor = max(2 * noise * len(excitations) ** 0.5, TUNING.typical_tol)
        start = float(np.linalg.norm(hamiltonian.couplings(excitations)))
        return 0.5 + max(1.0, math.log(max(start / floor, 1.0), TUNING.contraction))


class AllottedShots:
    """Gives each row the shots that it needs for the energy to reach an accuracy.

    A residual with a standard error σ leaves the energy ``σ² / s`` too high, where ``s`` is its
    element of the Jacobian's diagonal. The sum over all residuals is an iteration's noise, in
    hartree, and that is what ``precision`` means here.

    Attributes:
        accuracy: How far the state's energy may be from the solution's, in hartree.
    """

    checks_late = False

    def __init__(self, final: FinalMeasurement, mitigation: Mitigation, accuracy: float) -> None:
        self._final, self._mitigation, self.accuracy = final, mitigation, accuracy
        self.noisy = final.expectations.packer.adapter.noisy
        self.biased = self.noisy is not False

    def noise(self, excitations: Excitations, precision: float | None) -> float:
        """Return the noise to allow in an iteration, in hartree."""
        wanted = precision or final_noise(self.accuracy, len(excitations))
        return max(wanted, self._mitigation.noise_floor)

    def for_iteration(
        self, request: Request, excitations: Excitations, precision: float | None
    ) -> Request:
        """Weigh each row by the square of its factor in the residuals, over ``noise · s``."""
        diagonal = estimated_diagonal(self._final.expectations.hamiltonian, excitations)
        each = 1 / (4 * self.noise(excitations, precision) * diagonal)
        if request.anchored:
            return replace(request, weights=np.concatenate([[each.sum()], 4 * each, each]))
        energy = TUNING.energy_rows * each.sum() / max(len(each), 1)
        return replace(request, weights=np.concatenate([[energy], each, each]))

    def for_gaps(self, request: Request, precision: float | None, energy_std: float) -> Request:
        """Make each row as precise as the last energy."""
        count = len(request.partners)
        return replace(request, weights=np.full(count, (energy_std or self.accuracy) ** -2 / count))

    def for_fidelity(self, request: Request) -> Request:
        """Weigh both rows so that half their difference has the wanted error."""
        return replace(request, weights=np.full(2, (2 * fidelity.TUNING.std) ** -2))

    def tolerated_bias(self, energy_std: float) -> float:
        """Return the accuracy."""
        return self.accuracy

    def observe(
        self, template: Template, amplitudes: Floats, operators: FinalOperators
    ) -> list[tuple[float, float]]:
        """Measure the auxiliary operators, and then the energy with what the budget leaves."""
        found: dict[PauliSum | None, tuple[float, float]] = {}
        others = _auxiliary(operators)
        if others:
            values, stds = self._mitigation.final_others(
                self._final, template, amplitudes, others, alone=len(others) == len(operators)
            )
            found.update(zip(others, zip(values.tolist(), stds.tolist(), strict=True), strict=True))
        if len(others) < len(operators):
            found[None] = self._mitigation.final_energy(self._final, template, amplitudes)
        return [found[operator] for operator in operators]

    def reserve(self, operators: FinalOperators) -> Spend:
        """Return all that :meth:`observe` needs, or a share of a budget that is tight."""
        mitigation = self._mitigation
        coefficients = mitigation.expected_coefficients((), self._final.std)
        return self._final.reserve(coefficients, mitigation.states, _auxiliary(operators))

    def forecast(
        self, template: Template, iteration: Spend, others: Operators
    ) -> tuple[Spend, Spend]:
        """Return the expected cost of all iterations, and that of the final measurement."""
        shots = (iteration * TUNING.allotted_full_iterations).shots
        coefficients = self._mitigation.expected_coefficients(template.excitations, self._final.std)
        search = replace(iteration * TUNING.iterations, shots=shots)
        final = self._final.price(coefficients, others, self._mitigation.variants)
        return search, replace(final, shots=(final * TUNING.final_shots).shots)


def _auxiliary(operators: FinalOperators) -> Operators:
    return tuple(operator for operator in operators if operator is not None)
