"""What the comment line of an XYZ frame says about charge, spin and unit."""

import re

import numpy as np
from scipy.spatial.distance import pdist

from qiskit_pqe.arrays import Floats
from qiskit_pqe.chemistry.geometry import BOHR
from qiskit_pqe.formats.text import to_number

#: Each unit in ångström.
UNITS = {"angstrom": 1.0, "bohr": BOHR}

#: Two integers beyond these are something else, such as the numbers of a run and a step.
_MAX_CHARGE, _MAX_MULTIPLICITY = 9, 16
#: How closely a length in a comment, which is rounded, must match a distance between atoms.
_SAME_LENGTH = 0.01

_PAIR = re.compile(r"([+-]?\d{1,9})(?:\s*[,;]\s*|\s+)(\d{1,9})[\s,;]*(?:[#!].*)?", re.ASCII)
_LEADING_PAIR = re.compile(r"([+-]?\d[\s,;]+\d\d?)[\s,;]+[a-z(].*", re.ASCII)
_VALUE = r"""["']?(?:\s*[=:]\s*|[\s,;]+)["']?([+-]?\d{1,9}(?:[./]\d{1,20})?[+-]?)(?![\w/]|\.\d)"""
_TOTAL = r"(?<![\w-])(?:(?:total|net|molecular|formal)_?)?"
# A bare q is a charge between bars, as in the tmQM set, and elsewhere often a coordinate.
_CHARGE = re.compile(rf"(?:{_TOTAL}(?:charge|chrg|chg)|\|\s*q(?=\s*=)){_VALUE}")
_MULTIPLICITY = re.compile(rf"{_TOTAL}(?:spin_?)?(?:mult(?:i|ip|iplicity)?|2s\+1){_VALUE}")
_UNPAIRED = re.compile(rf"\b(?:uhf(?=\s*=)|(?:n_?|num_)?unpaired(?:[_ ]electrons)?|ms2){_VALUE}")
_SPIN = re.compile(rf"{_TOTAL}spin{_VALUE}")
_NAMES = ("singlet", "doublet", "triplet", "quartet", "quintet", "sextet", "septet", "octet")

_BOHR = r"bohrs?|a\.\s?u\.?|au|a0|atomic[\s_-]+units?"
_ANGSTROM = r"[aå]ngstr(?:o|ö|oe)ms?|angs?|å"
_UNIT = re.compile(rf"(?<![a-z])(?:(?P<bohr>{_BOHR})|{_ANGSTROM})(?!\w)")
_DECLARES = re.compile(
    r"(?:units?|coord\w*|geometry|positions?|lengths?|distances?)(?:\W+(?:are|is|given|in))*\W*$"
)
_QUANTITY = re.compile(r"(?<![\w.])([+-]?\d+(?:[.,]\d*)?(?:[ed][+-]?\d+)?)[\s(\[]*$")
_OTHER_QUANTITY = re.compile(r"energ|\be\w{0,3}\s*[=:(]|hartree|dipole|force|gradient|field|time")


def read_pair(line: str) -> tuple[int, int] | None:
    """Return the charge and 2S if a line is just a charge and a multiplicity, else None."""
    match = _PAIR.fullmatch(line)
    if not match or abs(int(match[1])) > _MAX_CHARGE or int(match[2]) > _MAX_MULTIPLICITY:
        return None
    # No multiplicity is 0, so that counts unpaired electrons.
    return int(match[1]), max(int(match[2]) - 1, 0)


