"""Broken bonds."""

from dataclasses import replace
from unittest.mock import patch

import numpy as np

from benchmarks.model import Model
from benchmarks.molecules import STRETCHED, singlet_energy, stretched
from benchmarks.tables import Table
from benchmarks.vqe import Descent, bfgs
from qiskit_pqe import DIIS, solve
from qiskit_pqe.updates import ground, root, secant

_CASES = [(name, distance) for name, distances in STRETCHED.items() for distance in distances]


def _best_vqe(model: Model) -> Descent:
    """Run BFGS with and without PQE's denominators; keep the lower, or else the quicker."""
    descents = [bfgs(model, scaled=scaled, norm=2) for scaled in (False, True)]
    lowest = min(descent.energy for descent in descents)
    return min((d for d in descents if d.energy < lowest + 1e-5), key=lambda d: len(d.energies))


def fixed() -> Table:
    """VQE and the two updates on dUCCSD, each from zero, against the lowest singlet."""
    yield (
        "Molecule",
        "r (Å)",
        "VQE (Eh)",
        "VQE: error (mEh)",
        "Gradients",
        "Default: error",
        "Iterations",
        "`DIIS()`: error",
        "Iterations",
    )
    for name, distance in _CASES:
        problem = stretched(name, distance)
        exact, vqe = singlet_energy(problem), _best_vqe(Model(problem))
        row = [name, distance, f"{vqe.energy:.6f}", f"{1e3 * (vqe.energy - exact):z.2f}"]
        row.append(len(vqe.energies))
        for optimizer in (None, DIIS()):
            result = solve(problem, optimizer=optimizer).raw_result
            status = "" if result.converged else f", `{result.termination}`"
            row += [f"{1e3 * (result.total_energy - exact):z.2f}{status}", result.residual_evals]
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


def constants() -> Table:
    """The default update on the same geometries, with one constant at a time halved or doubled.

    A cell counts the runs that converge no more than 10 mEh above VQE, and all their iterations.
    """
    yield ("Constant", "Value", "Halved", "Doubled")
    models = [Model(stretched(*case)) for case in _CASES]
    goals = [_best_vqe(model).energy + 0.01 for model in models]

    def score() -> str:
        solved = iterations = 0
        for model, goal in zip(models, goals, strict=True):
            found, path = model.solve(None, tol=1e-5, maxiter=300)
            solved += found.status == "converged" and model.energy(found.amplitudes) < goal
            iterations += len(path)
        return f"{solved}, {iterations}"

    yield ("None changed", "", *[score()] * 2)
    first, *others = root.TUNING.rules
    cells = []
    for factor in (0.5, 2):
        rules = (replace(first, min_radius=factor * first.min_radius), *others)
        with patch.object(root, "TUNING", replace(root.TUNING, rules=rules)):
            cells.append(score())
    yield ("Least trust radius", first.min_radius, *cells)
    for title, module, name in (
        ("First trust radius", secant, "first_radius"),
        ("Largest trust radius", secant, "max_radius"),
        ("Iterations in the fit", secant, "memory"),
        ("Roughness ρ", secant, "roughness"),
        ("Drift", secant, "drift"),
        ("Slack", ground, "slack"),
        ("Least slope", root, "least_slope"),
        ("Patience", root, "patience"),
        ("Restart displacement", root, "displacement"),
    ):
        value, cells = getattr(module.TUNING, name), []
        for factor in (0.5, 2):
            changed = replace(module.TUNING, **{name: type(value)(factor * value)})
            with patch.object(module, "TUNING", changed):
                cells.append(score())
        yield (title, value, *cells)
