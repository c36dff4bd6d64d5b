"""Real primitives that also count their jobs, or fail when told to."""

import numpy as np
import pytest
from qiskit.primitives import BaseEstimatorV2, BaseSamplerV2
from qiskit_aer.primitives import EstimatorV2, SamplerV2

#: For tests that run on a noisy device without mitigation, and are about something else.
allow_bias = pytest.mark.filterwarnings("ignore:.*noise may raise this energy")


class _Watched:
    """Passes jobs on. ``faults`` maps the number of a call, from 1, to the error it raises."""

    def __init__(self, inner, faults=None):
        self.inner, self.faults, self.calls, self.finished = inner, faults or {}, [], 0

    def run(self, pubs, **options):
        self.calls.append((list(pubs), options))
        if len(self.calls) in self.faults:
            raise self.faults[len(self.calls)]
        self.finished += 1
        return self.inner.run(pubs, **options)


class WatchedEstimator(_Watched, BaseEstimatorV2):
    def __init__(self, inner=None, faults=None):
        super().__init__(inner or EstimatorV2(), faults)


class WatchedSampler(_Watched, BaseSamplerV2):
    def __init__(self, inner=None, faults=None):
        super().__init__(inner or SamplerV2(seed=1), faults)


def noisy_estimator(seed, precision=0.0):
    return EstimatorV2(
        options={"default_precision": precision, "run_options": {"seed_simulator": seed}}
    )


def random_amplitudes(count, seed=0, scale=0.3):
    return np.random.default_rng(seed).normal(scale=scale, size=count)
