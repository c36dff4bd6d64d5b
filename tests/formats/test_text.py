import gzip

import pytest

from qiskit_pqe.formats import file_kind, read_fcidump, read_xyz
from qiskit_pqe.formats.text import to_number
from tests.formats.saving import read


@pytest.mark.parametrize(
    ("word", "value"),
    [("1.5D-2", 0.015), ("+.5", 0.5), ("-2.", -2), ("0,25", 0.25), ("1.0-100", 1e-100)]
    + [(word, None) for word in ("nan", "inf", "1e999", "1_0", "1+1", "1,234.5", "2*3", "")],
)
def test_numbers(word, value):
    assert to_number(word) == value


@pytest.mark.parametrize(
    ("text", "kind"),
    [
        ("1\n&FCI NORB=1 was made from this\nH 0 0 0", "xyz"),
        ("H 0 0 0", "xyz"),
        ("# by hand\n\n $fci norb=1", "fcidump"),
        ("NORB = 2", "fcidump"),
    ],
)
def test_kind_follows_the_content(text, kind):
    assert read(file_kind, text.encode("utf-16")) == kind


@pytest.mark.parametrize("reader", [file_kind, read_xyz, read_fcidump])
def test_files_without_text(reader, tmp_path):
    with pytest.raises(FileNotFoundError, match="Cannot read .*absent"):
        reader(tmp_path / "absent")
    with pytest.raises(OSError, match="Cannot read"):
        reader(tmp_path)
    for content in (b"", b"\xef\xbb\xbf \r\n"):
        with pytest.raises(ValueError, match="is empty"):
            read(reader, content)
    for content in (gzip.compress(b"H 0 0 0", mtime=0), bytes(100)):
        with pytest.raises(ValueError, match="not a text file"):
            read(reader, content)
