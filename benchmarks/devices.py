"""Error bars, costs and layouts on each family of primitives, in Runtime's local mode."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np
from qiskit.primitives import BackendEstimatorV2, BaseEstimatorV2, StatevectorEstimator
from qiskit.providers import BackendV2
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit_aer import AerSimulator
from qiskit_aer.primitives import EstimatorV2 as AerEstimator
from qiskit_ibm_runtime import EstimatorV2, Executor, QuantumProgram, server_side
from qiskit_ibm_runtime.fake_provider import FakeFez, FakeMarrakesh, FakeTorino
from qiskit_nature.second_q.mappers import JordanWignerMapper, ParityMapper
from qiskit_nature.second_q.problems import ElectronicStructureProblem

from benchmarks.molecules import h2, h4, molecule, qubit_problem
from benchmarks.tables import Table
from qiskit_pqe import PQE, RehearsalEstimator, estimate_cost, solve
from qiskit_pqe.transpiler import layout

_SEEDS = 50
_WATER = "O 0 0 0; H 0.757 0.586 0; H -0.757 0.586 0"


def _line(qubits: int) -> AerSimulator:
    """A small noisy device, as local mode simulates every qubit that a backend has."""
    edges = [[k, k + 1] for k in range(qubits - 1)]
    gates = ["cz", "rz", "sx", "x"]
    return AerSimulator.from_backend(GenericBackendV2(qubits, gates, coupling_map=edges, seed=1))


def _runtime(backend: BackendV2, level: int, seed: int) -> EstimatorV2:
    return EstimatorV2(backend, {"resilience_level": level, "simulator": {"seed_simulator": seed}})


def _tapered(problem: ElectronicStructureProblem) -> object:
    return problem.get_tapered_mapper(ParityMapper(problem.num_particles))


def error_bars() -> Table:
    """The mean ``energy_std`` of whole runs on two-qubit H2, against their spread over seeds."""
    device = _line(2)
    families: dict[str, Callable[[int], BaseEstimatorV2]] = {
        "StatevectorEstimator": lambda seed: StatevectorEstimator(seed=seed),
        "Aer": lambda seed: AerEstimator(options={"run_options": {"seed_simulator": seed}}),
        "BackendEstimatorV2": lambda seed: BackendEstimatorV2(
            backend=device, options={"seed_simulator": seed}
        ),
        "RehearsalEstimator": lambda seed: RehearsalEstimator(device, seed=seed),
        "Runtime, server side": lambda seed: server_side.EstimatorV2(
            device, {"simulator": {"seed_simulator": seed}}
        ),
        "Runtime, resilience 0": lambda seed: _runtime(device, 0, seed),
        "Runtime, resilience 1": lambda seed: _runtime(device, 1, seed),
        "Runtime, resilience 2": lambda seed: _runtime(device, 2, seed),
    }
    operator, ansatz = qubit_problem(h2(), ParityMapper((1, 1)))
    yield "Estimator", "`energy_std`, mEh", f"Spread over {_SEEDS} seeds, mEh", "Ratio"
    for name, build in families.items():
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DeprecationWarning)
            solvers = [PQE(build(seed + 1), ansatz, precision=0.01) for seed in range(_SEEDS)]
        results = [solver.compute_minimum_eigenvalue(operator) for solver in solvers]
        stated = np.mean([result.energy_std for result in results])
        spread = np.std([result.eigenvalue for result in results], ddof=1)
        yield name, f"{1e3 * stated:.2f}", f"{1e3 * spread:.2f}", f"{stated / spread:.2f}"


@contextmanager
def _executions() -> Iterator[list[int]]:
    """Count the executions of each job where Runtime hands its program to the device."""
    counts, run = [], Executor.run

    def counted(self: Executor, program: QuantumProgram, **options: object) -> object:
        counts.append(program.shots * sum(item.size() for item in program.items))
        return run(self, program, **options)

    Executor.run = counted
    try:
        yield counts
    finally:
        Executor.run = run


def costs() -> Table:
    """Executions over their estimate. The iteration is the largest job."""
    lih = molecule("Li 0 0 0; H 0 0 1.6", active=(2, 3))
    # Local mode holds every randomization in memory, so the larger circuit gets few shots.
    cases = {
        "H2": (h2(), ParityMapper((1, 1)), 2, 0.01),
        "LiH (2,3)": (lih, _tapered(lih), 3, 0.06),
    }
    yield "Molecule", "Resilience", "Estimate for the run", "Iteration / estimate", "Run / estimate"
    for name, (problem, mapper, qubits, precision) in cases.items():
        for level in range(3):
            estimator = _runtime(_line(qubits), level, 1)
            keywords = {"mapper": mapper, "estimator": estimator, "precision": precision}
            cost = estimate_cost(problem, **keywords)
            with _executions() as counts:
                solve(problem, **keywords)
            ratios = max(counts) / cost.shots, sum(counts) / cost.run_shots
            yield name, level, f"{cost.run_shots:,}", *(f"{ratio:.2f}" for ratio in ratios)


class _Capture:
    """A transpiler that keeps the logical circuit."""

    def run(self, circuit: object) -> object:
        self.circuit = circuit
        return circuit


def layouts() -> Table:
    """Two-qubit gates and expected fidelity, with readout and idle decay, against level 2."""
    water = molecule(_WATER, active=(4, 4))
    cases = {
        "Water (4,4), tapered": (water, _tapered(water)),
        "H4, tapered": (h4(), _tapered(h4())),
        "H4": (h4(), JordanWignerMapper()),
    }
    yield "Molecule", "Device", "Qiskit's CZ", "Ours", "Qiskit's fidelity", "Ours"
    for name, (problem, mapper) in cases.items():
        estimate_cost(
            problem,
            mapper=mapper,
            estimator=StatevectorEstimator(),
            transpiler=(seen := _Capture()),
        )
        for device in (FakeMarrakesh(), FakeFez(), FakeTorino()):
            both = [way(seen.circuit, device.target) for way in (layout.preset, layout.place)]
            merits = (f"{layout.overall_fidelity(circuit, device.target):.2f}" for circuit in both)
            yield name, device.name, *(circuit.num_nonlocal_gates() for circuit in both), *merits
