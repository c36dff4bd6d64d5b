"""Starting amplitudes, from a vector, from perturbation theory or from an earlier result."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from qiskit_pqe.ansatz.excitations import Excitation
from qiskit_pqe.ansatz.product import Ansatz
from qiskit_pqe.arrays import Floats
from qiskit_pqe.operators.cluster import cluster_amplitudes
from qiskit_pqe.operators.hamiltonian import Hamiltonian
from qiskit_pqe.solvers.result import PQEResult


def previous_result(initial_point: Any) -> PQEResult | None:
    """Return our result, also from inside Nature's, if that is what ``initial_point`` is."""
    result = getattr(initial_point, "raw_result", initial_point)
    return result if isinstance(result, PQEResult) else None


def named_amplitudes(
    initial_point: Any, hamiltonian: Hamiltonian
) -> Mapping[Excitation, float] | None:
    """Return starting amplitudes by excitation, or None if ``initial_point`` is a plain vector."""
    reference = hamiltonian.reference
    if initial_point is None:
        return {}
    if isinstance(initial_point, str):
        if initial_point not in ("mp2", "ccsd"):
            raise ValueError(f"Unknown initial_point {initial_point!r}. Use 'mp2' or 'ccsd'.")
        if hamiltonian.integrals is None:
            raise ValueError(
                f"initial_point={initial_point!r} needs the integrals, and they cannot be "
                "recovered from this operator. Use solve(problem), or a mapper without reduction."
            )
        return cluster_amplitudes(hamiltonian.integrals, reference.determinant, initial_point)  # type: ignore[arg-type]
    if (result := previous_result(initial_point)) is not None:
        before, now = (
            (r.encoding.num_modes, r.determinant) for r in (result.ansatz.reference, reference)
        )
        if before != now:
            raise ValueError(
                "The result given as initial_point has other orbitals or another reference "
                "determinant, so its excitations do not match. Start from 'mp2' or from zero."
            )
        return result.amplitudes
    if isinstance(initial_point, Mapping):
        excitations = reference.checked(initial_point)
        if excitations != list(initial_point):
            raise ValueError(
                "List the indices of each excitation in initial_point in ascending order."
            )
        return dict(zip(excitations, _real(list(initial_point.values())).tolist(), strict=True))
    return None


def starting_amplitudes(initial_point: Any, hamiltonian: Hamiltonian, ansatz: Ansatz) -> Floats:
    """Return one amplitude for each operator of an ansatz."""
    if (named := named_amplitudes(initial_point, hamiltonian)) is not None:
        return np.array([named.get(excitation, 0.0) for excitation in ansatz.excitations])
    point = _real(initial_point)
    if point.shape != (len(ansatz),):
        raise ValueError(
            f"initial_point has shape {point.shape}, but the ansatz has {len(ansatz)} parameters. "
            "Give a vector of that length, or pass an earlier result to match by excitation."
        )
    return ansatz.signs * point


def _real(values: Any) -> Floats:
    array = np.real_if_close(values)
    if array.dtype.kind not in "iuf" or not np.isfinite(array).all():
        raise ValueError(
            "initial_point must hold finite real numbers, or be 'mp2', 'ccsd' or an earlier result."
        )
    return array.astype(float)
