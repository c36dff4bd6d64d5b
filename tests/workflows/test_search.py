"""Which state a run ends in, against the lowest eigenvalue of PySCF's FCI matrix."""

import warnings
from functools import cache

import numpy as np
import pytest
from pyscf import gto, mcscf, scf
from qiskit.quantum_info import SparsePauliOp, Statevector
from qiskit_aer.primitives import EstimatorV2
from qiskit_nature.second_q.mappers import JordanWignerMapper, ParityMapper
from qiskit_nature.second_q.transformers import ActiveSpaceTransformer

from benchmarks.states import diatomic, diatomics, lowest_eigenvalue
from qiskit_pqe import (
    DUCC,
    CheckpointError,
    ConvergenceWarning,
    PQEResult,
    estimate_cost,
    solve,
)
from qiskit_pqe.ci.screening import THOROUGH, screen_states
from qiskit_pqe.formats import Geometry, molecule_problem
from qiskit_pqe.interop.problems import to_problem
from qiskit_pqe.solvers.options import RunOptions
from qiskit_pqe.workflows.reference import prepare
from qiskit_pqe.workflows.state_search.seeds import seeds_of
from tests.molecules import MAPPERS, beh2, chain, h2, h4, molecule
from tests.primitives import WatchedEstimator

CHEMICAL_ACCURACY = 1.6e-3
CORNERS = 2**0.5 * np.vstack([np.eye(3), -np.eye(3)])


@cache
def built(symbols, *coordinates, **options):
    geometry = Geometry(tuple(symbols.split()), np.reshape(coordinates, (-1, 3)))
    return molecule_problem(geometry, frozen_core=True, **options)


def pair(symbols, distance, **options):
    return built(symbols, 0, 0, 0, 0, 0, distance, **options)


def methylene(**options):
    return built("C H H", 0, 0, 0, 0, 0.989, 0.42, 0, -0.989, 0.42, **options)


def small_methylene():
    return methylene(active_space=(4, 4))


def stretched_hydroxyl():
    """Nature's SCF ends on an excited solution, which lower determinants give away."""
    return molecule("O 0 0 0; H 0 0 2.8", "sto3g", spin=1, method="rohf")


HIDDEN = {
    "O2": (lambda: pair("O O", 1.208), -147.7440816, 2),
    "CH2": (methylene, -38.4718391, 2),
    "BeO": (lambda: pair("Be O", 1.9), -88.2460884, 2),
    "H6": (lambda: built("H H H H H H", *CORNERS.ravel()), -2.8093611, 0),
}


@pytest.mark.parametrize("name", HIDDEN)
def test_a_lower_state_is_warned_of_and_found_by_the_search(name):
    build, energy, spin = HIDDEN[name]
    with pytest.warns(ConvergenceWarning, match="lower state is likely.*search=True"):
        plain = solve(build(), "spqe").raw_result
    assert plain.total_energy > energy + 5e-3 and plain.converged
    found = solve(build(), "spqe", search=True)
    assert found.total_energies[0] == pytest.approx(energy, abs=CHEMICAL_ACCURACY)
    assert found.spin[0] == pytest.approx(spin / 2, abs=0.02)
    (chosen,) = [row for row in found.raw_result.candidates if row.chosen]
    assert (chosen.spin, chosen.energy) == (spin, found.raw_result.total_energy)
    assert min(row.estimate for row in found.raw_result.candidates) > energy - CHEMICAL_ACCURACY


@pytest.mark.parametrize(
    ("symbols", "distance", "spin", "energy"),
    [("Be Be", 1.35, 2, -28.6154145), ("C C", 1.25, 4, -74.4753764)],
)
def test_the_search_starts_from_the_spin_given(symbols, distance, spin, energy):
    result = solve(pair(symbols, distance, spin=spin), "spqe", search=True).raw_result
    assert result.total_energy == pytest.approx(energy, abs=CHEMICAL_ACCURACY)
    assert min(row.spin for row in result.candidates) == spin


# Every 31st case, and those in which the orbitals are made for a state far from the lowest.
SWEEP = [*list(diatomics())[::41], ("Li", "N", 1.3, 1), ("B", "O", 1.8, -1), ("Be", "O", 1.8, 0)]


