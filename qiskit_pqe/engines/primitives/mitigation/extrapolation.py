"""The formulas that take energies from plain and folded circuits to zero noise.

Four circuits are measured: the answer's (``y``) and the same at zero amplitudes (``z``), each plain
(1) and with its gates folded three times (3). Noise shifts ``y`` and ``z`` almost alike, and
shrinks their difference ``d = y - z`` by a factor ``f`` for each fold. So without noise, that is

    D = d1 √(d1 / d3).

The diagonal part of the Hamiltonian raises the energy and the rest lowers it. Populations outlast
coherences, so the two parts decay at different rates ``-ln f``, and each is extrapolated by itself.

Some noise may not grow with the folds. A coherence that is 1 without noise shows that: extrapolated
in the same way, it comes to ``exp(-a)``. Each part is taken to have lost ``a`` times its own rate
over the coherence's, so that with the reference's known energy ``e0``,

    E = e0 + Σ D exp(a rate / rate of the coherence).
"""

import math
from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple

import numpy as np

from qiskit_pqe.arrays import Floats
from qiskit_pqe.engines.primitives import fidelity
from qiskit_pqe.engines.primitives.expectation.protocol import Measured, Variant
from qiskit_pqe.engines.primitives.mitigation.base import beyond_noise
from qiskit_pqe.updates.equations import SIGMAS


@dataclass(frozen=True)
class ExtrapolationTuning:
    """The numbers of the extrapolation. Its benchmark is ``mitigation.unseen``."""

    #: Until data tell, a signal decays as the coherence does, give or take this share of its rate.
    decay_spread: float = 0.5
    #: No part is taken to feel noise more than this many times as strongly as the coherence.
    strongest: float = 2.0
    #: How noise that does not fold acts on the answer is a guess, so this share counts as bias.
    unfolded_doubt: float = 0.5
    #: Random errors leave the extrapolated coherence less than this above 1.
    least_overshoot: float = 0.005


TUNING = ExtrapolationTuning()
#: The four circuits, in the order y1, z1, y3, z3.
VARIANTS = tuple(Variant(fold, zero) for fold in (1, 3) for zero in (False, True))
#: Takes their values to ``d1`` and ``d3``.
DIFFERENCES = np.array([[1.0, -1.0, 0.0, 0.0], [0.0, 0.0, 1.0, -1.0]])


class Decay(NamedTuple):
    """A signal that each fold shrinks by one factor.

    Attributes:
        value: The signal without noise.
        std: Its standard error.
        factor: What the plain circuit leaves of it.
        rate_std: The standard error of its :attr:`rate`.
    """

    value: float
    std: float
    factor: float
    rate_std: float

    @property
    def rate(self) -> float:
        """``-ln factor``."""
        return -math.log(self.factor)


def weights_at(factor: float) -> Floats:
    """Return the weights of the plain and the folded signal whose sum is the signal without noise.

    They are exact for a signal that decays by ``factor``, and right to first order for any other.
    """
    return np.array([1.5 / factor, -0.5 / factor**3])


def fit_decays(measured: Measured, expected: float) -> list[Decay]:
    """Fit an exponential to ``d1`` and ``d3`` of each operator. A weak one decays as ``expected``.

    ``measured`` has a column for each of the four circuits.
    """
    signals, stds = measured.values @ DIFFERENCES.T, np.sqrt(measured.stds**2 @ DIFFERENCES.T**2)
    return [_fit_decay(*pair, expected) for pair in zip(signals, stds, strict=True)]


def _fit_decay(signals: Floats, stds: Floats, expected: float) -> Decay:
    (plain, folded), least = signals, fidelity.TUNING.least
    spread = -2 * TUNING.decay_spread * expected**2 * math.log(expected) + 2 * fidelity.TUNING.std
    variance = stds[1] ** 2 + (expected**2 * stds[0]) ** 2 + 1e-24
    certainty = plain**2 / variance + spread**-2
    square = (plain * folded / variance + expected**2 / spread**2) / certainty
    factor = math.sqrt(min(max(square, least**2), 1.0))
    weights = weights_at(factor)
    std = float(np.linalg.norm(weights * stds))
    return Decay(float(weights @ signals), std, factor, certainty**-0.5 / (2 * factor**2))


