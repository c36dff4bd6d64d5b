"""A unit, a charge or a spin in a comment counts only where it is said of the atoms."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from qiskit_pqe import read_xyz
from tests.formats.saving import read

BOHR = 0.52917721
WATER = np.array([[0, 0, 0.1173], [0, 0.7572, -0.4692], [0, -0.7572, -0.4692]])


def water(comment, scale=1.0):
    rows = (f"{s} {x} {y} {z}\n" for s, (x, y, z) in zip("OHH", scale * WATER, strict=True))
    return f"3\n{comment}\n{''.join(rows)}"


MENTIONS = [
    "E = -75.01 Eh, max gradient 1.2e-5 Eh/bohr",
    "forces in hartree / bohr",
    "RMS force 3e-4 Hartree per Bohr",
    "gradient (Eh bohr^-1)",
    "polarisability 9.8 bohr**3",
    "dipole in e*bohr",
    "dipole 0.73 e bohr",
    "displacements in bohr",
    "cell in bohr",
    "grid spacing 0.2 bohr",
    "cutoff radius (bohr) = 12",
    "converted from bohr",
    "converted from atomic units",
    "from bohr to angstrom",
    "bohr -> angstrom",
    "original coordinates in bohr",
    "the geometry was given in bohr",
    "not in bohr!",
    "angstrom, not bohr",
    "units: angstrom (1 bohr = 0.529177 angstrom)",
    "Niels Bohr Institute",
    "Bohr group, 2021",
    "run on bohr",
    "/scratch/bohr/water.log",
    "moment 0.0 Bohr magneton",
    "energy units: a.u.",
    "gradient units: a.u.",
    "coordinates in angstrom, gradients in bohr",
    "Mulliken charge -1",
    "partial charge = -0.33",
    "formal charge -2 on oxygen",
    "nuclear spin 1/2",
    "in the field of a point charge +1",
    "max spin 2",
    "singlet-triplet gap 7 eV",
    "1,2 dihydrogen oxide",
]


@pytest.mark.parametrize("comment", MENTIONS)
def test_a_mention_changes_nothing(comment, caplog):
    (frame,) = read(read_xyz, water(comment))
    assert frame.coordinates == pytest.approx(WATER)
    assert (frame.charge, frame.spin, caplog.text) == (None, None, "")


@pytest.mark.parametrize(
    "comment",
    [
        "bohr",
        "water in bohr",
        "H2O bohr",
        "water [Bohr]",
        "bohr units",
        "Bohr coordinates",
        "converted to bohr",
        "converted from angstrom to bohr",
        "from ORCA, in bohr",
        "geometry from the NIST database in bohr",
        "geometry optimised at CCSD(T) (bohr)",
        "E = -75.01 Eh, gradient 1e-5 Eh/bohr, coordinates in bohr",
        "coordinates and forces in atomic units",
        "energy=-75.01 unit=bohr",
        "length_unit=bohr",
        "bohr, not angstrom",
        "**units=bohr**",
        "\x1b[32mbohr\x1b[0m",
    ],
)
def test_a_unit_that_is_said_of_the_coordinates_counts(comment, caplog):
    (frame,) = read(read_xyz, water(comment, 1 / BOHR))
    assert frame.coordinates == pytest.approx(WATER) and not caplog.text


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.lists(st.sampled_from(MENTIONS[:18] + MENTIONS[20:27] + MENTIONS[28:35]), max_size=3))
def test_mentions_do_not_hide_a_statement(mentions):
    mentions = [mention for mention in mentions if "angstrom" not in mention]
    comment = "; ".join([*mentions, "units=bohr charge=1 mult=4"])
    (frame,) = read(read_xyz, water(comment, 1 / BOHR))
    assert frame.coordinates == pytest.approx(WATER) and (frame.charge, frame.spin) == (1, 3)


@pytest.mark.parametrize(
    ("comment", "scale", "size", "warning"),
    [
        ("units=bohr", 1, BOHR, "ordinary lengths only in angstrom"),
        ("in angstrom", 1 / BOHR, 1, "ordinary lengths only in bohr"),
        ("converted from bohr", 1 / BOHR, 1, "ordinary lengths only in bohr"),
        ("water bohr", 1 / BOHR, BOHR, "not clearly for the coordinates"),
    ],
)
def test_the_unit_is_checked_against_the_bonds(comment, scale, size, warning, caplog):
    frames = read(read_xyz, 2 * water(comment, scale))
    assert frames[1].coordinates == pytest.approx(WATER * scale * size)
    assert caplog.text.count(warning) == 1 and "unit=" in caplog.text


@pytest.mark.parametrize(
    "text",
    [
        water("\x1b[1;32mcharge=1\x1b[0m"),
        f"```xyz\n{water('charge=1')}```\n",
        "".join(f'"{line}"\n' for line in water("charge=1").splitlines()),
    ],
)
def test_decoration_does_not_hide_what_a_file_says(text):
    (frame,) = read(read_xyz, text)
    assert frame.coordinates == pytest.approx(WATER) and frame.charge == 1


def test_bonds_that_are_stretched_on_purpose_raise_no_doubt(caplog):
    read(read_xyz, water("in angstrom", 1.9) + water("in angstrom"))
    read(read_xyz, water("", 1.9))
    read(read_xyz, "2\nin angstrom\nN 0 0 0\nN 0 0 2.1")
    read(read_xyz, water("in bohr"), unit="bohr")
    assert not caplog.text


@pytest.mark.parametrize(
    ("comment", "warning"),
    [
        ("started from the triplet", "'triplet' in the comment is ignored"),
        ("not a triplet", "'triplet' in the comment is ignored"),
        ("the triplet lies 7 eV higher", "'triplet' in the comment is ignored"),
        ("water at the triplet geometry", "'triplet' in the comment is ignored"),
        ("triplet energy -74.6", "'triplet' in the comment is ignored"),
        ("quartet", "'quartet' in the comment is ignored"),
        ("previous run had charge=1", "'charge=1' in the comment is ignored"),
        ("restarted from mult=3", "'mult=3' in the comment is ignored"),
        ("charge=1 charge=2", "several charges"),
        ("mult=1 uhf=2", "several spins"),
    ],
)
def test_a_state_that_may_be_meant_is_pointed_out(comment, warning, caplog):
    (frame,) = read(read_xyz, water(comment))
    assert (frame.charge, frame.spin) == (None, None) and warning in caplog.text


@pytest.mark.parametrize(
    ("comment", "charge", "spin"),
    [
        ("Mulliken charge -1 on O, total charge 1", 1, None),
        ("from ORCA charge=1 mult=2", 1, 1),
        ("was charge=1, now charge=0", 0, None),
        ("singlet at the triplet geometry", None, 0),
        ("triplet geometry, B3LYP", None, 2),
        ("lowest triplet state of water, E = -74.6", None, 2),
        ("triplet, not singlet", None, 2),
        ("spin multiplicity 3", None, 2),
    ],
)
def test_a_state_counts_beside_a_mention(comment, charge, spin, caplog):
    (frame,) = read(read_xyz, water(comment))
    assert (frame.charge, frame.spin, caplog.text) == (charge, spin, "")