@pytest.mark.parametrize("case", SWEEP, ids=str)
def test_part_of_the_sweep_over_diatomics(case):
    problem = diatomic(*case)
    energy = solve(problem, "spqe", search=True).total_energies[0]
    assert energy == pytest.approx(lowest_eigenvalue(problem), abs=CHEMICAL_ACCURACY)


@pytest.mark.parametrize(
    "atom", ["N 0 0 0; N 0 0 1.1", beh2(1.33), chain(4, 3.0), chain(6, 2.0), chain(8, 1.5)]
)
def test_a_sound_ground_state_gives_no_warning(atom):
    result = solve(molecule(atom, "sto3g")).raw_result
    assert (result.warnings, result.candidates) == ([], [])


def test_the_search_keeps_the_singlet_of_a_broken_chain():
    # Its few hundred determinants mix spins, and miss more of the singlet than of the triplet.
    problem = molecule(chain(8, 2.0), "sto3g")
    result = solve(problem, search=True).raw_result
    assert result.total_energy == pytest.approx(solve(problem).total_energies[0], abs=1e-6)
    assert [row.spin for row in result.candidates if row.chosen] == [0]


def test_a_run_goes_on_from_a_lower_determinant():
    result = solve(stretched_hydroxyl(), excitations="full").raw_result
    assert result.total_energy == pytest.approx(-74.271217, abs=CHEMICAL_ACCURACY)
    assert "went on" in result.message and result.converged
    assert result.ansatz.reference.num_particles == (5, 4)
    assert max(row.energy or -np.inf for row in result.candidates) > result.total_energy + 0.05


def test_a_given_reference_or_target_is_respected():
    first = list(range(5)), list(range(4))
    for options in ({"target": "lowest"}, {"occupied": first}):
        with pytest.warns(ConvergenceWarning, match="another symmetry"):
            result = solve(stretched_hydroxyl(), **options).raw_result
        assert result.ansatz.reference.is_aufbau and result.total_energy > -74.2
    assert solve(methylene(), target="nearest").spin[0] == pytest.approx(0, abs=0.01)


@pytest.mark.parametrize("search", [False, True])
def test_an_irrep_that_was_asked_for_is_kept(search):
    atom = "C 0 0 0; H 0 0.989 0.42; H 0 -0.989 0.42"
    peer = mcscf.CASCI(scf.RHF(gto.M(atom=atom, symmetry=True, verbose=0)).run(), 6, 6)
    peer.fcisolver.wfnsym = "A2"
    result = solve(methylene(irrep="A2"), "spqe", search=search).raw_result
    assert result.total_energy == pytest.approx(peer.kernel()[0], abs=CHEMICAL_ACCURACY)
    assert {row.irrep for row in result.candidates} == {"A2"}
    with pytest.raises(ValueError, match="asks for the irrep A2"):
        solve(methylene(irrep="A2"), occupied=([0, 1, 2], [0, 1, 2]))


@pytest.mark.parametrize("name", ["parity-reduced", "tapered", "bravyi-kitaev"])
def test_a_tapered_mapper_follows_the_search(name):
    problem = small_methylene()
    options = {"excitations": "full", "mapper": MAPPERS[name], "estimator": EstimatorV2()}
    result = solve(problem, search=True, **options)
    assert result.total_energies[0] == pytest.approx(lowest_eigenvalue(problem), abs=1e-6)
    assert result.total_angular_momentum[0] == pytest.approx(2, abs=1e-4)


@pytest.mark.parametrize("name", ["jordan-wigner", "tapered-interleaved-bk"])
def test_a_seed_prepares_its_state(name):
    problem = molecule(chain(4, 2.5))
    prepared = prepare(to_problem(problem), RunOptions(method="spqe", mapper=MAPPERS[name]))
    state = screen_states(prepared.hamiltonian, THOROUGH, "same").own
    *_, seed = seeds_of(state, prepared.reference, exact=True)
    ansatz = DUCC(4, (2, 2), MAPPERS[name](problem), excitations=list(seed))
    vector = Statevector(ansatz.assign_parameters(ansatz.ansatz.signs * list(seed.values()))).data
    encoding = prepared.reference.encoding
    signed = state.coefficients * encoding.phases(state.determinants)
    assert abs(vector[encoding.encode(state.determinants)] @ signed) > 0.995


