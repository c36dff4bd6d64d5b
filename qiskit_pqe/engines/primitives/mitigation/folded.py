"""Removes a device's bias by amplifying its noise, with the reference as the only known state.

Four circuits run in the same jobs: the answer's (``y``) and the same at zero amplitudes (``z``),
each plain (1) and with its gates folded three times (3). Noise shifts ``y`` and ``z`` almost alike,
and shrinks their difference ``d = y - z`` by a factor for each fold. So without noise, that is

    D = d1 √(d1 / d3).

The reference's distance ``z - h`` from the mixed state's energy is extrapolated in the same way.
Its true value ``e0 - h`` is known, so their ratio ``f0`` is the fidelity that is left by the noise
that folding does not amplify. The energy is

    E = e0 + D / f0.

The parts of an energy do not all decay at one rate, and a variance ``V`` of their rates leaves a
bias of ``1.5 V D``. The error bar takes ``V`` from the two rates that were measured, those of ``d``
and of ``z - h``. A residual is zero at any fidelity, so iterations need no folds.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from qiskit_pqe.arrays import Floats, Indices
from qiskit_pqe.diagnostics import Diagnostic, Remedy
from qiskit_pqe.engines.budget import Spend
from qiskit_pqe.engines.primitives import fidelity as fidelities
from qiskit_pqe.engines.primitives.expectation.protocol import (
    ExpectationEstimator,
    Operators,
    Request,
    Variant,
)
from qiskit_pqe.engines.primitives.final_measurement import (
    Combination,
    FinalMeasurement,
    FinalValues,
    Runs,
)
from qiskit_pqe.engines.primitives.findings import Findings
from qiskit_pqe.engines.primitives.mitigation.base import Mitigation, beyond_noise
from qiskit_pqe.engines.primitives.template import Template
from qiskit_pqe.engines.protocol import Excitations
from qiskit_pqe.updates.equations import SIGMAS


@dataclass(frozen=True)
class FoldedTuning:
    """The tuned numbers of this mitigation. Its benchmark is ``mitigation.devices``."""

    #: A trial with this many times the final error shows how to split the shots, for a few percent
    #: of them. Its counts are part of the answer.
    trial_error: float = 4.0
    #: No number of shots removes the bias, so the shot noise may grow by this share of it. That
    #: saves many shots where the bias is large, and widens the error bar by 8% at most.
    noise_per_bias: float = 0.4
    #: Until data tell, a signal decays as the coherence does, give or take this share of its loss.
    decay_spread: float = 0.5
    #: A root lies about ``Σ coupling · sin(2t)/2`` below the reference, or lower. Less than this
    #: share of that shows a fault.
    least_lowering: float = 0.25


TUNING = FoldedTuning()
#: The four circuits, in the order y1, z1, y3, z3.
VARIANTS = tuple(Variant(fold, zero) for fold in (1, 3) for zero in (False, True))
#: Takes their values to ``d1`` and ``d3``.
_DIFFERENCES = np.array([[1.0, -1.0, 0.0, 0.0], [0.0, 0.0, 1.0, -1.0]])


class Decay(NamedTuple):
    """A signal that each fold shrinks by one factor.

    Attributes:
        value: The signal without noise.
        std: Its standard error.
        factor: What the plain circuit leaves of it.
        factor_std: The standard error of that.
    """

    value: float
    std: float
    factor: float
    factor_std: float


def weights_at(factor: float) -> Floats:
    """Return the weights of the plain and the folded signal whose sum is the signal without noise.

    They are exact for a signal that decays by ``factor``, and right to first order for any other.
    """
    return np.array([1.5 / factor, -0.5 / factor**3])


def fit_decay(signals: Floats, stds: Floats, expected: float) -> Decay:
    """Fit an exponential to a plain and a folded signal. A weak one decays as ``expected``."""
    (plain, folded), least = signals, fidelities.TUNING.least
    spread = TUNING.decay_spread * abs(1 - expected**2) + 2 * fidelities.TUNING.std
    variance = stds[1] ** 2 + (expected**2 * stds[0]) ** 2 + 1e-24
    certainty = plain**2 / variance + spread**-2
    square = (plain * folded / variance + expected**2 / spread**2) / certainty
    factor = math.sqrt(min(max(square, least**2), 1.0))
    weights = weights_at(factor)
    std = float(np.linalg.norm(weights * stds))
    return Decay(float(weights @ signals), std, factor, certainty**-0.5 / (2 * factor))


class Extrapolation(NamedTuple):
    """What the four energies give.

    Attributes:
        lowering: ``E - e0``, in hartree.
        slopes: Its derivative by each of the four.
        bias: The error that no number of shots removes, in hartree.
        factor: What the plain circuit leaves of ``D``.
    """

    lowering: float
    slopes: Floats
    bias: float
    factor: float


def extrapolate(values: Floats, stds: Floats, known: float, expected: float) -> Extrapolation:
    """Return the energy without noise, by the formulas at the top of this module.

    Args:
        values: The measured energies above the mixed state's, in the order of ``VARIANTS``.
        stds: Their standard errors.
        known: ``e0 - h``.
        expected: The fidelity of the plain circuit, as far as it is known beforehand.
    """
    answer = fit_decay(_DIFFERENCES @ values, np.sqrt(_DIFFERENCES**2 @ stds**2), expected)
    reference = fit_decay(values[1::2], stds[1::2], expected)
    # A reference near the mixed state's energy shows little of the fidelity, and counts for less.
    per_hartree = known / (known**2 + answer.value**2 or 1.0)
    lost = (known - reference.value) * per_hartree
    left = max(1 - lost, fidelities.TUNING.least)
    lowering = answer.value / left
    slopes = weights_at(answer.factor) @ _DIFFERENCES / left
    slopes[1::2] -= lowering * per_hartree / left * weights_at(reference.factor)

    rate, reference_rate = -math.log(answer.factor), -math.log(reference.factor)
    noise = math.hypot(answer.factor_std / answer.factor, reference.factor_std / reference.factor)
    apart = beyond_noise(min(abs(rate - reference_rate), rate), noise)
    # Noise that does not fold is corrected as it acts on the reference. It may well act on the
    # answer as much more strongly as the other noise does.
    unfolded = beyond_noise(known - reference.value, reference.std) / (abs(known) or math.inf)
    stronger = rate / max(reference_rate, rate / 3, 1e-12) - known * per_hartree
    # It is taken to be no more than the noise that does fold.
    folds = beyond_noise(rate, answer.factor_std / answer.factor)
    unfolded = min(min(unfolded, 1 - expected**3) * abs(stronger), folds)
    bias = abs(lowering) * math.hypot(_curvature(apart), unfolded)
    return Extrapolation(lowering, slopes, bias, answer.factor)


def _curvature(apart: float) -> float:
    """Return ``1.5 V`` for two rates of decay that differ by ``apart``."""
    return 1.5 * (apart / 2) ** 2


class FoldedMitigation(Mitigation):
    """Rescales the iterations, and extrapolates the final values to zero noise."""

    removes_bias = True
    #: The four circuits and a readout's two, for the trial and again for the measurement.
    most_states = 12
    variants = VARIANTS

    def __init__(
        self, expectations: ExpectationEstimator, findings: Findings, accuracy: float
    ) -> None:
        super().__init__(expectations, findings, accuracy)
        # A coherent error does not decay as an exponential, and twirling makes it a random one.
        expectations.packer.adapter.twirl()

    @property
    def _fidelity(self) -> float:
        return min(max(self._findings.fidelity or 1.0, fidelities.TUNING.least), 1.0)

    @property
    def _coefficients(self) -> Floats:
        """The factor of each of the four circuits, for a signal that decays by the fidelity."""
        return weights_at(self._fidelity) @ _DIFFERENCES

    def price(self, request: Request, of_residuals: bool = True) -> Spend:
        """Return the cost of the rows and of those that correct them."""
        if of_residuals:
            return self._expectations.price(self._with_reference(request, request.rows[:1]))
        return self._expectations.price(self._fourfold(request, request.rows))

    def energies(
        self,
        template: Template,
        request: Request,
        amplitudes: Floats,
        thetas: Sequence[float],
        indices: Indices | slice,
    ) -> tuple[Floats, Floats]:
        """Return ``e0 + (y - z)/f`` for each row of an iteration, and its error, in hartree."""
        if not template.is_of_residuals:
            return self._folded_energies(template, request, amplitudes, thetas, indices)
        both = self._with_reference(request, template.rows(0 * amplitudes, []))
        (values,), (stds,) = self._expectations.measure(template, both)
        lowerings, errors = (values[:-1] - values[-1]) / self._fidelity, stds[:-1] / self._fidelity
        # The reference's error is common to all rows, and cancels in the residuals.
        errors[0] = math.hypot(errors[0], stds[-1] / self._fidelity)
        if not template.candidates:
            rate = beyond_noise(math.log(self._fidelity), self._findings.fidelity_std)
            self.expected_bias = _curvature(TUNING.decay_spread * rate) * abs(float(lowerings[0]))
            self.noise_floor = self.expected_bias / 2
        return self._expectations.hamiltonian.reference_energy + lowerings, errors

    def expected_coefficients(self, excitations: Excitations, std: float) -> Floats:
        """Return those of a signal that decays faster than a coherence, as energies tend to."""
        return weights_at(self._fidelity ** (1 + TUNING.decay_spread)) @ _DIFFERENCES

    def combination(
        self, excitations: Excitations, amplitudes: Floats, operators: Operators | None
    ) -> Combination:
        """Return the four circuits, as for a signal that decays by the fidelity."""
        hamiltonian = self._expectations.hamiltonian
        state = np.array([hamiltonian.reference.state], dtype=np.uint64)
        known = np.concatenate([o.diagonal(state) for o in operators or (hamiltonian.pauli,)])
        points = np.array([amplitudes * (not variant.is_reference) for variant in VARIANTS])
        return Combination(points, self._coefficients, known, variants=VARIANTS)

    def final_others(
        self,
        final: FinalMeasurement,
        template: Template,
        amplitudes: Floats,
        operators: Operators,
        *,
        alone: bool,
    ) -> tuple[Floats, Floats]:
        """Extrapolate all by the same weights, which keeps sum rules such as the electron count.

        An error bar includes by how much the operator's own exponential differs.
        """
        combination = self.combination(template.excitations, amplitudes, operators)
        found = final.others(template, combination, operators, alone=alone)
        signals, stds = (
            found.measured @ _DIFFERENCES.T,
            np.sqrt(found.errors**2 @ _DIFFERENCES.T**2),
        )
        own = [fit_decay(*pair, self._fidelity).value for pair in zip(signals, stds, strict=True)]
        return found.values, np.hypot(found.stds, found.values - combination.offsets - own)

    def final_energy(
        self, final: FinalMeasurement, template: Template, amplitudes: Floats
    ) -> tuple[float, float]:
        """Return the extrapolated energy, with an error bar of shot noise, bias and distance."""
        combination = self.combination(template.excitations, amplitudes, None)
        runs: Runs = ()
        if self._expectations.adapts:
            trial = final.trial(template, combination, TUNING.trial_error * final.std)
            fit, runs = self._extrapolate(trial), trial.runs
            combination = replace(combination, coefficients=fit.slopes, bias=fit.bias)
        goal = math.hypot(final.goal(), TUNING.noise_per_bias * combination.bias)
        found = final.energy(template, combination, goal, runs)
        fit, reference_energy = self._extrapolate(found), float(combination.offsets[0])
        self._findings.raw_energy = float(found.measured[0, 0])
        bias = math.hypot(fit.bias, self._readout_bias(template, fit.lowering))
        noise = float(np.linalg.norm(fit.slopes * found.errors[0]))
        if self._findings.distance:  # Only a root is sure to lie below the reference.
            self._check_lowering(
                template, amplitudes, fit.lowering - SIGMAS * math.hypot(noise, bias)
            )
        return reference_energy + fit.lowering, self._error_bar(noise, bias)

    def _check_lowering(self, template: Template, amplitudes: Floats, most: float) -> None:
        """Doubt a device on which the amplitudes bring far less than their couplings promise."""
        couplings = self._expectations.hamiltonian.couplings(template.excitations)
        promised = float(couplings @ np.sin(2 * amplitudes)) / 2
        if promised < 0 and most > TUNING.least_lowering * promised:
            text = (
                f"On this device the amplitudes do not lower the energy by the {-promised:.2g} "
                "that their couplings to the reference promise."
            )
            remedy = Remedy("check that the primitive runs circuits at the parameters it is given")
            self._findings.report(Diagnostic("no_lowering", text, (remedy,)))

    def _extrapolate(self, found: FinalValues) -> Extrapolation:
        mixed = self._expectations.mixed_energy
        known = self._expectations.hamiltonian.reference_energy - mixed
        return extrapolate(found.measured[0] - mixed, found.errors[0], known, self._fidelity)

    def _readout_bias(self, template: Template, lowering: float) -> float:
        """Return what an uncorrected readout takes from a string on two qubits, in hartree."""
        if self._expectations.corrects_readout:
            return 0.0
        adapter = self._expectations.packer.adapter
        return 4 * fidelities.readout_error(template.circuit, adapter) * abs(lowering)

    def _with_reference(self, request: Request, row: Floats) -> Request:
        """Add the reference's row, which is measured as well as the energy is."""
        return replace(
            request,
            rows=np.concatenate([request.rows, row]),
            partners=np.append(request.partners, request.partners[0]),
            weights=np.append(request.weights, request.weights[0]) / self._fidelity**2,
            variants=(VARIANTS[0],) * len(request.partners) + (VARIANTS[1],),
        )

    def _fourfold(self, request: Request, at_zero: Floats) -> Request:
        """Return the four circuits of each row, given the same rows at zero amplitudes."""
        return replace(
            request,
            rows=np.concatenate([request.rows, at_zero] * 2),
            partners=np.tile(request.partners, len(VARIANTS)),
            weights=np.outer(self._coefficients**2, request.weights).ravel(),
            variants=tuple(Variant(variant.fold) for variant in VARIANTS for _ in request.partners),
        )

    def _folded_energies(
        self,
        template: Template,
        request: Request,
        amplitudes: Floats,
        thetas: Sequence[float],
        indices: Indices | slice,
    ) -> tuple[Floats, Floats]:
        """Return the energies of rows that are answers themselves, each from its four circuits."""
        zeros, coefficients = 0 * amplitudes, self._coefficients
        four = self._fourfold(request, template.rows(zeros, thetas, indices))
        values, stds = (
            part.reshape(len(VARIANTS), -1) for part in self._expectations.measure(template, four)
        )
        known = template.exact_energies(self._expectations.hamiltonian, zeros, thetas, indices)
        return known + coefficients @ values, np.sqrt(coefficients**2 @ stds**2)
