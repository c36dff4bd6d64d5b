"""What PySCF does with the ``ci`` of a ``PySCFSolver``, and running an object again."""

import pickle

import numpy as np
import pytest
from pyscf import fci, lib, mcscf, mrpt, scf, solvent
from qiskit_nature.second_q.mappers import JordanWignerMapper, ParityMapper

from qiskit_pqe import JobError, PQEResult
from tests.primitives import WatchedEstimator
from tests.pyscf_objects import CHAIN, LIH, WATER, mean_field, with_pqe

HYDROGEN = "H 0 0 0; H 0 0 1"


def pair(kind, source, *space, **keywords):
    keywords = {"excitations": "full"} | keywords
    return kind(source, *space), with_pqe(kind(source, *space), **keywords)


def test_ci_is_a_result_and_an_array():
    exact, ours = (space.run() for space in pair(mcscf.CASCI, mean_field(WATER), 4, 4))
    assert isinstance(ours.ci, PQEResult) and ours.ci.converged and ours.ci in {ours.ci}
    assert isinstance(ours.ci.optimal_circuit.qubit_mapper, JordanWignerMapper)
    assert ours.ci.shape == (6, 6) and abs(ours.ci[0, 0]) == pytest.approx(abs(exact.ci[0, 0]))
    np.testing.assert_allclose(ours.ci**2, exact.ci**2, atol=1e-7)
    largest = [space.fcisolver.large_ci(space.ci, 4, (2, 2), 0.01) for space in (exact, ours)]
    assert [row[1:] for row in largest[0]] == [row[1:] for row in largest[1]]
    third = [fci.direct_spin1.make_rdm123(space.ci, 4, (2, 2))[2] for space in (exact, ours)]
    np.testing.assert_allclose(*third, atol=1e-6)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(ours.ci)), ours.ci)


@pytest.mark.parametrize("root", [0, 2])
def test_nevpt2(root):
    energies = []
    for space in pair(mcscf.CASCI, mean_field(WATER, "6-31g"), 4, 4):
        space.fcisolver.nroots = root + 1
        energies.append(mrpt.NEVPT(space.run(), root=root).kernel())
    assert energies[1] == pytest.approx(energies[0], abs=1e-6)


@pytest.mark.parametrize(("kind", "field"), [(mcscf.CASCI, scf.RHF), (mcscf.UCASCI, scf.UHF)])
def test_spin_square(kind, field):
    exact, ours = pair(kind, mean_field(CHAIN, "6-31g", field, spin=1), 4, (2, 1))
    np.testing.assert_allclose(mcscf.spin_square(ours.run()), mcscf.spin_square(exact.run()))


@pytest.mark.parametrize("weights", [None, (0.5, 0.5)])
def test_second_order_casscf(weights):
    exact, ours = (
        (space.state_average_(weights) if weights else space).newton().run()
        for space in pair(mcscf.CASSCF, mean_field(LIH, "6-31g"), 2, 2)
    )
    assert ours.converged and ours.e_tot == pytest.approx(exact.e_tot, abs=1e-6)


def test_the_vector_goes_into_pyscfs_checkpoint(tmp_path):
    _, ours = pair(mcscf.CASSCF, mean_field(LIH, "6-31g"), 2, 2)
    energy = ours.run(chkfile=str(tmp_path / "run.chk"), chk_ci=True).e_tot
    np.testing.assert_array_equal(lib.chkfile.load(ours.chkfile, "mcscf/ci"), ours.ci.ci_vector())
    _, again = pair(mcscf.CASSCF, mean_field(LIH, "6-31g"), 2, 2)
    assert again.update_from_chk(ours.chkfile).run().e_tot == pytest.approx(energy, abs=1e-6)


@pytest.mark.parametrize(("model", "kind"), [("PCM", mcscf.CASCI), ("ddCOSMO", mcscf.CASSCF)])
def test_a_solvent(model, kind):
    spaces = pair(kind, mean_field(HYDROGEN + "; He 0 1.2 0", "6-31g"), 2, 2)
    exact, ours = (getattr(solvent, model)(space).run() for space in spaces)
    assert ours.e_tot == pytest.approx(exact.e_tot, abs=1e-6)


