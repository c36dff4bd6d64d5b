"""Several states, and a chosen spin, against the dense diagonalisation of PySCF's FCI matrix."""

import pickle
import warnings
from functools import cache
from math import comb
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyscf import fci
from qiskit.quantum_info import SparsePauliOp
from qiskit_nature.second_q.hamiltonians import FermiHubbardModel, HeisenbergModel
from qiskit_nature.second_q.hamiltonians.lattices import BoundaryCondition, LineLattice
from qiskit_nature.second_q.operators import FermionicOp
from qiskit_nature.second_q.problems import LatticeModelProblem

from qiskit_pqe import ConvergenceWarning, Geometry, PQEResult, molecule_problem, scan, solve
from qiskit_pqe.chemistry.properties import DIPOLES
from qiskit_pqe.interop.problems import to_problem
from tests.molecules import MAPPERS, beh2, chain, h2, h4, molecule

WATER = "O 0 0 0.1173; H 0 0.7572 -0.4692; H 0 -0.7572 -0.4692"
EXACT = {"excitations": "full", "tol": 1e-9}
GROWN = {"method": "spqe", "accuracy": 1e-3}


@cache
def build(atom, **options):
    rows = [line.split() for line in atom.split(";")]
    geometry = Geometry([row[0] for row in rows], [tuple(map(float, row[1:])) for row in rows])
    return molecule_problem(geometry, **options)


@cache
def spin_matrix(size, alpha, beta):
    """S² = S₋S₊ + Sz (Sz + 1), from PySCF's tables of creation operators."""

    def creation(electrons):
        table = fci.cistring.gen_cre_str_index(range(size), electrons)
        matrices = np.zeros((size, comb(size, electrons + 1), len(table)))
        matrices[table[..., 0], table[..., 2], np.arange(len(table))[:, None]] = table[..., 3]
        return matrices

    projection = (alpha - beta) / 2
    square = projection * (projection + 1) * np.eye(comb(size, alpha) * comb(size, beta))
    if alpha == size or not beta:
        return square
    raising = sum(map(np.kron, creation(alpha), creation(beta - 1).transpose(0, 2, 1)))
    return square + raising.T @ raising


def dense(problem, electrons=None, spin_sq=None):
    """All states, or those of one spin. A little of S² keeps degenerate spins apart."""
    problem = to_problem(problem)
    shape = problem.num_orbitals, electrons or problem.num_particles
    one, two = problem.operator.one_body[0], problem.operator.two_body[0]
    order, matrix = fci.direct_spin1.pspace(one, two, *shape, np=5000)
    matrix = matrix[np.ix_(*[np.argsort(order)] * 2)]
    spin = spin_matrix(shape[0], *shape[1])
    vectors = np.linalg.eigh(matrix + 1e-9 * spin)[1].T
    squares = np.sum(vectors @ spin * vectors, axis=1)
    kept = slice(None) if spin_sq is None else abs(squares - spin_sq) < 0.1
    vectors = vectors[kept]
    energies = np.sum(vectors @ matrix * vectors, axis=1) + problem.offset
    return SimpleNamespace(energies=energies, squares=squares[kept], vectors=vectors, shape=shape)


@st.composite
def small_molecules(draw):
    """Three to six hydrogen atoms in a line, a plane or space, with any charge and spin.

    With six, the small CI that starts the search no longer holds all determinants.
    """
    count, axes = draw(st.sampled_from([6, 3, 4, 5, 6])), draw(st.integers(1, 3))
    rng = np.random.default_rng(draw(st.integers(0, 2**16)))
    sites = rng.uniform(-0.6, 0.6, (count, 3)) * (np.arange(3) < axes)
    sites[:, 0] = np.cumsum(rng.uniform(0.7, 1.5, count))
    charge = draw(st.integers(0, 1))
    spin = (count - charge) % 2 + 2 * draw(st.integers(0, int(count > 3)))
    atom = "; ".join("H {} {} {}".format(*site) for site in sites)
    return build(atom, charge=charge, spin=spin)


