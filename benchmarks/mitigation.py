"""``mitigation="reference"`` on fake devices, beside zero-noise extrapolation."""

from collections.abc import Callable
from functools import cache

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.providers import BackendV2
from qiskit.quantum_info import SparsePauliOp
from qiskit_ibm_runtime.fake_provider import FakeFez, FakeMarrakesh, FakeTorino
from qiskit_mitigation.zne.extrapolation import (
    _process_extrapolated_expectation_values as extrapolate,
)
from qiskit_nature.second_q.mappers import ParityMapper, QubitMapper
from qiskit_nature.second_q.problems import ElectronicStructureProblem

from benchmarks.molecules import chain, molecule
from benchmarks.noise_kinds import Drifting, OverRotating
from benchmarks.shots import WATER, scientific
from benchmarks.tables import Table
from qiskit_pqe import RehearsalEstimator, RehearsalSampler, solve
from qiskit_pqe.engines.primitives.adapters import adapter_for
from qiskit_pqe.engines.primitives.compiler import Compiler
from qiskit_pqe.engines.primitives.jobs.limits import qpu_minutes

#: The geometry, the active space, and whether to taper.
MOLECULES = {
    "LiH (2,3)": ("Li 0 0 0; H 0 0 1.6", (2, 3), False),
    "Water (4,4)": (WATER, (4, 4), True),
    "Water (4,4), 1.4 Å": ("O 0 0 0; H 0 1.107 0.857; H 0 -1.107 0.857", (4, 4), True),
    "H4": (chain(4, 1.0), None, True),
}
SEEDS = range(10)
#: Runtime's default noise factors.
_FACTORS = (1, 3, 5)


@cache
def _set_up(name: str) -> tuple[ElectronicStructureProblem, QubitMapper]:
    atom, active, taper = MOLECULES[name]
    problem = molecule(atom, "sto3g", active=active)
    mapper = ParityMapper(problem.num_particles)
    return problem, problem.get_tapered_mapper(mapper) if taper else mapper


def _extrapolated(name: str, backend: BackendV2, shots: float, seed: int) -> float:
    """Return the error of Runtime's default extrapolation, at the noiseless amplitudes.

    Its local mode cannot take this many shots, so the folded circuits run on our estimator, with
    readout mitigation for nothing, and Runtime's own routine fits each string.
    """
    circuit, operator, exact = _peer(name, backend)
    estimator = RehearsalEstimator(backend, seed=seed)
    precision = (shots / len(_FACTORS) / len(operator.group_commuting(qubit_wise=True))) ** -0.5
    strings = operator.apply_layout(circuit.layout).paulis
    pubs = [(_folded(circuit, factor), list(strings)) for factor in _FACTORS]
    results = estimator.run(pubs, precision=precision).result()
    values, stds = (np.array([getattr(r.data, key) for r in results]).T for key in ("evs", "stds"))
    fitted = [
        extrapolate(*data, label, _FACTORS, ("exponential", "linear"))[0] if label.strip("I") else 1
        for *data, label in zip(values, stds, operator.paulis.to_labels(), strict=True)
    ]
    return float(operator.coeffs.real @ fitted) - exact


@cache
def _peer(name: str, backend: BackendV2) -> tuple[QuantumCircuit, SparsePauliOp, float]:
    problem, mapper = _set_up(name)
    result = solve(problem, mapper=mapper).raw_result
    compiled = Compiler(adapter_for(RehearsalEstimator(backend)))(
        result.optimal_circuit.decompose()
    )
    circuit = compiled.assign_parameters(result.optimal_parameters, strict=False)
    return circuit, mapper.map(problem.hamiltonian.second_q_op()), result.eigenvalue


def _folded(circuit: QuantumCircuit, factor: int) -> QuantumCircuit:
    folded = circuit.copy_empty_like()
    for gate in circuit.data:
        for _ in range(factor if gate.name == "cz" else 1):
            folded.append(gate)
    return folded


def _run(name: str, sampler: RehearsalSampler, accuracy: float) -> tuple[float, ...]:
    """Return the error, the error bar, the raw error, the fidelity, shots and QPU minutes."""
    problem, mapper = _set_up(name)
    jobs, run = [], sampler.run
    sampler.run = lambda *arguments, **keywords: jobs.append(1) or run(*arguments, **keywords)
    options = {"sampler": sampler, "accuracy": accuracy, "mitigation": "reference"}
    result = solve(problem, mapper=mapper, **options).raw_result
    exact = solve(problem, mapper=mapper).raw_result.total_energy
    errors = (result.total_energy - exact, result.energy_std, result.raw_energy - exact)
    return *errors, result.fidelity, result.shots, qpu_minutes(len(jobs), result.shots)


def devices() -> Table:
    """Means over seeds at ``accuracy=1e-3``, in mEh against noiseless PQE."""
    marrakesh, fez, torino = FakeMarrakesh(), FakeFez(), FakeTorino()
    coherent = OverRotating(marrakesh)
    kinds: dict[str, Callable[[int], RehearsalSampler]] = {
        "Marrakesh": lambda seed: RehearsalSampler(marrakesh, seed=seed),
        "Fez": lambda seed: RehearsalSampler(fez, seed=seed),
        "Torino": lambda seed: RehearsalSampler(torino, seed=seed),
        "Over-rotation": lambda seed: RehearsalSampler(marrakesh, seed=seed, noise=coherent),
        "Drift": lambda seed: Drifting(marrakesh, seed=seed),
    }
    yield (
        *("Noise", "Molecule", "Fidelity", "Raw error", "Absolute error", "Error bar"),
        *("Within two", "Shots", "QPU minutes", "Extrapolation's absolute error"),
    )
    for kind, build in kinds.items():
        for name in MOLECULES:
            runs = np.array([_run(name, build(seed), 1e-3) for seed in SEEDS])
            _, std, raw, fidelity, shots, minutes = runs.mean(axis=0)
            errors, peer = abs(runs[:, 0]), ""
            if backend := {"Marrakesh": marrakesh, "Fez": fez, "Torino": torino}.get(kind):
                theirs = [abs(_extrapolated(name, backend, shots, seed)) for seed in SEEDS]
                peer = f"{1e3 * np.mean(theirs):.1f}"
            yield (
                *(kind, name, f"{fidelity:.2f}", f"{1e3 * raw:.0f}", f"{1e3 * errors.mean():.1f}"),
                *(f"{1e3 * std:.1f}", f"{np.sum(errors < 2 * runs[:, 1])} of {len(SEEDS)}"),
                *(scientific(shots), f"{minutes:,.0f}", peer),
            )
