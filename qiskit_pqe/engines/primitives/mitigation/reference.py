"""Removes a device's bias with the same circuit at parameters whose exact values are known.

Noise shrinks a value's distance from that of pure noise by the fidelity ``f``, and shifts it. Both
show at zero amplitudes (Lolur et al., J. Chem. Theory Comput. 19, 783 (2023)). What is left is
nearly a sum over the amplitudes, and shows in states that have only some of them (compare Czarnik
et al., Quantum 5, 592 (2021)). With ``y`` measured and ``e`` exact, and ``g`` over such states, the
final energy is

    E = e0 + (y - y0)/f - Σ [(yg - y0)/f - (eg - e0)].

Each row of an iteration has one calibration circuit, which is that row with its largest amplitudes
alone. With ``c`` for that circuit, the row's energy is ``ec + (y - yc)/f``.
"""

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from qiskit_pqe.arrays import Floats, Indices
from qiskit_pqe.ci.few_determinants import MAX_ROTATIONS, expectations
from qiskit_pqe.diagnostics import Diagnostic
from qiskit_pqe.engines.budget import Spend
from qiskit_pqe.engines.primitives import fidelity as fidelities
from qiskit_pqe.engines.primitives.expectation.protocol import Operators, Request
from qiskit_pqe.engines.primitives.final_measurement import (
    Combination,
    FinalMeasurement,
    shot_noise,
)
from qiskit_pqe.engines.primitives.mitigation.base import Mitigation, beyond_noise
from qiskit_pqe.engines.primitives.template import Template, combine, estimated_diagonal
from qiskit_pqe.engines.protocol import Excitations

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class ReferenceTuning:
    """The tuned numbers of this mitigation."""

    #: A calibration state has at most one in this many amplitudes, so that it is never the answer.
    one_in: int = 3
    #: A row's calibration circuit keeps at most this many, as each residual needs two exact values.
    row_amplitudes: int = 4
    #: The shots of the final energy go as the square of the number of calibration states.
    max_states: int = 6
    #: Amplitudes go uncalibrated while their expected bias is under this share of the accuracy.
    tolerated_bias: float = 0.4
    # The next three are from the exact bias of LiH, water and H4 on two fake devices, with and
    # without an over-rotation of the two-qubit gate.
    #: An amplitude's bias, in units of the lost fidelity times the energy that it brings.
    bias_per_loss: float = 2.0
    #: The bias that is no sum over the calibration states, as a share of theirs.
    not_additive: float = 0.02
    #: A residual's shift changes by this times the squared amplitudes that its calibration lacks.
    shift_change: float = 1.2
    #: The lost fidelity is taken to drift by no more than this share of itself between two jobs.
    drift: float = 0.5


TUNING = ReferenceTuning()


