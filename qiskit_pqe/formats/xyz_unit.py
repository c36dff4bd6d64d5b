"""The unit of an XYZ file's coordinates, from its comments and from its bond lengths."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from pyscf.data.radii import COVALENT
from scipy.spatial.distance import pdist, squareform

from qiskit_pqe.arrays import Floats
from qiskit_pqe.chemistry.geometry import BOHR, atomic_number
from qiskit_pqe.formats.text import to_number
from qiskit_pqe.formats.xyz_comment import clause_of, is_aside

#: Each unit in ångström.
UNITS = {"angstrom": 1.0, "bohr": BOHR}
#: How closely a length in a comment, which is rounded, must match a distance between atoms.
_SAME_LENGTH = 0.01

#: An ordinary bond's length over the sum of the covalent radii. It is 0.77 in N2 and 1.2 in H2 and
#: F2. The wrong unit scales it by 1.89, which takes every such bond out of this range.
_SHORTEST_BOND, _LONGEST_BOND = 0.69, 1.3

_BOHR = r"bohrs?|a\.\s?u\.?|au|a0|atomic[\s_-]+units?"
_ANGSTROM = r"[aå]ngstr(?:o|ö|oe)ms?|angs?|å"
_UNIT = re.compile(rf"(?<![a-z])(?:(?P<bohr>{_BOHR})|{_ANGSTROM})(?!\w)")
_LENGTHS = r"coord\w*|geom\w*|structure|positions?|lengths?|distances?|xyz"
_DECLARES = re.compile(rf"(?:units?|{_LENGTHS})(?:[\W_]+(?:are|is|given|in|of))*[\W_]*$")
#: What comes before a unit that is stated: nothing, a preposition, a bracket or a formula.
_INTRODUCES = re.compile(r"(?:^\W*|\b(?:in|to|into|using)\s+|[(\[]\s*|->\s*|\b[a-z]+\d\w*\s+)$")
_NUMBER = re.compile(r"(?<![\w.])([+-]?\d+(?:[.,]\d*)?(?:[ed][+-]?\d+)?)[\s(\[]*$")
#: A unit within another one, as in Eh/bohr, e·bohr or bohr^3, by what stands before or after it.
_FACTOR = re.compile(r"(?:\b(?:e|eh|ha|hartrees?|ev|ry|mol|1)\s*/|\w\s?[*·]|\bper\s|\be\s)\s*$")
_POWER = re.compile(r"\^|\*\*\(?-?\d|[-⁻][\d¹²³]|/(?:fs|ps|s)\b|[\s-]+(?:magneton|radi|model)")
_CONVERTED = re.compile(rf"\s*(?:to|into|-+>|→|=>)\s*(?:{_UNIT.pattern})")
_OTHER_QUANTITY = re.compile(
    r"energ|\be\w{0,3}\s*[=:(]|hartree|[a-z]pole|force|grad|field|time|hessian|polari[sz]ab"
    r"|veloc|cell|box|lattice|grid|cutoff|radi(?:us|i)|step size|displacement|rmsd|volume|thresh"
)


class _Units(NamedTuple):
    """The units of length in a comment.

    Attributes:
        stated: Those that it says of the coordinates.
        hinted: Those that stand among other words, and may or may not be meant for them.
        mentioned: Those that it says of something else, such as an earlier file.
    """

    stated: set[str]
    hinted: set[str]
    mentioned: set[str]


@dataclass(frozen=True)
class UnitChoice:
    """The unit that one frame is read in.

    Attributes:
        unit: ``"angstrom"`` or ``"bohr"``.
        doubt: Why it may be the other one, as a clause, or None.
        fits: Whether the bonds have ordinary lengths in this unit.
    """

    unit: str
    doubt: str | None
    fits: bool


def choose_unit(
    texts: Sequence[str], symbols: Sequence[str], coordinates: Floats, default: str
) -> UnitChoice:
    """Take the unit that is said of the coordinates, and check it against the bond lengths.

    Args:
        texts: The lines that may give a unit. The first that states one decides.
        symbols: The element of each atom.
        coordinates: The positions as the file gives them, of shape ``(num_atoms, 3)``.
        default: The unit if none is stated.
    """
    found = [_read_units(text, coordinates) for text in texts]
    units = next((units for units in found if units.stated), found[-1])
    bonds = _bond_ratios(symbols, coordinates)
    fits = {name: _are_ordinary(bonds * size) for name, size in UNITS.items()}
    hinted = not units.stated and units.hinted == {"bohr"}
    if hinted and bonds.min(initial=np.inf) * BOHR >= _SHORTEST_BOND:
        return UnitChoice("bohr", "it names bohr, but not clearly for the coordinates", False)
    unit = min(units.stated) if len(units.stated) == 1 else default
    (other,) = UNITS.keys() - {unit}
    if len(units.stated) > 1:
        return UnitChoice(unit, "it states both units", False)
    # Bonds are often stretched on purpose, above all in two atoms or in a model of hydrogens.
    is_molecule = len(symbols) > 2 and set(symbols) != {"H"}
    questioned = other in units.mentioned or (units.stated and (unit == "bohr" or is_molecule))
    if questioned and fits[other] and not fits[unit]:
        return UnitChoice(unit, f"the bonds have ordinary lengths only in {other}", False)
    return UnitChoice(unit, None, fits[unit])


def _bond_ratios(symbols: Sequence[str], coordinates: Floats) -> Floats:
    """Return each atom's shortest distance to another, over their covalent radii in ångström."""
    if len(symbols) < 2:
        return np.zeros(0)
    radii = BOHR * COVALENT.take([atomic_number(symbol) for symbol in symbols], mode="clip")
    ratios = squareform(pdist(coordinates)) / (radii[:, None] + radii)
    np.fill_diagonal(ratios, np.inf)
    return ratios.min(axis=1)


