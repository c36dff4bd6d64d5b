import numpy as np
import pytest
from qiskit_aer.primitives import EstimatorV2, SamplerV2

from qiskit_pqe import ConvergenceWarning, PQEResult, estimate_cost, solve
from qiskit_pqe.solvers.excited import screening
from qiskit_pqe.workflows.mappers import Mapper
from tests.molecules import chain, fci_energies, h2, h4, molecule
from tests.primitives import WatchedSampler

TAPERED = Mapper("parity", taper=True)


def lih():
    return molecule("Li 0 0 0; H 0 0 1.6", "sto3g", active=(2, 3))


def run(problem, **keywords):
    return solve(problem, mapper=TAPERED, **keywords).raw_result


def figures(result, name="energy"):
    return np.array([getattr(state, name) for state in result.states])


@pytest.mark.parametrize("spin_sq", [None, 0.75, 3.75])
def test_exact_values_give_the_states_of_an_open_shell(spin_sq):
    """The ansatz breaks the spin here, so the quartet needs a determinant that H leaves out."""
    problem = molecule(chain(3, 1.0), "sto3g", spin=1)
    wanted = {"states": 1 if spin_sq == 3.75 else 3, "spin_sq": spin_sq}
    measured, simulated = run(problem, estimator=EstimatorV2(), **wanted), run(problem, **wanted)
    np.testing.assert_allclose(figures(measured), figures(simulated), atol=3e-5)
    squares = figures(simulated, "spin_square")
    np.testing.assert_allclose(figures(measured, "spin_square"), squares, atol=0.05)


def test_a_sampler_meets_the_accuracy_at_about_the_estimated_cost(tmp_path):
    sampler = WatchedSampler()
    keywords = {"sampler": sampler, "states": 3, "accuracy": 4e-3}
    result, cost = run(lih(), **keywords), estimate_cost(lih(), mapper=TAPERED, **keywords)
    stds = figures(result, "energy_std")
    assert (stds > 0).all() and (stds < 1.2 * 4e-3).all()
    assert (abs(figures(result) - fci_energies(lih(), 3)) < 4 * stds).all()
    sent = sum(len(rows) * shots for pubs, _ in sampler.calls for _, rows, shots in pubs)
    assert result.shots == sent and 0.25 < sent / cost.run_shots < 2
    assert [state.spin for state in result.states] == [0, 2, 0]
    assert {state.oscillator_strength for state in result.states} == {None}
    with pytest.raises(ValueError, match="simulate=True"):
        result.states[1].rdm1()
    assert np.trace(result.states[1].rdm1(simulate=True)) == pytest.approx(2)
    result.save(tmp_path / "result.json")
    assert list(figures(PQEResult.load(tmp_path / "result.json"))) == list(figures(result))


def test_the_error_bar_covers_what_the_screening_leaves_out(monkeypatch):
    monkeypatch.setattr(screening, "TUNING", screening.ScreeningTuning(max_determinants=4))
    with pytest.warns(ConvergenceWarning, match="more determinants than are measured"):
        result = run(h4(), estimator=EstimatorV2(), states=2, accuracy=1e-3, precision=0)
    state = result.states[1]
    assert len(state.expansion.determinants) < 8
    assert abs(state.energy - run(h4(), states=2).states[1].energy) < 2 * state.energy_std < 0.03


def test_an_interrupted_measurement_pays_for_no_job_twice(tmp_path):
    keywords = {"states": 3, "accuracy": 5e-3, "checkpoint": tmp_path / "run.json"}
    run(h2(), sampler=(whole := WatchedSampler()), **keywords | {"checkpoint": None})
    last = len(whole.calls)
    with pytest.raises(KeyboardInterrupt):
        run(h2(), sampler=WatchedSampler(faults={last: KeyboardInterrupt()}), **keywords)
    resumed = run(h2(), sampler=(rest := WatchedSampler()), **keywords)
    again = run(h2(), sampler=(idle := WatchedSampler()), **keywords)
    assert (len(rest.calls), idle.calls) == (1, [])
    assert (again.shots, list(figures(again))) == (resumed.shots, list(figures(resumed)))


def test_a_tight_budget_widens_the_error_bars_and_then_leaves_the_ground_state():
    keywords = {"sampler": SamplerV2(seed=3), "accuracy": 3e-3}
    ground = run(lih(), **keywords)
    limit = 3 * ground.shots
    with pytest.warns(ConvergenceWarning, match="budget leaves the states"):
        result = run(lih(), states=3, max_shots=limit, **keywords)
    stds = figures(result, "energy_std")
    assert result.shots <= limit and stds.max() > 3e-3
    assert (abs(figures(result) - fci_energies(lih(), 3)) < 4 * stds).all()
    with pytest.warns(ConvergenceWarning, match="only the ground state|were not measured"):
        result = run(lih(), states=3, max_circuits=ground.circuit_evals + 3, **keywords)
    assert (result.termination, result.states) == ("budget", [])
    assert result.total_energy == pytest.approx(fci_energies(lih()), abs=0.015)


def test_a_doubly_excited_state_is_doubted():
    with pytest.warns(ConvergenceWarning, match="rank 2.* state 1"):
        run(h4(1.5), estimator=EstimatorV2(), states=2, spin_sq=0, accuracy=0.01, precision=0)
