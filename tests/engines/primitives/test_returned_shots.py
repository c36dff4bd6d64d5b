"""Primitives that return other shots than they were asked for, and Runtime's twirling on Aer."""

import numpy as np
import pytest
from qiskit.primitives import BaseSamplerV2
from qiskit.primitives.containers.sampler_pub import SamplerPub
from qiskit_aer import AerSimulator
from qiskit_aer.primitives import SamplerV2 as AerSampler
from qiskit_ibm_runtime import EstimatorV2, Executor, SamplerV2
from qiskit_nature.second_q.mappers import ParityMapper

from qiskit_pqe import solve
from tests.molecules import fci_energies, h2, molecule

REDUCED = ParityMapper((1, 1))
FIXED = {"enable_gates": True, "num_randomizations": 4, "shots_per_randomization": 250}


class Capped(BaseSamplerV2):
    """Gives a third of the shots that it is asked for, and does not say so."""

    def __init__(self, seed):
        self._rng, self.given = np.random.default_rng(seed), 0

    def run(self, pubs, *, shots=None):
        pubs = [SamplerPub.coerce(pub, shots) for pub in pubs]
        fewer = [SamplerPub(p.circuit, p.parameter_values, p.shots // 3) for p in pubs]
        self.given += sum(pub.size * pub.shots for pub in fewer)
        return AerSampler(seed=int(self._rng.integers(2**31))).run(fewer)


@pytest.fixture
def executed(monkeypatch):
    """The shots of each job that reaches Runtime's executor."""
    counts, run = [], Executor.run

    def counted(self, program, **options):
        counts.append(program.shots * sum(item.size() for item in program.items))
        return run(self, program, **options)

    monkeypatch.setattr(Executor, "run", counted)
    return counts


def twirling(kind, options):
    return kind(AerSimulator(), {"twirling": options, "simulator": {"seed_simulator": 1}})


def test_fixed_twirling_counts_are_repeated_until_a_selection_has_its_shots(executed):
    options = {"sampler": twirling(SamplerV2, FIXED), "omega": 0.1, "correction": "epstein-nesbet"}
    with pytest.warns(UserWarning, match="simulator"):
        result = solve(h2(), "spqe", mapper=REDUCED, **options).raw_result
    assert result.total_energy == pytest.approx(fci_energies(h2()), abs=1e-6)
    assert result.shots == sum(executed) and result.rounds[0].shots == 72_000
    # The coupling of H2's two determinants is 0.181.
    assert result.rounds[0].left_out_norm == pytest.approx(0.181, rel=0.3)


@pytest.mark.parametrize("kind", [SamplerV2, EstimatorV2])
def test_fixed_twirling_counts_reach_the_accuracy_within_the_budget(kind, executed):
    primitive = {"sampler" if kind is SamplerV2 else "estimator": twirling(kind, FIXED)}
    if kind is EstimatorV2:
        primitive["estimator"].options.resilience_level = 0
    result = solve(h2(), mapper=REDUCED, accuracy=0.004, max_shots=200_000, **primitive).raw_result
    assert result.converged and result.shots == sum(executed) <= 200_000
    assert result.energy_std <= 0.004
    assert result.total_energy == pytest.approx(fci_energies(h2()), abs=0.02)


@pytest.mark.parametrize("measurement", ["grouped", "interference"])
def test_readout_is_twirled_on_a_bare_simulator(measurement, executed):
    sampler = twirling(SamplerV2, {"enable_measure": True})
    options = {"sampler": sampler, "accuracy": 0.005, "measurement": measurement}
    result = solve(h2(), mapper=REDUCED, **options).raw_result
    assert result.total_energy == pytest.approx(fci_energies(h2()), abs=0.025)
    assert result.shots == sum(executed)


@pytest.mark.parametrize("measurement", ["grouped", "interference"])
def test_errors_and_books_follow_the_shots_that_came_back(measurement):
    options = {"mapper": REDUCED, "accuracy": 0.002, "measurement": measurement}
    options |= {"initial_point": "mp2", "maxiter": 1}
    capped = Capped(1)
    with pytest.warns(UserWarning, match="maxiter"):
        full, third = (
            solve(h2(), sampler=sampler, **options).raw_result
            for sampler in (AerSampler(seed=1), capped)
        )
    assert third.shots == capped.given
    ratio = third.history[0].residual_std / full.history[0].residual_std
    assert ratio == pytest.approx(3**0.5, rel=0.15)


@pytest.mark.filterwarnings("ignore:.*simulator", "ignore:The ansatz cannot lower")
def test_weights_follow_the_shots_that_came_back():
    options = {"mapper": REDUCED, "excitations": "s", "correction": "epstein-nesbet"}
    exact = solve(h2(), sampler="exact", **options).raw_result
    result = solve(h2(), sampler=(capped := Capped(2)), shots=1_500_000, **options).raw_result
    assert result.correction == pytest.approx(exact.correction, rel=0.25)
    assert result.shots == capped.given


@pytest.mark.filterwarnings("ignore:.*simulator", "ignore::qiskit_pqe.ConvergenceWarning")
@pytest.mark.parametrize("method", ["pqe", "spqe"])
def test_too_few_counts_do_not_pass_for_zero(method):
    problem = molecule("He 0 0 0; H 0 0 0.9", charge=1)
    options = {"correction": "epstein-nesbet"} | ({"excitations": "s"} if method == "pqe" else {})
    for seed in range(3):
        few = solve(problem, method, sampler=AerSampler(seed=seed), shots=200, **options).raw_result
        assert "too_few_counts" in [diagnostic.code for diagnostic in few.diagnostics]
        assert few.error_radius > 0.5
    enough = solve(problem, method, sampler=AerSampler(seed=1), dt=0.5, **options).raw_result
    assert "too_few_counts" not in [diagnostic.code for diagnostic in enough.diagnostics]
    assert enough.corrected_energy == pytest.approx(fci_energies(problem), abs=5e-3)
