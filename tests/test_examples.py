"""Runs the examples of the README and the manual, each page in a folder of its own."""

import re
import shlex
import shutil
import sys
import warnings
from pathlib import Path
from types import ModuleType

import matplotlib
import pytest

from qiskit_pqe import ConvergenceWarning
from qiskit_pqe.cli import main

ROOT = Path(__file__).parents[1]


def examples(page):
    return re.findall(r"^```(python|bash)\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


PAGES = [page for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))) if examples(page)]

# Any other ConvergenceWarning fails its page.
SHOWN_ON_PURPOSE = {
    "convergence.md": "within maxiter",
    "results.md": "(A lower state is likely|within the budget)",
}


@pytest.mark.filterwarnings("ignore:PQE solves equations")
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page(page, tmp_path, monkeypatch, capsys):
    matplotlib.use("agg")
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    if shown := SHOWN_ON_PURPOSE.get(page.name):
        warnings.filterwarnings("ignore", f".*{shown}", ConvergenceWarning)
    script = ModuleType("__main__")
    monkeypatch.setitem(sys.modules, "__main__", script)
    for language, code in examples(page):
        if language == "python":
            exec(compile(code, str(page), "exec"), vars(script))
            continue
        for program, *arguments in map(shlex.split, re.split(r"\n| && ", code.strip())):
            # Installing and testing are for .ci/run to try.
            if program not in ("pip", "python"):
                assert (program, main(arguments)) == ("qiskit-pqe", 0)
    assert capsys.readouterr().out
