from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import matplotlib
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyscf import fci, gto

from qiskit_pqe import CheckpointError, Geometry, ScanResult, molecule_problem, scan
from qiskit_pqe.chemistry.mean_field import rotate
from qiskit_pqe.chemistry.system import System
from qiskit_pqe.interop.problems import to_problem
from qiskit_pqe.plotting import plot_curve
from tests.molecules import chain, h4

matplotlib.use("agg")

#: Between these, the singlet of the other irrep passes the doubly excited one.
DISTANCES = [0.7, 0.9, 1.1]
EXACT = {"excitations": "full", "spin_sq": 0, "states": 3}


def molecule(distance):
    return molecule_problem(Geometry(("H",) * 4, [[0, 0, k * distance] for k in range(4)]))


def singlets(distance, irrep, count):
    atoms = gto.M(atom=chain(4, distance), basis="sto-3g", symmetry="D2h", verbose=0)
    solver = fci.FCI(atoms.RHF().run(conv_tol=1e-12), singlet=True)
    return np.atleast_1d(solver.kernel(nroots=count, wfnsym=irrep)[0])


@pytest.fixture(scope="module")
def curve():
    return scan(molecule, DISTANCES, **EXACT)


def test_columns_keep_their_symmetry_through_a_crossing(curve):
    even, odd = ([singlets(r, *kind) for r in DISTANCES] for kind in (("Ag", 2), ("B1u", 1)))
    exact = np.hstack([even, odd])[:, [0, 2, 1]]
    assert exact[0, 1] < exact[0, 2] and exact[-1, 1] > exact[-1, 2]
    np.testing.assert_allclose(curve.state_energies, exact, atol=1e-7)
    drawn = plot_curve(curve).axes[0].containers
    assert [bars.get_label() for bars in drawn] == ["singlet Ag", "singlet B1u", "singlet Ag"]
    np.testing.assert_allclose(
        [bars.lines[0].get_xydata()[:, 1] for bars in drawn], exact.T, atol=1e-7
    )
    assert f"{exact[-1, 1]:.6f}" in str(curve)


def test_a_state_from_above_gets_a_column_of_its_own(curve):
    lowest_two = scan(molecule, DISTANCES, **EXACT | {"states": 2}).state_energies
    expected = curve.state_energies
    expected[range(len(DISTANCES)), expected.argmax(axis=1)] = np.nan
    np.testing.assert_allclose(lowest_two, expected, atol=1e-7)


def test_workers_checkpoints_and_files_give_the_same_curves(curve, tmp_path):
    path = tmp_path / "scan.json"
    scan(molecule, DISTANCES[:2], checkpoint=path, **EXACT)
    with ThreadPoolExecutor(1) as executor:
        resumed = scan(molecule, DISTANCES, checkpoint=path, executor=executor, **EXACT)
    resumed.save(tmp_path / "curve.json")
    loaded = ScanResult.load(tmp_path / "curve.json")
    np.testing.assert_allclose(loaded.state_energies, curve.state_energies, atol=1e-7)
    with pytest.raises(CheckpointError, match="states was 3 and is now 2"):
        scan(molecule, DISTANCES, checkpoint=path, **EXACT | {"states": 2})


@settings(max_examples=4)
@given(st.lists(st.sampled_from([-1, 1]), min_size=4, max_size=4), st.booleans(), st.booleans())
def test_the_signs_and_the_order_of_orbitals_change_no_curve(signs, swap_filled, swap_empty):
    problem = replace(to_problem(h4()), system=System(), properties={}, source=None)
    order = [0, 1][:: -1 if swap_filled else 1] + [2, 3][:: -1 if swap_empty else 1]
    orbitals = np.eye(4)[:, order] * signs
    turned = replace(problem, operator=rotate(problem.operator, (orbitals, orbitals)))
    curves = scan([problem, turned].__getitem__, [0, 1], excitations="full", states=10).curves
    assert curves == [list(range(10))] * 2
