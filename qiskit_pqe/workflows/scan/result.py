"""The results of a scan, point by point."""

from dataclasses import dataclass, field
from html import escape

import numpy as np

from qiskit_pqe.arrays import Floats
from qiskit_pqe.diagnostics import Diagnostic
from qiskit_pqe.solvers.result import PQEResult
from qiskit_pqe.storage import FilePath, Json, read_document, write_document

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
    """

    coordinates: list[float]
    results: list[PQEResult | None]
    errors: list[str | None]
    states: list[str | None] = field(default_factory=list)
    crossings: list[int] = field(default_factory=list)
    failures: list[Diagnostic | None] = field(default_factory=list)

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
        return cls(content["coordinates"], results, content["errors"], *marks, failures)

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

    def __str__(self) -> str:
        rows = self._rows()
        widths = [max(len(row[k]) for row in rows) for k in range(4)] + [0]
        return "\n".join("  ".join(map(str.rjust, row, widths)) for row in rows)

    def __repr__(self) -> str:
        return f"<ScanResult of {len(self.results)} points, converged={self.converged}>"

    def _repr_html_(self) -> str:
        lines = (
            "".join(f'<{tag} style="padding-right: 1em">{escape(cell)}</{tag}>' for cell in row)
            for k, row in enumerate(self._rows())
            for tag in ["td" if k else "th"]
        )
        return "<table>" + "".join(f"<tr>{line}</tr>" for line in lines) + "</table>"
