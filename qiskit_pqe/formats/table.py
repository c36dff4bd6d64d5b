"""CSV files that a spreadsheet reads as they were meant."""

import csv
import io
import re
from collections.abc import Mapping, Sequence
from pathlib import Path

from qiskit_pqe.formats.text import FilePath

#: Text that a spreadsheet would run as a formula, or turn into a number, a date or a truth value.
_NOT_TEXT = re.compile(
    r"[\t\r]|\s*(?:[=+\-@#$€£]|[(.]?\d|(?:true|false)\s*$"
    r"|(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[\s./-]*\d)",
    re.IGNORECASE,
)


def write_csv(path: FilePath, rows: Sequence[Mapping[str, object]]) -> None:
    """Write rows with the same keys. Text that would not stay text gets a leading apostrophe."""
    buffer = io.StringIO()
    writer = csv.writer(buffer)
    lines: list[list[object]] = [[*rows[0]], *([*row.values()] for row in rows)]
    for cells in lines:
        writer.writerow(f"'{c}" if isinstance(c, str) and _NOT_TEXT.match(c) else c for c in cells)
    text = buffer.getvalue()
    # Excel takes a file without a byte-order mark for a legacy code page.
    Path(path).write_bytes(text.encode("ascii" if text.isascii() else "utf-8-sig"))
