import numpy as np
import pytest

from qiskit_pqe.chemistry.coordinate import varying_coordinate
from tests.formats.test_molecule import geometry


def water(angle, length):
    sine, cosine = length * np.sin(np.radians(angle)), length * np.cos(np.radians(angle))
    return f"O 0 0 0; H 0 0 {length}; H 0 {sine} {cosine}"


def peroxide(angle):
    x, y = np.cos(np.radians(angle)), np.sin(np.radians(angle))
    return f"H 1 0 -0.3; O 0 0 0; O 0 0 1.45; H {x} {y} 1.75"


@pytest.mark.parametrize(
    ("frames", "name", "values"),
    [
        ([water(104, r) for r in (0.9, 1.4, 2.5)], "r(O1-H2)", [0.9, 1.4, 2.5]),
        ([water(a, 1 - a / 2000) for a in (90, 120, 180)], "angle(H2-O1-H3)", [90, 120, 180]),
        ([peroxide(a) for a in (0, 120, 240)], "dihedral(H1-O2-O3-H4)", [0, 120, 240]),
        ([f"H 0 0 0; H 0 0 .7; He 0 0 {z}" for z in (3.7, 2.7)], "r(H2-He3)", [3, 2]),
    ],
)
def test_finds_what_varies(frames, name, values):
    found = varying_coordinate([geometry(atoms) for atoms in frames])
    assert (found.name, found.values) == (name, pytest.approx(values, abs=1e-5))


@pytest.mark.parametrize("second", ["H 5 0 0; H 5 1 0", "Li 0 0 0; H 0 0 2"])
def test_a_rigid_motion_or_other_atoms_have_no_coordinate(second):
    assert varying_coordinate([geometry("H 0 0 0; H 0 0 1"), geometry(second)]) is None
