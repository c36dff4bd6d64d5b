import ast
from pathlib import Path

import pytest

import qiskit_pqe

ROOT = Path(qiskit_pqe.__file__).parent

# A module may import from its own layer and from those below it.
LAYERS = [
    "__main__",
    "cli",
    "plotting",
    "interop",
    "formats",
    "workflows",
    "solvers",
    "engines",
    "transpiler",
    "fake_devices",
    "circuits",
    "chemistry",
    "ci",
    "operators",
    "ansatz",
    "updates",
    "diagnostics",
    "storage",
    "memory",
    "exceptions",
    "pubs",
    "nature_types",
    "arrays",
]
# A user's function for the mapper is given a problem of Qiskit Nature, even by PySCFSolver.
EXEMPT = {("workflows/mappers.py", "qiskit_pqe.interop.problems")}


def imports(layer):
    """Yield each file of a layer with each module that it imports, also late or by name."""
    for path in [*(ROOT / layer).rglob("*.py"), *ROOT.glob(f"{layer}.py")]:
        file = path.relative_to(ROOT).as_posix()
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                yield from ((file, alias.name) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield from ((file, f"{node.module}.{alias.name}") for alias in node.names)
            elif isinstance(node, ast.Call) and ast.unparse(node.func).endswith("import_module"):
                yield file, ast.unparse(node.args[0]).strip("'")


def importing(layer, packages):
    prefixes = tuple(f"{package}." for package in packages)
    return {pair for pair in imports(layer) if f"{pair[1]}.".startswith(prefixes)} - EXEMPT


def test_every_module_is_in_a_layer():
    found = {path.relative_to(ROOT).parts[0].removesuffix(".py") for path in ROOT.rglob("*.py")}
    assert found == {*LAYERS, "__init__"}


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_down(layer):
    above = [f"qiskit_pqe.{name}" for name in LAYERS[: LAYERS.index(layer)]]
    assert not importing(layer, above)


def test_only_interop_imports_nature_and_algorithms():
    packages = ["qiskit_nature", "qiskit_algorithms", "qiskit_pqe.interop"]
    assert [layer for layer in LAYERS if importing(layer, packages)] == ["interop"]


def test_every_exported_name_loads():
    assert all(getattr(qiskit_pqe, name).__name__ == name for name in qiskit_pqe.__all__)
