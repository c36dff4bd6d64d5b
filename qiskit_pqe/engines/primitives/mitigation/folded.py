"""Removes a device's bias by amplifying its noise, with the reference as the only known state.

The final energy is :mod:`extrapolated <.extrapolation>` from four circuits that share their jobs.

Noise mostly scales the residuals, which does not move their zeros, so iterations are not folded.
How far it has moved the root is measured once, at the answer. There the plain circuit has no
residual left, and a folded one has twice the error that noise gave the plain one. So the noiseless
residual is ``r = -r3 / (2 f³)``, and the noiseless root lies ``rᵀ J⁻¹ r`` below the answer. That
is taken off the energy, and so is the distance that the iterations' shot noise leaves on average.
"""

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from qiskit_pqe.arrays import Floats, Indices
from qiskit_pqe.diagnostics import Diagnostic, Remedy
from qiskit_pqe.engines.budget import Spend
from qiskit_pqe.engines.primitives import fidelity as fidelities
from qiskit_pqe.engines.primitives.expectation.protocol import (
    ExpectationEstimator,
    Measured,
    Operators,
    Request,
    Variant,
)
from qiskit_pqe.engines.primitives.final_measurement import (
    Combination,
    FinalMeasurement,
    shot_noise,
)
from qiskit_pqe.engines.primitives.findings import Findings
from qiskit_pqe.engines.primitives.mitigation import extrapolation
from qiskit_pqe.engines.primitives.mitigation.base import Mitigation, beyond_noise
from qiskit_pqe.engines.primitives.mitigation.extrapolation import (
    DIFFERENCES,
    VARIANTS,
    Extrapolation,
    curvature_bias,
    extrapolate,
    fit_decays,
    weights_at,
)
from qiskit_pqe.engines.primitives.template import ANGLES, Template, combine
from qiskit_pqe.engines.protocol import Excitations
from qiskit_pqe.updates import jacobian
from qiskit_pqe.updates.equations import SIGMAS
from qiskit_pqe.updates.jacobian import Distance

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class FoldedTuning:
    """The tuned numbers of this mitigation. Its benchmark is ``mitigation.devices``."""

    #: A trial with this many times the final error shows how to split the shots, for a few percent
    #: of them. Its counts are part of the answer.
    trial_error: float = 4.0
    #: The energy is then taken to these multiples of its goal. The shots that it needs depend on
    #: the rates of decay, which each stage shows better.
    stages: tuple[float, ...] = (2.0, 1.0, 1.0)
    #: No number of shots removes the bias, so the shot noise may grow by this share of it. That
    #: saves many shots where the bias is large, and widens the error bar by 8% at most.
    noise_per_bias: float = 0.4
    #: Folds make auxiliary operators as dear as the energy, so their errors may be larger by this.
    aux_error: float = 1.5
    #: Noise moves a root by less than the lowering times the squared rate of decay. Where that is
    #: below this share of the final error, the shift is not measured.
    least_shift: float = 0.1
    #: The shot noise of the folded residuals is worth this share of the final error.
    shift_noise: float = 0.3
    #: They get at least the shots of the trial, and at most this many times those.
    shift_trials: float = 6
    #: Those residuals and the coherence typically add this share to the energy's shots.
    checks_share: float = 0.3
    #: A root lies about ``Σ coupling · sin(2t)/2`` below the reference, or lower. Less than this
    #: share of that shows a fault.
    least_lowering: float = 0.25


TUNING = FoldedTuning()
#: The four circuits, as many for the coherence, and a readout's two.
_STATES = 2 * len(VARIANTS) + 2
_COHERENT = Diagnostic(
    "coherent_errors",
    "The device's gates have coherent errors, which folding does not remove. The energy may be off "
    "by several error bars.",
    (Remedy("use a primitive that twirls its gates, as Runtime's do"),),
)


def _no_lowering(promised: float) -> Diagnostic:
    return Diagnostic(
        "no_lowering",
        f"On this device the amplitudes do not lower the energy by the {-promised:.2g} that their "
        "couplings to the reference promise.",
        (Remedy("check that the primitive runs circuits at the parameters it is given"),),
    )