def test_natural_orbitals_take_no_further_solve():
    estimator = WatchedEstimator()
    exact, ours = pair(
        mcscf.CASCI, mean_field("He 0 0 0; H 0 0 1", charge=1), 2, 2, estimator=estimator
    )
    before = ours.run().make_rdm1()
    jobs = len(estimator.calls)
    ours.cas_natorb_()
    assert len(estimator.calls) == jobs
    np.testing.assert_allclose(ours.make_rdm1(), before, atol=1e-10)
    np.testing.assert_allclose(ours.ci.rdm1(), np.diag(exact.run(natorb=True).mo_occ), atol=1e-5)
    assert ours.kernel()[0] == pytest.approx(exact.e_tot, abs=1e-7)


def test_a_measured_state_is_simulated_only_on_request():
    source = mean_field(HYDROGEN, "6-31g")
    exact, ours = pair(mcscf.CASCI, source, 2, 2, estimator=WatchedEstimator())
    expected = mrpt.NEVPT(exact.run()).kernel()
    ours.run().analyze(verbose=4)
    for tool in (mcscf.spin_square, lambda space: mrpt.NEVPT(space).kernel()):
        with pytest.raises(ValueError, match=r"PySCFSolver\(simulate=True\)"):
            tool(ours)
    ours.ci = ours.ci.ci_vector()
    _, allowed = pair(mcscf.CASCI, source, 2, 2, estimator=WatchedEstimator(), simulate=True)
    for space in (ours, allowed.run()):
        assert mrpt.NEVPT(space).kernel() == pytest.approx(expected, abs=1e-6)


def test_a_closed_shell_singlet_needs_no_simulation():
    spaces = pair(mcscf.CASCI, mean_field(HYDROGEN, "6-31g"), 2, 2, estimator=WatchedEstimator())
    exact, ours = (space.fix_spin_(ss=0).run() for space in spaces)
    assert ours.e_tot == pytest.approx(exact.e_tot, abs=1e-6) and not ours.ci.states


def test_measured_roots_get_simulated_densities_on_request():
    source, options = mean_field(HYDROGEN), {"estimator": WatchedEstimator(), "simulate": True}
    spaces = pair(mcscf.CASCI, source, 2, 2, **options)
    exact, ours = (space.state_average_([0.5, 0.5]).run() for space in spaces)
    np.testing.assert_allclose(ours.e_states, exact.e_states, atol=1e-6, rtol=0)
    np.testing.assert_allclose(ours.make_rdm1(), exact.make_rdm1(), atol=1e-5)


def test_states_whose_densities_cannot_be_measured_are_refused_before_any_job():
    estimator = WatchedEstimator()
    _, ours = pair(mcscf.CASSCF, mean_field(LIH), 2, 2, estimator=estimator)
    with pytest.raises(ValueError, match=r"state_average_.*simulate=True"):
        ours.state_average_([0.5, 0.5]).kernel()
    assert not estimator.calls


@pytest.mark.parametrize("kind", [mcscf.CASCI, mcscf.CASSCF])
def test_running_again_after_a_failure_pays_for_no_job_twice(kind, tmp_path):
    def build(name):
        estimator, space = WatchedEstimator(), kind(mean_field(HYDROGEN, "6-31g"), 2, 2)
        options = {"estimator": estimator, "checkpoint": tmp_path / f"{name}.json", "tol": 1e-3}
        space.max_cycle_macro = 2
        return with_pqe(space, mapper=ParityMapper((1, 1)), **options), estimator

    whole, unbroken = build("whole")
    energy = whole.kernel()[0]
    space, estimator = build("cut")
    # The service goes down in the first solve, further on, and during the last density matrix.
    for jobs in (1, unbroken.finished * 2 // 3, unbroken.finished - 1):
        last = len(estimator.calls) + jobs - estimator.finished
        estimator.faults = {last + k: RuntimeError("down") for k in range(1, 100)}
        with pytest.raises(JobError):
            space.kernel()
        assert estimator.finished == jobs
    estimator.faults = {}
    assert space.kernel()[0] == pytest.approx(energy, abs=1e-10)
    assert estimator.finished == unbroken.finished
    assert len([*tmp_path.glob("cut-*.json")]) == len([*tmp_path.glob("whole-*.json")])
