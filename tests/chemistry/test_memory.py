"""Hartree-Fock keeps within the memory that the process may use, or is refused beforehand."""

import pytest
from pyscf import gto, scf

from qiskit_pqe import molecule_problem, read_xyz
from qiskit_pqe.chemistry import molecule
from qiskit_pqe.chemistry import scf as our_scf
from qiskit_pqe.cli import main
from qiskit_pqe.memory import MemoryLimit
from tests.formats.saving import EXAMPLES


def allow(monkeypatch, *limit):
    monkeypatch.setattr(our_scf, "memory_limits", lambda: [MemoryLimit(*limit)])


def test_a_large_molecule_under_ulimit_is_bad_input(monkeypatch, tmp_path, capsys):
    allow(monkeypatch, 3 * 10**9, "ulimit -v leaves", True)
    monkeypatch.delattr(molecule, "detect_symmetry")  # The refusal comes before any integral.
    atoms = "".join(f"C 0 0 {1.3 * k}\n" for k in range(200))
    (path := tmp_path / "chain.xyz").write_text(f"200\n\n{atoms}")
    assert main([str(path), "--active-space", "4", "4"]) == 2
    assert "1,000 basis functions needs about 3.0 GiB" in capsys.readouterr().err


def test_integrals_that_do_not_fit_are_not_stored(monkeypatch):
    allow(monkeypatch, 10**6, "the container allows")
    water = read_xyz(EXAMPLES / "water.xyz")[0]
    atoms = list(zip(water.symbols, water.coordinates, strict=True))
    ours, theirs = (gto.M(atom=atoms, basis="6-31g", verbose=0) for _ in range(2))
    our_scf.fit_to_memory(ours)
    assert not scf.RHF(ours)._is_mem_enough() and scf.RHF(theirs)._is_mem_enough()
    problem = molecule_problem(water, basis="6-31g", active_space=(2, 2))
    assert problem.reference_energy == pytest.approx(scf.RHF(theirs).kernel(), abs=1e-8)