class FoldedMitigation(Mitigation):
    """Rescales the iterations, and extrapolates the final values to zero noise."""

    removes_bias = True
    #: For the trial, and unless that is enough, for two more stages.
    states = range(_STATES, 3 * _STATES + 1)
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
        return weights_at(self._fidelity) @ DIFFERENCES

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
            spread = extrapolation.TUNING.decay_spread
            rate = beyond_noise(math.log(self._fidelity), self._findings.fidelity_std)
            self.expected_bias = curvature_bias(spread * rate) * abs(float(lowerings[0]))
            self.noise_floor = self.expected_bias / 2
        return self._expectations.hamiltonian.reference_energy + lowerings, errors

    def expected_coefficients(self, excitations: Excitations, std: float) -> Floats:
        """Return those of a signal that decays by the fidelity, with the cost of the checks."""
        return math.sqrt(1 + TUNING.checks_share) * self._coefficients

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
        if not alone:
            final = replace(final, std=TUNING.aux_error * final.std)
        found = final.others(template, combination, operators, alone=alone)
        fits = fit_decays(Measured(found.measured, found.errors), self._fidelity)
        own = [fit.value for fit in fits]
        return found.values, np.hypot(found.stds, found.values - combination.offsets - own)

    def final_energy(
        self, final: FinalMeasurement, template: Template, amplitudes: Floats
    ) -> tuple[float, float]:
        """Return the extrapolated energy, with an error bar of shot noise, bias and distance."""
        combination = self.combination(template.excitations, amplitudes, None)
        couplings = self._expectations.hamiltonian.couplings(template.excitations)
        promised = float(couplings @ np.sin(2 * amplitudes)) / 2
        probe = replace(self._probe(template), weights=(promised / 2 * self._coefficients) ** 2)
        combination = replace(combination, probe=probe)
        found = final.trial(template, combination, TUNING.trial_error * final.std)
        fit = extrapolate(Measured(found.measured, found.errors), self._fidelity)
        shift, shift_bias = self._shift(final, template, amplitudes, fit, found.runs[0][0])
        logger.info("Noise has moved the root by %.2g ± %.2g", *shift)

        left = shot_noise(final.std, math.hypot(shift.std, self._distance_error))
        for stage in TUNING.stages:
            goal = math.hypot(left, TUNING.noise_per_bias * math.hypot(fit.bias, shift_bias))
            probe = replace(probe, weights=fit.probe_slopes**2)
            combination = replace(combination, coefficients=fit.slopes, probe=probe)
            found = final.energy(template, combination, stage * goal, found.runs)
            fit = extrapolate(Measured(found.measured, found.errors), self._fidelity)
        self._findings.raw_energy = float(found.measured[:2, 0].sum())

        noise, bias = math.hypot(fit.noise, shift.std), math.hypot(fit.bias, shift_bias)
        # Only a root is sure to lie below the reference.
        most = fit.lowering - SIGMAS * math.hypot(noise, bias)
        is_root = self._findings.jacobian or self._findings.distance.mean
        if is_root and TUNING.least_lowering * promised < min(most, 0.0):
            self._findings.report(_no_lowering(promised))
        if fit.is_coherent and not self._expectations.packer.adapter.has_random_errors:
            self._findings.report(_COHERENT)
        energy = float(combination.offsets[0]) + fit.lowering - shift.mean - self._excess
        return energy, self._error_bar(noise, bias)

    @property
    def _excess(self) -> float:
        """What the iterations' shot noise adds to the energy. At a saddle, its sign is unknown."""
        model = self._findings.jacobian
        return self._findings.distance.mean if model and model.curvatures.min() > 0 else 0.0

    @property
    def _distance_error(self) -> float:
        mean, std = self._findings.distance
        return math.hypot(mean - self._excess, std, jacobian.TUNING.error * self._excess)

    def _probe(self, template: Template) -> Request:
        """Return two superpositions whose difference is a coherence, plain and folded."""
        plain = fidelities.coherence_request(self._expectations.hamiltonian, template)
        return replace(
            plain,
            rows=np.tile(plain.rows, (2, 1)),
            partners=np.tile(plain.partners, 2),
            variants=tuple(Variant(variant.fold) for variant in VARIANTS),
        )

    def _shift(
        self,
        final: FinalMeasurement,
        template: Template,
        amplitudes: Floats,
        fit: Extrapolation,
        trial_shots: int,
    ) -> tuple[Distance, float]:
        """Return how far the answer lies above the noiseless root, and the bias of that."""
        most, model = abs(fit.lowering) * math.log(fit.factor) ** 2, self._findings.jacobian
        if model is None or most < TUNING.least_shift * final.std:
            return Distance(), 0.0
        # A search stops short of the root along soft directions, and so of the noise's pull too.
        stiff, reference = model.stiffened(), self._expectations.hamiltonian.reference
        scale = (1 + fit.unfolded) / (2 * fit.factor**3)
        each = stiff.sensitivities * scale**2 / (4 * TUNING.shift_noise * final.std)
        excited = np.tile(reference.excited(template.excitations), 2)
        request = Request(
            template.rows(amplitudes, ANGLES["two-point"]),
            np.append(np.uint64(reference.determinant), excited),
            np.concatenate([[each.min() / len(each)], each, each]),
            variants=(Variant(3),) * (1 + len(excited)),
        )
        afforded = trial_shots / (self._expectations.price(request).shots + 1)
        request = request.times(min(max(afforded, 1), TUNING.shift_trials * afforded))
        if (measured := final.check(template, request, _STATES)) is None:
            return Distance(), 0.0
        residuals, stds, _ = combine("two-point", *(scale * part[0] for part in measured))
        whole, _ = model.distance(residuals, stds)
        shift = stiff.distance(residuals, stds)
        # The plain circuit's shot noise is in these residuals too, at half its size.
        mean = shift.mean - min(self._excess / 4, abs(shift.mean))
        return shift._replace(mean=mean), jacobian.TUNING.error * abs(whole)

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
