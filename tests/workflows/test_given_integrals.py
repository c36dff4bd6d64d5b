"""Integrals over sites or other orbitals that hold no Hartree-Fock determinant."""

import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyscf import ao2mo, fci, lo, mcscf
from pyscf.tools import fcidump
from qiskit_nature.second_q.hamiltonians import ElectronicEnergy
from qiskit_nature.second_q.mappers import JordanWignerMapper, ParityMapper
from qiskit_nature.second_q.operators import FermionicOp
from qiskit_nature.second_q.problems import ElectronicStructureProblem

from qiskit_pqe import (
    ConvergenceWarning,
    PQEResult,
    PySCFSolver,
    integral_problem,
    read_fcidump,
    solve,
)
from tests.primitives import WatchedEstimator
from tests.pyscf_objects import LIH, WATER, mean_field, with_pqe

EXACT = {"excitations": "full", "tol": 1e-9}


def hubbard(size=4, repulsion=4.0, exchange=0.0):
    one_body = np.diag(0.3 * np.arange(size)) - np.eye(size, k=1) - np.eye(size, k=-1)
    two_body = np.zeros((size,) * 4)
    np.fill_diagonal(two_body, repulsion)
    for p in range(size - 1):
        two_body[p, p + 1, p + 1, p] = two_body[p + 1, p, p, p + 1] = exchange
    return one_body, two_body


def nature(one_body, two_body):
    return ElectronicStructureProblem(ElectronicEnergy.from_raw_integrals(one_body, two_body))


def lowdin(atom=LIH):
    source = mean_field(atom)
    space = mcscf.CASCI(source, source.mol.nao, source.mol.nelec)
    space.mo_coeff = lo.orth_ao(source.mol, "lowdin", pre_orth_ao=None)
    return space


ENTRIES = {
    "arrays": lambda h, g, n: solve(integral_problem(h, g, n), **EXACT).raw_result,
    "nature": lambda h, g, n: solve(nature(h, g), num_particles=n, **EXACT).raw_result,
    "solver": lambda h, g, n: PySCFSolver(**EXACT).kernel(h, g, len(h), n)[1],
}


@pytest.mark.parametrize("entry", ENTRIES)
@pytest.mark.parametrize("electrons", [4, 3, (3, 1)])
def test_sites_are_solved_with_densities_over_the_sites(entry, electrons, tmp_path):
    one_body, two_body = hubbard()
    energy, vector = fci.direct_spin1.kernel(one_body, two_body, 4, electrons)
    ENTRIES[entry](one_body, two_body, electrons).save(tmp_path / "result.json")
    result = PQEResult.load(tmp_path / "result.json")
    assert result.total_energy == pytest.approx(energy, abs=1e-9)
    assert abs(np.vdot(result.ci_vector(), vector)) == pytest.approx(1)
    first, second = fci.direct_spin1.make_rdm12s(vector, 4, electrons)
    np.testing.assert_allclose(result.rdm1(spin_summed=False), first, atol=1e-7)
    np.testing.assert_allclose(result.rdm2(spin_summed=False), second, atol=1e-7)


def test_lowdin_orbitals_give_what_their_fcidump_gives(tmp_path):
    space = lowdin()
    (one_body, core), two_body = space.get_h1eff(), space.get_h2eff()
    fcidump.from_integrals(str(tmp_path / "dump"), one_body, two_body, 6, 4, core)
    expected = solve(read_fcidump(tmp_path / "dump")).total_energies[0]
    for problem in (space, integral_problem(one_body, two_body, 4, core)):
        assert solve(problem).total_energies[0] == pytest.approx(expected, abs=1e-9)
    exact = lowdin().run()
    assert 0 < expected - exact.e_tot < 1e-4
    dipole = mean_field(LIH).dip_moment(dm=exact.make_rdm1(), unit="AU", verbose=0)
    np.testing.assert_allclose(solve(space, **EXACT).dipole_moment[0], dipole, atol=1e-5)
    np.testing.assert_allclose(
        with_pqe(space, **EXACT).run().make_rdm1(), exact.make_rdm1(), atol=1e-5
    )


def test_casscf_from_mixed_active_orbitals():
    source = mean_field(LIH)
    orbitals = source.mo_coeff.copy()
    orbitals[:, 1:3] = orbitals[:, 1:3] @ [[0.8, 0.6], [-0.6, 0.8]]
    ours = with_pqe(mcscf.CASSCF(source, 2, 2)).run(orbitals)
    assert ours.converged and ours.ci.rotated
    assert ours.e_tot == pytest.approx(mcscf.CASSCF(source, 2, 2).kernel()[0], abs=1e-6)