class Extrapolation(NamedTuple):
    """What the four energies and the coherence give. Energies are in hartree.

    Attributes:
        lowering: ``E - e0``.
        slopes: For each of the four energies, what a unit of its error adds to that of ``E``.
        probe_slopes: The same for the four values of the coherence's string.
        noise: The shot noise of ``E``.
        bias: The error that no number of shots removes.
        factor: What the plain circuit leaves of the largest part.
        unfolded: The noise that does not fold, over the noise that does.
        is_coherent: Whether the coherence falls faster than an exponential, as it does when the
            errors of the gates are rotations that add up.
    """

    lowering: float
    slopes: Floats
    probe_slopes: Floats
    noise: float
    bias: float
    factor: float
    unfolded: float
    is_coherent: bool


def extrapolate(measured: Measured, expected: float) -> Extrapolation:
    """Return the energy without noise, by the formulas at the top of this module.

    Args:
        measured: Of shape ``(3, 4)``. The two parts of the energy have the columns of ``VARIANTS``.
            Last comes a string that is 1 on one superposition and -1 on another, plain and folded.
        expected: The fidelity of the plain circuit, as far as it is known beforehand.
    """
    scale = math.copysign(0.5, DIFFERENCES[0] @ measured.values[2])
    (coherence,) = fit_decays(Measured(*(scale * part[2:] for part in measured)), expected)
    fits = fit_decays(Measured(*(part[:2] for part in measured)), coherence.factor)
    values, rates = np.array([(fit.value, fit.rate) for fit in fits]).T
    lost = -math.log(max(coherence.value, fidelity.TUNING.least))
    # Rates that are too small to compare count as equal.
    least = max(abs(lost), fidelity.TUNING.std) / 2
    strengths = np.minimum((rates + least) / (coherence.rate + least), TUNING.strongest)
    gains = np.exp(lost * strengths)
    lowering = float(values @ gains)

    weights = gains[:, None] * [weights_at(fit.factor) @ DIFFERENCES for fit in fits]
    variances = measured.stds[:2] ** 2 + 1e-300
    slopes = np.sqrt((weights**2 * variances).sum(axis=0) / variances.sum(axis=0))
    leverage = float(values * gains @ strengths) * math.exp(lost)
    probe_slopes = leverage / 2 * weights_at(coherence.factor) @ DIFFERENCES
    noise = float(np.linalg.norm(np.array([slopes, slopes, probe_slopes]) * measured.stds))

    # The strings within a part are taken to differ in their rates as the measured signals do.
    largest = max(fits, key=lambda fit: abs(fit.value))
    apart = max(
        beyond_noise(one.rate - other.rate, math.hypot(one.rate_std, other.rate_std))
        for one, other in combinations([*fits, coherence], 2)
    )
    curvature = curvature_bias(min(apart, max(largest.rate, coherence.rate))) * abs(largest.value)
    doubt = TUNING.unfolded_doubt * beyond_noise(lost, coherence.std) * abs(lowering)
    unfolded = lost / (coherence.rate + least)
    bias = math.hypot(curvature, doubt)
    is_coherent = coherence.value - 1 > max(SIGMAS * coherence.std, TUNING.least_overshoot)
    return Extrapolation(
        lowering, slopes, probe_slopes, noise, bias, largest.factor, unfolded, is_coherent
    )


def curvature_bias(apart: float) -> float:
    """Return the relative bias ``1.5 V`` of one exponential, where rates have a variance ``V``.

    Two rates that differ by ``apart`` have ``V = (apart / 2)²``.
    """
    return 1.5 * (apart / 2) ** 2
