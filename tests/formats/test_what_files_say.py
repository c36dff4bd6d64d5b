import csv

import numpy as np
import pytest
from pyscf import gto, mcscf, scf
from pyscf.tools import fcidump
from scipy.stats import ortho_group

from qiskit_pqe import molecule_problem, read_fcidump, read_xyz, solve
from qiskit_pqe.chemistry.mean_field import rotate
from qiskit_pqe.formats.table import write_csv
from qiskit_pqe.interop.problems import system_of
from qiskit_pqe.operators.integrals import Integrals
from tests.formats.saving import EXAMPLES, read
from tests.formats.test_fcidump import H2, dump, integrals_of
from tests.molecules import fci_energies

NH = "N 0 0 0\nH 0 0 2\n"
BOHR = 0.52917721
ISYM = H2.replace("ISYM=1", "ISYM=5")
#: The triplet of that file, h11 + h22 + J - K, with the core energy.
TRIPLET = -1.25 - 0.476 + 0.664 - 0.181 + 0.714


@pytest.mark.parametrize(
    ("comment", "charge", "spin"),
    [
        ("0 3", 0, 2),
        ("+1,2", 1, 1),
        ("-1 2 imidogen anion", -1, 1),
        ("0 0", 0, 0),
        ("charge=1 multiplicity=4", 1, 3),
        ('Properties=species:S:1:pos:R:3 total_charge=-1.0 mult="2" pbc="F F F"', -1, 1),
        ("Charge: 2+, Spin multiplicity: 3.", 2, 2),
        ("charge 1 uhf=3", 1, 3),
        ("spin=3", None, 2),
        ("spin=2", None, 2),
        ("charge=1 spin=3/2", 1, 3),
        ("triplet imidogen", None, 2),
        ("singlet-triplet gap", None, None),
        ("X1 | q = -1 | MND = 2", -1, None),
        ("Q = 1", None, None),
        ("120 4000", None, None),
        ("2 4 dimethyl", None, None),
        ("nuclear_charge=7 discharge=3 UHF 6-31G", None, None),
    ],
)
def test_charge_and_spin_in_the_comment(comment, charge, spin, caplog):
    (frame,) = read(read_xyz, f"2\n{comment}\n{NH}")
    assert (frame.charge, frame.spin, frame.comment) == (charge, spin, comment)
    assert not caplog.text


@pytest.mark.parametrize(
    ("comment", "size"),
    [
        ("in Bohr", BOHR),
        ("atomic units", BOHR),
        ("NH (a.u.)", BOHR),
        ("energy=-54.2 units=au", BOHR),
        ("E = -54.2 a.u., coordinates in a.u.", BOHR),
        ("r = 2.0 bohr", BOHR),
        ("r = 3.78 bohr", 1),
        ("r = 2 Å (3.78 bohr)", 1),
        ("Energy: -54.2 a.u.", 1),
        ("E (a.u.) = -54.2", 1),
        ("energies in atomic units", 1),
        ("NH on Au", 1),
        ("adsorbed in Au", 1),
        ("aug-cc-pVDZ from Gaussian", 1),
    ],
)
def test_unit_in_the_comment(comment, size, caplog):
    (frame,) = read(read_xyz, f"2\n{comment}\n{NH}")
    assert frame.coordinates[1, 2] == pytest.approx(2 * size)
    assert not caplog.text


@pytest.mark.parametrize(
    ("comment", "warning"),
    [
        ("bohr to angstrom", "in doubt"),
        ("box of 9 bohr", "in doubt"),
        ("0 2", "is ignored"),
        ("charge=0.5", "the charge cannot be 0.5"),
    ],
)
def test_a_comment_in_doubt_warns_and_changes_nothing(comment, warning, caplog):
    (frame,) = read(read_xyz, f"2\n{comment}\n{NH}")
    assert (frame.coordinates[1, 2], frame.charge, frame.spin) == (2, None, None)
    assert warning in caplog.text


@pytest.mark.parametrize(
    "text",
    [
        f"0 3\n{NH}units bohr\nsymmetry c1\nno_com\n",
        f"#p hf/sto-3g\n\nin bohr\n\n0 3\n{NH}",
        f"2 au\n0 3 NH\n{NH}",
        f"2\nbohr, charge=0 mult=3\n{NH}2\nnext\n{NH}",
    ],
)
def test_other_places_for_state_and_unit(text):
    frame = read(read_xyz, text)[-1]
    assert (frame.charge, frame.spin) == (0, 2)
    assert frame.coordinates[1, 2] == pytest.approx(2 * BOHR)


def test_the_caller_overrides_the_file():
    (frame,) = read(read_xyz, "2\ncharge=0 mult=3 bohr\nN 0 0 0\nH 0 0 1", unit="angstrom")
    assert frame.coordinates[1, 2] == 1
    choices = ({}, {"charge": 0}, {"spin": 0}, {"charge": 1})
    counts = [molecule_problem(frame, **choice).num_particles for choice in choices]
    assert counts == [(5, 3), (5, 3), (4, 4), (4, 3)]
    (triplet,) = read(read_xyz, f"2\nmult=3\n{NH}")
    assert [triplet.state(charge, None) for charge in (1, 2)] == [(1, None), (2, 2)]
    with pytest.raises(ValueError, match="The file gives multiplicity 2"):
        molecule_problem(read(read_xyz, f"0 2\n{NH}")[0])


