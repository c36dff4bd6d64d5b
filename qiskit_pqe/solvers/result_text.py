"""How a result is shown, in a terminal and in a notebook."""

from html import escape
from typing import TYPE_CHECKING

from qiskit_pqe.solvers.excited.table import state_table, table_lines

if TYPE_CHECKING:
    from qiskit_pqe.solvers.result import PQEResult

_SOURCES = {
    "simulator": "the built-in exact simulator",
    "sparse": "the built-in sparse simulator, extrapolated",
    "estimator": "the estimator",
    "sampler": "the sampler",
    "primitive": "an estimator or a sampler",
}


def as_text(result: "PQEResult") -> str:
    """Return the message, a line for each figure, and the table of any states."""
    lines = [f"  {name:<18}{text}" for name, text in _rows(result)]
    if result.states:
        lines += ["", *(f"  {line}" for line in table_lines(result.states))]
    return "\n".join([f"{result.method.upper()}: {result.message}", *lines])


def as_html(result: "PQEResult") -> str:
    """Return the same as tables."""
    row = '<tr><th style="text-align: left; padding-right: 1em">{}</th><td>{}</td></tr>'
    cells = "".join(row.format(*pair) for pair in _rows(result))
    html = f"<p><b>{result.method.upper()}</b>: {escape(result.message)}</p><table>{cells}</table>"
    if not result.states:
        return html
    rows = ("".join(f"<td>{escape(text)}</td>" for text in r) for r in state_table(result.states))
    return f"{html}<table><tr>{'</tr><tr>'.join(rows)}</tr></table>"


def _rows(result: "PQEResult") -> list[tuple[str, str]]:
    noise = f" ± {result.energy_std:.2g}" if result.energy_std else ""
    sparse = result.truncation
    rows = [
        ("Energy", f"{result.total_energy:.10f}{noise}"),
        ("Energy from", _SOURCES["sparse" if sparse else result.source]),
        ("Variational bound", sparse and f"{result.variational_energy:.10f}"),
        ("Determinants", sparse and f"{sparse.num_determinants:,}"),
        ("Corrected energy", result.correction is not None and f"{result.corrected_energy:.10f}"),
        ("Raw energy", result.raw_energy is not None and f"{result.raw_energy:.10f}"),
        (
            "Classical part",
            result.classical_energy is not None and f"{result.classical_energy:.10f}",
        ),
        ("Fidelity", result.fidelity is not None and f"{result.fidelity:.2f}"),
        ("Reference energy", f"{result.reference_energy + result.energy_offset:.10f}"),
        ("Residual norm", f"{result.residual_norm:.2e}"),
        ("Error radius", result.error_radius is not None and f"{result.error_radius:.2e}"),
        *((f"Error of rdm{rank}", f"{std:.2g}") for rank, std in result.density_std.items()),
        ("Amplitudes", f"{len(result.excitations):,}"),
        ("Rounds", result.method == "spqe" and f"{len(result.rounds)}"),
        ("Iterations", f"{result.residual_evals:,}"),
        ("Circuits", result.circuit_evals and f"{result.circuit_evals:,}"),
        ("Shots", result.shots and f"{result.shots:,}"),
    ]
    return [(name, text) for name, text in rows if isinstance(text, str)]
