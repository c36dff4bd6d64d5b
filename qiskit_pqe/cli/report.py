"""What the command prints: progress on standard error, and the summary or JSON."""

import sys
import time
from typing import Any

from qiskit_pqe.arrays import Floats
from qiskit_pqe.solvers.result import PQEResult
from qiskit_pqe.workflows.scan_result import ScanResult

_JSON_FIELDS = (
    "total_energy",
    "converged",
    "termination",
    "message",
    "method",
    "energy_std",
    "corrected_energy",
    "error_radius",
    "residual_norm",
    "residual_evals",
    "circuit_evals",
    "shots",
)
_LOG_PAUSE_SECONDS = 2.0


class Progress:
    """One line that a terminal rewrites, or a line every few seconds in a log."""

    def __init__(self, quiet: bool) -> None:
        self._quiet, self._live = quiet, sys.stderr.isatty()
        self._due = 0.0
        self.prefix, self.offset = "", 0.0

    def __call__(self, count: int, _: Floats, energy: float, metadata: dict[str, Any]) -> None:
        """Show an iteration; this is the solver's callback."""
        if self._quiet or (not self._live and time.monotonic() < self._due):
            return
        self._due = time.monotonic() + _LOG_PAUSE_SECONDS
        line = (
            f"{self.prefix}vector {count}: E = {energy + self.offset:.8f}, "
            f"|r| = {metadata['residual_norm']:.1e}, {metadata['num_amplitudes']} amplitudes"
        )
        self.clear()
        print(line, end="" if self._live else "\n", file=sys.stderr, flush=True)

    def clear(self) -> None:
        """Wipe the live line."""
        if self._live:
            print("\r\x1b[K", end="", file=sys.stderr, flush=True)


def one_line(text: object) -> str:
    """Fold a message onto one line."""
    return " ".join(str(text).split())


def summary(result: Any) -> str:
    """Describe Nature's result for a person."""
    electrons, raw = result.num_particles, result.raw_result
    rows = {
        "Qubits": raw.optimal_circuit.num_qubits,
        "Electrons": f"{electrons[0]:.4g}" if electrons else None,
        **{name: _fixed(value) for name, value in _properties(result).items()},
    }
    names = {"spin_square": "<S^2>", "dipole_debye": "Dipole (debye)"}
    lines = [f"  {names.get(k, k):<18}{value}" for k, value in rows.items() if value is not None]
    return "\n".join([str(raw), *lines, "Energies are total energies in hartree."])


def result_json(result: Any) -> dict[str, Any]:
    """Describe Nature's result for a program."""
    return _raw_json(result.raw_result) | _properties(result)


def scan_json(curve: ScanResult) -> dict[str, Any]:
    """Describe a scan for a program."""
    frames = [
        {"total_energy": None, "converged": False, "message": error}
        if raw is None
        else _raw_json(raw)
        for raw, error in zip(curve.results, curve.errors, strict=True)
    ]
    energies = [frame["total_energy"] for frame in frames]
    return {"total_energy": energies, "converged": curve.converged, "frames": frames}


def _raw_json(raw: PQEResult) -> dict[str, Any]:
    return {name: getattr(raw, name) for name in _JSON_FIELDS} | {
        "reference_energy": raw.reference_energy + raw.energy_offset,
        "num_amplitudes": len(raw.excitations),
        "num_qubits": raw.optimal_circuit.num_qubits,
    }


def _properties(result: Any) -> dict[str, Any]:
    spin = result.total_angular_momentum
    dipole = result.dipole_moment_in_debye if result.has_dipole() else None
    return {
        "spin_square": float(spin[0]) if spin else None,
        "dipole_debye": [float(component) for component in dipole[0]] if dipole else None,
    }


def _fixed(value: Any) -> str | None:
    """Format numbers to four decimals, without a minus on zero."""
    if value is None:
        return None
    return " ".join(f"{number:z.4f}" for number in (value if isinstance(value, list) else [value]))
