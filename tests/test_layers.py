import re
from pathlib import Path

import pytest

import qiskit_pqe

LAYERS = [
    "cli",
    "interop",
    "formats",
    "workflows",
    "solvers",
    "engines",
    "circuits",
    "chemistry",
    "ci",
    "operators",
    "ansatz",
    "updates",
]


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_down(layer):
    paths = (Path(qiskit_pqe.__file__).parent / layer).rglob("*.py")
    source = "".join(path.read_text("utf-8") for path in paths)
    used = set(re.findall(r"(?:from|import) qiskit_pqe\.(\w+)", source))
    assert used and not used & set(LAYERS[: LAYERS.index(layer)])


def test_every_exported_name_loads():
    assert all(getattr(qiskit_pqe, name).__name__ == name for name in qiskit_pqe.__all__)