class ReferenceMitigation(Mitigation):
    """Measures beside each state, in the same jobs, the calibration circuits that correct it."""

    removes_bias, states = True, range(2, TUNING.max_states + 3)

    #: The energy that the residuals' shifts in their calibration circuits would cost, in hartree.
    _shift_cost = 0.0
    #: The circuit whose shifts are pooled, the sum of their weights, and that of weighted costs.
    _shifts: tuple[Template | None, float, float] = (None, 0.0, 0.0)
    _has_warned = False

    @property
    def _fidelity(self) -> float:
        """The fidelity to correct for: a loss counts only as far as it is not shot noise."""
        loss = max(1 - (self._findings.fidelity or 1.0), 0.0)
        return 1 - beyond_noise(loss, self._findings.fidelity_std)

    @property
    def _drift(self) -> float:
        """By how much the fidelity may have changed since its last fit, or be off without one."""
        if self._findings.fidelity is None:
            return fidelities.TUNING.std
        return TUNING.drift * (1 - self._fidelity)

    @property
    def _doubt_of_fidelity(self) -> float:
        """The standard error of the fidelity, on a primitive that may have noise."""
        return (
            0.0 if self._expectations.packer.adapter.noisy is False else self._findings.fidelity_std
        )

    def price(self, request: Request, of_residuals: bool = True) -> Spend:
        """Return the cost: each row has a calibration circuit, and both get twice the shots."""
        weights = 2 * request.weights / self._fidelity**2
        return self._expectations.price(replace(request, weights=weights)) * 2

    def energies(
        self,
        template: Template,
        request: Request,
        amplitudes: Floats,
        thetas: Sequence[float],
        indices: Indices | slice,
    ) -> tuple[Floats, Floats]:
        """Return ``ec + (y - yc)/f`` for each row, and its standard error, in hartree."""
        largest = _only(amplitudes, _by_size(amplitudes)[: _row_size(len(amplitudes))])
        calibrations = template.rows(largest, thetas, indices)
        both = replace(
            request,
            rows=np.concatenate([request.rows, calibrations]),
            partners=np.tile(request.partners, 2),
            weights=np.tile(request.weights, 2) / self._fidelity**2,
        )
        (values, calibrated), (stds, calibrated_stds) = (
            part.reshape(2, -1) for part in self._expectations.measure(template, both)
        )
        exact = template.exact_energies(self._expectations.hamiltonian, largest, thetas, indices)
        fidelity = self._fit_fidelity(exact, calibrated, calibrated_stds)
        std = min(self._findings.fidelity_std, self._drift)
        fidelities.require_fidelity(template.circuit, fidelity, std)
        if len(thetas) == 2 and template.is_of_residuals and not template.candidates:
            formula = "three-point" if request.anchored else "two-point"
            shifts, errors, _ = combine(
                formula, calibrated / fidelity - exact, calibrated_stds / fidelity
            )
            self._expect_bias(template, amplitudes, shifts, errors)
        return exact + (values - calibrated) / fidelity, np.hypot(stds, calibrated_stds) / fidelity

    def expected_coefficients(self, excitations: Excitations, std: float) -> Floats:
        """Return those of first-order amplitudes, or three ones if the ansatz is not known."""
        if not excitations:
            return np.ones(3)
        hamiltonian = self._expectations.hamiltonian
        diagonal = estimated_diagonal(hamiltonian, excitations)
        first_order = np.arctan2(-2 * hamiltonian.couplings(excitations), diagonal) / 2
        combination = self.combination(excitations, first_order, None)
        return std / shot_noise(std, combination.bias) * combination.coefficients

    def combination(
        self, excitations: Excitations, amplitudes: Floats, operators: Operators | None
    ) -> Combination:
        """Return the answer, the calibration states ``g`` and the reference, as in the formula."""
        groups, bias = self._calibration_states(excitations, amplitudes)
        factors = np.array([-1.0] * len(groups) + [len(groups) - 1.0])
        points = np.array([amplitudes, *(_only(amplitudes, g) for g in groups), 0 * amplitudes])
        if len(groups) == 1:
            # One calibration state cancels the shift by itself.
            points, factors = points[:2], factors[:1]
        coefficients = np.append(1.0, factors) / max(self._fidelity, fidelities.TUNING.least)
        offsets = -factors @ self._exact_values(excitations, points[1:], operators)
        return Combination(points, coefficients, offsets, bias)

    def final_energy(
        self, final: FinalMeasurement, template: Template, amplitudes: Floats
    ) -> tuple[float, float]:
        """Return the corrected energy, with an error bar of shot noise, bias and distance."""
        combination = self.combination(template.excitations, amplitudes, None)
        found = final.energy(template, combination, final.goal(combination.bias))
        (std,), (measured,), (classical,) = found.stds, found.measured, combination.offsets
        # The fidelity of these very jobs takes the place of the last iteration's.
        exact = self._exact_values(template.excitations, combination.amplitudes[1:], None)[:, 0]
        fidelity = self._fit_fidelity(exact, measured[1:], np.full(len(exact), std))
        scale = 1 / combination.coefficients[0] / max(fidelity, fidelities.TUNING.least)
        rest = float(scale * measured @ combination.coefficients)
        self._findings.raw_energy = float(measured[0])
        self._findings.classical_energy = float(classical)
        noise = math.hypot(scale * std, rest * self._doubt_of_fidelity)
        return float(classical + rest), self._error_bar(noise, combination.bias)

    def _exact_values(
        self, excitations: Excitations, points: Floats, operators: Operators | None
    ) -> Floats:
        """Return the values in states of few amplitudes, of shape ``(states, operators)``."""
        hamiltonian = self._expectations.hamiltonian
        reference, measured = hamiltonian.reference, operators or (hamiltonian.pauli,)
        values = []
        for point in points:
            rotations = reference.rotations([excitations[k] for k in np.flatnonzero(point)])
            values.append(expectations(measured, reference.state, rotations, point[point != 0]))
        return np.array(values)

    def _fit_fidelity(self, exact: Floats, measured: Floats, stds: Floats) -> float:
        """Fit ``f`` in ``measured - h = f (exact - h)``, pooled with all earlier estimates."""
        findings, mixed, tiny = (
            self._findings,
            self._expectations.mixed_energy,
            1e-6 * self._accuracy,
        )
        weights = (exact - mixed) / (stds**2 + tiny**2)
        # Where these states lie near the mixed state's energy, the last fit must serve.
        prior = 1 / min(findings.fidelity_std + self._drift + tiny**2, 1.0) ** 2
        certainty = float(weights @ (exact - mixed)) + prior
        slope = float(weights @ (measured - mixed) + prior * (findings.fidelity or 1.0)) / certainty
        findings.fidelity, findings.fidelity_std = slope, certainty**-0.5
        return self._fidelity

    def _expect_bias(
        self, template: Template, amplitudes: Floats, shifts: Floats, errors: Floats
    ) -> None:
        """Take in how far noise shifted an iteration's residuals, beyond their shot noise."""
        diagonal = estimated_diagonal(self._expectations.hamiltonian, template.excitations)
        cost = float(np.sum((shifts**2 - errors**2) / diagonal))
        std = math.sqrt(2 * np.sum((errors**2 / diagonal) ** 2))
        self._shift_cost = self._pooled_shift_cost(template, cost, std)
        _, bias = self._calibration_states(template.excitations, amplitudes)
        if bias > self._accuracy and not self._has_warned:
            doubt, self._has_warned = self._out_of_reach(bias), True
            text = f"{doubt.text} Fewer shots are spent accordingly."
            logger.warning("%s", Diagnostic(doubt.code, text))
        self.expected_bias, self.noise_floor = bias, bias / 2

    def _pooled_shift_cost(self, template: Template, cost: float, std: float) -> float:
        """Average the costs that a circuit has shown, and return what is not shot noise."""
        weight = (std + 1e-9 * self._accuracy) ** -2
        weights, costs = self._shifts[1:] if self._shifts[0] is template else (0.0, 0.0)
        self._shifts = _, weights, costs = template, weights + weight, costs + weight * cost
        # A square's noise has a long tail, so its margin is doubled.
        return beyond_noise(max(costs / weights, 0.0), 2 * weights**-0.5)

    def _calibration_states(
        self, excitations: Excitations, amplitudes: Floats
    ) -> tuple[list[Indices], float]:
        """Return the amplitudes of each calibration state, largest first, and the bias left."""
        hamiltonian, loss = self._expectations.hamiltonian, abs(1 - self._fidelity)
        diagonal = estimated_diagonal(hamiltonian, excitations)
        couplings = hamiltonian.couplings(excitations)
        gains = np.maximum(abs(amplitudes * couplings), diagonal * amplitudes**2)
        # Coherent errors shift the residuals, and so tilt the energy by twice as much.
        tilts = 4 * self._shift_cost / len(amplitudes) * diagonal * amplitudes**2

        def bias_of(members: Indices) -> float:
            lost = TUNING.bias_per_loss * loss * gains[members].sum()
            return math.hypot(lost, math.sqrt(tilts[members].sum()))

        size, rest = _state_size(len(amplitudes)), _by_size(amplitudes)
        uncalibrated = amplitudes[rest[_row_size(len(amplitudes)) :]]
        tolerated = TUNING.tolerated_bias * self._accuracy
        groups: list[Indices] = []
        while size and len(groups) < TUNING.max_states and bias_of(rest) > tolerated:
            groups.append(np.sort(rest[:size]))
            rest = rest[size:]
        misplaced = uncalibrated @ uncalibrated * (self._shift_cost + loss**2 * gains.sum())
        crossed = TUNING.not_additive * sum(map(bias_of, groups))
        return groups, math.hypot(bias_of(rest), crossed, TUNING.shift_change * misplaced)


def _by_size(amplitudes: Floats) -> Indices:
    return np.argsort(-np.round(abs(amplitudes), 9), kind="stable")


def _state_size(count: int) -> int:
    """Return how many of ``count`` amplitudes a calibration state of the final energy has."""
    return min(MAX_ROTATIONS, count // TUNING.one_in)


def _row_size(count: int) -> int:
    """Return how many of ``count`` amplitudes the calibration circuit of a row has."""
    return min(TUNING.row_amplitudes, _state_size(count))


def _only(amplitudes: Floats, members: Indices) -> Floats:
    return amplitudes * np.isin(np.arange(len(amplitudes)), members)
