import os
import subprocess
import sys
from contextlib import nullcontext

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit.primitives import StatevectorSampler
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer.primitives import EstimatorV2, SamplerV2
from qiskit_nature.second_q.algorithms import GroundStateEigensolver
from qiskit_nature.second_q.circuit.library import HartreeFock

from qiskit_pqe import DIIS, DUCC, PQE, SPQE, ConvergenceWarning, JobError, solve
from qiskit_pqe.ansatz.reference import spin_reference
from qiskit_pqe.engines.budget import Budget
from qiskit_pqe.engines.checkpoint import Checkpoint
from qiskit_pqe.engines.dense.engine import ExactEngine
from qiskit_pqe.engines.primitives import residual_sampling as sampling
from qiskit_pqe.solvers.assembly import sampler_engine
from qiskit_pqe.solvers.selection import select
from tests.engines.test_agreement import set_up
from tests.molecules import (
    MAPPERS,
    chain,
    exact_energy,
    fci_energies,
    h2,
    h4,
    molecule,
    qubit_problem,
)
from tests.primitives import WatchedSampler, random_amplitudes


# Stair and Evangelista, Table I.
@pytest.mark.parametrize("optimizer", [None, DIIS()])
@pytest.mark.parametrize(
    ("omega", "distance", "error", "amplitudes", "high_rank", "elements"),
    [
        (0.1, 0.5, 0.002153, 30, 0, 339),
        (0.1, 1.0, 0.006050, 32, 0, 503),
        (0.1, 1.5, 0.012487, 36, 0, 1103),
        (0.1, 2.0, 0.015066, 43, 8, 1087),
        (0.01, 0.5, 0.000013, 79, 24, 1127),
        (0.01, 1.0, 0.000031, 105, 46, 2076),
        (0.01, 1.5, 0.000079, 166, 111, 6074),
        (0.01, 2.0, 0.000141, 169, 114, 9537),
    ],
)
def test_the_papers_table(optimizer, omega, distance, error, amplitudes, high_rank, elements):
    problem = molecule(chain(6, distance))
    result = solve(problem, "spqe", omega=omega, optimizer=optimizer).raw_result
    assert result.total_energy - fci_energies(problem) == pytest.approx(error, abs=2e-6)
    assert len(result.excitations) == amplitudes
    assert sum(len(holes) >= 3 for holes, _ in result.excitations) == high_rank
    assert result.residual_element_evals <= 1.2 * elements


def test_the_correction_on_h10():
    # Errors from an independent script: 8.99 mEh, and 3.09 with Epstein-Nesbet denominators.
    result = solve(
        molecule(chain(10, 1.5)), "spqe", omega=0.1, correction="epstein-nesbet"
    ).raw_result
    assert len(result.excitations) == 619
    assert 1e3 * result.correction == pytest.approx(3.09 - 8.99, abs=0.01)


@pytest.mark.parametrize("kind", ["epstein-nesbet", "moller-plesset"])
def test_the_correction_stands_beside_the_energy(kind):
    problem = molecule(chain(6, 1.0))
    plain, corrected = (solve(problem, correction=c).raw_result for c in (None, kind))
    exact = fci_energies(problem)
    assert plain.corrected_energy is None and corrected.eigenvalue == plain.eigenvalue
    assert abs(corrected.corrected_energy - exact) < 0.5 * (plain.total_energy - exact)


def test_the_correction_of_an_empty_ansatz_is_mp2():
    from pyscf import gto, mp

    field = gto.M(atom=chain(4, 1.0), basis="sto6g", verbose=0).RHF().run(conv_tol=1e-12)
    result = solve(h4(), excitations=[], correction="moller-plesset").raw_result
    assert result.correction == pytest.approx(mp.MP2(field).kernel()[0], abs=1e-7)


def test_the_error_radius_is_the_spread_of_the_energy():
    operator, ansatz = qubit_problem(h4(1.5))
    result = PQE(None, ansatz).compute_minimum_eigenvalue(operator)
    square = exact_energy(ansatz, result.optimal_point, (operator @ operator).simplify(1e-14))
    assert result.error_radius == pytest.approx(np.sqrt(square - result.eigenvalue**2), abs=1e-7)
    sampled = PQE(EstimatorV2(), ansatz, sampler=SamplerV2(seed=1), shots=400_000, dt=0.3, tol=1e-3)
    radius = sampled.compute_minimum_eigenvalue(operator).error_radius
    assert radius == pytest.approx(result.error_radius, rel=0.3)


