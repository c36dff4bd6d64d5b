"""XYZ files, as programs write them and as people type them."""

import logging
import re
from typing import NamedTuple

import numpy as np

from qiskit_pqe.chemistry.geometry import MAX_ATOMS, Geometry, atomic_number, element
from qiskit_pqe.diagnostics import Diagnostic, Remedy
from qiskit_pqe.formats.foreign import not_an_element, other_format
from qiskit_pqe.formats.text import FilePath, error_at, is_remark, quoted, read_lines, to_number
from qiskit_pqe.formats.xyz_comment import read_pair, read_state
from qiskit_pqe.formats.xyz_unit import UNITS, UnitChoice, choose_unit

_LOGGER = logging.getLogger(__name__)

_COUNT = re.compile(
    r"\"?([+-]?\d+)\"?(?:\s+atoms?|\s+(au|bohr|ang|angstrom))?[\s,;]*(?:[#!].*)?",
    re.ASCII | re.IGNORECASE,
)
#: The lines that Psi4 allows among atoms. Only the unit matters here.
_DIRECTIVE = re.compile(r"(units?[\s=]+[\w.]+)|symmetry\s+\w+|no_?com|no_?reorient", re.IGNORECASE)
#: QM9 ends a frame with three lines: frequencies, SMILES and InChI.
_QM9_LINES = 3

#: Lines of the file, each with its number.
_Lines = list[tuple[int, str]]


class _Atom(NamedTuple):
    label: str
    symbol: str
    #: The coordinates, and the next column if it is a number.
    numbers: list[float]


def read_xyz(path: FilePath, *, unit: str | None = None) -> list[Geometry]:
    """Read every frame of an XYZ file.

    A frame is an atom count, a comment line, and one line for each atom with its element and its
    position. The comment may be left out, and so may the count of a single frame. A charge, spin
    or unit in the comment is read, and holds for later frames of the same atoms that give none.

    Args:
        path: The file.
        unit: ``"angstrom"`` or ``"bohr"``. None is what the file says, or else ångström.

    Returns:
        A geometry for each frame, with its coordinates in ångström.

    Raises:
        OSError: The file cannot be opened.
        ValueError: It is damaged or ambiguous. The message names the line and the cause.
    """
    if unit is not None and unit not in UNITS:
        raise ValueError(f"The unit must be 'angstrom' or 'bohr', got {unit!r}.")
    text = read_lines(path)
    blocks: list[_Lines] = []
    after_count = False
    for number, line in enumerate(text, start=1):
        if is_remark(line) and not (after_count and line):
            continue
        # A bare number straight after a count is a comment, such as the number of the frame.
        after_count = not after_count and bool(_COUNT.fullmatch(line))
        if after_count or not blocks:
            blocks.append([])
        blocks[-1].append((number, line))
    if not blocks:
        raise error_at(path, None, "the file has no atoms.")
    frames: list[Geometry] = []
    choices: list[UnitChoice] = []
    try:
        for lines in blocks:
            before = frames[-1] if frames else None
            frame, choice = _read_frame(path, lines, len(blocks) == 1, unit, before)
            frames.append(frame)
            choices.append(choice)
    except ValueError:
        if cause := other_format(text):
            raise error_at(path, None, cause) from None
        raise
    _warn_of_unit(path, frames, choices)
    return frames


def _warn_of_unit(path: FilePath, frames: list[Geometry], choices: list[UnitChoice]) -> None:
    """Warn once if a unit is in doubt, unless another frame of a curve has ordinary bonds in it."""
    confirmed = {choice.unit for choice in choices if choice.fits}
    for frame, choice in zip(frames, choices, strict=True):
        if choice.doubt and choice.unit not in confirmed:
            source = f"the comment {quoted(frame.comment)}" if frame.comment else "the file"
            text = (
                f"{path}: {source} leaves the unit in doubt, as {choice.doubt}. The coordinates "
                f"were read in {choice.unit}."
            )
            remedy = Remedy("set it with {}", "unit")
            _LOGGER.warning("%s", Diagnostic("ambiguous_unit", text, (remedy,)))
            return


