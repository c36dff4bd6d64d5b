"""Density matrices and CI vectors, against the energy and against PySCF's FCI."""

import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyscf import fci
from qiskit_aer.primitives import EstimatorV2, SamplerV2
from qiskit_nature.second_q.algorithms import GroundStateEigensolver
from qiskit_nature.second_q.drivers import PySCFDriver
from qiskit_nature.second_q.properties import ElectronicDensity

from qiskit_pqe import PQE, PauliAnsatz, PQEResult, solve
from qiskit_pqe.interop.integrals import from_nature
from tests.molecules import MAPPERS, h2, h4, molecule, qubit_problem
from tests.primitives import WatchedEstimator

BENT = "H 0 0 0; H 0 0 0.9; H 0.3 0 2"
PROBLEMS = {
    "closed": h4,
    "doublet": lambda: molecule(BENT, spin=1, method="rohf"),
    "unrestricted": lambda: molecule(BENT, spin=1, method="uhf"),
    "triplet": lambda: molecule("N 0 0 0; H 0 0 1.04", "sto3g", spin=2, method="rohf"),
}


def energy_from(problem, one, two):
    integrals = from_nature(problem.hamiltonian.electronic_integrals)
    pairs = np.einsum("kpqrs,kpqrs->k", np.array(integrals.two_body), two)
    return np.vdot(np.array(integrals.one_body), one) + pairs @ [0.5, 1, 0.5]


def blocks(result, **options):
    return result.rdm1(spin_summed=False, **options), result.rdm2(spin_summed=False, **options)


@pytest.mark.filterwarnings("ignore:The ansatz cannot lower")
@settings(max_examples=20)
@given(
    st.sampled_from(list(PROBLEMS)),
    st.sampled_from(["jordan-wigner", "parity-reduced", "bravyi-kitaev", "interleaved"]),
    st.sampled_from(
        [
            {"excitations": "s"},
            {},
            {"qubit_excitations": True},
            {"method": "spqe", "omega": 0.05},
            {"method": "spqe", "growth": "compact"},
        ]
    ),
)
def test_densities_give_the_energy(name, mapper, options):
    problem = PROBLEMS[name]()
    result = solve(problem, mapper=MAPPERS[mapper], **options).raw_result
    assert energy_from(problem, *blocks(result)) == pytest.approx(result.eigenvalue, abs=1e-9)


@pytest.mark.parametrize("name", PROBLEMS)
@pytest.mark.parametrize("qubit_excitations", [False, True])
def test_at_full_rank_they_are_those_of_fci(name, qubit_excitations, tmp_path):
    problem = PROBLEMS[name]()
    mapper = MAPPERS["tapered-parity"] if name == "closed" else None
    options = {"mapper": mapper, "qubit_excitations": qubit_excitations}
    solve(problem, excitations="full", tol=1e-10, **options).raw_result.save(tmp_path / "r.json")
    result = PQEResult.load(tmp_path / "r.json")
    integrals = from_nature(problem.hamiltonian.electronic_integrals)
    shape = (integrals.num_orbitals, problem.num_particles)
    vector = fci.direct_uhf.kernel(integrals.one_body, integrals.two_body, *shape, tol=1e-14)[1]
    found = result.ci_vector()
    np.testing.assert_allclose(found * np.sign(np.vdot(found, vector)), vector, atol=1e-7)
    one, two = fci.direct_spin1.make_rdm12(vector, *shape)
    np.testing.assert_allclose(result.rdm1(), one, atol=1e-7)
    np.testing.assert_allclose(result.rdm2(), two, atol=1e-7)


@pytest.mark.parametrize(("name", "mapper"), [("closed", "tapered"), ("unrestricted", "parity")])
def test_on_an_estimator_they_are_measured_once_and_only_on_request(name, mapper, tmp_path):
    problem, estimator = PROBLEMS[name](), WatchedEstimator()
    result = solve(problem, estimator=estimator, mapper=MAPPERS[mapper], tol=1e-2).raw_result
    jobs = len(estimator.calls)
    result.save(path := tmp_path / "result.json")
    simulated = blocks(result, simulate=True)
    for without in (PQEResult.load(path), pickle.loads(pickle.dumps(result))):
        with pytest.raises(ValueError, match="simulate=True"):
            without.rdm1()
        np.testing.assert_allclose(without.rdm1(simulate=True), simulated[0].sum(axis=0))
    assert len(estimator.calls) == jobs

    measured = blocks(result)
    assert len(estimator.calls) == jobs + 2
    result.save(path)
    for found in (measured, blocks(result), blocks(PQEResult.load(path))):
        for block, expected in zip(found, simulated, strict=True):
            np.testing.assert_allclose(block, expected, atol=1e-9)
    assert len(estimator.calls) == jobs + 2
    assert energy_from(problem, *measured) == pytest.approx(result.eigenvalue, abs=1e-9)


def test_on_a_sampler_they_have_shot_noise():
    result = solve(h2(), sampler=SamplerV2(seed=1), accuracy=5e-3).raw_result
    error = np.abs(result.rdm2() - result.rdm2(simulate=True)).max()
    assert 1e-6 < error < 0.05


def test_measuring_them_keeps_to_the_budget():
    spent = solve(h2(), estimator=EstimatorV2()).raw_result.circuit_evals
    result = solve(h2(), estimator=EstimatorV2(), max_circuits=spent + 2).raw_result
    with pytest.raises(ValueError, match="budget"):
        result.rdm2()


def test_spins_have_none():
    result = PQE(None, PauliAnsatz(2)).run(qubit_problem(h2(), MAPPERS["parity-reduced"](h2()))[0])
    for method in (result.rdm1, result.rdm2, result.ci_vector):
        with pytest.raises(ValueError, match="no orbitals"):
            method()


@pytest.mark.parametrize("way", ["solve", "exact", "aer"])
def test_natures_electronic_density(way):
    problem = PySCFDriver(atom="He 0 0 0; H 0 0 0.9", charge=1).run()
    occupations = (problem.orbital_occupations, problem.orbital_occupations_b)
    problem.properties.electronic_density = ElectronicDensity.from_orbital_occupation(*occupations)
    mapper = MAPPERS["jordan-wigner"](None)
    solver = PQE(EstimatorV2() if way == "aer" else None, qubit_problem(problem, mapper)[1])
    found = (
        solve(problem) if way == "solve" else GroundStateEigensolver(mapper, solver).solve(problem)
    )
    one, two = blocks(found.raw_result, simulate=True)
    assert abs(one[0, 0, 1]) > 1e-3
    np.testing.assert_allclose(found.electronic_density.alpha["+-"], one[0], atol=1e-8)
    mixed = found.electronic_density.beta_alpha["++--"]
    np.testing.assert_allclose(mixed, two[1].transpose(0, 2, 3, 1), atol=1e-8)
