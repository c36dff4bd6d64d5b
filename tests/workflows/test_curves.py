"""What a scan says about its states, and what its checkpoint and its budget promise."""

import inspect
import shutil
import warnings
from concurrent.futures import ThreadPoolExecutor
from dataclasses import fields
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from pyscf import scf
from qiskit.primitives import StatevectorEstimator
from qiskit_aer.primitives import EstimatorV2, SamplerV2
from qiskit_nature.second_q.operators import FermionicOp

from benchmarks.states import lowest_eigenvalue
from qiskit_pqe import (
    PQE,
    SPQE,
    CheckpointError,
    ConvergenceWarning,
    ScanResult,
    estimate_cost,
    scan,
    solve,
)
from qiskit_pqe.exceptions import CheckpointWarning
from qiskit_pqe.formats import Geometry, molecule_problem
from qiskit_pqe.solvers.options import RunOptions
from qiskit_pqe.workflows.scan import checkpoint as scan_store
from tests.molecules import fci_energies, h2, molecule
from tests.primitives import WatchedEstimator

FIXTURES = Path(__file__).parents[1] / "fixtures"
POINTS = [0.7, 0.8, 0.9]


def pair(symbols, distance):
    geometry = Geometry(tuple(symbols.split()), np.array([[0, 0, 0], [0, 0, distance]]))
    return molecule_problem(geometry, frozen_core=True)


@cache
def cyanide(distance):
    return pair("C N", distance)


def hydroxyl(distance):
    return molecule(f"O 0 0 0; H 0 0 {distance}", "sto3g", spin=1, method="rohf")


def fluoride(distance):
    return molecule(f"F 0 0 0; H 0 0 {distance}", "sto3g")


def triangle(angle):
    """H3, whose two doublets cross where it is equilateral."""
    y, z = np.sin(angle / 2), np.cos(angle / 2)
    return molecule(f"H 0 0 0; H 0 {y} {z}; H 0 {-y} {z}", spin=1, method="rohf")


@pytest.mark.parametrize(
    ("build", "points", "method", "crossings"),
    [
        (hydroxyl, [1.0, 1.8, 2.0, 2.4], "pqe", []),
        (fluoride, [0.9, 2.1, 2.8], "spqe", []),
        (triangle, [0.9, 1.03, 1.07, 1.3], "pqe", [2]),
        (cyanide, [1.2, 1.7], "spqe", [1]),
    ],
)
def test_a_curve_follows_the_lowest_state_in_both_directions(build, points, method, crossings):
    forth, back = (scan(build, order, method) for order in (points, points[::-1]))
    exact = [lowest_eigenvalue(build(point)) for point in points]
    np.testing.assert_allclose(forth.total_energies, exact, rtol=0, atol=1.6e-3)
    np.testing.assert_allclose(forth.total_energies, back.total_energies[::-1], rtol=0, atol=1e-6)
    assert forth.crossings == crossings == [len(points) - k for k in back.crossings]
    assert str(forth).count("crossed to") == len(crossings)


def test_a_search_follows_a_change_of_spin(tmp_path):
    curve = scan(lambda r: pair("Be O", r), [1.3, 1.9], "spqe", search=True)
    assert curve.total_energies[1] == pytest.approx(-88.2460884, abs=1.6e-3)
    assert [state.split()[0] for state in curve.states] == ["singlet", "triplet"]
    curve.save(tmp_path / "scan.json")
    loaded = ScanResult.load(tmp_path / "scan.json")
    assert (loaded.states, loaded.crossings) == (curve.states, [1])


def test_no_warning_is_hidden_by_a_warm_start_or_by_resuming(tmp_path):
    def oxygen(distance):
        warnings.warn("A doubtful SCF.", ConvergenceWarning, stacklevel=1)
        return pair("O O", distance)

    for _ in range(2):
        with pytest.warns(ConvergenceWarning) as caught:
            curve = scan(oxygen, [1.2, 1.25], checkpoint=tmp_path / "scan.json")
        texts = [str(each.message) for each in caught if each.category is ConvergenceWarning]
        assert [text[:25] for text in texts] == [
            "At 1.2: A doubtful SCF.",
            "At 1.2: A lower state is ",
            "At 1.25: A doubtful SCF.",
            "At 1.25: A lower state is",
        ]
        assert list(map(len, curve.warnings)) == [2, 2]


