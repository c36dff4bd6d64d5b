import csv
import logging
from pathlib import Path

import numpy as np
import pytest
import qiskit_ibm_runtime
from pyscf import fci, gto, scf
from qiskit_ibm_runtime.fake_provider.local_service import QiskitRuntimeLocalService

from qiskit_pqe.chemistry import symmetry
from qiskit_pqe.cli import command as command_module
from qiskit_pqe.cli import console
from qiskit_pqe.cli.arguments import parse
from qiskit_pqe.cli.inputs import Input
from qiskit_pqe.cli.keywords import keywords_of
from tests.cli.test_command import EXAMPLES, command  # noqa: F401
from tests.formats.test_what_files_say import ISYM, TRIPLET

# ruff: noqa: F811

METHYLENE = "C 0 0 0\nH 0 0.989 0.42\nH 0 -0.989 0.42"


def curve(lengths, comment="r = {}"):
    return "".join(f"2\n{comment.format(r)}\nH 0 0 0\nH 0 0 {r}\n" for r in lengths)


@pytest.mark.parametrize(
    ("text", "flags", "energy", "state"),
    [
        ("He 0 0 0\nH 0 0 0.8", "--charge 1", -2.8557086, ("HHe", 1, 0, "A1")),
        ("2\n1 2\nH 0 0 0\nH 0 0 1", "", -0.581667, ("H2", 1, 1, "Ag")),
        ("2\n1 2\nH 0 0 0\nH 0 0 0.74", "--charge 0", -1.1372838, ("H2", 0, 0, "Ag")),
        ("2\natomic units\nH 0 0 0\nH 0 0 1.4", "", -1.1372759, ("H2", 0, 0, "Ag")),
        ("H 0 0 0\nH 0 0 1.4", "--unit bohr", -1.1372759, ("H2", 0, 0, "Ag")),
        ("2\n0 3\nN 0 0 0\nH 0 0 1.04", "", -54.2851572, ("HN", 0, 2, "A2")),
        ("F 0 0 0\nH 0 0 3", "", -98.4532978, ("FH", 0, 0, "A1")),
        (METHYLENE, "--frozen-core --search", -38.4718391, ("CH2", 0, 2, "B1")),
        (ISYM, "", TRIPLET, (None, None, 2, "5")),
    ],
)
def test_the_state_and_its_energy(command, text, flags, energy, state):
    """The energies are the lowest eigenvalues of PySCF's FCI matrix."""
    Path("input").write_text(text)
    code, out, _ = command(f"input --method spqe --omega 0.001 --json {flags}")
    assert (code, out["total_energy"]) == (0, pytest.approx(energy, abs=1e-4))
    assert (out["formula"], out["charge"], out["spin"], out["irrep"]) == state


def test_the_summary_says_what_was_solved_and_who_said_so(command):
    Path("input").write_text(f"3\ncharge=0 mult=3\n{METHYLENE}")
    _, out, _ = command("input --charge 0 --active-orbitals 2-4 6")
    rows = {line[:20].strip(): line[20:] for line in out.splitlines()}
    assert rows["Charge"] == "0 (from the command line)"
    assert rows["Spin"] == "triplet, 2S = 2 (from the file)"
    assert (rows["Formula"], rows["Basis"], rows["Irrep"]) == ("CH2", "sto-3g", "B1 in C2v")
    assert rows["Active space"] == "4 electrons in 4 orbitals (2 3 4 6), with 2 frozen"


def test_a_search_shows_its_candidates(command):
    Path("input").write_text(METHYLENE)
    _, out, _ = command("input --frozen-core --search")
    (chosen,) = (line for line in out.partition("Candidates")[2].splitlines() if "chosen" in line)
    assert "triplet B1" in chosen and "singlet A1" in out
    _, out, _ = command("input --frozen-core --json")
    assert "--search" in out["warnings"][0] and "search=" not in str(out)


def test_the_spin_is_that_of_the_state_under_noise_too(command):
    Path("input").write_text(ISYM)
    _, out, _ = command("input --backend aer --accuracy 0.005 --seed 1 --json")
    assert (out["spin"], out["total_energy"]) == (2, pytest.approx(TRIPLET, abs=0.015))
    assert out["shots"] > 0 and out["natural_occupations"] is None


def test_natural_occupations_match_fci(command):
    _, out, _ = command("h4.xyz --excitations full --json")
    solver = fci.FCI(scf.RHF(gto.M(atom="h4.xyz", verbose=0)).run())
    expected = np.linalg.eigvalsh(solver.make_rdm1(solver.kernel()[1], 4, (2, 2)))[::-1]
    assert out["natural_occupations"] == pytest.approx(expected, abs=1e-4)


