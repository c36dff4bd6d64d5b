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
from qiskit_pqe.engines.primitives.final_measurement import Combination, FinalMeasurement
from qiskit_pqe.engines.primitives.mitigation.base import Mitigation
from qiskit_pqe.engines.primitives.template import Template, combine, estimated_diagonal
from qiskit_pqe.engines.protocol import Excitations

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class ReferenceTuning:
    """The tuned numbers of this mitigation. Its benchmark is ``mitigation.devices``."""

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
    #: The fidelity is taken to drift by no more than this between two jobs.
    drift: float = 0.05
    #: Shot noise is never brought below this share of the goal or of the bias: it would add little.
    least_noise: float = 0.6


TUNING = ReferenceTuning()


class ReferenceMitigation(Mitigation):
    """Measures beside each state, in the same jobs, the calibration circuits that correct it."""

    removes_bias, most_states = True, TUNING.max_states + 2

    #: The energy that the residuals' shifts in their calibration circuits would cost, in hartree.
    _shift_cost = 0.0
    #: The bias that the latest iteration's amplitudes would leave, in hartree.
    _expected_bias = 0.0
    #: The circuit whose fidelity is being fitted, and the standard error of the fit so far.
    _fitted: Template | None = None
    _fidelity_std = math.inf

    @property
    def _fidelity(self) -> float:
        return self._findings.fidelity or 1.0

    def price(self, request: Request) -> Spend:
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
        if self._fitted is not template:
            self._fitted, self._fidelity_std = template, math.inf
        excitations = template.excitations
        largest = np.sort(_by_size(amplitudes)[: _row_size(len(amplitudes))])
        calibrations = template.rows(_only(amplitudes, largest), thetas, indices)
        both = replace(
            request,
            rows=np.concatenate([request.rows, calibrations]),
            partners=np.tile(request.partners, 2),
            weights=np.tile(request.weights, 2) / self._fidelity**2,
        )
        (values, calibrated), (stds, calibrated_stds) = (
            part.reshape(2, -1) for part in self._expectations.measure(template, both)
        )
        exact = self._exact_energies(excitations, amplitudes, largest, thetas, indices)
        fidelity = self._fit_fidelity(exact, calibrated, calibrated_stds)
        std = min(self._fidelity_std, TUNING.drift)
        fidelities.require_fidelity(template.circuit, fidelity, std)
        if len(thetas) == 2:
            formula = "three-point" if request.anchored else "two-point"
            shifts, errors, _ = combine(
                formula, calibrated / fidelity - exact, calibrated_stds / fidelity
            )
            self._expect_bias(excitations, amplitudes, shifts**2 - errors**2)
        return exact + (values - calibrated) / fidelity, np.hypot(stds, calibrated_stds) / fidelity

    def expected_coefficients(self, excitations: Excitations, std: float) -> Floats:
        """Return those of first-order amplitudes, or three ones if the ansatz is not known."""
        if not excitations:
            return np.ones(3)
        hamiltonian = self._expectations.hamiltonian
        diagonal = estimated_diagonal(hamiltonian, excitations)
        first_order = np.arctan2(-2 * hamiltonian.couplings(excitations), diagonal) / 2
        combination = self.combination(excitations, first_order, None)
        return std / _shot_noise(std, combination.bias) * combination.coefficients

    def combination(
        self, excitations: Excitations, amplitudes: Floats, operators: Operators | None
    ) -> Combination:
        """Return the answer, the calibration states ``g`` and the reference, as in the formula."""
        groups, bias = self._calibration_states(excitations, amplitudes)
        hamiltonian = self._expectations.hamiltonian
        reference, measured = hamiltonian.reference, operators or (hamiltonian.pauli,)
        factors = np.array([-1.0] * len(groups) + [len(groups) - 1.0])
        points, exact = [amplitudes], []
        for members in [*groups, np.zeros(0, dtype=np.int64)]:
            points.append(_only(amplitudes, members))
            rotations = reference.rotations([excitations[k] for k in members])
            exact.append(expectations(measured, reference.state, rotations, amplitudes[members]))
        if len(groups) == 1:
            # One calibration state cancels the shift by itself.
            points, exact, factors = points[:2], exact[:1], factors[:1]
        coefficients = np.append(1.0, factors) / max(self._fidelity, fidelities.TUNING.least)
        return Combination(np.array(points), coefficients, np.array(exact), bias)

    def final_energy(
        self, final: FinalMeasurement, template: Template, amplitudes: Floats
    ) -> tuple[float, float]:
        """Return the corrected energy, with an error bar of both shot noise and expected bias."""
        combination = self.combination(template.excitations, amplitudes, None)
        goal = _shot_noise(final.std, combination.bias)
        _, (std,), (measured,) = final.energy(template, combination, goal)
        # The fidelity of these very jobs takes the place of the last iteration's.
        before, exact = 1 / combination.coefficients[0], combination.exact[:, 0]
        fidelity = self._fit_fidelity(exact, measured[1:], np.full(len(exact), std))
        scale = before / max(fidelity, fidelities.TUNING.least)
        energy = scale * measured @ combination.coefficients + combination.offsets[0]
        self._findings.raw_energy = float(measured[0])
        if combination.bias > self._accuracy:
            self._findings.report(self._out_of_reach(combination.bias))
        return float(energy), math.hypot(scale * std, combination.bias)

    def _exact_energies(
        self,
        excitations: Excitations,
        amplitudes: Floats,
        kept: Indices,
        thetas: Sequence[float],
        indices: Indices | slice,
    ) -> Floats:
        """Return the energy of each calibration circuit, whose amplitudes are those at ``kept``."""
        hamiltonian = self._expectations.hamiltonian
        # A superposition is one more rotation, which acts first.
        rotations = hamiltonian.reference.rotations(excitations)
        turned = [rotations[k] for k in np.arange(len(rotations))[indices]]
        starts = [(rotations[0], 0.0), *((first, theta) for theta in thetas for first in turned)]
        return np.concatenate(
            [
                expectations(
                    [hamiltonian.pauli],
                    hamiltonian.reference.state,
                    [first, *(rotations[k] for k in kept)],
                    np.append(theta, amplitudes[kept]),
                )
                for first, theta in starts
            ]
        )

    def _fit_fidelity(self, exact: Floats, measured: Floats, stds: Floats) -> float:
        """Fit ``f`` in ``measured - h = f (exact - h)``, by weighted least squares."""
        mixed = self._expectations.mixed_energy
        weights = (exact - mixed) / (stds**2 + (1e-6 * self._accuracy) ** 2)
        # Where these states lie near the mixed state's energy, the last fit must serve.
        prior = 1 / min(self._fidelity_std + TUNING.drift, 1.0) ** 2
        certainty = float(weights @ (exact - mixed)) + prior
        slope = float(weights @ (measured - mixed) + prior * self._fidelity) / certainty
        self._findings.fidelity, self._fidelity_std = slope, certainty**-0.5
        return slope

    def _expect_bias(
        self, excitations: Excitations, amplitudes: Floats, squared_shifts: Floats
    ) -> None:
        """Take in how far noise shifted an iteration's residuals, beyond their shot noise."""
        diagonal = estimated_diagonal(self._expectations.hamiltonian, excitations)
        self._shift_cost = max(float(np.sum(squared_shifts / diagonal)), 0.0)
        _, bias = self._calibration_states(excitations, amplitudes)
        if bias > self._accuracy >= self._expected_bias:
            doubt = self._out_of_reach(bias)
            text = f"{doubt.text} Fewer shots are spent accordingly."
            logger.warning("%s", Diagnostic(doubt.code, text))
        self._expected_bias, self.noise_floor = bias, bias / 2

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

    def _out_of_reach(self, bias: float) -> Diagnostic:
        return Diagnostic(
            "accuracy_out_of_reach",
            f"This device cannot reach the accuracy of {self._accuracy:g}: at a fidelity of "
            f"{self._fidelity:.2f}, mitigation leaves a bias of about {bias:.2g}. A shorter "
            "circuit would help.",
        )


def _shot_noise(std: float, bias: float) -> float:
    """Return what a bias leaves of the error ``std``. Far below the bias, shots would be wasted."""
    least = TUNING.least_noise * max(std, bias)
    return math.sqrt(max(std**2 - bias**2, least**2))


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