@pytest.mark.parametrize("parallel", [False, True])
def test_ctrl_c_keeps_the_finished_points(parallel, tmp_path):
    def impatient(distance):
        if distance == 0.9:
            raise KeyboardInterrupt
        return h2(distance)

    path = tmp_path / "scan.json"
    with ThreadPoolExecutor(1) as pool, pytest.raises(KeyboardInterrupt) as caught:
        scan(impatient, POINTS, checkpoint=path, executor=pool if parallel else None)
    partial = caught.value.result
    assert partial.errors == [None, None, "interrupted"]
    np.testing.assert_allclose(
        partial.total_energies[:2], [fci_energies(h2(r)) for r in (0.7, 0.8)]
    )

    built = []
    assert scan(lambda r: built.append(r) or h2(r), POINTS, checkpoint=path).converged
    assert built == [0.8, 0.9]
    with pytest.raises(CheckpointError, match="another Hamiltonian"):
        scan(lambda r: h2(r + 0.01), POINTS, checkpoint=path)


def test_resuming_repeats_no_scf_and_still_checks_every_point(tmp_path, monkeypatch):
    path, frames = tmp_path / "scan.json", [1.4, 1.6, 1.8]
    first = scan(lambda k: pair("Li H", frames[k]), range(3), checkpoint=path)
    with monkeypatch.context() as patch:
        patch.setattr(scf.hf, "kernel", lambda *_, **__: pytest.fail("an SCF ran"))
        again = scan(lambda k: pair("Li H", frames[k]), range(3), checkpoint=path)
    np.testing.assert_array_equal(again.total_energies, first.total_energies)
    frames[0] = 1.5
    with pytest.raises(CheckpointError, match="point 0 has another"):
        scan(lambda k: pair("Li H", frames[k]), range(3), checkpoint=path)


def test_the_checkpoint_is_not_rewritten_for_every_point(tmp_path, monkeypatch):
    written, write = [], scan_store.write_document

    def slow(path, kind, version, content):
        written.append(len(content["points"]))
        write(path, kind, version, content)

    monkeypatch.setattr(scan_store, "write_document", slow)
    monkeypatch.setattr(scan_store, "_PARTS", 4)
    # A clock at which every write seems costly.
    monkeypatch.setattr(scan_store, "monotonic", lambda: 100.0 * sum(written))
    scan(lambda _: h2(), np.linspace(1, 2, 60), checkpoint=tmp_path / "scan.json")
    assert written[-1] == 60 and sum(written) < 6 * 60


NUMBER = {"n": FermionicOp({"+_0 -_0": 1}, num_spin_orbitals=4)}
BASE = {"method": "spqe", "sampler": SamplerV2(seed=1), "shots": 20_000, "aux_operators": NUMBER}


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"shots": 30_000}, "shots was"),
        ({"dt": 0.3}, "dt was"),
        ({"sampler": "exact", "shots": None}, "sampler"),
        ({"estimator": StatevectorEstimator()}, "estimator"),
        ({"search": True}, "search"),
        ({"aux_operators": {}}, "auxiliary"),
        ({"aux_operators": {"n": 2 * NUMBER["n"]}}, "auxiliary"),
        ({"qubit_excitations": True}, "ansatz"),
    ],
)
def test_the_checkpoint_says_what_differs(change, cause, tmp_path):
    path = tmp_path / "scan.json"
    scan(h2, [0.7], checkpoint=path, **BASE)
    stored = path.read_text()
    with pytest.raises(CheckpointError, match=f"different scan.*{cause}"):
        scan(h2, [0.7], checkpoint=path, **BASE | change)
    assert path.read_text() == stored and list(tmp_path.iterdir()) == [path]
    assert scan(h2, [0.7], checkpoint=path, maxiter=500, **BASE).converged


