"""Stair and Evangelista, PRX Quantum 2, 030301 (2021): our figures, then theirs in brackets."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
from scipy.optimize import minimize

from benchmarks.hardware import two_qubit_gates
from benchmarks.model import Model
from benchmarks.molecules import beh2 as beryllium_hydride
from benchmarks.molecules import chain, fci_energies, h4, molecule
from benchmarks.tables import Table, agree
from qiskit_pqe import DIIS, solve
from qiskit_pqe.arrays import Floats
from qiskit_pqe.updates.equations import Evaluation
from qiskit_pqe.updates.root import find_root

#: Table II: the energy after each update, and the norm of the residual that made the update.
_BEH2 = {
    1.0: [
        (-15.6480381687, 0.2184453066),
        (-15.6500971948, 0.0613327467),
        (-15.6504069826, 0.0088860708),
        (-15.6504328168, 0.0026511924),
        (-15.6504349587, 0.0005328227),
        (-15.6504350041, 0.0000763318),
        (-15.6504350044, 0.0000086198),
    ],
    2.0: [
        (-15.5888292373, 0.2551300809),
        (-15.6022316771, 0.1072484292),
        (-15.6055237786, 0.0175246100),
        (-15.6056880097, 0.0076659595),
        (-15.6057527283, 0.0051078803),
        (-15.6058044053, 0.0012840244),
        (-15.6058068352, 0.0002042506),
        (-15.6058068368, 0.0000663613),
        (-15.6058068335, 0.0000122091),
        (-15.6058068336, 0.0000040077),
    ],
}
#: Table I: Ω, distance, error, amplitudes, those of rank 3 or more, CX gates, residual elements.
_H6 = [
    (0.1, 0.5, 0.002153, 30, 0, 2400, 339),
    (0.1, 1.0, 0.006050, 32, 0, 2720, 503),
    (0.1, 1.5, 0.012487, 36, 0, 2944, 1103),
    (0.1, 2.0, 0.015066, 43, 8, 20272, 1087),
    (0.01, 0.5, 0.000013, 79, 24, 15568, 1127),
    (0.01, 1.0, 0.000031, 105, 46, 33232, 2076),
    (0.01, 1.5, 0.000079, 166, 111, 166032, 6074),
    (0.01, 2.0, 0.000141, 169, 114, 226768, 9537),
]


def _diis_path(model: Model, tol: float, noise: float = 0.0, seed: int = 0) -> list[Evaluation]:
    """Return the exact figures along the paper's update, when it is not told of any noise."""
    rng, path = np.random.default_rng(seed), []

    def evaluate(amplitudes: Floats, _: float | None) -> Evaluation:
        path.append(exact := model.engine.evaluate(model.excitations, amplitudes))
        return replace(exact, residuals=rng.normal(exact.residuals, noise))

    equations = SimpleNamespace(**vars(model), evaluate=evaluate)
    find_root(equations, model.start, update=DIIS(), tol=tol, maxiter=20, lowest=False)
    return path


def beh2() -> Table:
    """Table II."""
    yield ("Be–H (Å)", "Vector", "Residual norm", "Energy after its update (Eh)")
    for distance, published in _BEH2.items():
        model = Model(molecule(beryllium_hydride(distance)))
        path = _diis_path(model, tol=1e-5)
        agree("BeH2", path[-1].energy + model.offset - published[-1][0], -1e-8, 1e-8)
        for count, (row, (energy, norm)) in enumerate(zip(path, published, strict=True), 1):
            # The paper lists the energy after the plain step, before DIIS extrapolates it.
            ours = model.energy(row.amplitudes + row.residuals / model.denominators)
            yield (distance, count, f"{row.norm:.8f} ({norm:.8f})", f"{ours:.8f} ({energy:.8f})")


def h6() -> Table:
    """Table I."""
    yield ("Ω", "r (Å)", "Error (µEh)", "Amplitudes", "Rank ≥ 3", "CX gates", "Residual elements")
    for omega, distance, error, *published in _H6:
        problem = molecule(chain(6, distance))
        result = solve(problem, "spqe", omega=omega).raw_result
        ours = result.total_energy - fci_energies(problem)
        agree("H6", ours - error, -2e-6, 2e-6)
        counts = (
            len(result.excitations),
            sum(len(holes) >= 3 for holes, _ in result.excitations),
            min(two_qubit_gates(problem, result.excitations)),
            result.residual_element_evals,
        )
        pairs = (f"{a} ({b})" for a, b in zip(counts, published, strict=True))
        yield (omega, distance, f"{1e6 * ours:.0f} ({1e6 * error:.0f})", *pairs)


