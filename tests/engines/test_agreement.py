"""The engines check each other, and dense matrices check both."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from qiskit.primitives import StatevectorEstimator
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer.primitives import EstimatorV2
from qiskit_nature.second_q.mappers import JordanWignerMapper
from qiskit_nature.second_q.operators import FermionicOp
from scipy.linalg import expm

from qiskit_pqe import PQE, PauliAnsatz
from qiskit_pqe.engines.budget import Budget
from qiskit_pqe.engines.checkpoint import Checkpoint
from qiskit_pqe.engines.dense.engine import ExactEngine
from qiskit_pqe.engines.dense.pauli_space import PauliSpace
from qiskit_pqe.engines.dense.strings import StringSpace
from qiskit_pqe.operators.hamiltonian import Hamiltonian
from qiskit_pqe.solvers.assembly import residual_engine
from qiskit_pqe.solvers.fixed import FixedAnsatz
from tests.ansatz.test_encoding import generator
from tests.molecules import MAPPERS, chain, h4, molecule, qubit_problem
from tests.primitives import random_amplitudes


def set_up(operator, ansatz):
    fixed = FixedAnsatz.of(ansatz, operator)
    return fixed.recognised.hamiltonian, fixed.excitations


def measured(estimator, hamiltonian, measurement="three-point"):
    solver = PQE(estimator, measurement=measurement)
    return residual_engine(solver.options(), hamiltonian, Budget(), Checkpoint())


def one_of_each_rank(excitations):
    return tuple({len(holes): (holes, particles) for holes, particles in excitations}.values())


@pytest.mark.parametrize("name", MAPPERS)
@pytest.mark.parametrize("measurement", ["three-point", "two-point"])
@pytest.mark.parametrize("estimator", [EstimatorV2, StatevectorEstimator])
def test_estimators_agree_with_the_exact_simulator(name, measurement, estimator):
    hamiltonian, excitations = set_up(*qubit_problem(h4(), MAPPERS[name](h4()), "sdtq"))
    if estimator is StatevectorEstimator:
        excitations = one_of_each_rank(excitations)
    assert {len(holes) for holes, _ in excitations} == {1, 2, 3, 4}
    point = random_amplitudes(len(excitations))
    exact, engine = ExactEngine(hamiltonian), measured(estimator(), hamiltonian, measurement)
    for amplitudes in (point, 0 * point):
        expected, found = (e.evaluate(excitations, amplitudes) for e in (exact, engine))
        assert found.energy == pytest.approx(expected.energy, abs=1e-9)
        np.testing.assert_allclose(found.residuals, expected.residuals, atol=1e-9)
        if found.gaps is not None:
            gaps = exact.gaps(excitations, amplitudes, np.arange(len(point)))
            np.testing.assert_allclose(found.gaps, gaps, atol=1e-9)
    some = np.array([2, 0])
    np.testing.assert_allclose(
        engine.gaps(excitations, point, some), exact.gaps(excitations, point, some), atol=1e-9
    )


@pytest.mark.parametrize("three_body", [0.0, 0.3])
def test_both_exact_spaces_equal_dense_exponentials(three_body):
    mapper = JordanWignerMapper()
    operator, ansatz = qubit_problem(h4(), mapper, "full")
    extra = FermionicOp({"+_0 -_0 +_1 -_1 +_4 -_4": three_body}, num_spin_orbitals=8)
    operator = operator + mapper.map(extra)
    hamiltonian, excitations = set_up(operator, ansatz)
    engine, point = ExactEngine(hamiltonian), random_amplitudes(len(excitations), 1)
    assert isinstance(engine.space, PauliSpace if three_body else StringSpace)

    kappas = [(-1j * mapper.map(generator(e, 8)).to_matrix()).real for e in excitations]
    unitary = np.eye(256)
    for amplitude, kappa in zip(point, kappas, strict=True):
        unitary = expm(amplitude * kappa) @ unitary
    start = 0b0011_0011
    column = unitary.T @ operator.to_matrix().real @ unitary[:, start]
    found = engine.evaluate(excitations, point)
    assert found.energy == pytest.approx(column[start], abs=1e-10)
    np.testing.assert_allclose(found.residuals, [k[:, start] @ column for k in kappas], atol=1e-10)
    weights = engine.weights(excitations, point)
    np.testing.assert_allclose(weights.values, column[weights.determinants] ** 2, atol=1e-10)


@pytest.mark.parametrize("name", MAPPERS)
def test_a_bare_operator_reaches_the_fast_path(name):
    # Nature takes ten seconds to map H6, so only the tapered encodings get that.
    problem = molecule(chain(size := 6 if "tapered" in name else 4, 1.0))
    hamiltonian, _ = set_up(*qubit_problem(problem, MAPPERS[name](problem), "s"))
    assert isinstance(ExactEngine(hamiltonian).space, StringSpace)
    np.testing.assert_allclose(
        hamiltonian.orbital_energies[:size], problem.orbital_energies, atol=1e-6
    )


@pytest.mark.parametrize("name", ["jordan-wigner", "interleaved", "tapered-parity"])
def test_qubit_excitations_agree_between_engines(name):
    problem = qubit_problem(h4(), MAPPERS[name](h4()), qubit_excitations=True)
    hamiltonian, excitations = set_up(*problem)
    point = random_amplitudes(len(excitations))
    found = measured(EstimatorV2(), hamiltonian).evaluate(excitations, point)
    expected = ExactEngine(hamiltonian).evaluate(excitations, point)
    np.testing.assert_allclose(found.residuals, expected.residuals, atol=1e-9)


@given(st.integers(0, 1000), st.sets(st.integers(0, 2)))
def test_random_spin_hamiltonians_agree_between_engines(seed, occupied):
    matrix = np.random.default_rng(seed).normal(size=(8, 8))
    ansatz = PauliAnsatz(3, excitations="full", occupied=sorted(occupied))
    operator = SparsePauliOp.from_operator(matrix + matrix.T, atol=1e-14, rtol=0)
    hamiltonian = Hamiltonian(operator, ansatz._ansatz.reference)
    excitations, point = tuple(ansatz.excitation_list), random_amplitudes(7, seed)
    found = measured(EstimatorV2(), hamiltonian).evaluate(excitations, point)
    expected = ExactEngine(hamiltonian).evaluate(excitations, point)
    np.testing.assert_allclose(found.residuals, expected.residuals, atol=1e-9)
