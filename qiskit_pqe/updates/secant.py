"""The default update: Newton steps on a fitted Jacobian, in a trust region that the energy guards.

With slopes ``s`` that estimate ``dr/dt``, the scaled amplitudes and residuals are::

    x = w t,    f = w r / s,    w = sqrt(|s| / mean |s|),

so that the estimated Jacobian is the identity. About a centre 0, each other iteration ``i`` lies at
a distance ``l[i]`` along a unit vector ``U[i]``, and departs from that estimate by::

    Y[i] = (f[i] - f[0]) / l[i] - U[i].

Gaussian-process regression explains ``Y`` by four terms: an error of the Jacobian, a quadratic
part, the centre's noise, and what is each secant's own. With ``C = U Uᵀ`` and variances ``ν``::

    K[i, j] = C[i, j] + l[i] l[j] C[i, j]² + ν[0] / (l[i] l[j]) + δ[i, j] (ρ² l[i]² + ν[i] / l[i]²),
    Z = K⁻¹ Y,    J = 1 + Zᵀ U,    f̂ = f[0] + ν[0] Σ Z[i] / l[i].

So distant and noisy iterations count for less, and noise is averaged, not amplified. The step
solves ``(J + λ) δx = -f̂``, with a shift ``λ ≥ 0`` that grows until it is within the trust radius.

For short secants without noise, this is the multisecant Broyden update of Fang and Saad, Numer.
Linear Algebra Appl. 16, 197 (2009). Quasi-Newton updates are read as regression by Hennig and
Kiefel, J. Mach. Learn. Res. 14, 843 (2013).

Checkpoints of versions 1 and 2 replay these steps, so their runs need these very constants.
``python -m benchmarks stretched.constants`` shows how much each matters.
"""

from collections import deque
from dataclasses import dataclass

import numpy as np

from qiskit_pqe.arrays import Floats
from qiskit_pqe.updates.equations import Evaluation


@dataclass(frozen=True)
class SecantTuning:
    """The tuned numbers of the default update. ``stretched.constants`` is their benchmark."""

    #: Iterations in the fit. Most runs are shorter, and a matrix of this size costs nothing to
    #: invert.
    memory: int = 60
    #: The first trust radius, in radians: it lets the whole first step through near equilibrium.
    first_radius: float = 0.3
    #: The largest. A residual goes as sin 2t, so a linear model fails well before a step of π/4.
    max_radius: float = 0.5
    #: A good step allows one this many times as long, and a bad step one this many times shorter.
    radius_factor: float = 2
    #: ρ, a secant's error per radian beyond its quadratic part. It keeps long, nearly parallel
    #: secants from being fitted exactly.
    roughness: float = 0.02
    #: The expected relative error of the slopes, which weighs them against noise: ν = |σ|² /
    #: prior². Orbital-energy differences are of the right order, and no better.
    prior: float = 0.5
    #: A centre this many times the slack above the lowest point goes back there, so that short
    #: uphill steps cannot add up to a climb.
    drift: float = 3


TUNING = SecantTuning()


#: Keeps the small matrices invertible when secants are parallel; about the root of the rounding.
_JITTER = 1e-8
#: The shortest secant, outright and as a share of the noise: a point may be measured twice.
_SHORTEST, _SHORTEST_IN_NOISE = 1e-12, 1e-4
#: The first shift barely changes a step, and each factor shortens it by about a third at most.
_FIRST_SHIFT, _SHIFT_FACTOR = 1e-4, 1.5


@dataclass(frozen=True)
class StepRule:
    """The settings in which one attempt at a root differs from the next.

    Attributes:
        min_radius: Steps up to this length are taken even if they lead uphill, since a root is no
            minimum of the energy. The default costs a few mEh where the gap is one hartree.
        stable: Shift the Jacobian until it is positive, so that excited roots repel.
    """

    min_radius: float = 0.05
    stable: bool = False


