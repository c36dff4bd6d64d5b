import json
import subprocess
import sys
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from pyscf import gto, mcscf
from qiskit.primitives import StatevectorEstimator
from qiskit_nature.second_q.circuit.library import PUCCSD, HartreeFock
from qiskit_nature.second_q.mappers import JordanWignerMapper

from qiskit_pqe import ConvergenceWarning, PQEResult, PySCFSolver, solve
from qiskit_pqe.cli import main
from qiskit_pqe.engines.dense import limits
from qiskit_pqe.engines.sparse import engine
from qiskit_pqe.solvers import simulators
from tests.molecules import chain, fci_energies, molecule

WATER = "O 0 0 0; H 0 0.7572 0.5865; H 0 -0.7572 0.5865"


@cache
def active_space(atom=WATER, spin=0):
    """A molecule in 6-31G with a frozen core, which has some ten thousand determinants."""
    field = gto.M(atom=atom, basis="6-31g", spin=spin, symmetry="C2v", verbose=0).RHF().run()
    return mcscf.CASCI(field, field.mol.nao - 1, field.mol.nelectron - 2)


@cache
def run(atom=WATER, spin=0, **keywords):
    return solve(active_space(atom, spin), **keywords).raw_result


@pytest.fixture(autouse=True)
def small_sets(monkeypatch):
    """Otherwise the sets of these small molecules would be almost complete."""
    monkeypatch.setattr(engine, "TUNING", replace(engine.TUNING, min_size=0))


@pytest.mark.parametrize(
    ("atom", "spin"),
    [(WATER, 0), ("N 0 0 0; H 0 0.8 0.63; H 0 -0.8 0.63", 1), ("B 0 0 0; H 0 0 2.2", 0)],
)
def test_the_energy_is_within_the_accuracy_and_says_that_it_is_extrapolated(atom, spin):
    exact, sparse = run(atom, spin), run(atom, spin, simulator="sparse")
    assert exact.truncation is None and exact.variational_energy is None
    assert sparse.converged and not sparse.warnings
    assert abs(sparse.total_energy - exact.total_energy) < 5e-4
    assert 0 < sparse.energy_std == sparse.truncation.uncertainty <= 1e-3
    assert "not exact" in sparse.message and "sparse simulator" in str(sparse)
    np.testing.assert_allclose(sparse.rdm1(), exact.rdm1(), atol=5e-3)


def test_a_tighter_accuracy_selects_more_and_comes_closer():
    loose, tight = run(simulator="sparse"), run(simulator="sparse", accuracy=1e-5)
    assert loose.truncation.num_determinants < tight.truncation.num_determinants < 61_441
    assert loose.variational_energy > tight.variational_energy
    assert tight.total_energy == pytest.approx(run().total_energy, abs=1e-5)


def test_the_correction_sees_the_residuals_outside_the_set():
    exact, sparse = (run(correction="epstein-nesbet", simulator=s) for s in ("dense", "sparse"))
    assert sparse.correction == pytest.approx(exact.correction, rel=0.15)


def test_spqe_reaches_fci_with_a_real_circuit(monkeypatch):
    monkeypatch.undo()  # The extrapolation is held to half the accuracy as users get it.
    sparse = run(method="spqe", simulator="sparse")
    cas = mcscf.CASCI(active_space()._scf, 12, 8)
    assert abs(sparse.total_energy - cas.kernel()[0]) < 1e-3
    vector = sparse.ci_vector()
    one_body, constant = cas.get_h1eff()
    circuit = cas.fcisolver.energy(one_body, cas.get_h2eff(), vector, 12, (4, 4)) + constant
    assert sparse.total_energy == pytest.approx(circuit, abs=5e-4)
    assert sparse.optimal_circuit.num_parameters == len(sparse.excitations)
    assert len(sparse.excitations) < 1.3 * len(run(method="spqe", accuracy=1e-3).excitations)


def test_a_complete_set_is_exact():
    problem = molecule(chain(4, 1.5))
    result = solve(problem, excitations="full", simulator="sparse", accuracy=1e-9).raw_result
    assert result.total_energy == pytest.approx(fci_energies(problem), abs=1e-9)
    assert result.energy_std == 0 and "not exact" not in result.message


def test_tied_parameters():
    problem, shape = molecule(chain(4, 1.0)), (4, (2, 2), JordanWignerMapper())
    ansatz = PUCCSD(*shape, initial_state=HartreeFock(*shape))
    energies = [
        solve(problem, ansatz=ansatz, simulator=name, accuracy=1e-7).raw_result.total_energy
        for name in ("dense", "sparse")
    ]
    assert energies[1] == pytest.approx(energies[0], abs=1e-7)


