"""Spin and lattice models against dense matrices."""

import numpy as np
import pytest
from qiskit_aer.primitives import EstimatorV2
from qiskit_nature.second_q.hamiltonians import FermiHubbardModel, HeisenbergModel, IsingModel
from qiskit_nature.second_q.hamiltonians.lattices import BoundaryCondition, LineLattice
from qiskit_nature.second_q.mappers import JordanWignerMapper, LogarithmicMapper
from qiskit_nature.second_q.problems import LatticeModelProblem

from qiskit_pqe import PQE, ConvergenceWarning, PauliAnsatz, solve
from tests.primitives import WatchedEstimator


def line(size, coupling=1.0, *, ring=False):
    ends = BoundaryCondition.PERIODIC if ring else BoundaryCondition.OPEN
    return LineLattice(size, coupling, 0.0, ends)


def qubits(model):
    return LogarithmicMapper().map(model.second_q_op())


def ground(model):
    return np.linalg.eigvalsh(qubits(model).to_matrix())[0]


MODELS = {
    "dimer": (HeisenbergModel(line(2)), -0.75),
    "XY chain": (HeisenbergModel(line(6), (1, 1, 0)), -1.746980),
    "ring": (HeisenbergModel(line(6, ring=True)), -2.802776),
    "frustrated ring": (HeisenbergModel(line(5, ring=True)), -1.868034),
    "ferromagnet": (HeisenbergModel(line(6), (-1, -1, -1)), -1.25),
}


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize(
    "options", [{"excitations": "full"}, {"method": "spqe"}, {"method": "spqe", "search": True}]
)
def test_spin_models_reach_their_ground_state(name, options):
    model, energy = MODELS[name]
    assert ground(model) == pytest.approx(energy, abs=1e-6)
    assert solve(LatticeModelProblem(model), **options).groundenergy == pytest.approx(
        energy, abs=1e-6
    )


@pytest.mark.parametrize("field", [0.3, 0.8, 1.2, 1.7, 2.5])
def test_the_search_finds_the_magnetisation_in_a_field(field):
    model = HeisenbergModel(line(6), (1, 1, 1), (0, 0, field))
    result = solve(LatticeModelProblem(model), excitations="full", search=True)
    assert result.groundenergy == pytest.approx(ground(model), abs=1e-6)


@pytest.mark.parametrize("name", ["dimer", "XY chain"])
def test_a_polarised_ansatz_is_told_where_to_start(name):
    model = MODELS[name][0]
    size = model.register_length
    solver = PQE(None, PauliAnsatz(size, excitations="full"))
    with pytest.warns(ConvergenceWarning, match=r"not the ground state.*occupied=\(0"):
        solver.compute_minimum_eigenvalue(qubits(model))
    with pytest.warns(ConvergenceWarning, match="not the ground state"):
        kept = solve(LatticeModelProblem(model), occupied=())
    assert kept.groundenergy == pytest.approx(qubits(model).to_matrix()[0, 0].real)


def test_a_checkpoint_from_the_polarised_start_is_not_paid_for_again(tmp_path):
    model, path = IsingModel(LineLattice(3, 0.4, 1.0)), tmp_path / "run.json"
    options = {"excitations": "full", "checkpoint": path}
    first = solve(LatticeModelProblem(model), occupied=(), estimator=WatchedEstimator(), **options)
    again = solve(LatticeModelProblem(model), estimator=(idle := WatchedEstimator()), **options)
    assert not idle.calls and again.groundenergy == first.groundenergy
    assert again.groundenergy == pytest.approx(ground(model), abs=1e-7)


def test_a_given_ansatz_is_used_for_spins():
    ansatz = PauliAnsatz(2, occupied=[1], excitations="d")
    result = solve(LatticeModelProblem(MODELS["dimer"][0]), ansatz=ansatz, estimator=EstimatorV2())
    assert result.groundenergy == pytest.approx(-0.75)
    assert result.raw_result.excitations == [((1,), (0,))]


def test_the_hubbard_ring_with_an_open_shell():
    model = FermiHubbardModel(line(6, -1.0, ring=True), 4.0)
    states = np.arange(4096)
    counts = [np.bitwise_count(states & mask) for mask in (0x555, 0xAAA)]
    sector = np.flatnonzero((counts[0] == 2) & (counts[1] == 2))
    matrix = JordanWignerMapper().map(model.second_q_op()).to_matrix(sparse=True)
    exact = np.linalg.eigvalsh(matrix[sector][:, sector].toarray())[0]
    assert exact == pytest.approx(-4.698355, abs=1e-6)
    options = {"num_particles": (2, 2), "excitations": "full"}
    with pytest.warns(ConvergenceWarning, match="triplet.*search=True"):
        solve(LatticeModelProblem(model), **options)
    found = solve(LatticeModelProblem(model), search=True, **options)
    assert found.groundenergy == pytest.approx(exact, abs=1e-7)
