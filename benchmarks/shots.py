"""What each way of measuring costs in shots, beside a VQE that has every advantage that we have."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from pathlib import Path
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np
from qiskit_aer.primitives import SamplerV2
from qiskit_nature.second_q.problems import ElectronicStructureProblem

from benchmarks.model import Model
from benchmarks.molecules import chain, molecule
from benchmarks.quick_sampler import Program, QuickSampler
from benchmarks.tables import Table, cpu_timed
from qiskit_pqe import estimate_cost, solve
from qiskit_pqe.arrays import Floats
from qiskit_pqe.engines.primitives.adapters import adapter_for
from qiskit_pqe.engines.primitives.compiler import Compiler
from qiskit_pqe.engines.primitives.expectation.schemes import PauliGroups, Scheme, cheapest_scheme
from qiskit_pqe.engines.primitives.final_measurement import shot_noise
from qiskit_pqe.engines.primitives.template import ANGLES, Template, followed_by
from qiskit_pqe.interop.integrals import from_nature
from qiskit_pqe.operators.hamiltonian import Hamiltonian
from qiskit_pqe.updates.equations import Evaluation
from qiskit_pqe.updates.jacobian import jacobian_diagonal
from qiskit_pqe.updates.root import find_root
from qiskit_pqe.updates.schedule import AccuracySchedule

WATER = "O 0 0 0.1173; H 0 0.7572 -0.4692; H 0 -0.7572 -0.4692"
MOLECULES = {
    "H4": (chain(4, 1.0), None),
    "LiH": ("Li 0 0 0; H 0 0 1.6", None),
    "H6": (chain(6, 1.0), None),
    "Water (8,6)": (WATER, (8, 6)),
}
METHODS = ("three-point", "two-point", "grouped", "interference", "VQE")
SEEDS = range(20)


class Outcome(NamedTuple):
    """One run. Errors are against the noiseless solution, and NaN where they are not simulated."""

    state_error: float
    search_shots: float
    shots: float
    error: float = np.nan
    std: float = np.nan


class Study:
    """One molecule, its noiseless solution, and the true variances of the circuits there."""

    def __init__(self, problem: ElectronicStructureProblem) -> None:
        self.problem, self.model = problem, Model(problem)
        self.solution = self.model.solve(None, tol=1e-7, maxiter=100)[0].amplitudes
        self.energy = self.model.energy(self.solution)
        integrals = from_nature(problem.hamiltonian.electronic_integrals)
        self._hamiltonian = Hamiltonian(integrals, self.model.reference)
        self._adapter = adapter_for(QuickSampler(0))
        self._template = Template(
            self.model.reference, self.model.excitations, Compiler(self._adapter)
        )
        self._diagonal = jacobian_diagonal(self.model.denominators, self.model.reference_gaps)
        self._matrix = self._hamiltonian.matrix(self.model.excitations)
        self._prices: dict[str, tuple[float, Floats, float]] = {}

    def run(self, method: str, accuracy: float, seed: int) -> Outcome:
        """Solve on a sampler, or with Gaussian noise of the true variances."""
        if method not in ("grouped", "interference"):
            return self._modelled(method, accuracy, seed)
        sampler, spent = QuickSampler(seed), []
        result = solve(
            self.problem,
            sampler=sampler,
            measurement=method,
            accuracy=accuracy,
            callback=lambda *_: spent.append(sampler.shots_asked),
        ).raw_result
        if result.shots != sampler.shots_asked:
            raise SystemExit(f"{result.shots} shots reported, but {sampler.shots_asked} asked for.")
        point = np.array([result.amplitudes[e] for e in self.model.excitations])
        errors = (result.total_energy - self.energy, result.energy_std)
        return Outcome(self.model.energy(point) - self.energy, spent[-1], result.shots, *errors)

    def _modelled(self, method: str, accuracy: float, seed: int) -> Outcome:
        model, rng, spent = self.model, np.random.default_rng(seed), []
        price, variances, final_price = self._price(method)

        def evaluate(amplitudes: Floats, noise: float) -> Evaluation:
            exact = model.engine.evaluate(model.excitations, amplitudes)
            if not amplitudes.any():
                return exact
            spent.append(price / noise)
            values = model.gradient(amplitudes) / 2 if method == "VQE" else exact.residuals
            stds = np.sqrt(noise * variances)
            # The energy that guards the steps is given for nothing.
            std = float(stds.mean())
            noisy = {"residuals": rng.normal(values, stds), "energy": rng.normal(exact.energy, std)}
            return replace(exact, residual_stds=stds, energy_std=std, **noisy)

        equations = SimpleNamespace(
            **vars(model),
            reference_matrix=self._matrix,
            evaluate=evaluate,
            gaps=lambda *arguments: model.engine.gaps(model.excitations, *arguments),
        )
        options = {"update": None, "tol": 1e-9, "maxiter": 100, "schedule": AccuracySchedule}
        root = find_root(equations, model.start, precision=accuracy, **options)
        total = sum(spent) + final_price / shot_noise(accuracy, np.hypot(*root.distance)) ** 2
        return Outcome(model.energy(root.amplitudes) - self.energy, sum(spent), total)

    def _price(self, method: str) -> tuple[float, Floats, float]:
        """Return an iteration's shots and variances at a noise of 1, and one energy's V."""
        if method in self._prices:
            return self._prices[method]
        template, point = self._template, self.solution
        if method == "VQE":
            # Two shifted energies for each parameter, the fewest that any rule takes.
            shifts = np.pi / 4 * np.eye(len(point))
            points = [point, *(point + shifts), *(point - shifts)]
            rows = np.concatenate([template.rows(shifted, []) for shifted in points])
            spreads = self._spreads(cheapest_scheme(self._hamiltonian, None, 0.0), rows).sum(axis=1)
            each = spreads[1:].reshape(2, -1).mean(axis=0)
            total = float(np.sum(each / np.sqrt(self._diagonal)))
            found = total**2, each * np.sqrt(self._diagonal) / total, spreads[0] ** 2
        else:
            # An estimator gives every row and every qubit-wise group the same shots.
            scheme = PauliGroups([self._hamiltonian.pauli], self._hamiltonian, qubit_wise=True)
            squares = self._spreads(scheme, template.rows(point, ANGLES[method])) ** 2
            own, (first, second) = squares[0].sum(), squares[1:].sum(axis=1).reshape(2, -1)
            each = (first + second) / 4 if method == "two-point" else first + (second + own) / 4
            total = float(np.sum(each / self._diagonal))
            found = total * squares.size, each / total, own * squares.shape[1]
        self._prices[method] = found
        return found

    def _spreads(self, scheme: Scheme, rows: Floats) -> Floats:
        """Return the standard deviation of one shot, for each row and basis."""
        outcomes = np.arange(1 << self._template.circuit.num_qubits, dtype=np.uint64)
        columns, program = [], None
        for index in range(len(scheme.bounds)):
            if program is None or not scheme.shared:
                circuit = followed_by(
                    self._template.circuit, scheme.circuit(index), self._adapter, ""
                )
                program = Program(circuit)
            basis = scheme.basis(index)
            (values,) = basis.values(outcomes)
            chances = program.probabilities(
                np.hstack([rows, np.tile(basis.angles, (len(rows), 1))])
            )
            columns.append(np.sqrt(np.maximum(chances @ values**2 - (chances @ values) ** 2, 0)))
        return np.array(columns).T

    def gates(self, method: str) -> int:
        """Return the two-qubit gates of the deepest circuit, its readout included."""
        if method == "interference":
            options = {"sampler": QuickSampler(0), "measurement": method}
            return estimate_cost(self.problem, **options).two_qubit_gates
        readout = cheapest_scheme(self._hamiltonian, None, 0.0).circuit(0).num_nonlocal_gates()
        ansatz = self._template.circuit.num_nonlocal_gates()
        if method == "VQE":
            circuit = solve(self.problem).raw_result.optimal_circuit.decompose()
            return circuit.num_nonlocal_gates() + readout
        return ansatz + readout * (method == "grouped")


@cache
def _study(name: str) -> Study:
    atom, active = MOLECULES[name]
    return Study(molecule(atom, "sto3g", active=active))


def _runs(name: str, method: str, accuracy: float, seeds: range) -> Outcome:
    return Outcome(*np.array([_study(name).run(method, accuracy, seed) for seed in seeds]).T)


def scientific(value: float) -> str:
    """Format a number as 1.2e6."""
    return f"{value:.1e}".replace("e+0", "e").replace("e+", "e")


def millihartree() -> Table:
    """Whole runs at ``accuracy=1e-3``."""
    yield (
        *("Molecule", "Method", "Two-qubit gates", "Shots to the state", "All shots"),
        *("Most", "State within 1 mEh", "Largest error bar, mEh", "Within one / two"),
    )
    for name in MOLECULES:
        for method in METHODS:
            runs, bars = _runs(name, method, 1e-3, SEEDS), ("", "")
            if not np.isnan(runs.std).any():
                covered = (str(np.sum(abs(runs.error) < k * runs.std)) for k in (1, 2))
                bars = (f"{1e3 * runs.std.max():.2f}", " / ".join(covered))
            shots = (runs.search_shots.mean(), runs.shots.mean(), runs.shots.max())
            close = f"{np.sum(runs.state_error < 1e-3)} of {len(SEEDS)}"
            yield (name, method, _study(name).gates(method), *map(scientific, shots), close, *bars)


def curve() -> Table:
    """The state's error against its shots for water, also as the README's picture."""
    import matplotlib.pyplot as plt

    labels = {
        "three-point": "PQE on an estimator, as published",
        "VQE": "VQE, grouped",
        "grouped": "PQE, grouped",
        "interference": "PQE, interference (deeper circuit)",
    }
    accuracies = (1e-2, 3e-3, 1e-3, 3e-4)
    yield ("Shots (error, mEh) at accuracy", *(f"{accuracy:g}" for accuracy in accuracies))
    figure, axes = plt.subplots(figsize=(6.4, 3.6), layout="constrained")
    for (method, label), marker in zip(labels.items(), "s^oD", strict=True):
        runs = [_runs("Water (8,6)", method, accuracy, SEEDS[:5]) for accuracy in accuracies]
        points = [(r.search_shots.mean(), 1e3 * abs(r.state_error).mean()) for r in runs]
        axes.loglog(*zip(*points, strict=True), marker=marker, label=label)
        yield (label, *(f"{scientific(shots)} ({error:.2f})" for shots, error in points))
    axes.axhline(1.6, color="grey", linestyle=":", label="Chemical accuracy")
    axes.set(xlabel="Shots to find the state", ylabel="Error of the state (mEh)", ylim=(0.05, 60))
    axes.set_title("Water, 12 qubits, shot noise only")
    axes.legend(frameon=False, fontsize="small", ncols=2, loc="upper center")
    figure.savefig(Path(__file__).parents[1] / "docs" / "error-against-shots.png", dpi=130)


def times() -> Table:
    """CPU time of a run on Aer's own sampler, and of the plan for 40 qubits."""
    yield ("Method", "Water (8,6) on Aer, s", "Its error, mEh", "Cost of H20, s", "Its shots")
    study, wide = _study("Water (8,6)"), molecule(chain(20, 1.0), "sto3g")
    for method in ("grouped", "interference"):
        yield (method, *_timed(study, wide, method))


def _timed(study: Study, wide: ElectronicStructureProblem, method: str) -> Iterator[str]:
    options = {"sampler": SamplerV2(seed=1), "measurement": method, "accuracy": 1e-3}
    seconds, found = cpu_timed(lambda: solve(study.problem, **options).raw_result, 1)
    yield f"{seconds:.0f}"
    yield f"{1e3 * (found.total_energy - study.energy):.1f} ± {1e3 * found.energy_std:.1f}"
    seconds, cost = cpu_timed(lambda: estimate_cost(wide, measurement=method, accuracy=1e-3), 1)
    yield f"{seconds:.0f}"
    yield scientific(cost.run_shots)
