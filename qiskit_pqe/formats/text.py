"""The one place that turns a file into lines, and words into numbers."""

import codecs
import math
import os
import re
from dataclasses import replace
from pathlib import Path
from typing import Literal

from qiskit_pqe.diagnostics import Diagnostic

FilePath = str | os.PathLike[str]

_MAX_BYTES = 1 << 30
# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_WIDE_ENCODINGS = ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be")
#: Dashes, spaces and invisible marks that word processors and web pages put into numbers.
_TO_ASCII = str.maketrans(
    dict.fromkeys("\u2010\u2011\u2012\u2013\u2212", "-")
    | dict.fromkeys("\u00a0\u2007\u2009\u202f\u3000", " ")
    | dict.fromkeys("\ufeff\u200b\x1a", "")
)
#: The colours of a terminal, which stay in text that was redirected from one.
_COLOUR = re.compile(r"\x1b\[[\d;]*m")
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19]")
# Fortran writes D or Q for E, and drops the letter before an exponent of three digits.
# Mathematica, and so the QM9 set, writes *^.
_NUMBER = re.compile(
    r"([+-]?(?:\d+(?:[.,]\d*)?|\.\d+))(?:(?:[edq]|\*\^)([+-]?\d+)|([+-]\d{3}))?",
    re.ASCII | re.IGNORECASE,
)
#: The word that opens the header of an FCIDUMP file.
FCIDUMP_START = re.compile(r"[&$]\s*FCI\w*|\bNORB\s*=", re.IGNORECASE)


def read_lines(path: FilePath) -> list[str]:
    """Return the stripped lines of a text file, whatever its encoding and line ends.

    Raises:
        OSError: The file is missing, a directory or not readable.
        ValueError: It is empty, binary or too large.
    """
    try:
        if (size := os.path.getsize(path)) > _MAX_BYTES:
            raise error_at(path, None, f"{size:,} bytes is over the limit of {_MAX_BYTES:,}.")
        with Path(path).open("rb") as file:
            start = file.read(4096)
            _checked_text(path, start)  # refuse a binary file before reading all of it
            text = _checked_text(path, start + file.read())
    except OSError as error:
        raise type(error)(f"Cannot read {path}: {error.strerror}.") from None
    text = _COLOUR.sub("", text.translate(_TO_ASCII))
    lines = [line.strip() for line in re.split(r"\r*\n|\r", text)]
    if not any(lines):
        raise error_at(path, None, "the file is empty.")
    return lines


def file_kind(path: FilePath) -> Literal["xyz", "fcidump"]:
    """Tell the format from the content. What has no FCIDUMP header is taken for XYZ."""
    for line in read_lines(path):
        if line.isdigit():  # an atom count: the comment that follows may say anything
            break
        if not is_remark(line) and FCIDUMP_START.search(line):
            return "fcidump"
    return "xyz"


def is_remark(line: str) -> bool:
    """Whether a line is blank, commented out, or the fence of a Markdown code block."""
    return not line.strip(",;") or line.startswith(("#", "!", "```"))


def to_number(word: str) -> float | None:
    """Return the finite number that a word spells, with a decimal point or comma, or None."""
    if not (match := _NUMBER.fullmatch(word)):
        return None
    value = float(f"{match[1].replace(',', '.')}e{match[2] or match[3] or 0}")
    return value if math.isfinite(value) else None


def error_at(path: FilePath, line: int | None, cause: str | Diagnostic | ValueError) -> ValueError:
    """Return the error for a fault in a file, or in one of its lines (counted from 1).

    The remedies of ``cause`` are kept, if it has any.
    """
    diagnostic = Diagnostic.of(cause)
    place = path if line is None else f"{path}, line {line}"
    return replace(diagnostic, text=f"{place}: {diagnostic.text}").error(ValueError)


def quoted(text: str) -> str:
    """Quote part of a file, briefly enough for a one-line message."""
    text = " ".join(text.split())
    return repr(text if len(text) <= 60 else text[:57] + "...")


def _checked_text(path: FilePath, data: bytes) -> str:
    text = _decode(data)
    if _CONTROL.search(text):
        raise error_at(path, None, "this is not a text file. Unpack it, or save it as plain text.")
    return text


def _decode(data: bytes) -> str:
    """Decode UTF-16 or UTF-32, with or without a byte-order mark, or else each line by itself."""
    for encoding in _WIDE_ENCODINGS:
        if data.startswith("\ufeff".encode(encoding)):
            return data.decode(encoding, "replace")
    if b"\0" in data:
        # Both formats are nearly all ASCII, which only the right width and byte order show.
        for encoding in _WIDE_ENCODINGS:
            sample = data[:4096].decode(encoding, "replace")
            if 2 * sum(character.isascii() for character in sample) > len(sample):
                return data.decode(encoding, "replace")
    data = data.removeprefix(codecs.BOM_UTF8)
    return "".join(_decode_line(line) for line in data.splitlines(keepends=True))


def _decode_line(line: bytes) -> str:
    try:
        return line.decode()
    except UnicodeDecodeError:
        # Code pages agree on ASCII, so a wrong guess can garble a comment but not a number.
        return line.decode("cp1252", "replace")
