"""The states that a CASCI object chooses are found, by ``solve`` and by ``PySCFSolver``."""

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from pyscf import fci, mcscf, scf
from pyscf.lib.exceptions import WfnSymmetryError

from qiskit_pqe import ConvergenceWarning, PQEResult, PySCFSolver, estimate_cost, scan, solve
from tests.primitives import WatchedEstimator
from tests.pyscf_objects import LIH, METHYLENE, OXYGEN, WATER, mean_field, spectrum, with_pqe

EXACT = {"excitations": "full", "tol": 1e-8}
#: The atoms, 2S, the active orbitals and electrons, and some irreps.
SPACES = [
    (WATER, 0, (4, 4), ["A1", "B1", "A2"]),
    ("O 0 0 0; H 0 1.3 1; H 0 -1.3 1", 0, (4, 4), ["A1", "B2"]),
    (METHYLENE, 2, (4, 4), ["A1", "B1"]),
    ("N 0 0 0; H 0 0.8 0.6; H 0 -0.8 0.6", 1, (4, 5), ["A1", "B1", "B2"]),
    ("H 0 0 0; H 0 0 1.1; H 0 1.3 0; H 0 1.3 1.1", 0, (4, 4), ["Ag", "B1g", "B3g"]),
    (LIH, 0, (5, 2), ["A1", "E1x", "E2x", "A2"]),
    ("N 0 0 0; H 0 0 1.04", 2, (4, 4), ["A1", "A2", "E1y", "E2x"]),
    ("N 0 0 0; N 0 0 1.5", 0, (5, 6), ["A1g", "A1u", "E1gx", "E2ux"]),
    (OXYGEN, 2, (5, 6), ["A1g", "A2g", "E2gx", "A2u"]),
]


