"""The text of an FCIDUMP file: a Fortran namelist, then a value and four indices on each line."""

import re
from array import array
from dataclasses import dataclass

import numpy as np

from qiskit_pqe.arrays import Floats, Indices
from qiskit_pqe.formats.text import FCIDUMP_START, FilePath, error_at, is_remark, quoted, to_number

#: The most spatial orbitals that a file may have. One tensor of that size takes 800 MB.
MAX_FILE_ORBITALS = 100

#: Keys of the header that mark orbitals which cannot be used, and what they call them.
_UNSUPPORTED = {
    "TREL": "relativistic",
    "COMPLEX": "complex",
    "SYMLZ": "complex",
    "GHF": "generalised (spin-mixed)",
    "IGHF": "generalised (spin-mixed)",
}
_END = re.compile(r"[&$]\s*END\b|/|[&$]\s*$", re.IGNORECASE)
_KEY = re.compile(r"([A-Z]\w*)\s*(?:\([\d\s,:]*\)\s*)?=")


@dataclass(frozen=True)
class Header:
    """What the namelist says.

    Attributes:
        norb: ``NORB``, which counts spin orbitals in most files with ``UHF=.TRUE.``.
        nelec: ``NELEC``.
        ms2: ``MS2``, or None if it is left out.
        orbsym: ``ORBSYM``, or nothing if it is left out or not a list of numbers.
        isym: ``ISYM``, or 0 if it is left out or not a number.
        uhf: Whether ``UHF`` is set.
        iuhf: Whether ``IUHF`` is set.
        last_line: The line that closes the header, counted from 1.
    """

    norb: int
    nelec: int
    ms2: int | None
    orbsym: tuple[int, ...]
    isym: int
    uhf: bool
    iuhf: bool
    last_line: int


@dataclass(frozen=True, eq=False)
class Entries:
    """The lines after the header.

    Attributes:
        values: The value on each line, in hartree.
        indices: Its four indices as the file gives them, of shape ``(count, 4)``.
        lines: The number of each line, counted from 1.
    """

    values: Floats
    indices: Indices
    lines: Indices


def parse_header(path: FilePath, lines: list[str]) -> Header:
    """Read the namelist. Keys that do not bear on the state, such as OCC, are skipped."""
    text, first, last = _namelist(path, lines)
    keys = list(_KEY.finditer(text))
    settings: dict[str, tuple[list[str], int]] = {}
    for key, end in zip(keys, [*(key.start() for key in keys[1:]), len(text)], strict=False):
        words = re.findall(r"[^\s,;]+", text[key.end() : end])
        line = first + text.count("\n", 0, key.start())
        if settings.setdefault(key[1], (words, line))[0] != words and "(" not in key[0]:
            raise error_at(path, line, f"{key[1]} is given twice, with different values.")

    def integer(name: str, low: int, high: int) -> int:
        if name not in settings:
            raise error_at(path, first, f"the header has no {name}.")
        words, line = settings[name]
        match = re.fullmatch(r"(?:1\*)?([+-]?[0-9]{1,18})", given := " ".join(words))
        if not match or not low <= int(match[1]) <= high:
            cause = f"{name} must be an integer from {low} to {high}, got {quoted(given)}."
            raise error_at(path, line, cause)
        return int(match[1])

    def flag(name: str) -> bool:
        words = settings.get(name, ([], 0))[0]
        return any(re.match(r"\.?T|[+-]?0*[1-9]", word.split("*")[-1]) for word in words)

    def integers(name: str) -> list[int]:
        words = settings.get(name, ([], 0))[0]
        found = [re.fullmatch(r"(?:([0-9]{1,3})\*)?([+-]?[0-9]{1,9})", word) for word in words]
        repeated = [int(m[2]) for m in found if m for _ in range(int(m[1] or 1))]
        return repeated if all(found) else []

    for name, kind in _UNSUPPORTED.items():
        if flag(name):
            cause = f"{name} marks {kind} orbitals. Only real ones of pure spin are supported."
            raise error_at(path, settings[name][1], cause)
    uhf, iuhf = flag("UHF"), flag("IUHF")
    norb = integer("NORB", 1, MAX_FILE_ORBITALS * (2 if uhf and not iuhf else 1))
    nelec = integer("NELEC", 1, 2 * norb)
    most = min(nelec, 2 * norb - nelec)
    ms2 = integer("MS2", -most, most) if "MS2" in settings else None
    isym = next(iter(integers("ISYM")), 0)
    return Header(norb, nelec, ms2, tuple(integers("ORBSYM")), isym, uhf, iuhf, last)


def parse_entries(path: FilePath, lines: list[str], header: Header) -> Entries:
    """Read the lines after the header."""
    values, indices, numbers = array("d"), array("q"), array("q")
    for number, line in enumerate(lines[header.last_line :], start=header.last_line + 1):
        if is_remark(line):
            continue
        line = line.partition("!")[0].partition("#")[0]
        words = line.replace(";", " ").split()
        # Five commas could hide a decimal one, so only a point vouches for them as separators.
        if "," in line and "." in line:
            words = line.replace(",", " ").split()
        digits = "".join(words[1:])
        well_formed = len(words) == 5 and digits.isascii() and digits.isdigit() and len(digits) < 19
        if not well_formed or (value := to_number(words[0])) is None:
            raise error_at(path, number, _why_unreadable(line, words, last=not any(lines[number:])))
        values.append(value)
        indices.extend(map(int, words[1:]))
        numbers.append(number)
    if not values:
        raise error_at(path, header.last_line, "no integrals follow. Is the file cut short?")
    return Entries(np.array(values), np.array(indices).reshape(-1, 4), np.array(numbers))


def _namelist(path: FilePath, lines: list[str]) -> tuple[str, int, int]:
    """Return the header in upper case without its delimiters, and its first and last line."""
    parts: list[str] = []
    first = 0
    for number, line in enumerate(lines, start=1):
        line = "" if is_remark(line) else line.partition("!")[0].upper()
        if not first:
            if not (start := FCIDUMP_START.search(line)):
                continue
            first, line = number, line if "=" in start[0] else line[start.end() :]
        if end := _END.search(line):
            if not is_remark(line[end.end() :].strip()):
                raise error_at(path, number, "start a new line after the end of the header.")
            return "\n".join([*parts, line[: end.start()]]), first, number
        parts.append(line)
    if first:
        raise error_at(path, first, "the header has no &END or /. Is the file cut short?")
    raise error_at(path, None, "there is no header such as '&FCI NORB=4, NELEC=4, MS2=0 &END'.")


def _why_unreadable(line: str, words: list[str], last: bool) -> str:
    """Say why a line is not a value and four indices. ``last`` is whether it ends the file."""
    if "(" in line or (len(words) == 6 and "." in words[1]):
        return f"{quoted(line)} has a complex value. Only real integrals are supported."
    if len(words) != 5:
        hint = " Is the file cut short?" if last and len(words) < 5 else ""
        return f"expected a value and four indices, got {quoted(line)}.{hint}"
    if to_number(words[0]) is None:
        return f"the value {quoted(words[0])} is not a finite number."
    return f"the indices {quoted(' '.join(words[1:]))} are not orbital numbers."
