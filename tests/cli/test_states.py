import csv
import json
from pathlib import Path

import numpy as np
import pytest

from qiskit_pqe import PQEResult
from tests.cli.test_command import command  # noqa: F401
from tests.molecules import fci_energies, h4

# ruff: noqa: F811

FULL = "--basis sto-6g --excitations full"


def test_every_output_holds_all_states(command):
    files = "--csv states.csv --save states.json --plot states.svg"
    code, out, _ = command(f"h4.xyz {FULL} --states 4 --json {files}")
    exact, states = fci_energies(h4(), 4), out["states"]
    assert code == 0 and out["total_energy"] == states[0]["total_energy"]
    np.testing.assert_allclose([state["total_energy"] for state in states], exact, atol=1e-7)
    gaps = 27.211386 * (exact - exact[0])
    np.testing.assert_allclose([state["excitation_ev"] for state in states], gaps, atol=1e-5)
    assert [state["label"] for state in states[:2]] == ["singlet Ag", "triplet B1u"]
    rows = list(csv.DictReader(Path("states.csv").read_text().splitlines()))
    assert [(row["state"], row["spin"]) for row in rows] == list(zip("0123", "0220", strict=True))
    np.testing.assert_allclose([float(row["total_energy"]) for row in rows], exact, atol=1e-7)
    stored = PQEResult.load("states.json").states
    np.testing.assert_allclose([state.energy for state in stored], exact, atol=1e-7)
    assert "Oscillator strength" in Path("states.svg").read_text()
    json.dumps(out, allow_nan=False)


def test_the_summary_is_of_the_spin_that_was_asked_for(command):
    code, out, _ = command(f"h4.xyz {FULL} --spin-sq 2 --states 2")
    _, first, second = fci_energies(h4(), 3)
    assert code == 0 and "triplet, 2S = 2" in out and "B1u in D2h" in out
    assert f"{27.211386 * (second - first):.3f}" in out.splitlines()[-2]


@pytest.mark.parametrize("flags", ["--states 0", "--spin-sq 1", "--spin-sq 0.75"])
def test_states_that_do_not_exist_are_refused_by_their_flag(command, flags):
    code, out, err = command(f"h4.xyz {flags}")
    assert (code, out) == (2, "") and flags.split()[0] in err