@pytest.mark.parametrize(
    ("name", "rule"), [("jordan-wigner", "seen"), ("tapered-parity", "cumulative")]
)
def test_h4_on_aer_through_nature(name, rule):
    mapper = MAPPERS[name](h4())
    reference = HartreeFock(4, (2, 2), mapper)
    solver = SPQE(EstimatorV2(), SamplerV2(seed=3), reference, omega=0.02, rule=rule, tol=1e-4)
    result = GroundStateEigensolver(mapper, solver).solve(h4())
    assert 0 <= result.total_energies[0] - fci_energies(h4()) + 1e-10 < 1e-3
    assert {row.shots for row in result.raw_result.rounds} == {
        111_112 if rule == "seen" else 1_777_778
    }
    assert result.num_particles[0] == pytest.approx(4)


def engines(name, sampler, **options):
    operator, ansatz = qubit_problem(h4(), MAPPERS[name](h4()))
    solver = PQE(None, ansatz, sampler=sampler, **options)
    hamiltonian, excitations = set_up(operator, solver.ansatz)
    sampled = sampler_engine(solver.options(), hamiltonian, Budget(), Checkpoint(), 0.01)
    return sampled, ExactEngine(hamiltonian), excitations


@pytest.mark.parametrize("name", MAPPERS)
def test_sampled_frequencies_agree_with_the_exact_weights(name):
    shots, dt = 200_000, 0.1
    sampled, exact, excitations = engines(name, SamplerV2(seed=5), shots=shots, dt=dt)
    point = random_amplitudes(len(excitations))
    found, expected = sampled.weights(excitations, point), exact.weights(excitations, point)
    counts = dict(zip(found.determinants, found.values * shots * dt**2, strict=True))
    assert found.discarded == 0 and set(counts) <= set(expected.determinants)
    means = expected.values * shots * dt**2
    seen = np.array([counts.get(determinant, 0) for determinant in expected.determinants])
    assert means.sum() > 500
    # Chi-square with 19 degrees of freedom exceeds 50 once in ten thousand times.
    assert np.sum((seen - means) ** 2 / (means + 1)) < 50


@pytest.mark.parametrize("sampler", [SamplerV2(seed=2), StatevectorSampler(seed=2)])
def test_the_parts_of_a_seeded_sampler_are_no_copies(sampler, monkeypatch):
    monkeypatch.setattr(sampling, "SHOTS_PER_JOB", 2000)
    sampled, _, _ = engines("tapered-parity", sampler, shots=10_000, dt=0.5)
    counts = sampled.weights((), np.zeros(0)).values * 10_000 * 0.5**2
    assert np.any(np.round(counts) % 5)
    assert sampler.seed == 2


def test_copies_from_a_seed_out_of_reach_are_noticed(monkeypatch):
    monkeypatch.setattr(sampling, "SHOTS_PER_JOB", 2000)
    sampled, _, _ = engines("tapered-parity", WatchedSampler(), shots=10_000, dt=0.5)
    with pytest.raises(JobError, match="same shots"):
        sampled.weights((), np.zeros(0))


@given(st.lists(st.sampled_from([0.1, 0.2, 0.5]), min_size=1, max_size=12), st.integers(0, 99))
def test_selection_does_not_depend_on_rounding(levels, seed):
    rng, reference = np.random.default_rng(seed), spin_reference(4)
    determinants, values = np.arange(1, len(levels) + 1, dtype=np.uint64), np.array(levels)
    chosen = select(reference, determinants, values, 0.45)
    order = rng.permutation(len(levels))
    rounded = values * (1 + 1e-13 * rng.normal(size=len(levels)))
    assert np.array_equal(chosen, select(reference, determinants[order], rounded[order], 0.45))
    dropped = values.sum() - values[chosen - 1].sum()
    assert dropped <= 0.45 and (not len(chosen) or dropped + values[chosen[0] - 1] > 0.45)


def test_a_lower_determinant_that_selection_cannot_see_is_reported():
    # The doubly excited determinant lies at -4, and is coupled too weakly to be chosen.
    operator = SparsePauliOp(["ZIII", "IIZI", "XXXX", "YYXX", "XXYY", "YYYY"], [2, 2] + [1e-4] * 4)
    with pytest.warns(ConvergenceWarning, match="its symmetry lies 8 lower"):
        result = SPQE(reference=qubit_problem(h2())[1]).compute_minimum_eigenvalue(operator)
    assert (result.converged, result.termination) == (False, "excited_state")


