"""The command and PySCFSolver must outlive Qiskit Nature and Qiskit Algorithms."""

import json
import pickle
import subprocess
import sys
from itertools import product
from pathlib import Path

import pytest
from pyscf import fci, gto, mcscf, scf
from pyscf.tools import fcidump

import qiskit_pqe

ATOMS = "H 0 0 0; H 0 0 0.9; H 0 0 1.8"
MAPPERS = ("jordan-wigner", "interleaved", "parity", "bravyi-kitaev")
CASES = list(product(("h3.xyz", "h3.fcidump"), MAPPERS, (False, True), ("exact", "aer")))
NEED_NATURE = {
    "PQE",
    "SPQE",
    "estimate_cost",
    "integral_problem",
    "molecule_problem",
    "read_fcidump",
    "scan",
    "solve",
}

# One process does it all, because starting one takes seconds.
SCRIPT = """
import contextlib, io, json, pickle, sys

sys.modules["qiskit_nature"] = sys.modules["qiskit_algorithms"] = None

from pyscf import gto, mcscf, scf

import qiskit_pqe
from qiskit_pqe.cli import main
from qiskit_pqe.formats import read_xyz

found = {"commands": [], "refusals": {}}
for arguments in json.load(sys.stdin):
    with contextlib.redirect_stdout(io.StringIO()) as output:
        assert main([*arguments, "--json"]) == 0, arguments
    found["commands"].append(json.loads(output.getvalue()))

space = mcscf.CASSCF(scf.RHF(gto.M(atom="H 0 0 0; H 0 0 1.2", basis="6-31g")).run(), 2, 2)
space.fcisolver = qiskit_pqe.PySCFSolver()
found["casscf"] = space.kernel()[0]

for name in qiskit_pqe.__all__:
    try:
        getattr(qiskit_pqe, name)
    except ImportError as error:
        found["refusals"][name] = str(error)
found["frames"] = len(read_xyz("curve.xyz"))
found["curve"] = qiskit_pqe.ScanResult.load("curve.json").total_energies.tolist()
found["result"] = qiskit_pqe.PQEResult.load("result.json")
with open("found.pickle", "wb") as file:
    pickle.dump(found, file)
"""


def xyz(atoms):
    lines = atoms.split("; ")
    return "\n".join([str(len(lines)), "", *lines, ""])


def exact(atoms, spin=0):
    mean_field = scf.RHF(gto.M(atom=atoms, spin=spin, verbose=0)).run()
    return fci.FCI(mean_field).kernel()[0]


@pytest.fixture(scope="module")
def found(tmp_path_factory):
    folder = tmp_path_factory.mktemp("without-nature")
    (folder / "h3.xyz").write_text(xyz(ATOMS))
    (folder / "curve.xyz").write_text(xyz("H 0 0 0; H 0 0 0.7") + xyz("H 0 0 0; H 0 0 0.9"))
    mean_field = scf.RHF(gto.M(atom=ATOMS, spin=1, verbose=0)).run()
    fcidump.from_scf(mean_field, str(folder / "h3.fcidump"))
    commands = [
        [file, "--mapper", mapper, "--backend", backend, *["--taper"] * taper]
        for file, mapper, taper, backend in CASES
    ]
    commands += [["curve.xyz", "--save", "curve.json"], ["h3.xyz", "--save", "result.json"]]
    root = str(Path(qiskit_pqe.__file__).parent.parent)
    process = subprocess.run(
        [sys.executable, "-c", f"import sys; sys.path.insert(0, {root!r})\n{SCRIPT}"],
        input=json.dumps(commands),
        cwd=folder,
        capture_output=True,
        encoding="utf-8",
        errors="replace",
    )
    assert process.returncode == 0, process.stderr[-3000:]
    return pickle.loads((folder / "found.pickle").read_bytes())


def test_the_command_runs_with_every_mapper(found):
    energy = exact(ATOMS, spin=1)
    for case, answer in zip(CASES, found["commands"][: len(CASES)], strict=True):
        _, mapper, taper, _ = case
        assert answer["total_energy"] == pytest.approx(energy, abs=1e-7), case
        assert answer["spin_square"] == pytest.approx(0.75, abs=1e-6), case
        assert answer["num_qubits"] == (3 if taper else 4 if mapper == "parity" else 6), case


def test_casscf_runs(found):
    molecule = gto.M(atom="H 0 0 0; H 0 0 1.2", basis="6-31g", verbose=0)
    energy = mcscf.CASSCF(scf.RHF(molecule).run(), 2, 2).kernel()[0]
    assert found["casscf"] == pytest.approx(energy, abs=1e-7)


def test_curves_and_results_are_saved_and_read(found):
    assert found["frames"] == 2
    assert found["curve"] == pytest.approx([exact(f"H 0 0 0; H 0 0 {r}") for r in (0.7, 0.9)])
    assert found["result"].total_energy == pytest.approx(exact(ATOMS, spin=1))


def test_only_the_names_that_need_nature_refuse_and_say_why(found):
    assert set(found["refusals"]) == NEED_NATURE
    for name, message in found["refusals"].items():
        assert f"qiskit_pqe.{name} needs Qiskit Nature" in message


def test_a_job_error_alone_is_an_algorithm_error():
    script = (
        "from qiskit_pqe import JobError\n"
        "from qiskit_algorithms import AlgorithmError\n"
        "assert issubclass(JobError, AlgorithmError)"
    )
    subprocess.run([sys.executable, "-c", script], check=True)


def test_a_simulated_run_imports_only_what_it_needs():
    script = (
        "import sys\n"
        "from qiskit_pqe.cli import main\n"
        "assert main() == 0\n"
        "slow = {'qiskit_nature', 'qiskit_algorithms', 'qiskit_aer', 'matplotlib', 'scipy.stats'}\n"
        "assert not slow & set(sys.modules), slow & set(sys.modules)"
    )
    file = Path(__file__).parent.parent / "examples" / "h2.xyz"
    subprocess.run([sys.executable, "-c", script, str(file)], check=True)