class SecantStepper:
    """Proposes amplitudes from the iterations that it has been shown.

    Args:
        slopes: An estimate of the Jacobian's diagonal, of shape ``(n,)``, with no zeros.
        rule: The least trust radius, and whether the Jacobian is kept positive.
        slack: By how much the energy may rise above its lowest value for the sake of a smaller
            residual. None judges steps by the residual alone.
    """

    def __init__(self, slopes: Floats, rule: StepRule, slack: float | None) -> None:
        self._scales = np.sqrt(np.abs(slopes) / np.abs(slopes).mean())
        self._weights = self._scales / slopes
        self._rule, self._slack, self._radius = rule, slack, TUNING.first_radius
        self._seen: deque[Evaluation] = deque(maxlen=TUNING.memory)
        self._centre: Evaluation
        self._lowest: Evaluation

    def step(self, latest: Evaluation) -> Floats:
        """Take in an iteration's energy and residuals, and return the next amplitudes."""
        centre = self._judge(latest)
        residual, directions, responses = self._fit(centre)
        # By Woodbury's identity, only this matrix over the secants is ever solved with.
        small = directions @ responses.T + np.eye(len(directions))
        shift = 0.0
        if self._rule.stable:
            shift = -_SHIFT_FACTOR * np.linalg.eigvals(small).real.min(initial=0.0)
        projected = directions @ residual
        while True:
            # A shift turns Newton's step towards the denominators' one, which leads downhill.
            shifted = small + (shift + _JITTER) * np.eye(len(small))
            step = responses.T @ np.linalg.solve(shifted, projected) - residual
            step /= (1 + shift) * self._scales
            if not np.linalg.norm(step) > self._radius:
                return centre.amplitudes + step
            shift = _SHIFT_FACTOR * shift + _FIRST_SHIFT

    def _judge(self, latest: Evaluation) -> Evaluation:
        """Accept or reject the last step, adjust the radius, and return the point to step from."""
        self._seen.append(latest)
        if len(self._seen) == 1:
            self._centre = self._lowest = latest
            return latest
        centre = self._centre
        length = float(np.linalg.norm(latest.amplitudes - centre.amplitudes))
        good = latest.norm < centre.norm + latest.noise
        if self._slack is not None:
            good = latest.excess(centre) < 0 or (good and latest.excess(self._lowest) < self._slack)
            if latest.excess(self._lowest) < 0:
                self._lowest = latest
        if good:
            self._radius = min(max(self._radius, TUNING.radius_factor * length), TUNING.max_radius)
        else:
            self._radius = max(length / TUNING.radius_factor, self._rule.min_radius)
        if good or length <= self._rule.min_radius:
            self._centre = latest
        if (
            self._slack is not None
            and self._centre.excess(self._lowest) > TUNING.drift * self._slack
        ):
            self._centre = self._lowest
        return self._centre

    def _fit(self, centre: Evaluation) -> tuple[Floats, Floats, Floats]:
        """Return ``f̂`` of shape ``(n,)``, and ``U`` and ``Z`` with a row for each secant."""
        points = [centre, *(e for e in self._seen if e is not centre)]
        places = np.array([e.amplitudes for e in points]) * self._scales
        residuals = np.array([e.residuals for e in points]) * self._weights
        stds = np.array([e.residual_stds for e in points]) * self._weights
        noise = (stds**2).sum(axis=1) / TUNING.prior**2
        offsets = places[1:] - places[0]
        shortest = _SHORTEST + _SHORTEST_IN_NOISE * np.sqrt(noise[0])
        lengths = np.maximum(np.linalg.norm(offsets, axis=1), shortest)
        directions = offsets / lengths[:, None]
        departures = (residuals[1:] - residuals[0] - offsets) / lengths[:, None]
        cosines, areas = directions @ directions.T, np.outer(lengths, lengths)
        kernel = cosines + areas * cosines**2 + noise[0] / areas
        kernel += np.diag((TUNING.roughness * lengths) ** 2 + noise[1:] / lengths**2 + _JITTER)
        responses = np.linalg.inv(kernel) @ departures
        return residuals[0] + noise[0] / lengths @ responses, directions, responses
