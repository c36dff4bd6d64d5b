"""The command shows a flag only for a keyword that a diagnostic marks as one.

A bare keyword in a message would reach its user as advice that they cannot follow.
"""

import ast
import inspect
import re
from pathlib import Path

import pytest

import qiskit_pqe
from qiskit_pqe.cli.arguments import parse

PACKAGE = Path(qiskit_pqe.__file__).parent
CALLS = ("solve", "scan", "molecule_problem", "read_fcidump", "read_xyz")
KEYWORDS = {
    name for call in CALLS for name in inspect.signature(getattr(qiskit_pqe, call)).parameters
}
FLAGS = set(vars(parse(["file"])))
#: Flags that are not English words are recognised without "=" too.
NOT_WORDS = {name for name in KEYWORDS & FLAGS if "_" in name} | {"maxiter", "tol", "omega"}
BARE_KEYWORD = re.compile(
    rf"\b(?:{'|'.join(KEYWORDS)})=|\b(?:{'|'.join(NOT_WORDS)}|estimate_cost)\b"
)

#: The command's help, and what speaks of objects that only a Python caller can give.
UNCHECKED = (
    *("cli/arguments.py", "interop/", "plotting.py", "workflows/pyscf_solver.py"),
    *("circuits/recognition/", "solvers/density.py"),
)
UNCHECKED_STRINGS = ("a list in excitations=", "state near occupied={}")


def sentences(source):
    """Yield the strings of several words in a module, but for docstrings."""
    nodes = list(ast.walk(ast.parse(source)))
    skipped = {node.value for node in nodes if isinstance(node, ast.Expr)}
    skipped |= {part for node in nodes if isinstance(node, ast.JoinedStr) for part in node.values}
    for node in nodes:
        if isinstance(node, ast.Constant | ast.JoinedStr) and node not in skipped:
            parts = node.values if isinstance(node, ast.JoinedStr) else [node]
            text = "".join(str(p.value) if isinstance(p, ast.Constant) else "{}" for p in parts)
            if " " in text:
                yield text


def with_bare_keywords(source):
    return [text for text in sentences(source) if BARE_KEYWORD.search(re.sub(r"`.*?`", "", text))]


def test_no_message_spells_a_keyword_itself():
    found = [
        (name, text)
        for path in PACKAGE.rglob("*.py")
        if not (name := path.relative_to(PACKAGE).as_posix()).startswith(UNCHECKED)
        for text in with_bare_keywords(path.read_text("utf-8"))
        if text not in UNCHECKED_STRINGS
    ]
    assert found == [], "Put the keyword in backticks in a Diagnostic, or make it a Remedy."


def test_every_remedy_names_a_keyword_that_exists():
    """The command would silently leave out a remedy with a misspelt keyword."""
    named = {
        node.args[1].value
        for path in PACKAGE.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(node, ast.Call) and ast.unparse(node.func) == "Remedy"
        if len(node.args) > 1 and isinstance(node.args[1], ast.Constant)
    }
    assert "maxiter" in named and named - KEYWORDS <= {"estimate_cost"}


@pytest.mark.parametrize(
    ("source", "is_found"),
    [
        ("raise ValueError('Pass sampler=.')", True),
        ("warn(f'Raise max_shots above {limit}.')", True),
        ("text = 'Try ' 'a larger maxiter.'", True),
        ("Diagnostic('code', 'It reached maxiter.')", True),
        ("Diagnostic('code', f'It reached `maxiter={limit}`.')", False),
        ("def run():\n    'Stop at maxiter.'", False),
    ],
)
def test_the_check_tells_bare_keywords_from_marked_ones(source, is_found):
    assert bool(with_bare_keywords(source)) == is_found
