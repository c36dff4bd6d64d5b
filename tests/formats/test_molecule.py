import os
import subprocess
import sys

import numpy as np
import pytest
from pyscf import gto, mcscf, scf

from qiskit_pqe.chemistry import orbitals
from qiskit_pqe.exceptions import ConvergenceWarning
from qiskit_pqe.formats import Geometry, molecule_problem, read_xyz
from qiskit_pqe.interop.integrals import from_nature
from tests.formats.saving import EXAMPLES
from tests.molecules import chain, fci_energies, molecule

H2 = "H 0 0 0; H 0 0 0.7"
NH = "N 0 0 0; H 0 0 1.04"
WATER = "O 0 0 0.1; H 0 0.76 -0.47; H 0 -0.76 -0.47"


def geometry(atoms):
    rows = [atom.split() for atom in atoms.split(";")]
    return Geometry(tuple(row[0] for row in rows), np.array([row[1:] for row in rows], float))


def integrals_of(problem):
    return from_nature(problem.hamiltonian.electronic_integrals)


def reference_dipole(problem):
    dipole = problem.properties.electronic_dipole_moment
    parts = (dipole.x_dipole, dipole.y_dipole, dipole.z_dipole)
    filled = problem.orbital_occupations + problem.orbital_occupations_b
    active = [filled @ np.diag(np.asarray(part.alpha["+-"])) for part in parts]
    return dipole.nuclear_dipole_moment - np.add(active, dipole.constants.get("frozen orbitals", 0))


@pytest.mark.parametrize(("charge", "spin"), [(0, 0), (1, 1), (0, 2)])
def test_matches_natures_driver(charge, spin):
    ours = molecule_problem(geometry(WATER), charge=charge, spin=spin if spin > 1 else None)
    theirs = molecule(WATER, "sto3g", charge=charge, spin=spin)
    assert ours.num_particles == theirs.num_particles
    assert ours.reference_energy == pytest.approx(theirs.reference_energy, abs=1e-9)
    assert fci_energies(ours) == pytest.approx(fci_energies(theirs), abs=1e-9)
    np.testing.assert_allclose(
        *(abs(integrals_of(p).two_body[0]) for p in (ours, theirs)), atol=1e-6
    )
    np.testing.assert_allclose(ours.orbital_energies, theirs.orbital_energies, atol=1e-6)
    np.testing.assert_allclose(reference_dipole(ours), reference_dipole(theirs), atol=1e-6)
    np.testing.assert_allclose(ours.molecule.coords, theirs.molecule.coords)
    assert {type(p) for p in ours.properties} == {type(p) for p in theirs.properties}
    signs = {p.properties.electronic_dipole_moment.reverse_dipole_sign for p in (ours, theirs)}
    assert len(signs) == 1


@pytest.mark.parametrize(
    ("atoms", "basis", "options", "size", "electrons"),
    [
        (NH, "sto-3g", {"spin": 2, "frozen_core": True}, 5, (4, 2)),
        (NH, "6-31g", {"spin": 2, "frozen_core": True, "active_space": (4, 4)}, 4, (3, 1)),
        (WATER, "aug-cc-pvdz", {"active_space": (4, 4)}, 4, (2, 2)),
        ("Na 0 0 0; H 0 0 1.9", "lanl2dz", {"frozen_core": True}, 10, (1, 1)),
    ],
)
def test_active_spaces_match_casci(atoms, basis, options, size, electrons, capfd):
    problem = molecule_problem(geometry(atoms), basis=basis, **options)
    assert capfd.readouterr() == ("", "")
    assert (problem.num_spatial_orbitals, problem.num_particles) == (size, electrons)
    ecp = {"Na": basis} if basis == "lanl2dz" else {}
    system = gto.M(atom=atoms, basis=basis, ecp=ecp, spin=options.get("spin", 0), verbose=0)
    field = scf.RHF(system).run(conv_tol=1e-12)
    assert problem.reference_energy == pytest.approx(field.e_tot, abs=1e-9)
    expected = mcscf.CASCI(field, size, electrons).run().e_tot
    assert fci_energies(problem) == pytest.approx(expected, abs=1e-6)
    np.testing.assert_allclose(
        reference_dipole(problem), field.dip_moment(unit="AU", verbose=0), atol=1e-5
    )


@pytest.mark.parametrize(("end", "spin"), [("0.6 0.5 0.9", 2), ("0 0 1.2", 0), ("0 0 2", 2)])
def test_integrals_have_the_zeros_of_the_point_group(end, spin):
    atoms = f"O 0 0 0; O {end}"
    tensor = integrals_of(molecule_problem(geometry(atoms), spin=spin)).two_body[0]
    adapted = gto.M(atom=atoms, symmetry="D2h", verbose=0)
    irreps = np.repeat(adapted.irrep_id, [block.shape[1] for block in adapted.symm_orb])
    pairs = np.bitwise_xor.outer(irreps, irreps)
    assert np.sum(abs(tensor) > 1e-12) <= np.sum(np.equal.outer(pairs, pairs))


