"""Circuit sizes, and runs with noise on Aer and in Runtime's local mode."""

from collections.abc import Iterator, Sequence

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import ParameterVector
from qiskit.circuit.library import PauliEvolutionGate
from qiskit_aer.primitives import SamplerV2 as AerSampler
from qiskit_ibm_runtime import EstimatorV2, SamplerV2
from qiskit_ibm_runtime.fake_provider import FakeManilaV2
from qiskit_nature.second_q.mappers import InterleavedQubitMapper, JordanWignerMapper, ParityMapper
from qiskit_nature.second_q.problems import ElectronicStructureProblem

from benchmarks.model import Model
from benchmarks.molecules import beh2, chain, fci_energies, h2, molecule
from benchmarks.tables import Table
from qiskit_pqe import DUCC, PQEResult, solve
from qiskit_pqe.ansatz.excitations import Excitation

_BASIS = ["cx", "rz", "sx", "x"]


def _count(circuit: QuantumCircuit) -> int:
    return transpile(circuit, basis_gates=_BASIS, optimization_level=2).count_ops()["cx"]


def _layouts(
    problem: ElectronicStructureProblem, excitations: Sequence[Excitation], **options: bool
) -> Iterator[DUCC]:
    for mapper in (JordanWignerMapper(), InterleavedQubitMapper(JordanWignerMapper())):
        shape = (problem.num_spatial_orbitals, problem.num_particles, mapper)
        yield DUCC(*shape, excitations=excitations, **options)


def _two_qubit_gates(
    problem: ElectronicStructureProblem, excitations: Sequence[Excitation], **options: bool
) -> list[int]:
    """Count the CX gates of an ansatz with spins in blocks, and interleaved."""
    return [_count(ansatz) for ansatz in _layouts(problem, excitations, **options)]


def _by_qiskit(ansatz: DUCC) -> int:
    circuit = QuantumCircuit(ansatz.num_qubits)
    for rotation, angle in zip(
        ansatz.ansatz, ParameterVector("t", ansatz.num_parameters), strict=True
    ):
        circuit.append(
            PauliEvolutionGate(rotation.to_operator(ansatz.num_qubits), angle), circuit.qubits
        )
    return _count(circuit)


def gates() -> Table:
    """All-to-all CX counts at optimisation level 2, with spins in blocks / interleaved."""
    yield (
        "Ansatz",
        "Operators",
        "Ours",
        "Qubit excitations",
        "Qiskit's synthesis",
        "QForte, compact",
    )
    spqe = {"method": "spqe", "omega": 0.01}
    for name, atom, options, published in (
        ("H4 dUCCSD", chain(4, 0.75), {}, 186),
        ("H6 dUCCSD", chain(6, 0.75), {}, 974),
        ("BeH2 dUCCSD", beh2(1.0), {}, 610),
        ("H6 1.0 Å, SPQE Ω = 0.01", chain(6, 1.0), spqe, 3448),
        ("H6 1.5 Å, SPQE Ω = 0.01", chain(6, 1.5), spqe, 11484),
    ):
        problem = molecule(atom)
        chosen = solve(problem, **options).raw_result.excitations
        counts = (
            _two_qubit_gates(problem, chosen),
            _two_qubit_gates(problem, chosen, qubit_excitations=True),
            [_by_qiskit(ansatz) for ansatz in _layouts(problem, chosen)],
        )
        yield (name, len(chosen), *(" / ".join(map(str, pair)) for pair in counts), published)


def _state_error(problem: ElectronicStructureProblem, result: PQEResult) -> float:
    """Return the error of a noisy run's amplitudes, evaluated exactly."""
    model = Model(problem)
    amplitudes = np.array([result.amplitudes.get(e, 0.0) for e in model.excitations])
    return model.energy(amplitudes) - fci_energies(problem)


def device() -> Table:
    """Two-qubit H2 on FakeManilaV2 at precision 0.005: the mean, and worst state, of five seeds."""
    yield (
        "r (Å)",
        "Resilience level",
        "Stopped by itself",
        "Iterations",
        "Measured energy's error (mEh)",
        "Stated error",
        "State's error (mEh)",
    )
    for distance in (0.735, 1.5, 2.5):
        problem = h2(distance)
        for level in (0, 1, 2):
            results = []
            for seed in range(1, 6):
                options = {"resilience_level": level, "simulator": {"seed_simulator": seed}}
                keywords = {"estimator": EstimatorV2(FakeManilaV2(), options), "precision": 0.005}
                results.append(solve(problem, mapper=ParityMapper((1, 1)), **keywords).raw_result)
            yield (
                distance,
                level,
                f"{sum(r.converged for r in results)} of 5",
                f"{np.mean([r.residual_evals for r in results]):.1f}",
                f"{1e3 * (np.mean([r.total_energy for r in results]) - fci_energies(problem)):.1f}",
                f"{1e3 * np.mean([r.energy_std for r in results]):.1f}",
                f"{1e3 * max(_state_error(problem, r) for r in results):.3f}",
            )


def selection() -> Table:
    """Sampled selection, with exact residuals."""
    yield ("Problem", "Selection", "Outcome")
    problem = molecule(chain(6, 1.0))
    exact = fci_energies(problem)
    aer = [AerSampler(seed=seed) for seed in range(1, 6)]
    for name, choices in (("exact", ["exact"]), ("Aer, defaults, 5 seeds", aer)):
        results = [solve(problem, "spqe", omega=0.05, sampler=s) for s in choices]
        errors = ", ".join(f"{1e3 * (r.total_energies[0] - exact):.2f}" for r in results)
        size = np.mean([len(r.raw_result.excitations) for r in results])
        yield ("H6 1.0 Å, Ω = 0.05", name, f"{size:.0f} amplitudes; {errors} mEh above FCI")
    samplers = (
        SamplerV2(FakeManilaV2(), {"simulator": {"seed_simulator": s}}) for s in range(1, 11)
    )
    chosen = [solve(h2(), "spqe", sampler=sampler).raw_result.excitations for sampler in samplers]
    right = chosen.count([((0, 2), (1, 3))])
    yield ("H2, four qubits", "FakeManilaV2, defaults", f"the double alone in {right} of 10 seeds")
