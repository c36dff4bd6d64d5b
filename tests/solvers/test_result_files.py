"""Stored results of every format version open whole."""

import json
from pathlib import Path

import numpy as np
import pytest

from qiskit_pqe import PQEResult, solve
from tests.molecules import exact_energy, fci_energies, h2, qubit_problem

FIXTURES = Path(__file__).parents[1] / "fixtures"


def assert_within(stored, current):
    """A later release may add keys, but not lose or change any."""
    if isinstance(stored, dict):
        for key, value in stored.items():
            assert_within(value, current[key])
    elif isinstance(stored, list):
        for pair in zip(stored, current, strict=True):
            assert_within(*pair)
    else:
        assert stored == current


@pytest.mark.parametrize("version", [1, 2, 3])
def test_nothing_is_lost(version):
    path = FIXTURES / f"result-v{version}.json"
    document = json.loads(path.read_text("utf-8"))
    assert document["version"] == version
    assert_within(document["content"], PQEResult.load(path).to_dict())


def test_version_1_has_density_matrices():
    result = PQEResult.load(FIXTURES / "result-v1.json")
    np.testing.assert_allclose(result.rdm2(), solve(h2()).raw_result.rdm2(), atol=1e-4)


def test_version_2_holds_a_mitigated_search_and_what_was_measured_after_it():
    result, exact = PQEResult.load(FIXTURES / "result-v2.json"), fci_energies(h2())
    assert abs(result.total_energy - exact) < 4 * result.energy_std < result.raw_energy - exact
    assert result.on_primitives and 0.8 < result.fidelity < 1
    assert result.candidates and set(result.corrections) == {"epstein-nesbet", "moller-plesset"}
    assert 0 < np.abs(result.rdm2() - result.rdm2(simulate=True)).max() < 0.05
    energy = exact_energy(result.optimal_circuit, result.optimal_point, qubit_problem(h2())[0])
    assert energy + result.energy_offset == pytest.approx(exact, abs=2e-3)


def test_old_versions_tell_what_they_can_of_the_source():
    sources = [PQEResult.load(FIXTURES / f"result-v{version}.json").source for version in (1, 2)]
    assert sources == ["simulator", "primitive"]


def test_version_3_holds_the_source_and_the_diagnostics():
    result = PQEResult.load(FIXTURES / "result-v3.json")
    (diagnostic,) = result.diagnostics
    assert (result.source, diagnostic.code) == ("sampler", "above_reference")
    assert (diagnostic.remedies[0].keyword, diagnostic.remedies[0].value) == (
        "mitigation",
        "reference",
    )
    assert result.message == f"{result.remarks[0]} {result.warnings[0]}"
