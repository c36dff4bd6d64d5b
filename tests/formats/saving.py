"""Ways of saving a text that must not change what is read from it."""

import tempfile
from pathlib import Path

from hypothesis import strategies as st

EXAMPLES = Path(__file__).parents[2] / "examples"

_UNICODE = ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"]


def read(reader, content, **options):
    """Call a reader on a file with this text or these bytes."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "input.dat"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return reader(path, **options)


@st.composite
def resaved(draw, text):
    encoding = draw(st.sampled_from([*_UNICODE, "cp1252"]))
    text = draw(st.sampled_from([str, str.lower, str.upper]))(text)
    text = text.replace(" ", draw(st.sampled_from([" ", "\t", "   ", "\u00a0"])))
    if encoding in _UNICODE:
        text = draw(st.sampled_from(["", "\ufeff"])) + text
        text = text.replace("-", draw(st.sampled_from("-\u2212")))
    text = text.rstrip("\n") + draw(st.sampled_from(["", "\n", "\n\n \n", "\n\x1a"]))
    line_end = draw(st.sampled_from(["\n", "\r\n", "\r", "\r\r\n", " \n  "]))
    return text.replace("\n", line_end).encode(encoding)