def test_limits_say_that_they_stopped_the_run():
    problem = molecule(chain(6, 1.0))
    ranked = solve(problem, "spqe", max_rank=2).raw_result
    assert (ranked.termination, ranked.converged) == ("max_rank", True)
    assert max(len(holes) for holes, _ in ranked.excitations) == 2
    with pytest.warns(ConvergenceWarning, match="max_operators"):
        capped = solve(problem, "spqe", max_operators=25, max_operators_per_round=10).raw_result
    assert [row.added for row in capped.rounds] == [10, 10, 5]
    assert sum(row.residual_evals for row in capped.rounds) == capped.residual_evals
    with pytest.warns(ConvergenceWarning, match="max_rounds"):
        short = solve(problem, "spqe", max_rounds=1).raw_result
    assert (len(short.rounds), short.converged) == (1, False)


@pytest.mark.parametrize("method", ["rohf", "uhf"])
def test_open_shells(method):
    problem = molecule(chain(5, 1.2), spin=1, method=method)
    result = solve(problem, "spqe", omega=1e-3)
    assert result.total_energies[0] == pytest.approx(fci_energies(problem), abs=1e-5)


@pytest.mark.parametrize("sampler", [None, SamplerV2(seed=1)])
def test_nothing_to_choose_returns_the_reference(sampler):
    exact = molecule(chain(2, 1.0), spin=2, method="rohf")
    warns = pytest.warns(ConvergenceWarning, match="cannot lower.*Lower omega")
    for problem, omega, context in ((exact, 0.1, nullcontext()), (h4(), 10.0, warns)):
        with context:
            result = solve(problem, "spqe", omega=omega, sampler=sampler).raw_result
        assert result.total_energy == pytest.approx(problem.reference_energy, abs=1e-10)
        assert (result.converged, result.excitations, result.rounds) == (True, [], [])


def test_the_result_can_be_reused():
    operator, ansatz = qubit_problem(h4())
    loose = SPQE(reference=ansatz, omega=0.05).compute_minimum_eigenvalue(operator)
    rebuilt = DUCC(4, (2, 2), ansatz.qubit_mapper, excitations=loose.excitations)
    for circuit in (loose.optimal_circuit, rebuilt):
        assert exact_energy(circuit, loose.optimal_point, operator) == pytest.approx(
            loose.eigenvalue
        )
    tight = SPQE(reference=ansatz, omega=1e-4, initial_point=loose).compute_minimum_eigenvalue(
        operator
    )
    assert tight.history[0].energy == pytest.approx(loose.eigenvalue, abs=1e-12)
    assert tight.excitations[-len(loose.excitations) :] == loose.excitations
    assert tight.eigenvalue < loose.eigenvalue


def test_exact_selection_beside_an_estimator_is_asked_for_by_name():
    with pytest.raises(ValueError, match="sampler='exact'"):
        solve(h2(), "spqe", estimator=EstimatorV2(), rule="cumulative")
    result = solve(h2(), "spqe", estimator=EstimatorV2(), sampler="exact")
    assert result.total_energies[0] == pytest.approx(fci_energies(h2()), abs=1e-9)


def test_an_absurd_number_of_shots_is_refused():
    sampler = WatchedSampler()
    with pytest.raises(ValueError, match=r"M = 4e\+12 shots.*Raise omega"):
        solve(h2(), "spqe", sampler=sampler, omega=1e-5, dt=0.05, rule="seen")
    assert not sampler.calls


def test_the_ansatz_is_the_same_at_any_thread_count():
    script = (
        "from qiskit_pqe import solve; from tests.molecules import chain, molecule;"
        "print(solve(molecule(chain(8, 1.5)), 'spqe', omega=0.05).raw_result.excitations)"
    )
    names = ("OMP_NUM_THREADS", "NUMBA_NUM_THREADS", "OPENBLAS_NUM_THREADS")
    one, three = (
        subprocess.check_output(
            [sys.executable, "-c", script], env=os.environ | dict.fromkeys(names, n)
        )
        for n in ("1", "3")
    )
    assert one == three and len(one) > 1000
