"""What the comment line of an XYZ frame says about charge and spin.

A comment is free text, and may name a value without meaning its own atoms, as in "Mulliken charge
-1" or "from the triplet". So each is judged by the words around it in its clause.
"""

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

#: Two integers beyond these are something else, such as the numbers of a run and a step.
_MAX_CHARGE, _MAX_MULTIPLICITY = 9, 16

#: What parts clauses. The full stops of "a.u." and of numbers do not.
_BREAK = re.compile(r"[;|]|,(?!\d)|(?<!\b[au])\.\s|\s-+\s|\s(?:but|then|now|here)\s")
#: Words that put what follows in the past or deny it. "From" does so only for the next few words.
_ASIDE = re.compile(
    r"\b(?:not?|never|was|were|had|(?:original|previous|former|initial)(?:ly)?|instead|than|vs"
    r"|versus|unlike|cf|compared?|relative)\b[^=:]*$"
    r"|\b(?:old|prev\w*|orig\w*|parent|source)[\W_]+(?:\w+\W+)?$"
    r"|\bfrom\W+(?:(?:the|an?|its)\s+(?:[\w-]+\s+){0,2})?$"
)

_PAIR = re.compile(r"([+-]?\d{1,9})(?:\s*[,;]\s*|\s+)(\d{1,9})[\s,;]*(?:[#!].*)?", re.ASCII)
# The numbers in "1,2 dichloroethane" are part of the name.
_LEADING_PAIR = re.compile(
    r"([+-]?\d[\s,;]+\d\d?)[\s,;]+(?!di(?!cation|anion|mer|radical)|\w*di(?:ol|ene))[a-z(].*",
    re.ASCII,
)
_VALUE = r"""["']?(?:\s*[=:]\s*|[\s,;]+)["']?([+-]?\d{1,9}(?:[./]\d{1,20})?[+-]?)(?![\w/]|\.\d)"""
_TOTAL = r"(?<![\w-])(?:(?:total|net|molecular|formal)_?)?"
# A bare q is a charge between bars, as in the tmQM set, and elsewhere often a coordinate.
_CHARGE = re.compile(rf"(?:{_TOTAL}(?:charge|chrg|chg)|\|\s*q(?=\s*=)){_VALUE}")
_MULTIPLICITY = re.compile(rf"{_TOTAL}(?:spin[_ ]?)?(?:mult(?:i|ip|iplicity)?|2s\+1){_VALUE}")
_UNPAIRED = re.compile(rf"\b(?:uhf(?=\s*=)|(?:n_?|num_)?unpaired(?:[_ ]electrons)?|ms2){_VALUE}")
_SPIN = re.compile(rf"{_TOTAL}spin{_VALUE}")
_NAMES = ("singlet", "doublet", "triplet", "quartet", "quintet", "sextet", "septet", "octet")
_NAME = re.compile(rf"\b(?:{'|'.join(_NAMES)})\b")
#: What makes a charge or a spin that of a part, if it stands before the value or after it.
_OF_PART = re.compile(
    r"\b(?:partial|mulliken|l(?:o|ö|oe)wdin|hirshfeld|bader|natural|nbo|npa|r?esp|chelpg|atomic"
    r"|nuclear|point|core|effective|local|fragment|ligand|metal|site|surface|background|image"
    r"|test|max\w*|min(?:imum|imal)?|mean|average)\s+(?:\w+\s+and\s+)?$"
)
_ON_PART = re.compile(r"\s*e?\s*(?:on|per|each|at\s+(?:atom|site|the))\b")
#: What makes a multiplet's name that of another state, in its clause or straight after it.
_COMPARISON = re.compile(
    r"\b(?:gap|split\w*|excitations?|fission|lies|lying(?<!-lying)|higher|lower|above|below"
    r"|crossing|instabilit\w+|contamina\w+|rule|sensiti\w+|quench\w+|transfer)\b"
)
_OF_STATE = re.compile(
    r"(?:\s+state)?(?:\s+(?:geometry|structure|minimum|orbitals|guess|energy|at\s+\d)|\s*[=:]\s*-?\d)"
)


class State(NamedTuple):
    """The charge and the 2S that a comment gives, each None if it does not.

    Attributes:
        passed_over: A phrase that names another value, perhaps of these atoms, and was not taken.
    """

    charge: int | None = None
    spin: int | None = None
    passed_over: str | None = None


def read_pair(line: str) -> tuple[int, int] | None:
    """Return the charge and 2S if a line is just a charge and a multiplicity, else None."""
    match = _PAIR.fullmatch(line)
    if not match or abs(int(match[1])) > _MAX_CHARGE or int(match[2]) > _MAX_MULTIPLICITY:
        return None
    # No multiplicity is 0, so that counts unpaired electrons.
    return int(match[1]), max(int(match[2]) - 1, 0)


