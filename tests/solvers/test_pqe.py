"""PQE where a script had VQE."""

import logging
import warnings

import numpy as np
import pytest
from qiskit.circuit import QuantumCircuit
from qiskit.circuit.library import efficient_su2
from qiskit.primitives import StatevectorEstimator
from qiskit.quantum_info import Pauli, SparsePauliOp
from qiskit_aer.primitives import EstimatorV2, SamplerV2
from qiskit_algorithms import VQE, NumPyEigensolver
from qiskit_algorithms.optimizers import SLSQP
from qiskit_nature.second_q.algorithms import QEOM, ExcitedStatesEigensolver, GroundStateEigensolver
from qiskit_nature.second_q.circuit.library import PUCCD, UCC, UCCSD, HartreeFock
from qiskit_nature.second_q.mappers import BravyiKitaevMapper, JordanWignerMapper, ParityMapper

from qiskit_pqe import DIIS, DUCC, PQE, ConvergenceWarning, solve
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
from tests.primitives import WatchedEstimator

JW = JordanWignerMapper()


def nature_ansatz(problem, mapper, kind=UCCSD, **options):
    shape = {
        "num_spatial_orbitals": problem.num_spatial_orbitals,
        "num_particles": problem.num_particles,
        "qubit_mapper": mapper,
    }
    return kind(**shape, **{"initial_state": HartreeFock(**shape), **options})


@pytest.mark.parametrize("estimator", [None, StatevectorEstimator(), EstimatorV2()])
def test_natures_example_with_vqe_replaced(estimator):
    problem = molecule("He 0 0 0; H 0 0 0.9", "sto3g", charge=1)
    ansatz = nature_ansatz(problem, JW)
    with pytest.warns(UserWarning, match="SLSQP is ignored") as caught:
        solver = PQE(estimator, ansatz, SLSQP())
        solver.initial_point = [0.0] * ansatz.num_parameters
        found = GroundStateEigensolver(JW, solver).solve(problem)
    assert sum("SLSQP" in str(warning.message) for warning in caught) == 1

    reference = NumPyEigensolver(filter_criterion=problem.get_default_filter_criterion())
    expected = ExcitedStatesEigensolver(JW, reference).solve(problem)
    assert found.total_energies[0] == pytest.approx(expected.total_energies[0], abs=1e-9)
    np.testing.assert_allclose(found.dipole_moment[0], expected.dipole_moment[0], atol=1e-4)
    np.testing.assert_allclose([found.num_particles, found.spin], [[2], [0]], atol=1e-6)
    assert "Total ground state energy" in str(found)


@pytest.mark.parametrize("estimator", [None, EstimatorV2()])
def test_qeom_on_top(estimator):
    ground = GroundStateEigensolver(JW, PQE(estimator, nature_ansatz(h2(), JW), tol=1e-8))
    found = QEOM(ground, estimator or StatevectorEstimator(), "sd").solve(h2())
    np.testing.assert_allclose(found.total_energies, fci_energies(h2(), 4), atol=1e-6)


@pytest.mark.parametrize("name", MAPPERS)
def test_the_point_follows_natures_order_and_signs(name):
    mapper = MAPPERS[name](h4())
    ansatz = nature_ansatz(h4(), mapper, UCC, excitations="sdtq")
    ansatz.excitation_ops()  # Under tapering this puts excitation_list out of step.
    before = list(ansatz.excitation_list)
    operator = mapper.map(h4().hamiltonian.second_q_op())
    result = PQE(None, ansatz).compute_minimum_eigenvalue(operator)
    assert ansatz.excitation_list == before
    assert result.eigenvalue + h4().nuclear_repulsion_energy == pytest.approx(
        fci_energies(h4()), abs=1e-9
    )
    energy = exact_energy(ansatz.decompose(reps=2), result.optimal_point, operator)
    assert energy == pytest.approx(result.eigenvalue, abs=1e-9)


@pytest.mark.parametrize("estimator", [None, EstimatorV2()])
def test_the_optimal_circuit_prepares_the_state(estimator):
    operator, ansatz = qubit_problem(h4(), ParityMapper((2, 2)))
    result = PQE(estimator, ansatz).compute_minimum_eigenvalue(operator)
    for point in (result.optimal_point, result.optimal_parameters):
        for circuit in (result.optimal_circuit, ansatz):
            assert exact_energy(circuit, point, operator) == pytest.approx(
                result.eigenvalue, abs=1e-9
            )


def test_the_point_is_a_good_start_for_vqe():
    operator, ansatz = qubit_problem(h4(), MAPPERS["tapered-parity"](h4()))
    result = PQE(None, ansatz).compute_minimum_eigenvalue(operator)
    vqe = VQE(StatevectorEstimator(), ansatz, SLSQP(), initial_point=result.optimal_point)
    refined = vqe.compute_minimum_eigenvalue(operator)
    assert refined.optimizer_result.nit <= 2
    assert refined.eigenvalue == pytest.approx(result.eigenvalue, abs=1e-6)


