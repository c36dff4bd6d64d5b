"""PySCF's objects as problems, and PQE as the solver of PySCF's CASCI and CASSCF."""

import numpy as np
import pytest
from pyscf import ao2mo, fci, gto, mcscf, scf

from qiskit_pqe import PySCFSolver, estimate_cost, solve
from tests.primitives import WatchedEstimator
from tests.pyscf_objects import CHAIN, LIH, WATER, mean_field, with_pqe


def hubbard():
    molecule = gto.M(verbose=0)
    molecule.nelectron, molecule.incore_anyway = 4, True
    model, eri = scf.RHF(molecule), np.zeros((4,) * 4)
    np.fill_diagonal(eri, 2.0)
    model.get_hcore = lambda *_: -np.eye(4, k=1) - np.eye(4, k=-1)
    model.get_ovlp, model._eri = lambda *_: np.eye(4), ao2mo.restore(8, eri, 4)
    return model.run()


MEAN_FIELDS = {
    "rhf": lambda: mean_field(LIH),
    "symmetric": lambda: mean_field(LIH, symmetry=True),
    "rohf": lambda: mean_field(CHAIN, spin=1),
    "uhf": lambda: mean_field(CHAIN, kind=scf.UHF, spin=1),
    "one-electron": lambda: mean_field("H 0 0 0; H 0 0 1", "6-31g", charge=1, spin=1),
    "relativistic": lambda: mean_field(LIH).x2c().run(),
    "kohn-sham": lambda: mean_field(CHAIN, spin=1).mol.ROKS(xc="lda").run(),
    "model": hubbard,
}


@pytest.mark.parametrize("name", MEAN_FIELDS)
def test_a_mean_field_is_solved_in_its_own_orbitals(name):
    source = MEAN_FIELDS[name]()
    before, size = np.array(source.mo_coeff), np.shape(source.mo_coeff)[-1]
    found = solve(source, excitations="full", tol=1e-9)
    np.testing.assert_array_equal(source.mo_coeff, before)
    kind = mcscf.UCASCI if name == "uhf" else mcscf.CASCI
    exact = kind(source, size, source.mol.nelec).run(canonicalization=False)
    assert found.total_energies[0] == pytest.approx(exact.e_tot, abs=1e-8)
    expected = fci.direct_spin1.make_rdm1s(exact.ci, size, exact.nelecas)
    np.testing.assert_allclose(found.raw_result.rdm1(spin_summed=False), expected, atol=1e-4)
    assert found.spin[0] == pytest.approx(source.mol.spin / 2, abs=1e-6)
    if name != "kohn-sham":
        assert found.hartree_fock_energy == pytest.approx(source.e_tot, abs=1e-8)


@pytest.mark.parametrize("options", [{"atom": LIH, "symmetry": True}, {"atom": CHAIN, "spin": -1}])
def test_a_molecule(options):
    source = mean_field(**options)
    found = solve(source.mol, excitations="full")
    assert found.total_energies[0] == pytest.approx(fci.FCI(source).kernel()[0], abs=1e-8)
    assert found.magnetization[0] == pytest.approx(source.mol.spin / 2)
    assert estimate_cost(source.mol).num_qubits == 2 * source.mol.nao


@pytest.mark.parametrize("fitted", [False, True])
def test_an_active_space_of_chosen_orbitals(fitted):
    source = mean_field(WATER, "6-31g")
    space = mcscf.CASCI(source.density_fit().run() if fitted else source, 4, 4)
    space.mo_coeff = space.sort_mo([7, 3, 6, 4])
    found = solve(space, excitations="full", tol=1e-8)
    assert space.ci is None
    assert found.total_energies[0] == pytest.approx(space.kernel()[0], abs=1e-8)
    dipole = source.dip_moment(dm=space.make_rdm1(), unit="AU", verbose=0)
    np.testing.assert_allclose(found.dipole_moment[0], dipole, atol=1e-4)


def test_the_occupations_of_a_mean_field_are_the_reference():
    source = mean_field("H 0 0 0; H 0 0 0.74").copy()
    source.mo_occ = np.array([0.0, 2.0])
    highest = fci.FCI(source, singlet=False).kernel(nroots=4)[0][3]
    assert solve(source).total_energies[0] == pytest.approx(highest)


def skewed():
    space = mcscf.CASCI(mean_field(LIH), 2, 2)
    space.mo_coeff = 1.01 * space.mo_coeff
    return space


UNUSABLE = {
    "run": lambda: scf.RHF(mean_field(LIH).mol),
    "real orbitals": lambda: mean_field(LIH).to_ghf(),
    "fractional": lambda: mean_field(LIH).copy().set(mo_occ=np.array([2, 1.5, 0.5, 0, 0, 0])),
    "solvent": lambda: mean_field(LIH).ddCOSMO(),
    "active space": lambda: gto.M(atom=WATER, basis="cc-pvtz", verbose=0),
    "orthonormal": skewed,
}