def _are_ordinary(ratios: Floats) -> bool:
    """Tell whether no bond is too short, and most atoms have one that is not too long."""
    return bool(
        ratios.size and ratios.min() >= _SHORTEST_BOND and np.median(ratios) <= _LONGEST_BOND
    )


def _read_units(comment: str, coordinates: Floats) -> _Units:
    """Sort the units of length in a comment by whether they are said of the coordinates.

    A unit after a number belongs to that number. It tells the unit of the coordinates only if
    the number is a distance between two atoms.

    Args:
        comment: The comment line.
        coordinates: The positions as the file gives them, of shape ``(num_atoms, 3)``.
    """
    units, declared = _Units(set(), set(), set()), set()
    for match in _UNIT.finditer(text := comment.lower()):
        unit, (before, after) = "bohr" if match["bohr"] else "angstrom", clause_of(match)
        before = re.sub(rf"({_LENGTHS}) and \w+", r"\1", before)
        # Nothing but a length is measured in bohr, whereas anything is in atomic units.
        is_length = unit == "angstrom" or match[0].startswith(("bohr", "a0"))
        is_gold = comment[match.start() : match.end()] == "Au"
        declares = _DECLARES.search(before) or re.match(rf"[\s_-]+(?:{_LENGTHS})", after)
        if _FACTOR.search(before) or _POWER.match(after) or (is_gold and not declares):
            continue
        if _is_of_another_quantity(before) or (
            not (is_length or declares) and _OTHER_QUANTITY.search(text)
        ):
            units.mentioned.update([unit] if is_length and _NUMBER.search(before) else [])
        elif is_aside(match) or _CONVERTED.match(after):
            units.mentioned.add(unit)
        elif declares:
            declared.add(unit)
        elif number := _NUMBER.search(before):
            fitting = _fitting((to_number(number[1]) or 0) * UNITS[unit], coordinates)
            if len(fitting) == 1 and (is_length or "bohr" in fitting):
                # A length in Å may match by chance, and must not overturn the default.
                units.stated.update(fitting if unit == "bohr" else fitting - {"bohr"})
            elif is_length:
                units.mentioned.add(unit)
        elif _INTRODUCES.search(before) and (
            before.strip() or not re.match(r"\s+(?!unit)\w", after)
        ):
            units.stated.add(unit)
        elif match[0] != "au":
            units.hinted.add(unit)
    return units._replace(stated=declared or units.stated)


def _is_of_another_quantity(before: str) -> bool:
    """Tell whether the last quantity before a unit is not the coordinates, as in "forces in"."""
    last = max((match.end() for match in _OTHER_QUANTITY.finditer(before)), default=None)
    if last is None or re.search(_LENGTHS, before[last:]):
        return False
    # In "energy=-1.1 units=bohr" and "E = -1.1 in bohr", that quantity has had its value.
    return not re.search(r"\d.*\s(?:units?|in)\W*$", before[last:])


def _fitting(length: float, coordinates: Floats) -> set[str]:
    """Return the units in which two atoms are ``length`` ångström apart."""
    distances = pdist(coordinates)
    return {
        name
        for name, size in UNITS.items()
        if np.isclose(distances * size, length, rtol=_SAME_LENGTH).any()
    }
