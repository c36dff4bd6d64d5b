"""The peers of the benchmarks give the paper's numbers, and the manual shows every table."""

import re
from itertools import islice
from pathlib import Path

import pytest

from benchmarks import published
from benchmarks.adapt import grow, ladder_gates
from benchmarks.model import Model
from benchmarks.molecules import beh2, chain, fci_energies, molecule
from benchmarks.tables import suites
from benchmarks.vqe import bfgs

ROOT = Path(__file__).parents[1]


def test_adapt_vqe_gives_a_row_of_table_1():
    problem = molecule(chain(6, 1.5))
    error, gates, elements = published.ADAPT_H6[0.1, 1.5][0]
    *_, last = islice(grow(problem, generalized=True), 36)
    assert last.energy - fci_energies(problem) == pytest.approx(error, abs=1e-6)
    assert last.gradient_elements == pytest.approx(elements, rel=0.02)
    # Which of two spin partners is chosen changes the length of a parity string.
    assert ladder_gates(last.operators, 6) == pytest.approx(gates, rel=0.03)


def test_vqe_follows_table_2():
    descent = bfgs(Model(molecule(beh2(1.0))))
    energies, counts, _ = zip(*published.VQE_BEH2[1.0], strict=True)
    assert tuple(descent.iterations) == counts
    assert [descent.energies[count - 1] for count in counts] == pytest.approx(energies, abs=1e-8)


def test_each_table_has_its_benchmark_and_its_place_in_the_manual():
    made = {f"{s}-{table}".replace("_", "-") for s, tables in suites().items() for table in tables}
    pages = "".join(page.read_text("utf-8") for page in ROOT.glob("docs/*.md"))
    assert {path.stem for path in ROOT.glob("docs/tables/*.md")} == made
    assert set(re.findall(r"\{include\} tables/(\S+)\.md", pages)) == made


def test_benchmarks_do_not_import_tests():
    source = "".join(path.read_text("utf-8") for path in ROOT.glob("benchmarks/*.py"))
    assert "from benchmarks" in source and not re.search(r"(from|import) tests\b", source)
