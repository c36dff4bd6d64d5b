"""Markdown tables, and the checks that stand behind them."""

from collections.abc import Iterable, Sequence
from pathlib import Path

#: The header, then the rows.
Table = Iterable[Sequence[object]]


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