def _read_frame(
    path: FilePath, lines: _Lines, alone: bool, unit: str | None, before: Geometry | None
) -> tuple[Geometry, UnitChoice]:
    """Return the geometry in the lines of one frame, and how sure its unit is.

    Args:
        path: The file, for messages.
        lines: The lines of the frame.
        alone: Whether it is the file's only frame, which needs no atom count.
        unit: The caller's unit, or None.
        before: The previous frame, whose charge, spin and unit hold if the atoms are the same.
    """
    atoms, comment, settings = _split_frame(path, lines, alone)
    symbols = tuple(atom.symbol for atom in atoms)
    coordinates = np.array([atom.numbers[:3] for atom in atoms])
    if before is None or before.symbols != symbols:
        before = Geometry(symbols, coordinates)
    protons, texts = sum(map(atomic_number, symbols)), [*settings, comment]
    states = (_charge_and_spin(path, text, protons) for text in texts)
    charge, spin = next((s for s in states if s != (None, None)), (before.charge, before.spin))
    if unit is None:
        choice = choose_unit(texts, symbols, coordinates, before.file_unit)
    else:
        choice = UnitChoice(unit, None, True)
    positions = coordinates * UNITS[choice.unit]
    return Geometry(symbols, positions, comment, charge, spin, choice.unit), choice


def _charge_and_spin(path: FilePath, comment: str, protons: int) -> tuple[int | None, int | None]:
    """Return the charge and 2S in a comment, and warn of any value that it names in vain."""
    try:
        charge, spin, passed_over = read_state(comment, protons)
    except ValueError as error:  # the numbers may well mean something else
        text = f"{path}: the comment {quoted(comment)} is ignored, as {error}."
        _LOGGER.warning("%s", Diagnostic("comment_ignored", text))
        return None, None
    if passed_over:
        text = (
            f"{path}: {quoted(passed_over)} in the comment is ignored, as it does not clearly "
            "describe these atoms."
        )
        remedy = Remedy("if it does, set {} or `charge`", "spin")
        _LOGGER.warning("%s", Diagnostic("comment_ignored", text, (remedy,)))
    return charge, spin


def _split_frame(path: FilePath, lines: _Lines, alone: bool) -> tuple[list[_Atom], str, list[str]]:
    """Return the atoms of a frame, its comment, and other lines that give a state or a unit."""
    start, first = lines[0]
    count, comment, settings = None, "", []
    if match := _COUNT.fullmatch(first):
        count, lines = int(match[1][:20]), lines[1:]
        settings += [f"unit {match[2]}"] if match[2] else []
        if not 0 < count <= MAX_ATOMS:
            cause = f"the atom count must be from 1 to {MAX_ATOMS}, got {quoted(match[1])}."
            raise error_at(path, start, cause)
        if len(lines) == 1 + count + _QM9_LINES and lines[-1][1].lower().startswith("inchi="):
            lines = lines[:-_QM9_LINES]
    elif not alone:
        cause = f"expected an atom count, as the later frames have, got {quoted(first)}."
        raise error_at(path, start, cause)
    else:
        directives = [_DIRECTIVE.fullmatch(line) for _, line in lines]
        settings += [directive[1] for directive in directives if directive and directive[1]]
        lines = [line for line, directive in zip(lines, directives, strict=True) if not directive]
    if lines and isinstance(_read_atom(lines[0][1]), str):
        # Unless the count vouches for the rest, a damaged atom must not pass for a comment.
        in_place = lines[0][0] == start + 1 and count == len(lines) - 1
        if in_place or not _resembles_atom(lines[0][1]):
            comment, lines = lines[0][1], lines[1:]
    # Psi4 and Gaussian put the charge and the multiplicity just above the atoms.
    if lines and (pair := read_pair(lines[0][1])):
        settings, lines = [f"charge:{pair[0]} unpaired:{pair[1]}", *settings], lines[1:]
    atoms = []
    for number, line in lines:
        if isinstance(atom := _read_atom(line), str):
            raise error_at(path, number, atom)
        atoms.append(atom)
    if count is None:
        _check_uncounted(path, [number for number, _ in lines])
    elif count != len(atoms):
        remedy = "Is the file cut short?" if count > len(atoms) else "Correct the count."
        if count == len(atoms) - 1 and lines[0][0] == start + 1:
            remedy = f"Correct the count, or reword line {start + 1} if it is the comment."
        raise error_at(path, start, f"the count is {count} but {len(atoms)} atoms follow. {remedy}")
    _check_columns(path, lines[0][0], atoms, comment)
    return atoms, comment, settings