def test_the_number_of_threads_changes_no_bit(monkeypatch):
    found = []
    for threads in "12":
        monkeypatch.setenv("NUMBA_NUM_THREADS", threads)
        result = solve(active_space(), method="spqe", simulator="sparse", accuracy=2e-4).raw_result
        found.append((result.truncation, result.amplitudes))
    assert found[0] == found[1]


def test_when_memory_ends_the_best_energy_comes_with_its_error(monkeypatch):
    monkeypatch.setattr(engine, "memory_limit", lambda: 4e6)
    with pytest.warns(ConvergenceWarning, match="uncertain by.*are full"):
        result = solve(active_space(), simulator="sparse", accuracy=1e-6).raw_result
    assert 1e-6 < result.energy_std < 2e-3
    assert abs(result.total_energy - run().total_energy) < 2 * result.energy_std


def test_an_ansatz_that_does_not_fit_is_refused_or_ends_the_growth(monkeypatch):
    monkeypatch.setattr(engine, "memory_limit", lambda: 1e4)
    with pytest.raises(ValueError, match="too little for an ansatz of 408"):
        solve(active_space(), simulator="sparse")
    monkeypatch.setattr(engine, "memory_limit", lambda: 8e5)
    with pytest.warns(ConvergenceWarning, match="memory|are full"):
        result = solve(active_space(), method="spqe", simulator="sparse").raw_result
    assert (result.termination, result.converged) == ("out_of_memory", False)
    assert result.eigenvalue < result.reference_energy - 0.1


def test_the_default_takes_over_where_the_dense_simulator_is_refused(monkeypatch):
    expected = run(simulator="sparse").total_energy
    monkeypatch.setattr(limits, "required_bytes", lambda *_, **__: 1e15)
    monkeypatch.setattr(simulators, "required_bytes", limits.required_bytes)
    assert solve(active_space()).raw_result.total_energy == pytest.approx(expected, abs=1e-8)
    with pytest.raises(ValueError, match="too large.*simulator='sparse'"):
        solve(active_space(), simulator="dense")


def test_the_default_needs_an_accuracy_to_prefer_it(monkeypatch):
    monkeypatch.setattr(simulators, "TUNING", replace(simulators.TUNING, determinants=1000))
    assert solve(active_space(), accuracy=1e-3).raw_result.truncation is not None
    for keywords in ({}, {"accuracy": 1e-6}, {"accuracy": 1e-3, "simulator": "dense"}):
        assert solve(active_space(), **keywords).raw_result.truncation is None


@pytest.mark.parametrize(
    "keywords",
    [
        {"estimator": StatevectorEstimator()},
        {"qubit_excitations": True},
        {"states": 2},
        {"method": "spqe", "growth": "compact"},
    ],
)
def test_what_it_cannot_do_is_refused(keywords):
    with pytest.raises(ValueError, match="sparse|dense simulator"):
        solve(molecule(chain(2, 0.75)), simulator="sparse", **keywords)


def test_a_result_survives_its_file_and_its_checkpoint(tmp_path):
    result = run(simulator="sparse")
    result.save(tmp_path / "result.json")
    loaded = PQEResult.load(tmp_path / "result.json")
    assert (loaded.truncation, str(loaded)) == (result.truncation, str(result))
    np.testing.assert_allclose(loaded.rdm2(), result.rdm2(), atol=1e-12)
    keywords = {"simulator": "sparse", "checkpoint": tmp_path / "run.json"}
    with pytest.warns(ConvergenceWarning):
        solve(active_space(), maxiter=7, **keywords)
    for _ in range(2):
        resumed = solve(active_space(), **keywords).raw_result
        assert resumed.total_energy == pytest.approx(result.total_energy, abs=1e-8)
        assert resumed.truncation.num_determinants == result.truncation.num_determinants


def test_casscf():
    field, energies = active_space()._scf, []
    for keywords in ({}, {"simulator": "sparse", "accuracy": 1e-5}):
        casscf = mcscf.CASSCF(field, 4, 4)
        casscf.fcisolver = PySCFSolver(**keywords)
        energies.append(casscf.kernel()[0])
        assert casscf.converged
    assert casscf.ci.truncation is not None
    assert energies[1] == pytest.approx(energies[0], abs=2e-5)


def test_the_command(capsys):
    assert main(["examples/water.xyz", "--basis", "6-31g", "--backend", "sparse", "--json"]) == 0
    record = json.loads(capsys.readouterr().out)
    assert record["total_energy"] < record["variational_energy"] < record["total_energy"] + 3e-3
    assert record["energy_std"] > 0 and record["num_determinants"] > record["num_amplitudes"]
    assert sum(record["natural_occupations"]) == pytest.approx(10)


def test_an_ordinary_run_does_not_import_it():
    script = (
        "import sys; from qiskit_pqe.cli import main; main(['examples/h2.xyz']); "
        "sys.exit('qiskit_pqe.engines.sparse' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True, capture_output=True)