def read_state(comment: str, protons: int) -> State:
    """Return the charge and the spin that a comment gives to its atoms.

    It may give a charge and a multiplicity as in ``0 3``, named values as in ``charge=1 mult=2``,
    or a word such as ``triplet``.

    Args:
        comment: The comment line.
        protons: The sum of the atomic numbers, which tells what spins are possible.

    Raises:
        ValueError: It gives a value that cannot be meant, or two that disagree.
    """
    text = comment.lower().lstrip("#! \t").strip('"')
    leading = _LEADING_PAIR.fullmatch(text)
    if pair := read_pair(leading[1] if leading else text):
        electrons = protons - pair[0]
        if electrons >= max(pair[1], 1) and (electrons + pair[1]) % 2 == 0:
            return State(*pair)
        if not leading:
            raise ValueError("these atoms cannot have that charge and multiplicity")
    charges = [(match, _value(match)) for match in _of_the_whole(_CHARGE, text)]
    stated = {_integer(value, "charge") for match, value in charges if not is_aside(match)}
    if len(stated) > 1:
        raise ValueError("it gives several charges")
    charge = next(iter(stated), None)
    electrons = protons - (charge or 0)
    spins = [*_numbered_spins(text, electrons)]
    stated = {spin for match, spin in spins if not is_aside(match)}
    if len(stated) > 1:
        raise ValueError("it gives several spins")
    spin = next(iter(stated), None)
    names = [(match, _NAMES.index(match[0])) for match in _NAME.finditer(text)]
    named = {value for match, value in names if not _is_of_another_state(match)}
    if spin is None and len(named) == 1 and (electrons + min(named)) % 2 == 0:
        spin = min(named)
    # A value that changes nothing needs no warning, and nor does one that was overruled.
    doubtful = [match for match, value in charges if charge is None and value]
    if spin is None and len({value for _, value in names}) < 2:
        doubtful += [match for match, value in spins + names if value > 1]
    elif spin is not None:
        doubtful += [match for match, value in names if value in named - {spin}]
    return State(charge, spin, doubtful[0][0].lstrip("| ") if doubtful else None)


def _numbered_spins(text: str, electrons: int) -> Iterator[tuple[re.Match[str], int]]:
    """Yield each phrase that gives the spin by a number, with its 2S."""
    exact = [
        (match, _integer(_value(match), name, lowest) - lowest)
        for key, name, lowest in (
            (_MULTIPLICITY, "multiplicity", 1),
            (_UNPAIRED, "number of unpaired electrons", 0),
        )
        for match in _of_the_whole(key, text)
    ]
    yield from exact
    for match in () if exact else _of_the_whole(_SPIN, text):
        # People mean 2S or 2S + 1 by this, of which only one fits the electrons, or else S.
        if (value := _value(match)) < 0:
            continue
        if value.is_integer():
            yield match, max(int(value) - (electrons + int(value)) % 2, 0)
        else:
            yield match, _integer(2 * value, "doubled spin")


def _of_the_whole(key: re.Pattern[str], text: str) -> Iterator[re.Match[str]]:
    """Yield the values after a key, but not those of single atoms or of other parts."""
    for match in key.finditer(text):
        if not (_OF_PART.search(text[: match.start()]) or _ON_PART.match(text, match.end())):
            yield match


def _is_of_another_state(name: re.Match[str]) -> bool:
    before, after = clause_of(name)
    compares = _COMPARISON.search(f"{before} {after}")
    # "Triplet geometry" is the triplet's if nothing else is, but "at the triplet geometry" is not.
    borrowed = _OF_STATE.match(after) and (
        before.strip() or not re.match(r"\s+(geom|str|min)", after)
    )
    return bool(is_aside(name) or compares or borrowed)


def clause_of(match: re.Match[str]) -> tuple[str, str]:
    """Return what stands before a match in its clause, and what stands after it."""
    before, after = match.string[: match.start()], match.string[match.end() :]
    return _BREAK.split(before)[-1], _BREAK.split(after)[0]


def is_aside(match: re.Match[str]) -> bool:
    """Tell whether a match is denied, or said of an earlier file or calculation."""
    return bool(_ASIDE.search(clause_of(match)[0]))


def _value(match: re.Match[str]) -> float:
    """Return the number after a key, which may be written as ``2+`` or ``1/2``."""
    top, _, bottom = match[1].rstrip("+-").partition("/")
    value = float(top) / (float(bottom or 1) or np.nan)
    return -abs(value) if match[1].endswith("-") else value


def _integer(value: float, name: str, lowest: float = -np.inf) -> int:
    if not (value.is_integer() and value >= lowest):
        raise ValueError(f"the {name} cannot be {value:g}")
    return int(value)
