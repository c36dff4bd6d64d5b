"""Broken bonds."""

import numpy as np

from benchmarks.molecules import STRETCHED, singlet_energy, stretched
from benchmarks.tables import Table
from qiskit_pqe import DIIS, solve


def fixed() -> Table:
    """The two updates on dUCCSD: the energy above VQE's in mEh, and the residual vectors."""
    yield ("Molecule", "r (Å)", "Default", "Vectors", "`DIIS()`", "Vectors")
    for name, distance, variational in STRETCHED:
        row: list[object] = [name, distance]
        for optimizer in (None, DIIS()):
            result = solve(stretched(name, distance), optimizer=optimizer).raw_result
            status = "" if result.converged else f", `{result.termination}`"
            row += [
                f"{1e3 * (result.total_energy - variational):z.2f}{status}",
                result.residual_evals,
            ]
        yield row


def curves() -> Table:
    """SPQE at Ω = 0.01 against the lowest singlet, every 0.1 Å, each point on its own."""
    yield ("Molecule", "r (Å)", "Converged", "Within 1.6 mEh", "Largest error (mEh)", "At (Å)")
    for name, first, last in (("H6", 0.5, 3.0), ("BeH2", 1.0, 4.0), ("N2", 1.0, 3.0)):
        distances = np.round(np.arange(first, last + 0.05, 0.1), 1)
        problems = [stretched(name, distance) for distance in distances]
        results = [solve(problem, "spqe", omega=0.01).raw_result for problem in problems]
        errors = np.abs(
            [r.total_energy - singlet_energy(p) for r, p in zip(results, problems, strict=True)]
        )
        counts = (sum(result.converged for result in results), np.sum(errors < 1.6e-3))
        worst = (f"{1e3 * errors.max():.2f}", distances[errors.argmax()])
        yield (name, f"{first} to {last}", *(f"{n} of {len(errors)}" for n in counts), *worst)