def test_orbitals_are_listed_beyond_the_limit_on_active_ones(command):
    _, out, _ = command(f"{EXAMPLES / 'water.xyz'} --basis aug-cc-pvdz --list-orbitals --json")
    homo, lumo = out["orbitals"][4:6]
    assert (len(out["orbitals"]), homo["occupation"], lumo["occupation"]) == (41, 2, 0)
    assert homo["irrep"] == "B1" and homo["character"].startswith("O px")
    assert "the file's orbital 3" in command("h4.fcidump --list-orbitals")[1]


def test_occupied_sets_the_reference(command):
    _, out, _ = command("h2.xyz --occupied 0,1 , --json")
    _, triplet, _ = command("h2.xyz --spin 2 --json")
    assert (out["total_energy"], out["irrep"]) == (pytest.approx(triplet["total_energy"]), "B1u")
    Path("input").write_text(ISYM)
    assert command("input --occupied 0 0 --json")[1]["irrep"] == "1"


def test_logged_warnings_reach_the_json(command):
    Path("input").write_text("2\nan anion\nLi 0 0 0\nH 0 0 1.6")
    _, out, err = command("input --active-space 2 3 --precision 0.1 --json --quiet")
    assert err == "".join(f"qiskit-pqe: warning: {text}\n" for text in out["warnings"])
    assert [word in err for word in ("'anion'", "--precision", "degenerate")] == [True] * 3
    assert not logging.getLogger("qiskit_pqe").handlers
    assert len(out["diagnostics"]) == len(out["warnings"])
    assert out["diagnostics"][0]["code"] == "ambiguous_charge"
    assert out["diagnostics"][0]["remedies"] == [
        {"action": "set it with --charge", "keyword": "charge", "value": None}
    ]


@pytest.mark.parametrize(
    ("flags", "source"),
    [
        ("", "simulator"),
        ("--backend aer", "estimator"),
        ("--backend aer --accuracy 0.01 --seed 1", "sampler"),
    ],
)
def test_every_output_says_where_the_energy_came_from(command, flags, source):
    _, out, _ = command(f"h2.xyz {flags} --csv out.csv")
    (line,) = (line for line in out.splitlines() if "Energy from" in line)
    with open("out.csv", encoding="utf-8-sig", newline="") as file:
        (row,) = csv.DictReader(file)
    assert source in line and row["energy_source"] == source
    Path("input").write_text(curve([0.7, 0.8]))
    assert f"energies are from the {source}" in command(f"input {flags}")[1]
    _, out, _ = command(f"input {flags} --json")
    assert [each["energy_source"] for each in (out, *out["frames"])] == [source] * 3


