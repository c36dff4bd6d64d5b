import json
import subprocess
import sys
from pathlib import Path

import pytest
import qiskit_ibm_runtime
from qiskit_ibm_runtime.fake_provider.local_service import QiskitRuntimeLocalService
from qiskit_nature.second_q.mappers import ParityMapper

from qiskit_pqe import PQEResult, ScanResult
from qiskit_pqe.cli import main
from tests.molecules import chain, exact_energy, fci_energies, h2, h4, molecule, qubit_problem

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("h2.xyz").write_text("2\n\nH 0 0 0\nH 0 0 0.735\n")
    frames = ["4\n\n" + chain(4, r).replace("; ", "\n") + "\n" for r in (1.0, 1.2)]
    Path("h4.xyz").write_text(frames[0])
    Path("scan.xyz").write_text("".join(frames))
    Path("h4.fcidump").write_text((EXAMPLES / "h4.fcidump").read_text())

    def run(line):
        try:
            code = main(line.split())
        except SystemExit as stop:
            code = stop.code
        out, err = capsys.readouterr()
        return code, json.loads(out) if "--json" in line and out else out, err

    return run


@pytest.mark.parametrize(
    "flags",
    [
        "--excitations full",
        "--method spqe --omega 1e-4 --mapper parity --taper",
        "--excitations sdtq --mapper bravyi-kitaev --taper --backend aer --initial-point ccsd",
    ],
)
def test_json_has_the_energy(command, flags):
    code, out, err = command(f"h4.xyz --basis sto-6g --json {flags}")
    assert (code, out["converged"]) == (0, True) and "iteration 1: E = -2.1" in err
    assert out["total_energy"] == pytest.approx(fci_energies(h4()), abs=1e-7)
    assert out["spin_square"] == pytest.approx(0, abs=1e-6)


def test_charge_spin_and_active_space(command):
    _, out, _ = command("h4.xyz --basis sto-6g --charge 1 --spin 3 --excitations full --json")
    expected = fci_energies(molecule(chain(4, 1.0), charge=1, spin=3, method="rohf"))
    assert out["total_energy"] == pytest.approx(expected, abs=1e-8)
    _, out, _ = command("h4.xyz --basis sto-6g --active-space 2 2 --json")
    assert out["total_energy"] == pytest.approx(
        fci_energies(molecule(chain(4, 1.0), active=(2, 2)))
    )


def test_summary_save_and_plot(command):
    code, out, err = command("h4.fcidump --method spqe --save r.json --plot p.png --quiet")
    assert (code, err) == (0, "")
    assert f"{PQEResult.load('r.json').total_energy:.10f}" in out and "Converged" in out
    exact = fci_energies(molecule(chain(4, 1.0), "sto3g"))
    assert PQEResult.load("r.json").total_energy == pytest.approx(exact, abs=1e-4)
    assert Path("p.png").read_bytes().startswith(b"\x89PNG")


def test_a_scan_over_frames(command):
    line = "scan.xyz --basis sto-6g --excitations full --json --save s.json --plot p.svg"
    code, out, _ = command(f"{line} --checkpoint c.json")
    assert out["total_energy"] == pytest.approx([fci_energies(h4(r)) for r in (1.0, 1.2)])
    assert code == 0 and ScanResult.load("s.json").converged
    assert command(f"{line} --checkpoint c.json") == (0, out, "")


def test_not_converging_is_exit_1(command):
    code, out, err = command("h4.xyz --maxiter 2 --json")
    assert (code, out["converged"]) == (1, False)
    assert "warning: Not converged" in err and "maxiter" in out["warnings"][0]


def test_a_dry_run_shows_the_cost(command):
    code, out, _ = command("h2.xyz --backend fake_manila --dry-run --json --checkpoint c.json")
    assert (code, out["cost"]["circuits"], out["total_energy"]) == (0, 3, None)
    assert not Path("c.json").exists()


def test_a_resumed_run_says_so_beside_its_cost(command):
    line = "h2.xyz --mapper parity --backend fake_manila --accuracy 0.01 --checkpoint c.json"
    first, second = command(line), command(line)
    assert "Resuming" not in first[2] and "Resuming from c.json" in second[2]
    assert second[:2] == first[:2]


def test_a_device_shows_its_cost_and_waits_for_yes(command, monkeypatch):
    class Account:
        def backend(self, name):
            return QiskitRuntimeLocalService().backend(name.replace("ibm_", "fake_"))

    monkeypatch.setattr(qiskit_ibm_runtime, "QiskitRuntimeService", Account)
    line = "h2.xyz --mapper parity --backend ibm_manila --json"
    code, out, err = command(line)
    assert (code, out) == (2, "") and "Estimated cost" in err and "--yes" in err
    code, out, _ = command(f"{line} --yes --save r.json")
    assert out["shots"] > 0 and out["total_energy"] == pytest.approx(fci_energies(h2()), abs=0.1)
    # The device's bias exceeds the correlation energy, so the state is judged without it.
    found = PQEResult.load("r.json")
    operator, _ = qubit_problem(h2(), ParityMapper((1, 1)))
    energy = exact_energy(found.optimal_circuit, found.optimal_point, operator)
    assert energy + found.energy_offset == pytest.approx(fci_energies(h2()), abs=5e-3)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("missing.xyz", "missing.xyz"),
        (".", "."),
        ("h2.xyz --basis nonsense", "nonsense"),
        ("h2.xyz --spin 1", "spin"),
        ("h2.xyz --excitations x", "Unknown excitations"),
        ("h2.xyz --omega 0.1", "--omega does not go with"),
        ("h2.xyz --method spqe --omega -1", "omega must be"),
        ("h2.xyz --tol nan", "tol must be"),
        ("h2.xyz --charge two", "invalid int"),
        ("h2.xyz --backend gpu", "Unknown backend"),
        ("h2.xyz --backend fake_nowhere", "no fake device"),
        ("h4.xyz --backend fake_manila", "needs 8 qubits"),
        ("h2.xyz --save h2.xyz", "would overwrite the input"),
        ("h2.xyz --save none/r.json", "cannot write"),
        ("h2.xyz --plot p.doc", "--plot needs"),
        ("h2.xyz --checkpoint h4.xyz", "damaged"),
        ("h4.fcidump --basis sto-3g", "do not apply"),
        ("scan.xyz --basis nonsense", "nonsense"),
    ],
)
def test_bad_input_is_one_line_and_exit_2(command, line, cause):
    code, out, err = command(line)
    assert (code, out, err.count("\n")) == (2, "", 1)
    assert err.startswith("qiskit-pqe: error: ") and cause in err


def test_help_imports_nothing_slow():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "qiskit_pqe", "--help"],
        capture_output=True,
        text=True,
        check=True,
    )
    assert "--active-space" in done.stdout and "qiskit_pqe.cli" in done.stderr
    assert "numpy" not in done.stderr


def test_a_closed_pipe_loses_no_file(tmp_path):
    source, saved = EXAMPLES / "h2.xyz", tmp_path / "result.json"
    command = [sys.executable, "-m", "qiskit_pqe", source, "--quiet", "--save", saved]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 0)
    assert PQEResult.load(saved).converged
    assert PQEResult.load(saved).total_energy == pytest.approx(fci_energies(h2()), abs=1e-8)
