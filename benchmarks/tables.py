"""Markdown tables, and the checks that stand behind them."""

import ast
import time
from collections.abc import Callable, Iterable, Sequence
from functools import cache, wraps
from pathlib import Path
from typing import TypeVar

#: The header, then the rows.
Table = Iterable[Sequence[object]]

_Result = TypeVar("_Result")


def suites() -> dict[str, list[str]]:
    """Return the tables of each module here: its public functions that are marked ``-> Table``.

    The source is read, not imported, so that no suite needs another's dependencies.
    """
    found = {}
    for path in sorted(Path(__file__).parent.glob("*.py")):
        found[path.stem] = [
            node.name
            for node in ast.parse(path.read_text("utf-8")).body
            if isinstance(node, ast.FunctionDef)
            and not node.name.startswith("_")
            and getattr(node.returns, "id", None) == "Table"
        ]
    return {suite: tables for suite, tables in found.items() if tables}


def kept(make: Callable[[], Table]) -> Callable[[], list[Sequence[object]]]:
    """Compute a table once in a run, so that another can quote it."""
    return cache(wraps(make)(lambda: list(make())))


def write(name: str, table: Table) -> None:
    """Print a table as its rows come, and store it once it is complete."""
    lines: list[str] = []
    print(f"\n{name}")
    for row in table:
        lines.append("| " + " | ".join(map(str, row)) + " |")
        print(lines[-1], flush=True)
        if len(lines) == 1:
            lines.append("|" + "---|" * len(row))
    path = Path(__file__).parents[1] / "docs" / "tables" / f"{name.replace('_', '-')}.md"
    path.write_text("\n".join(lines) + "\n", encoding="utf-8")


def agree(what: str, difference: float, low: float, high: float) -> float:
    """Return an energy difference, or stop: a time means nothing beside a wrong energy."""
    if not low <= difference <= high:
        raise SystemExit(f"{what}: the energies differ by {difference:.2e}, not {low} to {high}.")
    return difference


def cpu_timed(job: Callable[[], _Result], repeats: int = 1) -> tuple[float, _Result]:
    """Return the least CPU time of some runs, summed over threads, and the result."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        result = job()
        times.append(time.process_time() - start)
    return min(times), result
