"""``rule="measured"``, against the exact simulator and PySCF's FCI."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from qiskit_aer.primitives import EstimatorV2, SamplerV2
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from benchmarks.quick_sampler import QuickSampler
from qiskit_pqe import (
    SPQE,
    CheckpointError,
    ConvergenceWarning,
    RehearsalSampler,
    estimate_cost,
    scan,
    solve,
)
from qiskit_pqe.engines.budget import Budget
from qiskit_pqe.engines.checkpoint import Checkpoint
from qiskit_pqe.engines.dense.engine import ExactEngine
from qiskit_pqe.engines.primitives import measured_selection, residual_sampling
from qiskit_pqe.interop.integrals import from_nature
from qiskit_pqe.operators.hamiltonian import Hamiltonian
from qiskit_pqe.solvers.assembly import build_engines
from qiskit_pqe.solvers.selection import left_out
from qiskit_pqe.storage import write_document
from qiskit_pqe.workflows.mappers import Mapper
from tests.engines.test_agreement import set_up
from tests.molecules import MAPPERS, chain, fci_energies, h2, h4, molecule, qubit_problem
from tests.primitives import allow_bias, random_amplitudes

TAPERED = Mapper("parity", taper=True)
manila = cache(FakeManilaV2)


class Interrupted(RehearsalSampler):
    def __init__(self, jobs):
        super().__init__(manila(), seed=1)
        self.jobs = jobs

    def run(self, pubs, *, shots=None):
        if self.jobs == 0:
            raise KeyboardInterrupt
        self.jobs -= 1
        return super().run(pubs, shots=shots)


def h3_cation():
    return molecule(chain(3, 1.2), "sto3g", charge=1)


def select(problem, **options):
    return solve(problem, "spqe", mapper=TAPERED, **options).raw_result


def codes(result):
    return [remark.code for remark in result.remarks]


def weigher(hamiltonian, **options):
    options = SPQE(rule="measured", **options).options()
    return build_engines(options, hamiltonian, [], Budget(), Checkpoint(), 0.0).weights


def exact_squares(hamiltonian, excitations, point, determinants):
    weights = ExactEngine(hamiltonian).weights(excitations, point)
    outside = dict(zip(*left_out(weights, hamiltonian.reference, excitations), strict=True))
    return np.array([outside.get(d, 0.0) for d in determinants]), sum(outside.values())


@pytest.mark.parametrize(
    ("name", "generators"), [("jordan-wigner", "fermion"), ("tapered-parity", "hop")]
)
def test_the_residuals_of_every_rank_are_those_of_the_simulator(name, generators):
    problem = molecule(chain(4, 1.2), charge=-1, spin=1, method="rohf")
    operator, ansatz = qubit_problem(problem, MAPPERS[name](problem))
    hamiltonian, excitations = set_up(operator, ansatz)
    hamiltonian = Hamiltonian(operator, replace(hamiltonian.reference, generators=generators))
    excitations, point = excitations[-4:], random_amplitudes(4)
    found = weigher(hamiltonian, estimator=EstimatorV2()).weights(excitations, point)
    exact, total = exact_squares(hamiltonian, excitations, point, found.determinants)
    assert set(hamiltonian.reference.ranks(found.determinants)) == {1, 2, 3}
    np.testing.assert_allclose(found.values, exact, atol=1e-12)
    assert found.values.sum() == pytest.approx(total)


@pytest.mark.parametrize("growth", ["paper", "fast", "compact"])
def test_an_estimator_needs_no_sampler(growth):
    problem = h4(1.2)
    result = select(problem, estimator=EstimatorV2(), growth=growth)
    error = result.total_energy - fci_energies(problem)
    assert result.converged and "measured_selection" in codes(result)
    # The estimator is exact, so the error bar is the estimate of what is left out.
    assert 0 <= error < max(3 * result.energy_std, 2e-5) and result.energy_std < 1e-3
    assert growth != "paper" or max(len(holes) for holes, _ in result.excitations) == 4


def test_only_the_candidates_in_doubt_are_measured_again(monkeypatch):
    solved = select(h4(1.2), omega=0.05)
    integrals = from_nature(h4(1.2).hamiltonian.electronic_integrals)
    hamiltonian = Hamiltonian(integrals, solved.ansatz.reference)
    excitations, point = tuple(solved.excitations), np.array(list(solved.amplitudes.values()))
    passes, add = [], measured_selection._Candidates.add
    monkeypatch.setattr(
        measured_selection._Candidates,
        "add",
        lambda self, which, *found: passes.append(len(which)) or add(self, which, *found),
    )
    selection = weigher(hamiltonian, sampler=QuickSampler(1), accuracy=1e-3)
    found = selection.weights(excitations, point)
    exact, total = exact_squares(hamiltonian, excitations, point, found.determinants)
    assert passes[0] == len(exact) > passes[-1]
    assert not found.barred[exact.argmax()] and found.barred.any()
    # Three standard errors are enough to stand out, so the sum is only rough.
    assert 1 / 3 < found.values.sum() / total < 3


def test_a_noisy_device_chooses_the_rule_and_reaches_fci():
    problem, sampler = h3_cation(), RehearsalSampler(manila(), seed=1)
    result = select(problem, sampler=sampler, accuracy=3e-3, mitigation="folded")
    assert result.converged and "measured_selection" in codes(result)
    error = result.total_energy - fci_energies(problem)
    assert abs(error) < 4 * result.energy_std < (problem.reference_energy - fci_energies(problem))


@allow_bias
def test_a_quiet_sampler_or_a_keyword_of_sampling_keeps_the_sampling():
    noisy = RehearsalSampler(manila(), seed=1)
    for options in (
        {"sampler": SamplerV2(seed=1)},
        {"sampler": noisy, "rule": "cumulative"},
        {"sampler": noisy, "shots": 20_000},
    ):
        result = select(h2(1.5), accuracy=0.02, **options)
        assert result.rounds[0].shots and "measured_selection" not in codes(result)


def test_growth_stops_where_an_operator_adds_more_noise_than_it_gains():
    problem, options = h4(), {"accuracy": 3e-3, "growth": "compact"}
    with pytest.warns(ConvergenceWarning):
        result = select(problem, sampler=RehearsalSampler(manila(), seed=1), **options)
    assert "noise_limits_ansatz" in [each.code for each in result.diagnostics]
    assert 0 < len(result.excitations) < len(select(problem, **options).excitations) / 2
    # What the same operators lack on the simulator is what the error bar must include.
    alone = solve(problem, excitations=result.excitations).total_energies[0]
    assert 0.5 < result.energy_std / (alone - fci_energies(problem)) < 2.5


def test_a_checkpoint_keeps_its_rule_and_pays_for_nothing_twice(tmp_path, monkeypatch):
    def run(jobs=-1, **options):
        sampler = Interrupted(jobs)
        options |= {"accuracy": 5e-3, "mitigation": "folded", "checkpoint": tmp_path / "run.json"}
        return select(h3_cation(), sampler=sampler, max_operators_per_round=1, **options)

    with pytest.raises(KeyboardInterrupt):
        run(jobs=8)
    with pytest.raises(CheckpointError, match="began with rule='measured'"):
        run(rule="cumulative")
    # As if the device had become so good that a new run would sample.
    tuning = replace(residual_sampling.TUNING, tolerated_loss=np.inf)
    monkeypatch.setattr(residual_sampling, "TUNING", tuning)
    resumed = run()
    assert "measured_selection" in codes(resumed) and "unused_jobs" not in codes(resumed)
    again = run(jobs=0)
    assert (again.eigenvalue, again.energy_std) == (resumed.eigenvalue, resumed.energy_std)


@allow_bias
@pytest.mark.parametrize(("version", "measures"), [(2, False), (3, True)])
def test_a_scan_of_an_old_checkpoint_goes_on_sampling(tmp_path, version, measures):
    path = tmp_path / "scan.json"
    write_document(path, "scan checkpoint", version, {"settings": {}, "points": {}})
    options = {"sampler": RehearsalSampler(manila(), seed=1), "accuracy": 0.02, "mapper": TAPERED}
    for points in ([1.5], [1.5, 1.6]):
        curve = scan(h2, points, "spqe", checkpoint=path, warm_start=False, **options)
        assert ("measured_selection" in codes(curve.results[-1])) == measures


def test_the_estimated_budget_is_enough_and_a_small_one_is_kept():
    problem, options = h4(), {"accuracy": 2e-3, "rule": "measured", "growth": "compact"}
    cost = estimate_cost(problem, "spqe", mapper=TAPERED, sampler=QuickSampler(1), **options)
    sampler = QuickSampler(1)
    result = select(problem, sampler=sampler, max_shots=cost.budget, **options)
    assert result.converged and result.shots == sampler.shots_asked > cost.run_shots / 4
    assert abs(result.total_energy - fci_energies(problem)) < 4 * result.energy_std < 0.015

    with pytest.warns(ConvergenceWarning, match="budget"):
        cut = select(problem, sampler=QuickSampler(1), max_shots=result.shots // 20, **options)
    assert cut.termination == "budget" and cut.shots <= result.shots // 20
    assert abs(cut.total_energy - fci_energies(problem)) < 4 * cut.energy_std


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"estimator": EstimatorV2(), "sampler": "exact"},
        {"sampler": SamplerV2(), "measurement": "two-point"},
    ],
)
def test_the_rule_is_refused_on_the_simulator(options):
    with pytest.raises(ValueError, match="not on the built-in simulator"):
        select(h2(), rule="measured", **options)