def test_a_paired_ansatz_is_accepted():
    result = PQE(None, nature_ansatz(h2(), JW, PUCCD)).compute_minimum_eigenvalue(
        qubit_problem(h2())[0]
    )
    assert result.eigenvalue + h2().nuclear_repulsion_energy == pytest.approx(fci_energies(h2()))


def test_an_iteration_is_one_pub_without_forbidden_amplitudes():
    operator, ansatz = qubit_problem(h4())
    estimator = WatchedEstimator()
    result = PQE(estimator, ansatz, DIIS()).compute_minimum_eigenvalue(operator)
    assert (ansatz.num_parameters, len(result.excitations)) == (26, 14)
    # The first residual vector is a column of H, and takes no job.
    assert [[len(pub[2]) for pub in pubs] for pubs, _ in estimator.calls] == [[29]] * (
        result.residual_evals - 1
    )
    assert len({id(pubs[0][0]) for pubs, _ in estimator.calls}) == 1
    assert result.circuit_evals == 29 * len(estimator.calls)
    assert result.residual_element_evals == 14 * result.residual_evals


def test_lih_on_aer():
    problem = molecule("Li 0 0 0; H 0 0 1.6", "sto3g")
    found = solve(problem, estimator=EstimatorV2(), mapper=ParityMapper((2, 2)), tol=1e-3)
    assert found.total_energies[0] == pytest.approx(fci_energies(problem), abs=2e-5)


@pytest.mark.parametrize("estimator", [None, EstimatorV2()])
def test_aux_operators(estimator):
    operator, ansatz = qubit_problem(h2())
    zero = SparsePauliOp("IIII", 0)
    aux = [operator, None, 0, zero, SparsePauliOp("IIII", 2), Pauli("-IIIZ"), SparsePauliOp("XIIY")]
    solver = PQE(estimator, ansatz)
    result = solver.compute_minimum_eigenvalue(operator, aux)
    occupation = exact_energy(ansatz, result.optimal_point, aux[5])
    values = [value for value, _ in result.aux_operators_evaluated]
    assert values == pytest.approx([result.eigenvalue, 0, 0, 0, 2, occupation, 0])
    named = solver.compute_minimum_eigenvalue(operator, {"h": operator, "none": None, "zero": 0})
    assert list(named.aux_operators_evaluated) == ["h", "zero"]
    assert solver.compute_minimum_eigenvalue(operator).aux_operators_evaluated is None


def test_callback_history_and_log(caplog, capsys):
    operator, ansatz = qubit_problem(h4())
    calls = []
    with caplog.at_level(logging.INFO, "qiskit_pqe"):
        solver = PQE(None, ansatz, callback=lambda *row: calls.append(row))
        result = solver.compute_minimum_eigenvalue(operator)
    assert [count for count, *_ in calls] == list(range(1, result.cost_function_evals + 1))
    assert [energy for _, _, energy, _ in calls] == [row.energy for row in result.history]
    assert exact_energy(ansatz, calls[2][1], operator) == pytest.approx(calls[2][2], abs=1e-10)
    assert calls[-1][3]["residual_norm"] == result.residual_norm < 1e-5
    assert "Iteration 2" in caplog.text
    assert capsys.readouterr() == ("", "")


def test_progress_bar(capsys):
    result = solve(h4(), progress=True).raw_result
    assert f"{result.residual_evals} iterations" in capsys.readouterr().err


def test_starting_points():
    problem = molecule(chain(6, 1.0))
    cold = solve(problem).raw_result
    errors = {}
    for name in ("mp2", "ccsd"):
        warm = solve(problem, initial_point=name).raw_result
        assert warm.eigenvalue == pytest.approx(cold.eigenvalue, abs=1e-7)
        errors[name] = warm.history[0].energy - cold.eigenvalue
    assert errors["ccsd"] < 0.01 * (cold.reference_energy - cold.eigenvalue) < errors["mp2"] < 0.02
    for start in (cold.optimal_point, cold, cold.amplitudes):
        assert solve(problem, initial_point=start).raw_result.residual_evals == 1
    other = solve(problem, mapper=BravyiKitaevMapper(), excitations="sdt", initial_point=cold)
    assert other.raw_result.history[0].energy == pytest.approx(cold.eigenvalue, abs=1e-10)


def test_forbidden_amplitudes_of_a_random_start_end_at_zero():
    result = solve(h2(), initial_point=[0.2, -0.1, 0.05]).raw_result
    assert result.total_energy == pytest.approx(fci_energies(h2()), abs=1e-9)
    assert np.count_nonzero(result.optimal_point) == 1


def test_an_unconverged_run_warns_and_returns_its_best_point():
    operator, ansatz = qubit_problem(h4())
    with pytest.warns(ConvergenceWarning, match="maxiter"):
        result = PQE(None, ansatz, maxiter=3).compute_minimum_eigenvalue(operator)
    assert (result.converged, result.termination, result.residual_evals) == (False, "maxiter", 3)
    assert exact_energy(ansatz, result.optimal_point, operator) == pytest.approx(result.eigenvalue)
    assert result.eigenvalue < result.reference_energy


