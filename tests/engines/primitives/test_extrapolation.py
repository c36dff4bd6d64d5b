"""The formulas of ``mitigation="folded"``, on signals whose decay is known."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from qiskit_pqe.engines.primitives.expectation.protocol import Measured
from qiskit_pqe.engines.primitives.mitigation.extrapolation import extrapolate

#: As in a molecule, the diagonal part raises the energy by half of what the rest lowers it.
DIAGONAL, REST = 0.1, -0.2
LOWERING = DIAGONAL + REST
EXACT = np.zeros((3, 4))
rates = st.floats(0.02, 0.5)


def signals(diagonal_rate, rest_rate, coherence_rate, folds=(1, 3)):
    """Return the three operators on their four rows. The reference lies 1 below the mixed state."""
    return np.hstack(
        [
            np.exp(-fold * np.array([[diagonal_rate], [rest_rate], [coherence_rate]]))
            * [[DIAGONAL - 1, -1], [REST, 0], [1, -1]]
            for fold in folds
        ]
    )


@given(rates, rates, rates)
def test_each_part_is_extrapolated_at_its_own_rate(diagonal, rest, coherence):
    fit = extrapolate(Measured(signals(diagonal, rest, coherence), EXACT), 0.9)
    assert fit.lowering == pytest.approx(LOWERING)
    assert fit.factor == pytest.approx(np.exp(-rest))


@given(st.floats(0.03, 0.3), st.floats(0.3, 1), st.floats(0.8, 1.3))
def test_noise_that_does_not_fold_is_corrected(rate, diagonal, rest):
    values = signals(diagonal * rate, rest * rate, rate, folds=(1, 0.2 + 0.8 * 3))
    fit = extrapolate(Measured(values, EXACT), np.exp(-rate))
    uncorrected = DIAGONAL * np.exp(-0.2 * diagonal * rate) + REST * np.exp(-0.2 * rest * rate)
    assert abs(fit.lowering - LOWERING) < min(abs(uncorrected - LOWERING) / 3, fit.bias)


def test_a_loss_without_any_gate_noise_is_corrected():
    """That is a readout that an estimator leaves as it is."""
    fit = extrapolate(Measured(0.95 * signals(0, 0, 0), EXACT), 0.95)
    assert fit.lowering == pytest.approx(LOWERING) and fit.bias > 2e-3


def test_the_sign_of_the_coherence_does_not_matter():
    values = signals(0.1, 0.2, 0.15, folds=(1, 2.6))
    one, other = (extrapolate(Measured(values * [[1], [1], [s]], EXACT), 0.9) for s in (1, -1))
    assert one.lowering == other.lowering


def test_the_bias_covers_a_part_of_two_rates():
    values = (signals(0.2, 0.25, 0.25) + signals(0.2, 0.35, 0.25)) / 2
    fit = extrapolate(Measured(values, EXACT), 0.8)
    assert 0.5 * fit.bias < fit.lowering - LOWERING < 2 * fit.bias


def test_coherent_errors_are_noticed_and_widen_the_error_bar():
    # Rotations add up, so that a signal falls with the square of the fold.
    fit = extrapolate(Measured(signals(0.02, 0.05, 0.05, folds=(1, 9)), EXACT), 0.95)
    assert fit.is_coherent and fit.bias > abs(fit.lowering - LOWERING) / 2 > 1e-4


@pytest.mark.parametrize("rate", [0.0, 0.2])
def test_shot_noise_is_stated_and_not_taken_for_bias(rate):
    noise = np.full((3, 4), 1e-3) * [[1], [1], [5]]
    draws = np.random.default_rng(0).normal(signals(rate, rate, rate), noise, (1000, 3, 4))
    fits = [extrapolate(Measured(draw, noise), np.exp(-rate)) for draw in draws]
    lowerings, stated = [fit.lowering for fit in fits], np.mean([fit.noise for fit in fits])
    assert np.mean([fit.bias for fit in fits]) < stated / 20
    assert sum(fit.is_coherent for fit in fits) <= 1
    assert np.std(lowerings) == pytest.approx(stated, rel=0.15)
    assert np.mean(lowerings) == pytest.approx(LOWERING, abs=stated / 4)