def read_state(comment: str, protons: int) -> tuple[int | None, int | None]:
    """Return the charge and the 2S that a comment gives, each None if it does not.

    It may give a charge and a multiplicity as in ``0 3``, named values as in ``charge=1 mult=2``,
    or a word such as ``triplet``.

    Args:
        comment: The comment line.
        protons: The sum of the atomic numbers, which tells what spins are possible.

    Raises:
        ValueError: It gives a value that cannot be meant.
    """
    text = comment.lower().lstrip("#! \t").strip('"')
    leading = _LEADING_PAIR.fullmatch(text)
    if pair := read_pair(leading[1] if leading else text):
        electrons = protons - pair[0]
        if electrons >= max(pair[1], 1) and (electrons + pair[1]) % 2 == 0:
            return pair
        if not leading:
            raise ValueError("these atoms cannot have that charge and multiplicity")
    charge = _integer(_value(_CHARGE, text), "charge")
    electrons = protons - (charge or 0)
    if (spin := _integer(_value(_MULTIPLICITY, text), "multiplicity", lowest=1)) is not None:
        return charge, spin - 1
    if (spin := _integer(_value(_UNPAIRED, text), "number of unpaired electrons", 0)) is not None:
        return charge, spin
    if (value := _value(_SPIN, text)) is not None and value >= 0:
        # People mean 2S or 2S + 1 by this, of which only one fits the electrons, or else S.
        if not value.is_integer():
            return charge, _integer(2 * value, "doubled spin")
        return charge, max(int(value) - (electrons + int(value)) % 2, 0)
    named = [spin for spin, name in enumerate(_NAMES) if re.search(rf"\b{name}\b", text)]
    return charge, named[0] if len(named) == 1 and (electrons + named[0]) % 2 == 0 else None


def read_unit(comment: str, coordinates: Floats) -> tuple[str | None, bool]:
    """Return the unit that a comment gives to coordinates, or None, and whether it is in doubt.

    A unit after a number belongs to that number. It tells the unit of the coordinates only if
    the number is a distance between two atoms.

    Args:
        comment: The comment line.
        coordinates: The positions as the file gives them, of shape ``(num_atoms, 3)``.
    """
    declared, mentioned, doubt = set(), set(), False
    for match in _UNIT.finditer(text := comment.lower()):
        unit, before = "bohr" if match["bohr"] else "angstrom", text[: match.start()]
        is_length = unit == "angstrom" or match[0].startswith(("bohr", "a0"))
        # Nothing but a length is measured in bohr, whereas anything is in atomic units.
        ambiguous = not is_length and bool(_OTHER_QUANTITY.search(text))
        if _DECLARES.search(before) and not (ambiguous and re.search(r"energy\W?units?", text)):
            declared.add(unit)
        elif quantity := _QUANTITY.search(before):
            length, distances = (to_number(quantity[1]) or 0) * UNITS[unit], pdist(coordinates)
            fitting = {
                name
                for name, size in UNITS.items()
                if np.isclose(distances * size, length, rtol=_SAME_LENGTH).any()
            }
            if len(fitting) == 1 and not ambiguous and (is_length or "bohr" in fitting):
                # A length in Å may match by chance, and must not overturn the default.
                mentioned |= fitting if unit == "bohr" else fitting - {"bohr"}
            doubt |= unit == "bohr" and is_length and len(fitting) != 1
        elif match[0] == "au" and not re.search(r"(?:^|\bin\s+|[(\[])$", before):
            continue  # gold
        elif not ambiguous and (match[0] != "au" or comment[match.start() :][:2] != "Au"):
            mentioned.add(unit)
    units = declared or mentioned
    return (units.pop(), False) if len(units) == 1 else (None, doubt or bool(units))


def _value(key: re.Pattern[str], text: str) -> float | None:
    """Return the number after a key, which may be written as ``2+`` or ``1/2``."""
    if not (match := key.search(text)):
        return None
    top, _, bottom = match[1].rstrip("+-").partition("/")
    value = float(top) / (float(bottom or 1) or np.nan)
    return -abs(value) if match[1].endswith("-") else value


def _integer(value: float | None, name: str, lowest: float = -np.inf) -> int | None:
    if value is not None and not (value.is_integer() and value >= lowest):
        raise ValueError(f"the {name} cannot be {value:g}")
    return None if value is None else int(value)
