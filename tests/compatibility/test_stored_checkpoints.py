"""No release pays again for what the checkpoint of an earlier one holds."""

import gzip
import json

import numpy as np
import pytest

from tests.compatibility.calls import CALLS, FIXTURES, read_files, run_on, watched_jobs

#: Hartree. Covers a change in the noise model of the fake devices, for a run that goes on there.
DEVICE_BIAS = 0.05


@pytest.fixture(
    params=sorted(FIXTURES.glob("checkpoints-*/*.json.gz")),
    ids=lambda path: f"{path.parent.name.removeprefix('checkpoints-')}-{path.name.split('.')[0]}",
)
def case(request):
    """A call, and what a release stored of it."""
    stored = json.loads(gzip.decompress(request.param.read_bytes()))
    return CALLS[request.param.name.split(".")[0]], stored


def assert_same(numbers, expected):
    assert numbers.keys() == expected.keys()
    for name, values in expected.items():
        assert numbers[name] == pytest.approx(values, rel=1e-6 * (name == "shots"), abs=1e-8), name


def test_finished(case, tmp_path):
    """A finished run sends no job, and gives the numbers that it gave."""
    call, stored = case
    with watched_jobs() as jobs:
        numbers = run_on(stored["finished"]["files"], tmp_path, call)
    assert jobs == []
    assert_same(numbers, stored["finished"]["numbers"])


def test_cut_off(case, tmp_path):
    """A run that was cut off starts with the job at which it stopped, and sends only the rest."""
    call, stored = case
    expected = stored["cut_off"]
    with watched_jobs() as jobs:
        numbers = run_on(expected["files"], tmp_path, call)
    # The first job follows from the file alone, and the later ones also from new draws.
    np.testing.assert_allclose(jobs[:1], expected["jobs"][:1], rtol=1e-6)
    if not call.on_fake_device:
        assert len(jobs) == len(expected["jobs"])
    assert all(numbers["converged"])
    tolerance = 1e-8 + 5 * max(numbers["std"]) + DEVICE_BIAS * call.on_fake_device
    assert numbers["energy"] == pytest.approx(expected["numbers"]["energy"], abs=tolerance)

    # What this release added to the earlier one's file is not paid for again either.
    with watched_jobs() as jobs:
        again = run_on(read_files(tmp_path), tmp_path, call)
    assert jobs == []
    assert_same(again, numbers)
