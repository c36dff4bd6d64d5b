"""The results of a scan, point by point."""

from dataclasses import dataclass, field
from html import escape

import numpy as np

from qiskit_pqe.arrays import Floats
from qiskit_pqe.diagnostics import Diagnostic
from qiskit_pqe.solvers.excited.eigenstate import Eigenstate
from qiskit_pqe.solvers.result import PQEResult
from qiskit_pqe.storage import FilePath, Json, read_document, write_document
from qiskit_pqe.workflows.scan.following import curve_label

_VERSION = 3


@dataclass(frozen=True, repr=False)
class ScanResult:
    """A curve.

    Attributes:
        coordinates: The points if they are numbers, else their positions from 0.
        results: The result at each point, or None where it failed.
        errors: Why it failed there, or None.
        states: The spin and, if the orbitals have names, the irrep at each point, in words.
        crossings: The positions of the points that are in another state than the one before.
        failures: The diagnostic behind each of ``errors``, with its code and its remedies.
        curves: With ``states=``, the column of :attr:`state_energies` that each state of each
            point belongs to.
    """

    coordinates: list[float]
    results: list[PQEResult | None]
    errors: list[str | None]
    states: list[str | None] = field(default_factory=list)
    crossings: list[int] = field(default_factory=list)
    failures: list[Diagnostic | None] = field(default_factory=list)
    curves: list[list[int]] = field(default_factory=list)

    def __post_init__(self) -> None:
        if not self.states:
            object.__setattr__(self, "states", [None] * len(self.results))
        if not self.failures:
            failures = [None if error is None else Diagnostic.of(error) for error in self.errors]
            object.__setattr__(self, "failures", failures)

    @property
    def warnings(self) -> list[list[str]]:
        """The warnings of each point."""
        return [[] if result is None else result.warnings for result in self.results]

    @property
    def total_energies(self) -> Floats:
        """The total energy at each point; NaN where it failed."""
        return np.array([np.nan if r is None else r.total_energy for r in self.results])

    @property
    def state_energies(self) -> Floats:
        """The total energies of all states, with a row for each point and a column for each state.

        A column follows one state by its overlap, so columns may cross. It is NaN where its state
        is not among the lowest, and a state that comes down from above gets a new column. Without
        ``states=``, the one column is :attr:`total_energies`.
        """
        if not (columns := self.followed_states):
            return self.total_energies[:, None]
        points = range(len(self.results))
        return np.array([[c[k].energy if k in c else np.nan for c in columns] for k in points])

    @property
    def followed_states(self) -> list[dict[int, Eigenstate]]:
        """The states of each column of :attr:`state_energies`, by the point's position."""
        columns: dict[int, dict[int, Eigenstate]] = {}
        for index, (result, numbers) in enumerate(zip(self.results, self.curves, strict=False)):
            for number, state in zip(numbers, result.states if result else (), strict=False):
                columns.setdefault(number, {})[index] = state
        return list(columns.values())

    @property
    def converged(self) -> bool:
        """Whether every point converged."""
        return all(result is not None and result.converged for result in self.results)

    def to_dict(self) -> Json:
        """Return everything as lists, dicts and numbers."""
        results = [None if result is None else result.to_dict() for result in self.results]
        failures = [None if failure is None else failure.to_dict() for failure in self.failures]
        return vars(self) | {"results": results, "failures": failures}

    def save(self, path: FilePath) -> None:
        """Write the scan to a versioned JSON file."""
        write_document(path, "scan", _VERSION, self.to_dict())

    @classmethod
    def load(cls, path: FilePath) -> "ScanResult":
        """Read a file that :meth:`save` wrote."""
        content = read_document(path, "scan", _VERSION)
        results = [None if r is None else PQEResult.from_dict(r) for r in content["results"]]
        marks = content.get("states", []), content.get("crossings", [])  # none in version 1
        failures = [row and Diagnostic.from_dict(row) for row in content.get("failures", [])]
        curves = content.get("curves", [])
        return cls(content["coordinates"], results, content["errors"], *marks, failures, curves)

    def _rows(self) -> list[tuple[str, ...]]:
        rows: list[tuple[str, ...]] = [("Point", "Energy", "Amplitudes", "Iterations", "Status")]
        for k, (coordinate, result, error) in enumerate(
            zip(self.coordinates, self.results, self.errors, strict=True)
        ):
            if result is None:
                rows.append((f"{coordinate:g}", "", "", "", f"failed: {error}"))
            else:
                noise = f" ± {result.energy_std:.1e}" if result.energy_std else ""
                counts = (str(len(result.excitations)), str(result.residual_evals))
                energy = f"{result.total_energy:.10f}{noise}"
                status = result.termination
                if result.converged and result.warnings:
                    status += ", with a warning"
                if k in self.crossings:
                    status += f", crossed to {self.states[k] or 'another state'}"
                rows.append((f"{coordinate:g}", energy, *counts, status))
        return rows

    def _tables(self) -> list[list[tuple[str, ...]]]:
        """Return the table of the points and, if they have several states, that of those."""
        states = [(*row, "") for row in state_table(self, "Point")]
        return [self._rows(), states] if states else [self._rows()]

    def __str__(self) -> str:
        blocks = []
        for rows in self._tables():
            widths = [max(map(len, column)) for column in zip(*rows, strict=True)][:-1] + [0]
            blocks.append("\n".join("  ".join(map(str.rjust, r, widths)).rstrip() for r in rows))
        return "\n\n".join(blocks)

    def __repr__(self) -> str:
        return f"<ScanResult of {len(self.results)} points, converged={self.converged}>"

    def _repr_html_(self) -> str:
        return "".join(map(_html_table, self._tables()))


def state_table(scan: ScanResult, corner: str) -> list[list[str]]:
    """Return a header and a row of energies for each point, or nothing if there is one curve."""
    if len(columns := scan.followed_states) < 2:
        return []
    rows = [[corner, *(curve_label(column.values()) for column in columns)]]
    for k, coordinate in enumerate(scan.coordinates):
        energies = (f"{column[k].energy:.6f}" if k in column else "" for column in columns)
        rows.append([f"{coordinate:g}", *energies])
    return rows


def _html_table(rows: list[tuple[str, ...]]) -> str:
    lines = (
        "".join(f'<{tag} style="padding-right: 1em">{escape(cell)}</{tag}>' for cell in row)
        for k, row in enumerate(rows)
        for tag in ["td" if k else "th"]
    )
    return "<table>" + "".join(f"<tr>{line}</tr>" for line in lines) + "</table>"