@st.composite
def choices(draw):
    """Return a way to build a CASCI object, given its solver, and the spin and root it asks for."""
    atom, spin, (size, total), irreps = draw(st.sampled_from(SPACES))
    symmetry = draw(st.booleans())
    source = mean_field(atom, spin=spin, symmetry=symmetry)
    excess = total % 2 + draw(st.sampled_from([0, 0, 2]))
    by_spin = draw(st.booleans())
    wfnsym = draw(st.sampled_from([None, *irreps])) if symmetry else None
    double = draw(st.sampled_from([None, None, excess, excess + 2]))
    spin_sq = None if double is None else double * (double + 2) / 4
    roots = draw(st.sampled_from(["one", "one", "nroots", "specific", "average"]))

    def build(solver=None):
        split = ((total + excess) // 2, (total - excess) // 2)
        space = mcscf.CASCI(source, size, total if by_spin else split)
        if solver is not None:
            space.fcisolver = solver.set(mol=source.mol)
        space.fcisolver.spin, space.fcisolver.wfnsym = excess if by_spin else None, wfnsym
        if spin_sq is not None:
            space.fix_spin_(shift=3, ss=spin_sq)
        if roots == "nroots":
            space.fcisolver.nroots = 3
        elif roots == "specific":
            space.state_specific_(1)
        elif roots == "average":
            space.state_average_([0.75, 0.25])
        return space

    wanted = {"one": [0], "nroots": [0, 1, 2], "specific": [1], "average": [0, 1]}[roots]
    return build, spin_sq, wanted, (atom, symmetry, excess, by_spin, wfnsym, spin_sq, roots)


def energies_of(space):
    return np.atleast_1d(getattr(space.run(), "e_states", space.e_tot))


@settings(max_examples=15, phases=[Phase.generate])
@given(choices())
def test_any_settings_give_the_states_that_pyscf_is_asked_for(choice):
    build, spin_sq, wanted, _ = choice
    theirs = build()
    try:
        their_energies = energies_of(theirs)
    except (WfnSymmetryError, IndexError, ValueError):
        their_energies = None
    # PySCF's own run tells which electrons and irrep it took the settings to mean.
    wfnsym = theirs.fcisolver.wfnsym
    exact = spectrum(theirs, theirs.fcisolver.nelec, wfnsym, spin_sq)
    if len(exact) <= max(wanted):
        with pytest.raises((ValueError, ConvergenceWarning), match="wfnsym|fix_spin_|state"):
            build(PySCFSolver(**EXACT)).run()
        return
    expected = exact[wanted]
    # PySCF's iterations may miss a state, or slide into another Λ, but they stay in the irrep.
    if their_energies is not None and theirs.mol.groupname not in ("Dooh", "Coov"):
        assert np.all(their_energies > expected - 1e-6)
        if spin_sq is None:  # Its penalty is in the energy of a state that has another spin.
            assert np.abs(their_energies[:, None] - exact).min(axis=1).max() < 1e-5
    np.testing.assert_allclose(
        energies_of(build(PySCFSolver(**EXACT))), expected, atol=1e-6, rtol=0
    )
    np.testing.assert_allclose(solve(build(), **EXACT).total_energies, expected, atol=1e-6, rtol=0)


def test_a_reference_of_our_choice_is_only_a_start():
    space = mcscf.CASCI(mean_field("C 0 0 0; C 0 0 1.2", "6-31g"), 6, (4, 2))
    lowest = spectrum(space)[0]
    assert solve(space, excitations="full").total_energies[0] == pytest.approx(lowest, abs=1e-6)
    assert with_pqe(space, excitations="full").kernel()[0] == pytest.approx(lowest, abs=1e-6)


def test_the_lowest_state_may_have_a_higher_spin():
    space = mcscf.CASCI(mean_field(OXYGEN, "6-31g"), 6, 8)
    triplet, singlet = spectrum(space)[0], spectrum(space, spin_sq=0)[0]
    assert singlet - triplet > 0.01
    assert solve(space, **EXACT).total_energies[0] == pytest.approx(triplet, abs=1e-7)
    assert with_pqe(space, **EXACT).kernel()[0] == pytest.approx(triplet, abs=1e-7)
    space.fcisolver, space.ci = fci.direct_spin0.FCI(space.mol), None
    assert solve(space, **EXACT).total_energies[0] == pytest.approx(singlet, abs=1e-7)


def oxygen(wfnsym, kind=mcscf.CASCI, solver=None):
    space = kind(mean_field(OXYGEN, "6-31g", spin=2, symmetry=True), 6, (5, 3))
    space.fcisolver = solver or space.fcisolver
    return space.set(wfnsym=wfnsym)


@pytest.mark.parametrize("wfnsym", ["A2u", "E2uy"])
def test_sigma_and_delta_states_are_told_apart(wfnsym):
    exact = oxygen(wfnsym).kernel()[0]
    assert solve(oxygen(wfnsym), **EXACT).total_energies[0] == pytest.approx(exact, abs=1e-6)
    # The solver has no molecule, and orbitals whose signs do not pair up as PySCF's do.
    ours = oxygen(wfnsym, solver=PySCFSolver(**EXACT))
    ours.mo_coeff = np.array(ours.mo_coeff) * np.random.default_rng(0).choice([-1, 1], 18)
    assert ours.kernel()[0] == pytest.approx(exact, abs=1e-6)


def test_an_unchecked_axial_momentum_is_named():
    def nitrene(*_):
        source = mean_field("N 0 0 0; H 0 0 1.04", spin=2, symmetry=True)
        return mcscf.CASCI(source, 2, (1, 1)).set(wfnsym="A1")

    with pytest.warns(ConvergenceWarning, match="wfnsym asks for Λ = 0, which a run on prim"):
        solve(nitrene(), estimator=WatchedEstimator())
    with pytest.warns(ConvergenceWarning, match="wfnsym asks for Λ = 0, which a scan"):
        scan(nitrene, [1.0])


def test_a_scan_names_what_it_does_not_follow():
    def singlet(*_):
        return mcscf.CASCI(mean_field(WATER), 4, 4).fix_spin_(ss=0)

    with pytest.warns(ConvergenceWarning, match=r"does not follow fix_spin_\(ss=0\)"):
        scan(singlet, [1.0])
    found = scan(singlet, [1.0], spin_sq=0, **EXACT).results[0]
    assert found.total_energy == pytest.approx(singlet().kernel()[0], abs=1e-7)


def test_keywords_overrule_only_pyscfs_default_irrep():
    space = mcscf.CASCI(mean_field(WATER, symmetry=True), 4, 4)
    np.testing.assert_allclose(solve(space, states=3, **EXACT).total_energies, spectrum(space)[:3])
    space.fcisolver.nroots = 2
    assert space.fcisolver.wfnsym is None and estimate_cost(space).num_qubits == 8
    with pytest.raises(ValueError, match="nroots=2, which means states=2"):
        solve(space, states=3)


def test_a_starting_vector_of_another_state_is_not_passed_over():
    space = mcscf.CASCI(mean_field(LIH), 2, 2)
    triplet = np.array([[0, 1], [-1, 0]]) / np.sqrt(2)
    with pytest.warns(ConvergenceWarning, match="ci0 is of another state"):
        with_pqe(space).kernel(ci0=triplet)


def test_irreps_of_earlier_orbitals_are_not_trusted():
    space = with_pqe(mcscf.CASCI(mean_field(WATER, symmetry=True), 4, 4), **EXACT)
    energy = space.kernel()[0]
    with pytest.warns(ConvergenceWarning, match="orbsym, so wfnsym is not applied"):
        again = space.kernel(np.array(space.mo_coeff)[:, [0, 1, 2, 4, 3, 5, 6]])[0]
    assert again == pytest.approx(energy, abs=1e-8)


UNFIT = {
    "fcisolver.spin": lambda space: space.fcisolver.set(spin=1),
    r"fix_spin_\(ss=0\)": lambda space: space.fix_spin_(ss=0).fcisolver.set(spin=2),
    r"fix_spin_\(ss=1\)": lambda space: space.fix_spin_(ss=1),
    r"state_specific_\(4\)": lambda space: space.state_specific_(4),
    "wfnsym needs": lambda space: space.fcisolver.set(wfnsym=1),
}


@pytest.mark.parametrize("setting", UNFIT)
def test_an_impossible_setting_is_refused_by_name(setting):
    theirs, ours = (mcscf.CASCI(mean_field(LIH), 2, 2) for _ in range(2))
    UNFIT[setting](theirs), UNFIT[setting](with_pqe(ours))
    for run in (lambda: solve(theirs), ours.kernel):
        with pytest.raises(ValueError, match=setting):
            run()


def test_transition_density_matrices_of_several_roots():
    theirs, ours = (mcscf.CASCI(mean_field(WATER), 4, 4) for _ in range(2))
    theirs.fcisolver.nroots = with_pqe(ours, **EXACT).fcisolver.nroots = 3
    np.testing.assert_allclose(ours.kernel()[0], theirs.kernel()[0], atol=1e-8, rtol=0)
    assert all(isinstance(root, PQEResult) for root in ours.ci)
    sign = np.vdot(ours.ci[0], theirs.ci[0]) * np.vdot(ours.ci[2], theirs.ci[2])
    found, expected = (s.fcisolver.trans_rdm12(s.ci[0], s.ci[2], 4, (2, 2)) for s in (ours, theirs))
    for matrix, exact in zip(found, expected, strict=True):
        assert np.abs(exact).max() > 0.5
        np.testing.assert_allclose(matrix, sign * exact, atol=1e-6)


def mixed(kind, make):
    """Average two singlets of A1 and a triplet of B1."""
    source = mean_field(WATER, "6-31g", symmetry=True)
    singlets = fci.addons.fix_spin_(make(source.mol).set(wfnsym="A1", nroots=2), shift=1, ss=0)
    triplet = make(source.mol).set(wfnsym="B1", spin=2)
    return kind(source, 4, 4).state_average_mix_([singlets, triplet], [0.5, 0.25, 0.25])


def test_a_mixed_average(tmp_path):
    exact = mixed(mcscf.CASCI, fci.direct_spin1_symm.FCI).run()
    ours = mixed(mcscf.CASCI, lambda mol: PySCFSolver(**EXACT).set(mol=mol)).run()
    np.testing.assert_allclose(ours.e_states, exact.e_states, atol=1e-7, rtol=0)
    np.testing.assert_allclose(ours.make_rdm1(), exact.make_rdm1(), atol=1e-4)
    found = solve(mixed(mcscf.CASCI, fci.direct_spin1_symm.FCI), **EXACT).raw_result
    assert f"averaged energy is {exact.e_tot:.10f}"[:-4] in found.message
    found.save(tmp_path / "states.json")
    states = PQEResult.load(tmp_path / "states.json").states
    assert [state.label for state in states] == ["singlet A1", "triplet B1", "singlet A1"]
    for state, k in zip(states, np.argsort(exact.e_states), strict=True):
        assert state.excitation_energy == pytest.approx(
            exact.e_states[k] - exact.e_states[0], abs=1e-7
        )
        assert abs(np.vdot(state.ci_vector(), exact.ci[k])) == pytest.approx(1)


def test_state_averaged_casscf_near_the_avoided_crossing_of_lithium_fluoride():
    # In this basis, the gap between the two states is smallest at about this distance.
    source = mean_field("Li 0 0 0; F 0 0 3.3", "6-31g", symmetry=True)

    def run(space):
        orbitals = space.sort_mo_by_irrep({"A1": 2}, {"A1": 3, "E1x": 1, "E1y": 1})
        space.fix_spin_(shift=1, ss=0).state_average_([0.5, 0.5]).set(wfnsym="A1", conv_tol=1e-10)
        return space.run(orbitals)

    exact, ours = (
        run(mcscf.CASSCF(source, 2, 2)),
        run(with_pqe(mcscf.CASSCF(source, 2, 2), **EXACT)),
    )
    assert ours.converged
    np.testing.assert_allclose(ours.e_states, exact.e_states, atol=1e-6, rtol=0)
    gradients = [space.Gradients(state=1).kernel() for space in (ours, exact)]
    np.testing.assert_allclose(*gradients, atol=1e-4)


@pytest.mark.parametrize("root", [0, 1])
def test_casscf_of_singlet_methylene(root):
    def run(space):
        return space.fix_spin_(shift=1, ss=0).state_specific_(root).run(conv_tol=1e-10)

    source = mean_field(METHYLENE, "6-31g", scf.RHF)
    exact, ours = (
        run(mcscf.CASSCF(source, 2, 2)),
        run(with_pqe(mcscf.CASSCF(source, 2, 2), **EXACT)),
    )
    assert ours.converged and ours.e_tot == pytest.approx(exact.e_tot, abs=1e-6)
    assert ours.fcisolver.spin_square(ours.ci)[0] == pytest.approx(0, abs=1e-7)