@settings(max_examples=15)
@given(small_molecules(), st.integers(1, 6), st.sampled_from([None, 0, 1]))
def test_full_rank_is_exact(problem, count, above):
    projection = (problem.num_alpha - problem.num_beta) / 2
    spin_sq = None if above is None else (projection + above) * (projection + above + 1)
    exact = dense(problem, spin_sq=spin_sq)
    if not (count := min(count, len(exact.energies))):
        with pytest.raises(ValueError, match="no state with"):
            solve(problem, spin_sq=spin_sq)
        return
    result = solve(problem, states=count, spin_sq=spin_sq, **EXACT)
    states = result.raw_result.states
    np.testing.assert_allclose(result.total_energies, exact.energies[:count], atol=1e-7, rtol=0)
    np.testing.assert_allclose([s.spin_square for s in states], exact.squares[:count], atol=1e-7)
    axes = [to_problem(problem).properties[name].matrices[0] for name in DIPOLES]
    for state, vector in zip(states[1:], exact.vectors[1:], strict=False):
        density = fci.direct_spin1.trans_rdm1(exact.vectors[0], vector, *exact.shape)
        dipole = np.tensordot(axes, density)
        sign = 1 if dipole @ state.transition_dipole > 0 else -1
        np.testing.assert_allclose(sign * state.transition_dipole, dipole, atol=1e-7)
        strength = 2 / 3 * (state.energy - states[0].energy) * dipole @ dipole
        assert state.oscillator_strength == pytest.approx(strength, abs=1e-7)


@pytest.mark.filterwarnings("ignore:The error radius is large")
@pytest.mark.parametrize(
    ("atom", "active", "errors"),
    [  # Millihartree, from an independent script with another order of the operators.
        ("Li 0 0 0; H 0 0 1.6", None, [0.01, 0.03, 0.12, 0.03, 0.03]),
        (WATER, (8, 6), [0.10, 0.59, 0.35, 0.15, 0.72]),
        (beh2(1.33), (4, 6), [0.37, 1.26, 1.26, 1.94, 1.94]),
        ("N 0 0 0; N 0 0 1.1", (6, 6), [0.41, 0.69, 2.44, 2.45, 2.88]),
        (chain(4, 1.0), None, [0.09, 1.32, 1.18, 11.45, 0.32]),
        (chain(6, 1.0), None, [0.64, 3.47, 2.35, 20.48, 1.24]),
    ],
)
def test_singles_and_doubles_and_their_growth(atom, active, errors):
    problem = build(atom, active_space=active)
    exact = dense(problem).energies[:5]
    found = solve(problem, states=5).total_energies
    np.testing.assert_allclose(1e3 * (found - exact), errors, atol=0.3)
    grown = solve(problem, states=5, **GROWN).total_energies - exact
    assert grown.min() > -1e-9 and grown.max() < 1e-3


def test_growth_finds_the_high_spins_of_a_broken_bond():
    problem = build("N 0 0 0; N 0 0 2.0", active_space=(6, 6))
    exact, result = dense(problem), solve(problem, states=5, **GROWN)
    np.testing.assert_allclose(result.total_energies, exact.energies[:5], atol=1e-3, rtol=0)
    assert [state.spin for state in result.raw_result.states[:3]] == [0, 2, 4]
    with pytest.warns(ConvergenceWarning) as caught:
        solve(problem, states=5)
    assert {"large_radius", "missing_state"} <= {w.message.diagnostic.code for w in caught}


def test_a_large_radius_is_named_and_bounds_the_error():
    with pytest.warns(ConvergenceWarning, match="large for state 3 .*accuracy=0.001"):
        states = solve(h4(), states=5).raw_result.states
    exact = dense(h4())
    for state in states:
        weights = (exact.vectors @ state.ci_vector().ravel()) ** 2
        variance = weights @ (exact.energies - state.energy) ** 2
        assert state.error_radius == pytest.approx(np.sqrt(variance), abs=1e-8)


