"""SPQE with ``rule="measured"`` on a fake device, beside the same method without one."""

import numpy as np

from benchmarks.mitigation import ACCURACY, SEEDS, STRETCHED, System, boston, set_up
from benchmarks.molecules import chain, fci_energies
from benchmarks.shots import scientific
from benchmarks.tables import Table
from qiskit_pqe import solve

#: No number of the selection was chosen on any of these.
SYSTEMS = STRETCHED | {"H2, 1.5 Å": System(chain(2, 1.5)), "Hubbard dimer": System(None)}


def device() -> Table:
    """Errors in mEh against FCI, with compact growth and folding on ``FakeBoston``."""
    yield (
        *("Molecule", "Hartree–Fock", "Without a device", "Its operators", "On the device"),
        *("Its absolute error", "Its error bar", "Within two", "Warned", "Operators", "Shots"),
    )
    for name, system in SYSTEMS.items():
        problem, mapper, _ = set_up(system)
        exact = fci_energies(problem)
        options = {"mapper": mapper, "accuracy": ACCURACY, "growth": "compact"}
        ideal = solve(problem, "spqe", **options).raw_result
        runs = [
            solve(problem, "spqe", sampler=boston(seed), mitigation="folded", **options).raw_result
            for seed in SEEDS
        ]
        errors = 1e3 * np.array([run.total_energy - exact for run in runs])
        bars = 1e3 * np.array([run.energy_std for run in runs])
        start = ideal.total_energy - ideal.eigenvalue + ideal.reference_energy
        yield (
            *(name, f"{1e3 * (start - exact):.0f}", f"{1e3 * (ideal.total_energy - exact):.1f}"),
            len(ideal.excitations),
            f"{errors.mean():.1f} ± {errors.std(ddof=1) / len(runs) ** 0.5:.1f}",
            *(f"{abs(errors).mean():.1f}", f"{bars.mean():.1f}"),
            f"{np.sum(abs(errors) < 2 * bars)} of {len(runs)}",
            sum(bool(run.diagnostics) for run in runs),
            f"{np.mean([len(run.excitations) for run in runs]):.1f}",
            scientific(np.mean([run.shots for run in runs])),
        )
