"""Starting amplitudes, from a vector, from perturbation theory or from an earlier result."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from qiskit_pqe.ansatz.excitations import Excitation
from qiskit_pqe.ansatz.parameters import ParameterMap
from qiskit_pqe.ansatz.product import Ansatz
from qiskit_pqe.arrays import Floats
from qiskit_pqe.chemistry.cluster import cluster_amplitudes
from qiskit_pqe.diagnostics import Diagnostic, Remedy
from qiskit_pqe.operators.hamiltonian import Hamiltonian
from qiskit_pqe.solvers.equations import AnsatzEquations
from qiskit_pqe.solvers.result import PQEResult
from qiskit_pqe.updates.equations import SIGMAS, Evaluation


@dataclass(frozen=True)
class _Tuning:
    """When a start counts as worse than the reference.

    Attributes:
        rounding: Energies this close, as a share of the reference's, differ by rounding.
        cost_per_gain: What a start's excitations cost is half of what they gain at the solution of
            second-order theory, and as much at twice those amplitudes. At this many times it is
            beyond doubt a bad one.
    """

    rounding: float = 1e-12
    cost_per_gain: float = 4.0


TUNING = _Tuning()


def previous_result(initial_point: object) -> PQEResult | None:
    """Return our result, also from inside Nature's, if that is what ``initial_point`` is."""
    result = getattr(initial_point, "raw_result", initial_point)
    return result if isinstance(result, PQEResult) else None


def named_amplitudes(
    initial_point: object, hamiltonian: Hamiltonian
) -> Mapping[Excitation, float] | None:
    """Return starting amplitudes by excitation, or None if ``initial_point`` is a plain vector."""
    reference = hamiltonian.reference
    if initial_point is None:
        return {}
    if isinstance(initial_point, str):
        if initial_point not in ("mp2", "ccsd"):
            raise Diagnostic(
                "bad_initial_point",
                f"Unknown `initial_point` {initial_point!r}.",
                (Remedy("use 'mp2' or 'ccsd'"),),
            ).error(ValueError)
        if hamiltonian.integrals is None:
            raise Diagnostic(
                "bad_initial_point",
                f"`initial_point={initial_point!r}` needs the integrals, and they cannot be "
                "recovered from this operator.",
                (
                    Remedy("use solve(problem)"),
                    Remedy("use a mapper without reduction"),
                ),
            ).error(ValueError)
        return cluster_amplitudes(hamiltonian.integrals, reference.determinant, initial_point)  # type: ignore[arg-type]
    if (result := previous_result(initial_point)) is not None:
        before, now = (
            (r.encoding.num_modes, r.determinant) for r in (result.ansatz.reference, reference)
        )
        if before != now:
            raise Diagnostic(
                "bad_initial_point",
                "The result given as `initial_point` has other orbitals or another reference "
                "determinant, so its excitations do not match.",
                (Remedy("start from 'mp2' or from zero"),),
            ).error(ValueError)
        return result.amplitudes
    if isinstance(initial_point, Mapping):
        excitations = reference.checked(initial_point)
        if excitations != list(initial_point):
            raise Diagnostic(
                "bad_initial_point",
                "List the indices of each excitation in `initial_point` in ascending order.",
            ).error(ValueError)
        return dict(zip(excitations, _real(list(initial_point.values())).tolist(), strict=True))
    return None


def starting_amplitudes(
    initial_point: object, hamiltonian: Hamiltonian, ansatz: Ansatz, parameters: ParameterMap
) -> Floats:
    """Return one amplitude for each operator of an ansatz."""
    if (named := named_amplitudes(initial_point, hamiltonian)) is not None:
        return np.array([named.get(excitation, 0.0) for excitation in ansatz.excitations])
    point = _real(initial_point)
    if point.shape != (parameters.count,):
        raise Diagnostic(
            "bad_initial_point",
            f"`initial_point` has shape {point.shape}, but the ansatz has {parameters.count} "
            "parameters.",
            (
                Remedy("give a vector of that length"),
                Remedy("give an earlier result"),
            ),
        ).error(ValueError)
    return parameters.amplitudes(point)


class BadStart(Exception):
    """The first point of a run lies above the reference."""


@dataclass
class GuardedEquations(AnsatzEquations):
    """Equations that raise :class:`BadStart` if their first point is worse than zero.

    The judge is the run's own first measurement, so that a good start costs nothing more.
    """

    judged: bool = False

    def evaluate(self, amplitudes: Floats, precision: float | None) -> Evaluation:
        """Measure the energy and the residuals."""
        found = super().evaluate(amplitudes, precision)
        judged, self.judged = self.judged, True
        if not judged and amplitudes.any() and self._is_worse(found):
            raise BadStart
        return found

    def _is_worse(self, found: Evaluation) -> bool:
        margin = SIGMAS * found.energy_std + TUNING.rounding * abs(self.reference_energy)
        if found.energy - self.reference_energy <= margin:
            return False
        if not found.biased:
            return True
        # A device raises every energy, so ask what each rotation would do on its own, which is
        # known without it: E - E0 = r sin 2t + (Eμ - E0) sin² t.
        couplings, angles = self.run.hamiltonian.couplings(self.excitations), found.amplitudes
        gain = max(-float(couplings @ np.sin(2 * angles)), 0.0)
        return float(self.reference_gaps @ np.sin(angles) ** 2) > TUNING.cost_per_gain * gain


def _real(values: object) -> Floats:
    array = np.real_if_close(np.asarray(values))
    if array.dtype.kind not in "iuf" or not np.isfinite(array).all():
        raise Diagnostic(
            "bad_initial_point",
            "`initial_point` must hold finite real numbers, or be 'mp2', 'ccsd' or an earlier "
            "result.",
        ).error(ValueError)
    return array.astype(float)