def test_a_scan_shows_and_writes_its_coordinate(command):
    Path("input").write_text(curve([0.7, 0.001, 1.4], "=r{}"))
    code, out, err = command("input --csv out.csv")
    assert code == 1 and "r(H1-H2)/angstrom" in out and "Frame 2: " in err
    with open("out.csv", encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    assert [float(row["r(H1-H2)/angstrom"]) for row in rows] == [0.7, 0.001, 1.4]
    assert rows[0]["comment"] == "'=r0.7" and "within 0.01 Å" in rows[1]["warnings"]
    assert f"{float(rows[2]['total_energy']):.10f}" in out


def test_an_interrupted_scan_keeps_its_frames_and_repeats_no_scf(command, monkeypatch):
    Path("input").write_text(curve([0.7, 1.0, 1.4]))
    _, whole, _ = command("input --json")
    build, kernel, runs = Input.problem, scf.hf.kernel, []

    def interrupted(self, number):
        if number == 3:
            raise KeyboardInterrupt
        return build(self, number)

    with monkeypatch.context() as patch:
        patch.setattr(Input, "problem", interrupted)
        code, out, _ = command("input --json --checkpoint c.json")
    assert (code, out["total_energy"]) == (130, [*whole["total_energy"][:2], None])
    monkeypatch.setattr(scf.hf, "kernel", lambda *a, **k: runs.append(1) or kernel(*a, **k))
    _, out, _ = command("input --json --checkpoint c.json")
    assert (len(runs), out["total_energy"]) == (1, pytest.approx(whole["total_energy"]))


def test_a_checkpoint_of_unrestored_symmetry_is_still_used(command, monkeypatch):
    Path("input").write_text("H 0 0 0\nH 0.4123 0.5001 0.6317\nH 0.8247 1.0001 1.2634")
    line = "input --backend aer --json --checkpoint c.json"
    with monkeypatch.context() as patch:
        patch.setattr(symmetry, "symmetrised", lambda _, coordinates: coordinates)
        _, before, _ = command(line)
    _, fresh, _ = command("input --json")
    _, resumed, _ = command(line)
    assert resumed["total_energy"] == before["total_energy"]
    assert resumed["num_amplitudes"] == before["num_amplitudes"] > fresh["num_amplitudes"]


def test_a_long_scf_shows_progress(command, monkeypatch):
    assert "Hartree-Fock" not in command("h2.xyz --quiet")[2]
    monkeypatch.setattr(console, "_PAUSE", -1)
    assert "Hartree-Fock cycle: E = -2.09" in command("h4.xyz")[2]


def test_a_bug_is_one_line(command, monkeypatch):
    monkeypatch.setattr(command_module, "solve", None)
    code, out, err = command("h2.xyz")
    assert (code, out, err.count("\n")) == (1, "", 1) and "unexpected TypeError" in err


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("h2.xyz --occupied 0,1 0,1", "must list 1 α and 1 β"),
        ("h2.xyz --occupied 0 0 --search", "which --occupied fixes"),
        ("h2.xyz --active-orbitals 3-1", "expected numbers"),
        ("h2.xyz --irrep E", "Choose from: Ag"),
        ("h2.xyz --spin 1", "set --spin to one of"),
        ("h2.xyz --keep-orbitals", "no orbitals to keep"),
        ("h2.xyz --measurement grouped", "Name a --backend"),
        ("h2.xyz --correction-rank 2", "Pass --correction as well"),
        ("h2.xyz --csv h2.xyz", "would overwrite the input"),
        ("h4.fcidump --ecp ccecp", "--ecp do not apply"),
        ("scan.xyz --basis cc-pvtz", "--active-space or --active-orbitals"),
    ],
)
def test_bad_input_names_flags(command, line, cause):
    code, out, err = command(line)
    assert (code, out, err.count("\n")) == (2, "", 1) and cause in err


@pytest.mark.parametrize(
    ("flags", "advice"),
    [
        ("h4.xyz --maxiter 1", "Raise --maxiter."),
        ("h4.xyz --backend fake_manila", "Use --taper, choose a smaller active space, or"),
        ("h4.xyz --backend aer --precision 0.01 --max-shots 10", "see --dry-run"),
        ("h2.xyz --excitations x", "or pass --excitations full."),
    ],
)
def test_advice_reaches_the_user_with_flags(command, flags, advice):
    _, out, err = command(f"{flags} --quiet")
    assert advice in out + err


@pytest.mark.parametrize(
    ("flags", "measurement", "mitigation"),
    [
        ("aer", None, None),
        ("aer --accuracy 0.01", "grouped", None),
        ("fake_manila", None, None),
        ("fake_manila --accuracy 0.01", "grouped", "folded"),
        ("fake_manila --accuracy 0.01 --mitigation none", "grouped", None),
        ("fake_manila --accuracy 0.01 --measurement two-point", "two-point", "folded"),
        ("fake_manila --accuracy 0.01 --measurement interference", "interference", None),
    ],
)
def test_what_accuracy_implies(flags, measurement, mitigation):
    keywords = keywords_of(parse(f"file --backend {flags}".split()))
    assert (keywords.get("measurement"), keywords["mitigation"]) == (measurement, mitigation)
    sampled = measurement in ("grouped", "interference")
    assert (keywords["estimator"] is None, keywords["sampler"] is not None) == (sampled, sampled)


def test_the_agreed_cost_is_the_budget(command, monkeypatch):
    class Account:
        def backend(self, name):
            return QiskitRuntimeLocalService().backend(name.replace("ibm_", "fake_"))

    def stop(_, options):
        raise ValueError(f"budget {options.max_shots:,.0f}")

    monkeypatch.setattr(qiskit_ibm_runtime, "QiskitRuntimeService", Account)
    monkeypatch.setattr(command_module, "solve", stop)
    line = "h2.xyz --mapper parity --backend ibm_manila --precision 0.02"
    budget = command(f"{line} --dry-run --json")[1]["cost"]["budget"]
    assert budget > 0 and command(f"{line} --yes")[2].endswith(f"budget {budget:,}\n")
    assert command(f"{line} --yes --max-shots 7")[2].endswith("budget 7\n")