def test_a_device_pays_only_for_close_candidates():
    searching, direct = WatchedEstimator(), WatchedEstimator()
    problem = small_methylene()
    result = solve(problem, search=True, estimator=searching).raw_result
    solved = [row for row in result.candidates if row.energy is not None]
    assert len(solved) == 1 < len(result.candidates)
    solve(problem, occupied=solved[0].occupied, estimator=direct)
    assert searching.finished <= direct.finished
    cost = estimate_cost(problem, search=True, estimator=direct)
    assert cost.num_amplitudes == len(result.excitations)


def two_runs(**options):
    """The reference has the wrong irrep, so a second run is needed."""
    return solve(going_on(), **options).raw_result


@cache
def going_on():
    return ActiveSpaceTransformer((3, 2), 4).transform(stretched_hydroxyl())


def test_one_checkpoint_serves_all_runs(tmp_path):
    whole, rest = WatchedEstimator(), WatchedEstimator()
    expected = two_runs(estimator=whole, tol=1e-3)
    assert sum(row.energy is not None for row in expected.candidates) > 1
    first = WatchedEstimator(faults={whole.finished - 2: KeyboardInterrupt()})
    options = {"checkpoint": tmp_path / "run.json", "tol": 1e-3}
    with pytest.raises(KeyboardInterrupt):
        two_runs(estimator=first, **options)
    assert two_runs(estimator=rest, **options).eigenvalue == pytest.approx(expected.eigenvalue)
    assert first.finished + rest.finished == whole.finished


def test_one_budget_serves_all_runs():
    needed = two_runs(estimator=EstimatorV2(), tol=1e-3).circuit_evals
    for budget in (needed - 1, needed * 2 // 3):
        with pytest.warns(ConvergenceWarning, match="budget"):
            result = two_runs(estimator=EstimatorV2(), tol=1e-3, max_circuits=budget)
        assert result.circuit_evals <= budget


def test_search_may_be_added_to_a_call_that_has_a_checkpoint(tmp_path):
    options = {"checkpoint": tmp_path / "run.json", "tol": 1e-4}
    with pytest.warns(ConvergenceWarning):
        solve(methylene(), **options)
    result = solve(methylene(), search=True, **options).raw_result
    assert result.total_energy == pytest.approx(
        lowest_eigenvalue(methylene()), abs=CHEMICAL_ACCURACY
    )
    with pytest.raises(CheckpointError):
        solve(h2(), search=True, **options)


def test_candidates_are_stored(tmp_path):
    result = solve(small_methylene(), search=True).raw_result
    result.save(tmp_path / "result.json")
    assert PQEResult.load(tmp_path / "result.json").candidates == result.candidates
    assert result.candidates[0].label == "triplet B1"


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"occupied": ([0], [1])}, "occupied= fixes"),
        ({"target": "nearest"}, "nearest"),
        ({"excitations": [((0,), (1,))]}, "excitations= fixes"),
        ({"ansatz": DUCC(2, (1, 1), JordanWignerMapper())}, "circuit fixes"),
        ({"mapper": ParityMapper((1, 1)), "aux_operators": {"z": SparsePauliOp("ZZ")}}, "sector"),
    ],
)
def test_what_contradicts_a_search_is_refused(options, cause):
    with pytest.raises(ValueError, match=cause):
        solve(h2(), search=True, **options)


def test_a_given_ansatz_is_used_or_refused():
    doubles = DUCC(4, (2, 2), ParityMapper((2, 2)), excitations="d")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        given = solve(h4(), ansatz=doubles).raw_result
    assert given.optimal_circuit.num_qubits == 6
    assert given.eigenvalue == pytest.approx(solve(h4(), excitations="d").raw_result.eigenvalue)
    for problem, options, cause in (
        (h2(), {}, "2 orbitals"),
        (h4(), {"excitations": "sdt"}, "finished circuit"),
        (h4(), {"mapper": JordanWignerMapper()}, "another mapper"),
        (h4(), {"num_particles": (3, 1)}, "electrons"),
    ):
        with pytest.raises(ValueError, match=cause):
            solve(problem, ansatz=doubles, **options)


def test_a_mapper_from_a_function_follows_the_reference():
    options = {"occupied": ([0], [1]), "target": "nearest"}
    tapered = solve(h2(), mapper=MAPPERS["tapered"], excitations=[], **options)
    assert tapered.raw_result.optimal_circuit.num_qubits == 1
    assert tapered.total_energies == pytest.approx(
        solve(h2(), excitations=[], **options).total_energies
    )