def _bfgs(model: Model, noise: float = 0.0, seed: int = 0) -> list[float]:
    """Return the exact energy at each point at which BFGS asks for a gradient."""
    rng, energies = np.random.default_rng(seed), []

    def gradient(amplitudes: Floats) -> Floats:
        energies.append(model.energy(amplitudes))
        return model.gradient(amplitudes) + rng.normal(scale=noise, size=len(amplitudes))

    minimize(
        model.energy, model.start, jac=gradient, method="BFGS", options={"gtol": 1e-5, "norm": 2}
    )
    return energies


def _settled(energies: list[float], within: float) -> int:
    """Return how many vectors it took for the energy to stay this close to its last value."""
    return int(np.flatnonzero(np.abs(np.subtract(energies, energies[-1])) > within)[-1]) + 1


def convergence() -> Table:
    """Residual vectors for PQE against gradient vectors for VQE with BFGS, on dUCCSD."""
    yield (
        "Chain",
        "r (Å)",
        "PQE to 1 µEh",
        "VQE to 1 µEh",
        "PQE to the end",
        "VQE to the end",
        "PQE − VQE (µEh)",
    )
    published = {(10, 0.75): (" (7)", " (about 23)"), (10, 1.5): (" (13)", " (19)")}
    for distance in (0.75, 1.5):
        for count in (4, 6, 8, 10):
            problem = molecule(chain(count, distance))
            result = solve(problem, optimizer=DIIS()).raw_result
            ours, theirs = [row.energy for row in result.history], _bfgs(Model(problem))
            difference = agree(f"H{count}", result.total_energy - theirs[-1], -1e-8, 1e-4)
            notes = published.get((count, distance), ("", ""))
            quick = (
                f"{_settled(e, 1e-6)}{note}" for e, note in zip((ours, theirs), notes, strict=True)
            )
            yield (f"H{count}", distance, *quick, len(ours), len(theirs), f"{1e6 * difference:.2f}")


def _noisy_diis(model: Model, noise: float, seed: int) -> list[float]:
    return [row.energy + model.offset for row in _diis_path(model, 1e-12, noise, seed)]


def noise_study() -> Table:
    """H4 dUCCSDTQ with Gaussian noise on each residual or gradient element: means of 50 runs."""
    yield ("σ (Eh)", "PQE error (Eh)", "VQE error (Eh)", "PQE vectors", "VQE vectors")
    model, exact = Model(h4(), "sdtq"), fci_energies(h4())
    for noise in (1e-5, 1e-4, 1e-3):
        runs = [[path(model, noise, seed) for seed in range(50)] for path in (_noisy_diis, _bfgs)]
        errors = [np.mean([run[-1] for run in method]) - exact for method in runs]
        goal = exact + 3 * max(errors)
        vectors = [
            np.mean([next((k for k, e in enumerate(run) if e < goal), len(run)) for run in method])
            for method in runs
        ]
        yield (f"{noise:.0e}", *(f"{e:.1e}" for e in errors), *(f"{v:.1f}" for v in vectors))


def h10() -> Table:
    """SPQE on the H10 chain at 1.5 Å, which the paper brings to 1 mEh with 3510 amplitudes."""
    yield ("Ω", "Amplitudes", "Error (mEh)", "With Epstein–Nesbet", "With Møller–Plesset")
    problem = molecule(chain(10, 1.5))
    exact = fci_energies(problem)
    for omega in (0.1, 0.06, 0.05, 0.04, 0.037, 0.03):
        first = solve(problem, "spqe", omega=omega, correction="epstein-nesbet").raw_result
        options = {"omega": omega, "correction": "moller-plesset", "initial_point": first}
        second = solve(problem, "spqe", **options).raw_result
        energies = (first.total_energy, first.corrected_energy, second.corrected_energy)
        yield (omega, len(first.excitations), *(f"{1e3 * (e - exact):.2f}" for e in energies))
