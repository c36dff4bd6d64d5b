"""Coupled anharmonic oscillators, against their matrix in the product basis."""

from functools import reduce

import numpy as np
import pytest
from qiskit_aer.primitives import EstimatorV2
from qiskit_nature.second_q.algorithms import GroundStateEigensolver
from qiskit_nature.second_q.circuit.library import UVCCSD, VSCF
from qiskit_nature.second_q.formats.watson import WatsonHamiltonian
from qiskit_nature.second_q.formats.watson_translator import watson_to_problem
from qiskit_nature.second_q.mappers import DirectMapper
from qiskit_nature.second_q.problems import HarmonicBasis

from qiskit_pqe import PQE, PQEResult, solve
from tests.molecules import exact_energy


def oscillators(modals):
    """Wavenumbers like those of a small molecule."""
    size = len(modals)
    quadratic = np.diag([350.0, 640.0, 880.0][:size])
    cubic, quartic = np.zeros((size,) * 3), np.zeros((size,) * 4)
    cubic[1, 0, 0], cubic[1, 1, 1], quartic[0, 0, 0, 0], quartic[-1, -1, 0, 0] = -90, -15, 5, 4
    cubic[-1, 1, 0] += 30
    problem = watson_to_problem(
        WatsonHamiltonian(quadratic, cubic, quartic, -quadratic), HarmonicBasis(modals)
    )
    return problem


def lowest_level(problem):
    """Diagonalise in the states with one modal for each mode, without any mapper."""
    matrix = 0
    for ladders, coefficient in problem.hamiltonian.second_q_op().terms():
        factors = [np.eye(count) for count in problem.num_modals]
        offsets = np.cumsum([0, *problem.num_modals])
        for (_, row), (_, column) in zip(ladders[::2], ladders[1::2], strict=True):
            mode = np.searchsorted(offsets, row, side="right") - 1
            basis = np.eye(problem.num_modals[mode])
            factors[mode] = factors[mode] @ np.outer(*basis[[row, column] - offsets[mode]])
        matrix = matrix + coefficient * reduce(np.kron, factors)
    return np.linalg.eigvalsh(matrix)[0]


@pytest.mark.parametrize("estimator", [None, EstimatorV2()], ids=["exact", "aer"])
@pytest.mark.parametrize("modals", [[2, 2], [3, 3]], ids=str)
def test_uvccsd_in_place_of_vqe(modals, estimator):
    problem, mapper = oscillators(modals), DirectMapper()
    ansatz = UVCCSD(modals, mapper, initial_state=VSCF(modals, mapper))
    found = GroundStateEigensolver(mapper, PQE(estimator, ansatz, tol=1e-3)).solve(problem)
    assert found.groundenergy == pytest.approx(lowest_level(problem), abs=1e-6)
    assert found.raw_result.reference_energy > found.groundenergy + 0.1
    assert found.raw_result.ansatz.excitations == solve(problem).raw_result.ansatz.excitations
    np.testing.assert_allclose(found.num_occupied_modals_per_mode, 1)


def test_solve_builds_the_same_ansatz(tmp_path):
    modals, mapper = [2, 2, 2], DirectMapper()
    problem = oscillators(modals)
    operator = mapper.map(problem.hamiltonian.second_q_op())
    ansatz = UVCCSD(modals, mapper, initial_state=VSCF(modals, mapper))
    expected, found = PQE(None, ansatz).run(operator), solve(problem).raw_result
    assert found.amplitudes == pytest.approx(expected.amplitudes, abs=1e-7)
    assert found.eigenvalue > lowest_level(problem) + 1e-6
    assert solve(problem, excitations="full").groundenergy == pytest.approx(lowest_level(problem))
    found.save(tmp_path / "result.json")
    loaded = PQEResult.load(tmp_path / "result.json")
    energy = exact_energy(loaded.optimal_circuit, loaded.optimal_point, operator)
    assert energy == pytest.approx(found.eigenvalue)
    with pytest.raises(ValueError, match="method='pqe'"):
        solve(problem, "spqe")