def test_two_scans_cannot_write_one_checkpoint(tmp_path):
    path = tmp_path / "scan.json"

    def intruding(distance):
        with pytest.raises(CheckpointError, match="in use"):
            scan(h2, [distance], checkpoint=path)
        return h2(distance)

    assert scan(intruding, [0.7], checkpoint=path).converged


def test_version_1_resumes_its_warm_and_cold_jobs_with_one_warning(tmp_path):
    for file in FIXTURES.glob("scan-jobs-v1.json*"):
        shutil.copy(file, tmp_path)
    options = {"checkpoint": tmp_path / "scan-jobs-v1.json"}
    with pytest.warns((CheckpointWarning, ConvergenceWarning)) as caught:
        curve = scan(h2, [0.7, 3.5], estimator=(idle := WatchedEstimator()), maxiter=4, **options)
    assert not idle.calls and [each.category for each in caught].count(CheckpointWarning) == 1
    np.testing.assert_allclose(curve.total_energies, [-1.1361894541, -0.9331449774], atol=1e-9)
    with pytest.warns(CheckpointWarning):
        curve = scan(h2, [0.7, 3.5], estimator=WatchedEstimator(), **options)
    assert curve.total_energies[1] == pytest.approx(fci_energies(h2(3.5)), abs=1e-8)
    assert scan(h2, [0.7, 3.5], estimator=idle, **options).converged and not idle.calls


@pytest.mark.parametrize("version", [2, 3])
def test_the_files_of_later_versions_open(version, tmp_path):
    path = shutil.copy(FIXTURES / f"scan-checkpoint-v{version}.json", tmp_path)
    resumed = scan(h2, [0.7, 0.8], checkpoint=path, callback=lambda *_: pytest.fail("solved again"))
    for curve in (resumed, ScanResult.load(FIXTURES / f"scan-v{version}.json")):
        np.testing.assert_allclose(curve.total_energies, [fci_energies(h2(r)) for r in (0.7, 0.8)])
        assert curve.states == ["singlet", "singlet"]


@pytest.mark.parametrize("parallel", [False, True])
def test_the_budget_is_for_the_whole_scan(parallel, tmp_path):
    needed = sum(r.circuit_evals for r in scan(h2, POINTS, estimator=EstimatorV2()).results)
    options = {"max_circuits": needed * 2 // 3, "checkpoint": tmp_path / "scan.json"}
    with ThreadPoolExecutor(1) as pool, pytest.warns(ConvergenceWarning):
        options["executor"] = pool if parallel else None
        curve = scan(h2, POINTS, estimator=WatchedEstimator(), **options)
        again = scan(h2, POINTS, estimator=(idle := WatchedEstimator()), **options)
    assert 0 < sum(r.circuit_evals for r in curve.results if r) <= options["max_circuits"]
    assert not (curve.converged or again.converged or idle.calls)


@pytest.mark.parametrize("entry", [solve, scan, estimate_cost])
def test_no_keyword_is_dropped(entry, monkeypatch):
    """Each keyword, set to a mark of its own, must reach the options."""

    class Reached(Exception):
        pass

    def stop(method, **keywords):
        raise Reached(keywords)

    parameters = inspect.signature(entry).parameters.values()
    marks = {p.name: object() for p in parameters if p.kind is p.KEYWORD_ONLY}
    monkeypatch.setattr(RunOptions, "from_keywords", stop)
    with pytest.raises(Reached) as caught:
        entry(*((h2, [0.7]) if entry is scan else (h2(),)), **marks)
    assert caught.value.args[0] == {k: v for k, v in marks.items() if k != "warm_start"}
    solvers = {f.name for kind in (PQE, SPQE) for f in fields(kind) if f.init}
    assert marks.keys() - {"warm_start"} == solvers | RunOptions.keywords().keys() - {"method"}


@pytest.mark.parametrize(
    ("method", "keyword", "value"),
    [("pqe", name, 3) for name in ("omega", "max_rank", "max_operators", "max_rounds")]
    + [("pqe", "growth", "fast"), ("pqe", "reference", object()), ("spqe", "ansatz", object())],
)
def test_a_keyword_of_the_other_method_is_refused(method, keyword, value):
    with pytest.raises(TypeError, match=f"{keyword} does not go with"):
        solve(h2(), method, **{keyword: value})
