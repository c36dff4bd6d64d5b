"""The default update: Newton steps on a fitted Jacobian, in a trust region that the energy guards.

The Jacobian is the diagonal of denominators plus a low-rank part, fitted to earlier residuals by
Gaussian-process regression. A residual counts for less the farther away it was measured and the
noisier it is, so old points do not mislead and noise is averaged, not amplified.
"""

from collections import deque
from dataclasses import dataclass

import numpy as np

from qiskit_pqe.arrays import Floats
from qiskit_pqe.updates.equations import Evaluation

_MEMORY = 60
#: Step lengths, in radians.
_FIRST_RADIUS, _MAX_RADIUS = 0.3, 0.5
#: The error of a secant per radian of its length, apart from its fitted quadratic part.
_ROUGHNESS = 0.02
#: How far off the denominators are expected to be, as a fraction.
_PRIOR = 0.5
#: A walk that drifts uphill by this many times the slack goes back to its lowest point.
_DRIFT = 3
_JITTER = 1e-8


@dataclass(frozen=True)
class Style:
    """The temper of a walk.

    Attributes:
        min_radius: Steps up to this length are taken even if they lead uphill.
        stable: Shift the Jacobian until it is positive, so that excited roots repel.
    """

    min_radius: float = 0.05
    stable: bool = False


class SecantStepper:
    """Proposes amplitudes from the residual vectors that it has been shown.

    Args:
        slopes: An estimate of the Jacobian's diagonal, with no zeros.
        style: How boldly to move.
        slack: By how much the energy may rise above its lowest value for the sake of a smaller
            residual. None judges steps by the residual alone.
    """

    def __init__(self, slopes: Floats, style: Style, slack: float | None) -> None:
        # In these units the estimated Jacobian is the identity.
        self._stretch = np.sqrt(np.abs(slopes) / np.abs(slopes).mean())
        self._weights = self._stretch / slopes
        self._style, self._slack, self._radius = style, slack, _FIRST_RADIUS
        self._seen: deque[Evaluation] = deque(maxlen=_MEMORY)
        self._centre: Evaluation
        self._lowest: Evaluation

    def step(self, latest: Evaluation) -> Floats:
        """Take in a residual vector, and return the next amplitudes."""
        centre = self._take(latest)
        residual, directions, responses = self._fit(centre)
        small = directions @ responses.T + np.eye(len(directions))
        shift = 0.0
        if self._style.stable:
            shift = -1.5 * np.linalg.eigvals(small).real.min(initial=0.0)
        projected = directions @ residual
        while True:
            # A shift turns Newton's step towards the denominators' one, which leads downhill.
            shifted = small + (shift + _JITTER) * np.eye(len(small))
            step = responses.T @ np.linalg.solve(shifted, projected) - residual
            step /= (1 + shift) * self._stretch
            if not np.linalg.norm(step) > self._radius:
                return centre.amplitudes + step
            shift = 1.5 * shift + 1e-4

    def _take(self, latest: Evaluation) -> Evaluation:
        """Judge the last step, adjust the radius, and return the point to step from."""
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
            self._radius = min(max(self._radius, 2 * length), _MAX_RADIUS)
        else:
            self._radius = max(length / 2, self._style.min_radius)
        if good or length <= self._style.min_radius:
            self._centre = latest
        if self._slack is not None and self._centre.excess(self._lowest) > _DRIFT * self._slack:
            self._centre = self._lowest
        return self._centre

    def _fit(self, centre: Evaluation) -> tuple[Floats, Floats, Floats]:
        """Return the denoised residual, and ``U`` and ``Z`` of the Jacobian ``1 + ZᵀU``."""
        points = [centre, *(e for e in self._seen if e is not centre)]
        places = np.array([e.amplitudes for e in points]) * self._stretch
        residuals = np.array([e.residuals for e in points]) * self._weights
        stds = np.array([e.residual_stds for e in points]) * self._weights
        noise = (stds**2).sum(axis=1) / _PRIOR**2
        offsets = places[1:] - places[0]
        lengths = np.maximum(np.linalg.norm(offsets, axis=1), 1e-12 + 1e-4 * np.sqrt(noise[0]))
        directions = offsets / lengths[:, None]
        surprises = (residuals[1:] - residuals[0] - offsets) / lengths[:, None]
        cosines, areas = directions @ directions.T, np.outer(lengths, lengths)
        kernel = cosines + areas * cosines**2 + noise[0] / areas
        kernel += np.diag((_ROUGHNESS * lengths) ** 2 + noise[1:] / lengths**2 + _JITTER)
        responses = np.linalg.inv(kernel) @ surprises
        return residuals[0] + noise[0] / lengths @ responses, directions, responses