def test_qm9_layout():
    frame = "2\ngdb 1\t0.\t1800.1\nH\t1.5*^-6\t0.\t0.\t0.\nH\t0.\t0.\t0.74\t0.\n"
    frames = read(read_xyz, 2 * (frame + "4400.1\n[H][H]\t[H][H]\nInChI=1S/H2/h1H\tInChI=1S/H2\n"))
    assert [f.coordinates.tolist() for f in frames] == 2 * [[[1.5e-6, 0, 0], [0, 0, 0.74]]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("O\nH 1 0.96\nH 1 0.96 2 104.5", "a Z-matrix"),
        ("0 1\nO\nH 1 R\nH 1 R 2 A\n\nR=0.96\nA=104.5", "a Z-matrix"),
        ("$coord\n0.0 0.0 0.0 h\n0.0 0.0 1.4 h\n$end", "Turbomole"),
        ("HETATM    1  O   HOH A   1       0.000   0.000   0.117\nEND", "PDB"),
        *((f"{g} 0 0 3\n{NH}", "line 1: .* a ghost atom") for g in ("@He", "Gh(He)", "He:", "Bq")),
        (f"3\n\n{NH}X 0 0 1", "line 5: .* a dummy atom"),
    ],
)
def test_other_formats_are_named(text, message):
    with pytest.raises(ValueError, match=message):
        read(read_xyz, text)


@pytest.mark.parametrize("text", [ISYM, ISYM.replace("1,5", "0,5"), ISYM.replace("1,5", "1*1 5")])
def test_isym_selects_the_irrep(text):
    assert solve(read(read_fcidump, text)).total_energies[0] == pytest.approx(TRIPLET, abs=1e-8)


def test_isym_is_overridden_or_reported(caplog):
    assert system_of(read(read_fcidump, ISYM, irrep=1)).occupied == ((0,), (0,))
    assert system_of(read(read_fcidump, H2)).irrep is None
    assert not caplog.text
    assert system_of(read(read_fcidump, ISYM, charge=1)).irrep is None
    assert "own charge and spin" in caplog.text
    forbidden = ISYM.replace("0.181 2 1 2 1", "0.181 2 1 2 1\n0.01 2 1 1 1")
    assert system_of(read(read_fcidump, forbidden)).irrep is None
    assert "not the symmetry of the integrals" in caplog.text
    with pytest.raises(ValueError, match="has the irrep 2: the active orbitals are 1, 5"):
        read(read_fcidump, H2.replace("ISYM=1", "ISYM=2"))


def test_generalised_spin_orbitals_are_refused():
    problem = read(read_fcidump, H2)
    spatial, spin = integrals_of(problem), np.eye(2)
    two_body = np.kron(spatial.two_body[0], np.multiply.outer(spin, spin))
    mixing = ortho_group.rvs(4, random_state=0)
    mixed = rotate(Integrals.restricted(np.kron(spatial.one_body[0], spin), two_body), [mixing] * 2)
    with pytest.raises(ValueError, match="generalised spin orbitals"):
        read(read_fcidump, dump(problem, integrals=mixed))
    with pytest.raises(ValueError, match="GHF marks generalised"):
        read(read_fcidump, H2.replace("ISYM=1", "GHF=.TRUE."))


def test_casscf_orbitals_are_kept_on_request(tmp_path, caplog):
    molecule = gto.M(atom="Li 0 0 0; H 0 0 1.6", basis="6-31g", verbose=0)
    casscf = mcscf.CASSCF(scf.RHF(molecule).run(), 2, 2).run()
    fcidump.from_mo(molecule, path := str(tmp_path / "lih"), casscf.mo_coeff)
    kept = read_fcidump(path, active_space=(2, 2), keep_orbitals=True)
    assert fci_energies(kept) == pytest.approx(casscf.e_tot, abs=1e-7) and not caplog.text
    assert fci_energies(read_fcidump(path, active_space=(2, 2))) > casscf.e_tot + 0.01
    assert "keep_orbitals=True" in caplog.text


def test_natural_orbitals_of_a_broken_bond_get_a_useful_reference(tmp_path):
    molecule = gto.M(atom="N 0 0 0; N 0 0 2.2", basis="6-31g", symmetry="D2h", verbose=0)
    casscf = mcscf.CASSCF(scf.RHF(molecule).run(), 8, 10).fix_spin_(ss=0).run(natorb=True)
    fcidump.from_mcscf(casscf, path := str(tmp_path / "n2"))
    for keep in (False, True):
        result = solve(read_fcidump(path, keep_orbitals=keep), "spqe", omega=0.005)
        assert result.total_energies[0] == pytest.approx(casscf.e_tot, abs=1e-4)


def test_sorting_natural_virtual_orbitals_is_pointed_out(caplog):
    problem, turn = read_fcidump(EXAMPLES / "h4.fcidump"), np.eye(4)
    turn[2:, 2:] = [[0.6, 0.8], [0.8, -0.6]]
    text = dump(problem, integrals=rotate(integrals_of(problem), (turn, turn)))
    read(read_fcidump, text)
    assert not caplog.text
    read(read_fcidump, text, active_space=(2, 2))
    assert "sorted by energy" in caplog.text


def test_text_stays_text_in_a_spreadsheet(tmp_path):
    risky = ["=1+1", "-1 2", "@x", " +x", "1-2", "1e5", "TRUE", "Mar 3"]
    cells = [*risky, 'a, "b"\nc', "r = 1 Å", -1.5, None]
    write_csv(path := tmp_path / "t.csv", [{"n": 1, "text": cell} for cell in cells])
    assert path.read_bytes().startswith(b"\xef\xbb\xbf")
    with path.open(encoding="utf-8-sig", newline="") as file:
        written = [row["text"] for row in csv.DictReader(file)]
    assert written == [f"'{text}" for text in risky] + ['a, "b"\nc', "r = 1 Å", "-1.5", ""]