@pytest.mark.parametrize("cause", UNUSABLE)
def test_an_unusable_object_is_refused(cause):
    with pytest.raises(ValueError, match=cause):
        solve(UNUSABLE[cause]())


CASES = {
    "LiH": (LIH, 0, (5, 2)),
    "N2": ("N 0 0 0; N 0 0 1.1", 0, (6, 6)),
    "O2": ("O 0 0 0; O 0 0 1.21", 2, (6, 8)),
}


@pytest.mark.parametrize("name", CASES)
def test_casscf(name):
    atom, spin, space = CASES[name]
    source = mean_field(atom, "6-31g", spin=spin, symmetry=name == "N2")
    exact = mcscf.CASSCF(source, *space).run(conv_tol=1e-10)
    starts = []

    def watch(count, point, *_):
        if count == 1:
            starts.append(np.linalg.norm(point))

    full = with_pqe(mcscf.CASSCF(source, *space), excitations="full", callback=watch)
    assert full.run(conv_tol=1e-10).converged
    assert full.e_tot == pytest.approx(exact.e_tot, abs=1e-7)
    assert starts[0] == 0 < min(starts[1:])
    assert full.fcisolver.spin_square(full.ci)[1] == pytest.approx(spin + 1)
    truncated = with_pqe(mcscf.CASSCF(source, *space), excitations="sd").run()
    assert truncated.converged and -1e-7 < truncated.e_tot - exact.e_tot < 1e-3


def test_what_pyscf_does_with_the_result(capsys):
    source = mean_field(WATER, "6-31g")
    exact = mcscf.CASSCF(source, 4, 4).run(conv_tol=1e-11, natorb=True)
    ours = with_pqe(mcscf.CASSCF(source, 4, 4), method="spqe", omega=1e-6)
    ours.run(conv_tol=1e-11, natorb=True, verbose=4).analyze()
    np.testing.assert_allclose(ours.mo_occ, exact.mo_occ, atol=1e-5)
    np.testing.assert_allclose(ours.make_rdm1(), exact.make_rdm1(), atol=1e-4)
    np.testing.assert_allclose(ours.Gradients().kernel(), exact.Gradients().kernel(), atol=1e-5)


def test_a_search_finds_the_triplet_once_and_keeps_it():
    source = mean_field("N 0 0 0; H 0 0 1.04", "6-31g")
    ours = with_pqe(mcscf.CASSCF(source, 2, 2), search=True).run()
    assert ours.e_tot == pytest.approx(mcscf.CASSCF(source, 2, (2, 0)).kernel()[0], abs=1e-6)


def test_unrestricted_casci():
    source = mean_field(CHAIN, "6-31g", scf.UHF, spin=1)
    ours = with_pqe(mcscf.UCASCI(source, 4, (2, 1)), excitations="full").run(verbose=3)
    assert ours.e_tot == pytest.approx(mcscf.UCASCI(source, 4, (2, 1)).kernel()[0], abs=1e-8)


def test_wfnsym_chooses_the_state():
    source = mean_field(WATER, symmetry=True)
    exact, ours = (mcscf.CASCI(source, 4, (3, 1)) for _ in range(2))
    with_pqe(ours, excitations="full").wfnsym = "B1"
    with pytest.raises(ValueError, match="fcisolver.mol = mol"):
        ours.kernel()
    ours.fcisolver.mol = source.mol
    energies = []
    for irrep in ("B1", "A1"):
        exact.wfnsym = ours.wfnsym = irrep
        exact.ci = None
        energies.append(exact.kernel()[0])
        assert ours.kernel()[0] == pytest.approx(energies[-1], abs=1e-7)
        found = solve(exact, excitations="full", tol=1e-7)
        assert found.total_energies[0] == pytest.approx(energies[-1], abs=1e-7)
    assert abs(energies[0] - energies[1]) > 0.01


def test_casscf_on_an_estimator_resumes_from_its_checkpoints(tmp_path):
    source = mean_field("H 0 0 0; H 0 0 1", "6-31g")
    exact, jobs = mcscf.CASSCF(source, 2, 2).run(), []
    for _ in range(2):
        estimator = WatchedEstimator()
        options = {"estimator": estimator, "checkpoint": tmp_path / "run.json"}
        ours = with_pqe(mcscf.CASSCF(source, 2, 2), **options).run()
        assert ours.converged and ours.e_tot == pytest.approx(exact.e_tot, abs=1e-6)
        jobs.append(len(estimator.calls))
    assert jobs[0] > jobs[1] == 0


def test_what_the_solver_cannot_do_is_refused():
    with pytest.raises(TypeError, match="excitation"):
        PySCFSolver(excitation="sd")
    with pytest.raises(TypeError, match="num_particles comes from PySCF"):
        PySCFSolver(num_particles=2)