@pytest.mark.parametrize("optimizer", [None, DIIS()])
def test_a_zero_denominator_gives_no_nan(optimizer):
    operator = SparsePauliOp(["IIXX", "IIYY", "XXII", "YYII"], [0.1] * 4)
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        warnings.simplefilter("ignore", ConvergenceWarning)
        solver = PQE(None, DUCC(2, (1, 1), JW), optimizer, correction="moller-plesset")
        result = solver.compute_minimum_eigenvalue(operator)
    assert np.isfinite([result.eigenvalue, result.correction, *result.optimal_point]).all()
    if optimizer is None:
        assert result.eigenvalue == pytest.approx(-0.4)


def hadamard_state():
    circuit = QuantumCircuit(8)
    circuit.h(0)
    return circuit


def extended(circuit):
    circuit.h(0)
    return circuit


BAD_ANSATZES = {
    "hardware-efficient": lambda: efficient_su2(8),
    "Got none": lambda: None,
    "imaginary": lambda: nature_ansatz(h4(), JW, include_imaginary=True),
    "no initial_state": lambda: nature_ansatz(h4(), JW, initial_state=None),
    "not a single determinant": lambda: nature_ansatz(h4(), JW, initial_state=hadamard_state()),
    "no reference for": lambda: nature_ansatz(h4(), JW, initial_state=HartreeFock(4, (2, 1), JW)),
    "acts on 8 qubits but the ansatz on 6": lambda: DUCC(4, (2, 2), ParityMapper((2, 2))),
    "same mapper": lambda: DUCC(4, (2, 2), BravyiKitaevMapper()),
    "does not conserve": lambda: DUCC(4, (2, 2), MAPPERS["interleaved"](h4())),
    "was changed": lambda: extended(DUCC(4, (2, 2), JW)),
    "gates added": lambda: extended(nature_ansatz(h4(), JW)),
    "parameters assigned": lambda: DUCC(4, (2, 2), JW).assign_parameters([0.0] * 26),
}


@pytest.mark.parametrize("cause", BAD_ANSATZES)
def test_an_unusable_ansatz_is_refused_before_any_job(cause):
    estimator = WatchedEstimator()
    with pytest.raises(ValueError, match=cause):
        PQE(estimator, BAD_ANSATZES[cause]()).compute_minimum_eigenvalue(qubit_problem(h4())[0])
    assert not estimator.calls


@pytest.mark.parametrize(
    ("term", "options", "aux", "cause"),
    [
        (("IIXY", 0.1), {}, None, "is complex"),
        (("IIZZ", 0.1j), {}, None, "not Hermitian"),
        (("IIZZ", np.nan), {}, None, "NaN"),
        (("IIII", 0), {"initial_point": [0.0]}, None, "has 3 parameters"),
        (("IIII", 0), {"initial_point": [0, np.nan, 0]}, None, "finite"),
        (("IIII", 0), {"initial_point": "hf"}, None, "Unknown initial_point"),
        (("IIII", 0), {"correction": "epstein-nesbet"}, None, "Pass a sampler"),
        (("IIII", 0), {"measurement": "one-point"}, None, "measurement must be"),
        (("IIII", 0), {"tol": -1}, None, "tol must be"),
        (("IIII", 0), {"maxiter": 2.5}, None, "maxiter must be"),
        (("IIII", 0), {}, [SparsePauliOp("Z")], "auxiliary operator 0 acts on 1 qubits"),
    ],
)
def test_bad_input_is_refused_before_any_job(term, options, aux, cause):
    operator, ansatz = qubit_problem(h2())
    estimator = WatchedEstimator()
    with pytest.raises(ValueError, match=cause):
        solver = PQE(estimator, ansatz, **options)
        solver.compute_minimum_eigenvalue(operator + SparsePauliOp.from_list([term]), aux)
    assert not estimator.calls


@pytest.mark.parametrize("options", [{"estimator": SamplerV2()}, {"optimizer": "diis"}])
def test_arguments_of_the_wrong_type(options):
    with pytest.raises(TypeError, match="must be"):
        PQE(**options)


@pytest.mark.parametrize("qubit_excitations", [False, True])
def test_a_sector_too_large_for_memory_is_refused(qubit_excitations):
    hops = [(pair, [k, k + 1], 1.0) for k in (*range(19), *range(20, 39)) for pair in ("XX", "YY")]
    ansatz = DUCC(20, (10, 10), JW, excitations="s", qubit_excitations=qubit_excitations)
    with pytest.raises(ValueError, match="too large for the exact simulator"):
        solver = PQE(None, ansatz, simulator="dense")
        solver.compute_minimum_eigenvalue(SparsePauliOp.from_sparse_list(hops, 40))