def _read_atom(line: str) -> _Atom | str:
    """Return the atom on a line, or the reason why there is none."""
    line = re.split("[#!]", line)[0].replace('"', "").strip(",; \t")
    words = line.replace(";", " ").split()
    if "," in line and ";" not in line and not _has_decimal_commas(words):
        # Commas part the columns, then. They must part all three, and not be decimal as well.
        words = re.split(r"\s*,\s*", re.sub(r"^(\w+)\s+(?=[^\s,])", r"\1,", line))
        mixed = any(len(word.split()) > 1 for word in words[:4])
        if mixed or (len(words) > 4 and not all("." in word for word in words[1:4])):
            return (
                f"expected an element and three coordinates, but the commas in {quoted(line)} "
                "can be read in several ways. Use decimal points, and spaces between columns."
            )
    if len(words) < 4:
        return f"expected an element and three coordinates, got {quoted(line)}."
    if (symbol := element(words[0])) is None:
        return f"{quoted(words[0])} {not_an_element(words[0])}"
    numbers = [to_number(word) for word in words[1:5]]
    if None in numbers[:3]:
        return f"the coordinate {quoted(words[1 + numbers.index(None)])} is not a finite number."
    return _Atom(words[0], symbol, [value for value in numbers if value is not None])


def _has_decimal_commas(words: list[str]) -> bool:
    """Whether spaces alone give four columns, so that commas in them can only be decimal."""
    return len(words) >= 4 and not any(
        word.startswith(",") or word.endswith(",") for word in words[:4]
    )


def _resembles_atom(line: str) -> bool:
    """Tell whether an unreadable line is more likely a damaged atom than a comment."""
    first, *rest = re.split(r"[\s,;]+", line)
    numbers = sum(to_number(word) is not None for word in rest)
    leads = (first.isalpha() and element(first)) or to_number(first) is not None
    return numbers >= (1 if leads else 2 if element(first) else 3)


def _check_uncounted(path: FilePath, numbers: list[int]) -> None:
    """Refuse a frame without a count if its atoms, on these lines, might be several frames."""
    if not 0 < len(numbers) <= MAX_ATOMS:
        raise error_at(path, None, f"expected 1 to {MAX_ATOMS} atoms, found {len(numbers)}.")
    if (gaps := np.flatnonzero(np.diff(numbers) > 1)).size:
        cause = "this may or may not end a frame. Remove it, or give each frame its atom count."
        raise error_at(path, numbers[gaps[0]] + 1, cause)


def _check_columns(path: FilePath, line: int, atoms: list[_Atom], comment: str) -> None:
    """Refuse layouts in which the three numbers after the element are not its position."""
    serial = list(range(1, len(atoms) + 1))
    second = [atom.numbers[0] for atom in atoms]
    numbered = len(atoms) > 1 and serial in (second, [to_number(atom.label) for atom in atoms])
    charged = second == [atomic_number(atom.symbol) for atom in atoms]
    columns = re.search(r"Properties=\"?(\w+:[SRIL]:\d\S*)", comment, re.IGNORECASE)
    if (columns and not re.match(r"\w+:[SI]:1:pos", columns[1], re.IGNORECASE)) or (
        (numbered or charged) and all(len(atom.numbers) > 3 for atom in atoms)
    ):
        cause = "another column seems to come before x, y and z. Keep only the element and those."
        raise error_at(path, line, cause)
    if re.search(r"\bLattice=", comment, re.IGNORECASE):
        text = f"{path}: read as one molecule, without the lattice in the comment."
        _LOGGER.warning("%s", Diagnostic("lattice_ignored", text))