@pytest.mark.parametrize(
    ("atom", "active", "degeneracy"),
    [
        ("O 0 0 0; O 0 0 1.21", (8, 6), 2),
        ("N 0 0 0; H 0 0 1.04", (6, 5), 2),
        ("C 0 0 0; H 0 0.99 0.42; H 0 -0.99 0.42", (6, 6), 1),
    ],
)
@pytest.mark.parametrize("spin", [0, 2])
def test_the_singlet_above_a_triplet(atom, active, degeneracy, spin):
    problem = build(atom, active_space=active, spin=spin)
    exact = dense(problem, (active[0] // 2,) * 2, spin_sq=0)
    result = solve(problem, spin_sq=0, **GROWN)
    raw = result.raw_result
    assert -1e-9 < raw.total_energy - exact.energies[0] < 1e-3
    assert result.total_energies == pytest.approx([raw.total_energy])
    assert result.total_angular_momentum == pytest.approx([0], abs=0.01)
    assert np.sum((exact.vectors[:degeneracy] @ raw.ci_vector().ravel()) ** 2) > 0.995
    integrals = to_problem(problem).operator
    energy = np.vdot(integrals.one_body[0], raw.rdm1())
    energy += np.vdot(integrals.two_body[0], raw.rdm2()) / 2
    assert energy == pytest.approx(raw.eigenvalue, abs=1e-9)


@pytest.mark.parametrize(("spin_sq", "electrons"), [(20, (8, 0)), (12, (7, 1))])
def test_growth_reaches_a_spin_far_above_the_low_determinants(spin_sq, electrons):
    problem = build(chain(8, 1.2))
    error = solve(problem, spin_sq=spin_sq, **GROWN).total_energies[0]
    error -= dense(problem, electrons).energies[0]
    assert -1e-9 < error < 1e-3


def test_a_state_of_another_irrep_gives_the_result_its_properties():
    problem = build(WATER, active_space=(8, 6))
    result = solve(problem, spin_sq=2, **EXACT)
    everything = solve(problem, states=2, **EXACT)
    assert result.raw_result.states[0].label == "triplet B1"
    assert "0% of state 0" in result.raw_result.message
    assert result.total_dipole_moment[0] == pytest.approx(everything.total_dipole_moment[1])
    assert everything.total_angular_momentum == pytest.approx([0, 2], abs=1e-9)
    state = everything.raw_result.states[1]
    np.testing.assert_allclose(result.raw_result.rdm1(), state.rdm1(), atol=1e-7)


@pytest.mark.parametrize("irrep", ["A1", "B1", "A2"])
def test_one_irrep(irrep):
    everything = solve(build(WATER, active_space=(8, 6)), states=12, **EXACT).raw_result.states
    wanted = [state.energy for state in everything if state.irrep == irrep][:2]
    result = solve(build(WATER, active_space=(8, 6), irrep=irrep), states=2, **EXACT)
    assert result.total_energies == pytest.approx(wanted, abs=1e-8)


def test_degenerate_states_all_appear():
    result = solve(build("Li 0 0 0; H 0 0 1.6"), states=5).raw_result
    assert {state.label for state in result.states[3:]} == {"triplet B1", "triplet B2"}
    assert result.states[3].energy == pytest.approx(result.states[4].energy, abs=1e-5)
    cut = solve(build("Li 0 0 0; H 0 0 1.6"), states=4, **EXACT).raw_result
    assert "State 3 is degenerate" in cut.message


def test_the_reference_leads_its_degenerate_partner():
    problem = build("O 0 0 0; H 0 0 0.97", spin=1)
    plain, result = (
        solve(problem, **EXACT).raw_result,
        solve(problem, spin_sq=0.75, **EXACT).raw_result,
    )
    np.testing.assert_allclose(result.rdm1(), plain.rdm1(), atol=1e-7)


def test_a_tight_accuracy_and_a_limit_on_the_rank():
    problem = build(chain(6, 1.0))
    result = solve(problem, "spqe", states=2, accuracy=1e-6)
    np.testing.assert_allclose(
        result.total_energies, dense(problem).energies[:2], atol=1e-6, rtol=0
    )
    with pytest.warns(ConvergenceWarning, match="max_rank leaves states with errors"):
        solve(problem, states=2, max_rank=2, **GROWN)


def test_degenerate_spins_are_told_apart():
    problem = build("H 0 0 0; H 0 0 0.8; H 0 0 30; He 0 0 60; H 0 0 90")
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        states = solve(problem, states=2, **EXACT).raw_result.states
    assert sorted(state.spin_square for state in states) == pytest.approx([0, 2], abs=1e-7)


def test_transition_densities_give_the_hamiltonian():
    problem = build(chain(3, 1.0), spin=1)
    states = solve(problem, states=3, **EXACT).raw_result.states
    converted = to_problem(problem)
    one, two = converted.operator.one_body[0], converted.operator.two_body[0]
    matrix = [
        [
            np.vdot(one, a.transition_rdm1(b)) + np.vdot(two, a.transition_rdm2(b)) / 2
            for b in states
        ]
        for a in states
    ]
    expected = np.diag([state.energy - converted.offset for state in states])
    np.testing.assert_allclose(matrix, expected, atol=1e-8)
    vectors = states[0].ci_vector(), states[1].ci_vector()
    theirs = fci.direct_spin1.trans_rdm1(*vectors, 3, (2, 1))
    np.testing.assert_allclose(states[0].transition_rdm1(states[1]), theirs, atol=1e-12)


@pytest.mark.parametrize("mapper", ["parity-reduced", "tapered"])
def test_a_reduced_mapper_still_gives_all_irreps(mapper):
    number = {"n0": FermionicOp({"+_0 -_0": 1.0}, num_spin_orbitals=4)}
    result = solve(h2(), mapper=MAPPERS[mapper](h2()), states=4, aux_operators=number)
    assert result.total_energies == pytest.approx(dense(h2()).energies)
    occupations = [values["n0"] for values in result.aux_operators_evaluated]
    assert occupations[1:3] == pytest.approx([0.5, 0.5])


def test_unrestricted_orbitals_give_states_but_no_choice_of_spin():
    problem = molecule(chain(3, 1.3), spin=1, method="uhf")
    exact = dense(molecule(chain(3, 1.3), spin=1, method="rohf"))
    result = solve(problem, states=3, **EXACT)
    assert result.total_energies == pytest.approx(exact.energies[:3], abs=1e-7)
    assert [s.spin_square for s in result.raw_result.states] == pytest.approx(exact.squares[:3])
    with pytest.raises(ValueError, match="same orbitals"):
        solve(problem, spin_sq=0.75)


def test_the_hubbard_dimer():
    lattice = LineLattice(2, boundary_condition=BoundaryCondition.OPEN)
    problem = LatticeModelProblem(FermiHubbardModel(lattice.uniform_parameters(-1, 0), 3))
    result = solve(problem, num_particles=(1, 1), states=4)
    assert result.eigenvalues == pytest.approx([-1, 0, 3, 4], abs=1e-8)
    assert [state.spin for state in result.raw_result.states] == [0, 2, 0, 0]


def test_search_chooses_the_electrons():
    problem = build("N 0 0 0; H 0 0 1.04", active_space=(6, 5), spin=0)
    result = solve(problem, search=True, states=2, **EXACT)
    assert result.total_energies == pytest.approx(dense(problem, (4, 2)).energies[:2])


@pytest.mark.parametrize(("options", "count"), [({}, 4), ({"spin_sq": 0}, 3), ({"spin_sq": 2}, 1)])
@pytest.mark.parametrize("method", ["pqe", "spqe"])
def test_more_states_than_exist(options, count, method):
    with pytest.warns(ConvergenceWarning, match=f"only {count} state"):
        result = solve(h2(), method, states=9, **options)
    assert result.total_energies == pytest.approx(dense(h2(), **options).energies)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"states": 0}, "positive integer"),
        ({"spin_sq": 1}, "2 for a triplet"),
        ({"spin_sq": 0.75}, "values are 0, 2"),
        ({"spin_sq": 6}, "values are 0, 2"),
        ({"spin_sq": 0, "num_particles": (2, 0)}, "values are 2"),
        ({"spin_sq": 0, "search": True}, "chooses the spin"),
        ({"states": 2, "correction": "epstein-nesbet"}, "own state"),
        ({"states": 2, "qubit_excitations": True}, "fermionic"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        solve(h2(), **options)


def test_an_operator_on_tapered_qubits_is_refused():
    with pytest.raises(ValueError, match="leaves the sector"):
        mapper, operator = MAPPERS["tapered"](h2()), SparsePauliOp("Z")
        solve(h2(), mapper=mapper, states=2, aux_operators={"z": operator})


def test_a_large_problem_is_refused_before_its_run():
    problem, calls = build("N 0 0 0; N 0 0 1.1", basis="cc-pvdz"), []
    with pytest.raises(ValueError, match="search for the states needs .* GiB"):
        solve(problem, states=2, callback=lambda *arguments: calls.append(arguments))
    assert not calls


def test_spin_models_are_refused():
    with pytest.raises(ValueError, match="is for electrons"):
        solve(LatticeModelProblem(HeisenbergModel(LineLattice(3))), states=2)


def test_a_spin_beyond_the_rank_is_refused():
    with pytest.raises(ValueError, match="no state with spin_sq=12.*higher rank"):
        solve(build(chain(6, 1.0)), spin_sq=12)


def test_states_are_printed_and_stored(tmp_path):
    result = solve(build(WATER, active_space=(8, 6)), states=3).raw_result
    row = str(result).splitlines()[-1].split()
    assert row[:3] == ["2", "singlet", "B1"] and row[4] == "12.461"
    assert "12.461" in result._repr_html_()
    result.save(tmp_path / "states.json")
    for copy in (PQEResult.load(tmp_path / "states.json"), pickle.loads(pickle.dumps(result))):
        assert str(copy) == str(result)
        assert copy.states[2].to_dict() == result.states[2].to_dict()
        np.testing.assert_array_equal(copy.states[2].ci_vector(), result.states[2].ci_vector())


def test_an_earlier_result_starts_the_states(caplog):
    def products(**options):
        with caplog.at_level("INFO", "qiskit_pqe.solvers.excited"):
            result = solve(build(chain(6, 1.0)), states=3, **EXACT, **options)
        return result, caplog.records[-1].args[0]

    cold, many = products()
    warm, few = products(initial_point=cold)
    assert warm.total_energies == pytest.approx(cold.total_energies, abs=1e-10)
    assert few < many / 2


def test_a_scan_has_the_states_of_each_point():
    curve = scan(h2, [0.7, 1.4], states=3)
    for distance, result in zip([0.7, 1.4], curve.results, strict=True):
        energies = [state.energy for state in result.states]
        assert energies == pytest.approx(dense(h2(distance)).energies[:3])