def test_square_h4_takes_the_lower_of_its_two_solutions_however_it_lies():
    side = np.sqrt(2)
    upright = geometry(f"H 0 0 0; H 0 {side} 0; H {side} {side} 0; H {side} 0 0")
    rectangle = f"H 0 0 0; H 0 {side} 0; H {side + 1e-4} {side} 0; H {side + 1e-4} 0 0"
    expected = molecule(rectangle, "sto3g").reference_energy
    for square in (upright, geometry("H 1 0 0; H 0 1 0; H -1 0 0; H 0 -1 0")):
        assert molecule_problem(square).reference_energy == pytest.approx(expected, abs=1e-4)


def test_another_process_gives_the_same_integrals(tmp_path):
    # A radical, whose half-filled π level could point anywhere.
    (tmp_path / "oh.xyz").write_text("O 0 0 0\nH 0.5 0.6 0.6")
    script = (
        "import numpy; from qiskit_pqe.formats import molecule_problem, read_xyz;"
        "energy = molecule_problem(read_xyz('oh.xyz')[0], basis='6-31g').hamiltonian;"
        "numpy.save('eri', numpy.asarray(energy.electronic_integrals.alpha['++--']))"
    )
    environment = os.environ | {"OMP_NUM_THREADS": "2"}
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, env=environment, check=True)
    here = integrals_of(molecule_problem(read_xyz(tmp_path / "oh.xyz")[0], basis="6-31g"))
    np.testing.assert_allclose(np.load(tmp_path / "eri.npy"), here.two_body[0], rtol=0, atol=1e-10)


def test_second_order_takes_over_and_failure_is_reported(monkeypatch):
    expected = molecule(WATER, "sto3g").reference_energy
    first_order = scf.hf.kernel

    def stalled(solver, *args, **kwargs):
        return first_order(solver.copy().set(max_cycle=1), *args, **kwargs)

    monkeypatch.setattr(scf.hf, "kernel", stalled)
    assert molecule_problem(geometry(WATER)).reference_energy == pytest.approx(expected, abs=1e-9)
    monkeypatch.setattr(orbitals, "run_scf", lambda solver: solver.run(max_cycle=1))
    with pytest.warns(ConvergenceWarning, match="Hartree-Fock did not converge"):
        molecule_problem(geometry(WATER))


def test_splitting_a_degenerate_level_is_pointed_out(caplog):
    molecule_problem(read_xyz(EXAMPLES / "lih.xyz")[0], active_space=(2, 3))
    assert "degenerate" in caplog.text


@pytest.mark.parametrize(
    ("atoms", "options", "message"),
    [
        (H2, {"basis": "sto-33g"}, "Unknown basis set 'sto-33g'"),
        (H2, {"basis": "H S\n1.0 1.0"}, "Unknown basis set"),
        ("U 0 0 0", {}, "no functions for U"),
        ("C 0 0 0", {"basis": "gth-dzvp"}, "no core potential"),
        (H2, {"charge": 2}, "leaves 0 electrons"),
        (H2, {"charge": -3}, "leaves 5 electrons"),
        (H2, {"charge": 0.5}, "must be an integer"),
        (H2, {"spin": 1}, "spin= to one of: 0, 2"),
        (H2, {"spin": -2}, "unpaired electrons"),
        ("He 0 0 0", {"spin": 2}, "cannot have spin"),
        ("H 0 0 0; H 0 0 1; H 0 0 1", {}, r"Atoms 2 \(H\) and 3 \(H\)"),
        ("H 0 0 nan", {}, "must be finite"),
        ("Q 0 0 0", {}, "not an element"),
        ("Li 0 0 0", {"charge": 1, "frozen_core": True}, "Do not freeze"),
        (WATER, {"active_space": (3, 4)}, "even number from 2 to 10"),
        (WATER, {"active_space": (10, 7), "frozen_core": True}, "from 2 to 8"),
        (WATER, {"active_space": (4, 5)}, "from 2 to 4"),
        (WATER, {"active_space": (2, 1), "spin": 2}, "from 2 to 3"),
        (WATER, {"active_space": 4}, r"is \(electrons, orbitals\)"),
        (chain(33, 1), {}, "33 active orbitals is over the limit of 32.*active_space"),
    ],
)
def test_impossible_requests_are_refused_before_the_scf(atoms, options, message, monkeypatch):
    monkeypatch.delattr(scf, "RHF")
    with pytest.raises(ValueError, match=message) as caught:
        molecule_problem(geometry(atoms), **options)
    assert "\n" not in str(caught.value)