def test_natural_orbitals_stay_as_they_are():
    space = mcscf.CASCI(mean_field(WATER), 6, 8).run(natorb=True)
    assert solve(space).raw_result.orbitals is None


@settings(max_examples=8)
@given(st.integers(0, 1000), st.sampled_from([(1, 1), (2, 1), (1, 2)]))
def test_integrals_for_each_spin(seed, electrons):
    one_body, two_body = hubbard(3, 2.0)
    fields = np.random.default_rng(seed).normal(scale=0.3, size=(2, 3, 1)) * np.eye(3)
    arrays = one_body + fields, (0.5 * two_body, two_body, 0.7 * two_body)
    energy, vector = fci.direct_uhf.kernel(*arrays, 3, electrons)
    result = solve(integral_problem(*arrays, electrons, 2.5), **EXACT).raw_result
    assert result.total_energy == pytest.approx(energy + 2.5, abs=1e-8)
    expected = fci.direct_uhf.make_rdm12s(vector, 3, electrons)[1]
    np.testing.assert_allclose(result.rdm2(spin_summed=False), expected, atol=1e-6)


def test_operators_and_states_are_over_the_sites_too():
    one_body, two_body = hubbard()
    energies, vectors = fci.direct_spin1.kernel(one_body, two_body, 4, 4, nroots=3)
    double = FermionicOp({"+_0 -_0 +_4 -_4": 1.0}, num_spin_orbitals=8)
    problem = integral_problem(one_body, ao2mo.restore(8, two_body, 4), 4)
    result = solve(problem, states=3, aux_operators={"double": double}, **EXACT).raw_result
    for state, energy, vector in zip(result.states, energies, vectors, strict=True):
        second = fci.direct_spin1.make_rdm12s(vector, 4, 4)[1]
        assert state.energy == pytest.approx(energy)
        assert state.properties["double"] == pytest.approx(second[1][0, 0, 0, 0], abs=1e-7)
        np.testing.assert_allclose(state.rdm2(spin_summed=False), second, atol=1e-6)


def test_mappers_and_primitives_follow_the_orbitals():
    one_body, two_body = hubbard(2)
    energy, vector = fci.direct_spin1.kernel(one_body, two_body, 2, 2)
    problem = integral_problem(one_body, two_body, 2)
    for mapper in (ParityMapper((1, 1)), lambda p: p.get_tapered_mapper(JordanWignerMapper())):
        result = solve(problem, mapper=mapper, estimator=WatchedEstimator()).raw_result
        assert result.total_energy == pytest.approx(energy, abs=1e-7)
        np.testing.assert_allclose(
            result.rdm1(), fci.direct_spin1.make_rdm1(vector, 2, 2), atol=1e-4
        )
    with pytest.warns(ConvergenceWarning) as caught:
        solve(problem, mapper=problem.get_tapered_mapper(JordanWignerMapper()))
    assert "because the mapper cannot follow" in str(caught.pop(ConvergenceWarning).message)


@pytest.mark.parametrize("entry", ["arrays", "solver"])
def test_exchange_without_pair_hopping_is_not_symmetrised(entry):
    one_body, two_body = hubbard(repulsion=2.0, exchange=-0.5)
    with warnings.catch_warnings(action="ignore"):
        energy, vector = fci.direct_nosym.FCI().kernel(one_body, two_body, 4, (2, 2))
    result = ENTRIES[entry](one_body, two_body, 4)
    assert result.total_energy == pytest.approx(energy, abs=1e-8)
    assert abs(np.vdot(result.ci_vector(), vector)) == pytest.approx(1)


def test_physicists_order_is_noticed():
    space = lowdin()
    two_body = ao2mo.restore(1, space.get_h2eff(), 6).transpose(0, 2, 1, 3)
    with pytest.warns(UserWarning, match="physicists' order"):
        integral_problem(space.get_h1eff()[0], two_body, 4)


H, G = hubbard()
UNUSABLE = {
    "not Hermitian": (np.triu(H), G, 4),
    "symmetry": (H, G + np.eye(4, k=1), 4),
    "complex": (H, G * 1j, 4),
    "finite": (H * np.nan, G, 4),
    r"\(n, n\)": (H[:3], G, 4),
    r"\(4, 4, 4, 4\)": (H, G[:3], 4),
    "three sets": ([H, H], G, 4),
    "cannot hold": (H, G, 10),
    "num_particles": (H, G, 2.5),
}


@pytest.mark.parametrize("cause", UNUSABLE)
def test_unusable_arrays_are_refused(cause):
    with pytest.raises(ValueError, match=cause):
        integral_problem(*UNUSABLE[cause])
