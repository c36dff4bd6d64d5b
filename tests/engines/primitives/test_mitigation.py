"""``mitigation="reference"``, on the noise of a fake device."""

import logging

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit_ibm_runtime import EstimatorV2, SamplerV2
from qiskit_ibm_runtime.fake_provider import FakeManilaV2, FakeMarrakesh

from benchmarks.noise_kinds import Drifting, OverRotating
from qiskit_pqe import (
    ConvergenceWarning,
    RehearsalEstimator,
    RehearsalSampler,
    estimate_cost,
    solve,
)
from qiskit_pqe.ci.few_determinants import expectations
from qiskit_pqe.engines.dense.engine import ExactEngine
from qiskit_pqe.fake_devices import DeviceNoise
from tests.engines.test_agreement import set_up
from tests.molecules import MAPPERS, h2, h4, molecule, qubit_problem
from tests.primitives import random_amplitudes

DEVICE = FakeMarrakesh()
WATER = molecule("O 0 0 0; H 0 1.107 0.857; H 0 -1.107 0.857", "sto3g", active=(4, 4))
OPTIONS = {"mitigation": "reference", "accuracy": 3e-3}


def water(**options):
    return solve(WATER, mapper=MAPPERS["tapered-parity"](WATER), **OPTIONS | options)


def error_of(found):
    return found.total_energies[0] - solve(WATER).total_energies[0]


@given(st.sampled_from(["jordan-wigner", "tapered-parity"]), st.integers(0, 12), st.integers(0, 99))
def test_known_values_are_those_of_the_exact_simulator(name, count, seed):
    hamiltonian, excitations = set_up(*qubit_problem(h4(), MAPPERS[name](h4()), "sdtq"))
    chosen = tuple(excitations[k] for k in np.random.default_rng(seed).permutation(19)[:count])
    point, reference = random_amplitudes(count, seed), hamiltonian.reference
    (found,) = expectations(
        [hamiltonian.pauli], reference.state, reference.rotations(chosen), point
    )
    assert found == pytest.approx(ExactEngine(hamiltonian).evaluate(chosen, point).energy)


@pytest.mark.parametrize(
    "primitive",
    [
        {"sampler": RehearsalSampler(DEVICE, seed=1)},
        {"sampler": RehearsalSampler(DEVICE, seed=1, noise=OverRotating(DEVICE))},
        {"sampler": Drifting(DEVICE, seed=1)},
        {"estimator": RehearsalEstimator(DEVICE, seed=1)},
        {"estimator": RehearsalEstimator(DEVICE, seed=1), "measurement": "two-point"},
    ],
    ids=["grouped", "over-rotation", "drift", "three-point", "two-point"],
)
def test_the_bias_is_removed(primitive):
    found = water(**primitive)
    result = found.raw_result
    assert abs(error_of(found)) < 3 * result.energy_std < 0.01
    assert result.raw_energy > result.total_energy + 0.02 and 0.8 < result.fidelity < 0.99
    assert result.reference_energy > result.classical_eigenvalue > result.eigenvalue - 0.02
    assert found.num_particles[0] == pytest.approx(4, abs=0.1)
    assert found.total_angular_momentum[0] == pytest.approx(0, abs=0.15)
    cost = estimate_cost(WATER, mapper=MAPPERS["tapered-parity"](WATER), **OPTIONS | primitive)
    assert 1 / 3 < cost.run_shots / result.shots < 3


def test_without_it_the_run_warns():
    with pytest.warns(ConvergenceWarning, match="mitigation='folded'"):
        found = water(sampler=RehearsalSampler(DEVICE, seed=1), mitigation=None)
    assert error_of(found) > 0.02 and found.raw_result.raw_energy is None


class Corrupting(RehearsalEstimator):
    """Shifts the final state's answer alone: the first row of a job without superpositions."""

    shift, seen = 0.0, ()

    def _estimate(self, pub):
        result = super()._estimate(pub)
        rows = pub.parameter_values.as_array(pub.circuit.parameters)
        if not rows[:, :-6].any():
            result.data.evs[..., 0] += self.shift
            self.seen = rows[:, -6:]
        return result


def test_the_answer_comes_from_the_device():
    honest, corrupt = Corrupting(DEVICE, seed=1), Corrupting(DEVICE, seed=1)
    corrupt.shift = 0.05
    first = water(estimator=honest).raw_result
    with pytest.warns(ConvergenceWarning, match="above that of the reference"):
        second = water(estimator=corrupt).raw_result
    # The loss of fidelity is undone only beyond its standard error, so by a little less than 1/f.
    assert 0.999 < (second.eigenvalue - first.eigenvalue) * first.fidelity / 0.05 < 1 + 1e-6
    assert second.raw_energy - first.raw_energy == pytest.approx(0.05)
    final, *calibrations = np.count_nonzero(honest.seen, axis=1)
    assert final == 6 and max(calibrations) == 2


def test_one_amplitude_is_never_calibrated_on():
    class Recording(RehearsalSampler):
        def _result(self, pub, *rest):
            self.amplitudes = pub.parameter_values.as_array(pub.circuit.parameters)[:, 1]
            return super()._result(pub, *rest)

    sampler = Recording(DEVICE, seed=1)
    result = solve(h2(), mapper=MAPPERS["tapered-parity"](h2()), sampler=sampler, **OPTIONS)
    assert set(np.round(abs(sampler.amplitudes), 9)) == {
        0.0,
        round(abs(result.raw_result.optimal_point[0]), 9),
    }
    assert result.raw_result.energy_std > 1e-3


def test_an_accuracy_out_of_reach_is_said_early(caplog):
    said_at = []

    def callback(count, *_):
        said_at.append("cannot reach" in caplog.text)

    sampler = RehearsalSampler(DEVICE, seed=1, noise=DeviceNoise(DEVICE, 2.0))
    options = OPTIONS | {"accuracy": 1e-4, "callback": callback, "max_shots": 2e7}
    with caplog.at_level(logging.WARNING), pytest.warns(ConvergenceWarning) as caught:
        result = solve(h4(), mapper=MAPPERS["tapered-parity"](h4()), sampler=sampler, **options)
    assert any("cannot reach" in str(warning.message) for warning in caught)
    assert said_at[:2] == [False, True] and result.raw_result.energy_std > 1e-3


@pytest.mark.parametrize("mitigation", [None, "folded", "reference"])
def test_a_device_that_is_all_noise_ends_the_run_early(mitigation):
    sampler = RehearsalSampler(DEVICE, seed=1, noise=DeviceNoise(DEVICE, 12.0))
    options = {"sampler": sampler, "mitigation": mitigation, "accuracy": 1e-3}
    with pytest.warns(ConvergenceWarning, match="fidelity"):
        result = solve(h4(), mapper=MAPPERS["tapered-parity"](h4()), **options).raw_result
    assert result.termination == "too_noisy" and result.shots < 2e4


@pytest.mark.parametrize("kind", ["sampler", "estimator"])
def test_beside_runtimes_twirling_and_readout_mitigation(kind):
    settings = {"simulator": {"seed_simulator": 1}, "twirling": {"enable_gates": True}}
    primitive = (SamplerV2 if kind == "sampler" else EstimatorV2)(FakeManilaV2(), settings)
    options = {kind: primitive, "mapper": MAPPERS["parity-reduced"](h2())}
    result = solve(h2(1.5), **options, **OPTIONS | {"accuracy": 0.015}).raw_result
    assert abs(result.eigenvalue - solve(h2(1.5)).raw_result.eigenvalue) < 2.5 * result.energy_std
    assert result.energy_std < 0.02 and 0.9 < result.fidelity < 1.05
