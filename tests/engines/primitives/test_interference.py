"""``measurement="interference"``, against the exact simulator."""

import numpy as np
import pytest
from qiskit_aer.noise import NoiseModel, depolarizing_error
from qiskit_aer.primitives import SamplerV2
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from qiskit_pqe import ConvergenceWarning, RehearsalSampler, solve
from qiskit_pqe.engines.dense.engine import ExactEngine
from tests.engines.primitives.shot_free import shot_free
from tests.engines.test_agreement import set_up
from tests.molecules import MAPPERS, chain, h2, h4, molecule, qubit_problem
from tests.primitives import random_amplitudes

OPEN_SHELLS = [molecule(chain(3, 1.0), spin=1), molecule(chain(4, 1.0), spin=2, method="uhf")]


@pytest.mark.parametrize(
    ("problem", "name"),
    [(h4(), name) for name in MAPPERS] + [(problem, "parity-reduced") for problem in OPEN_SHELLS],
)
def test_residuals_approach_the_exact_ones(problem, name, monkeypatch):
    hamiltonian, excitations = set_up(*qubit_problem(problem, MAPPERS[name](problem), "sdtq"))
    point = random_amplitudes(len(excitations), scale=0.1)
    exact = ExactEngine(hamiltonian).evaluate(excitations, point).residuals
    errors = []
    for dt in (0.1, 0.01):
        engine = shot_free(monkeypatch, hamiltonian, measurement="interference", dt=dt)
        errors.append(abs(engine.evaluate(excitations, point).residuals - exact).max())
    assert errors[1] < min(errors[0] / 8, 2e-3 * abs(exact).max())


@pytest.mark.parametrize(
    ("problem", "excitations", "order"),
    [
        (h4(), "sd", 2),
        (h4(), "sd", 1),
        (h4(1.8), "sdtq", 2),
        (h2(3.0), "sd", 2),
        (molecule("Li 0 0 0; H 0 0 1.6", "sto3g", active=(4, 4)), "sd", 2),
    ],
)
def test_the_chosen_settings_keep_the_bias_within_the_accuracy(
    problem, excitations, order, monkeypatch
):
    hamiltonian, allowed = set_up(*qubit_problem(problem, None, excitations))
    solution = solve(problem, excitations=excitations).raw_result
    point = np.array([solution.amplitudes[excitation] for excitation in allowed])
    engine = shot_free(monkeypatch, hamiltonian, measurement="interference", trotter_order=order)
    exact = ExactEngine(hamiltonian)
    # One Newton step with the exact Jacobian leads to the root that the biased residuals have.
    steps = point + 1e-6 * np.eye(len(point))
    at_root = exact.evaluate(allowed, point).residuals
    jacobian = np.array([exact.evaluate(allowed, t).residuals - at_root for t in steps]).T / 1e-6
    shifted = point - np.linalg.solve(jacobian, engine.evaluate(allowed, point).residuals)
    assert abs(exact.evaluate(allowed, shifted).energy - solution.eigenvalue) < 5e-4


def test_a_time_step_that_is_too_long_warns():
    with pytest.warns(ConvergenceWarning, match="Trotter error"):
        solve(h2(), sampler=SamplerV2(seed=1), measurement="interference", accuracy=3e-3, dt=2.2)


def test_a_device_that_is_too_noisy_is_refused_before_any_job():
    sampler = RehearsalSampler(FakeManilaV2())
    sampler.run = lambda *_, **__: pytest.fail("a job was sent")
    mapper = MAPPERS["tapered-parity"](h4())
    with pytest.raises(ValueError, match="too deep.*measurement='grouped'"):
        solve(h4(), sampler=sampler, measurement="interference", mapper=mapper)


def test_noise_that_is_not_stated_shows_in_the_control():
    noise = NoiseModel()
    noise.add_all_qubit_quantum_error(depolarizing_error(0.05, 2), ["cx", "cz"])
    sampler = SamplerV2(seed=1, options={"backend_options": {"noise_model": noise}})
    with pytest.warns(ConvergenceWarning, match="too deep"):
        result = solve(h2(), sampler=sampler, measurement="interference").raw_result
    assert (result.termination, result.shots) == ("too_noisy", 2000)
