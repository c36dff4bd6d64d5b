"""What a run would cost on primitives, worked out before anything is submitted."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from math import ceil

from qiskit_pqe.ansatz.product import pool
from qiskit_pqe.engines.budget import Budget, Spend
from qiskit_pqe.engines.checkpoint import Checkpoint
from qiskit_pqe.engines.primitives.jobs.limits import qpu_minutes
from qiskit_pqe.engines.protocol import Excitations
from qiskit_pqe.operators.hamiltonian import Hamiltonian
from qiskit_pqe.operators.observables import read_observables
from qiskit_pqe.solvers.assembly import measured_selection, residual_engine, sampler_engine
from qiskit_pqe.solvers.options import RunOptions

#: A run near equilibrium ends within this factor of its estimate.
MARGIN = 2
#: SPQE typically takes this many rounds after the first, with ansätze that are larger by this.
_LATER_ROUNDS, _GROWTH = 2, 1.5


@dataclass(frozen=True)
class Cost:
    """The cost of one iteration, and an estimate for the whole run.

    Shots are a device's executions, with those that twirling and mitigation add, and 0 where values
    are exact. For SPQE, an iteration is one of the first round. QPU minutes follow IBM's
    formula: 2 s for a job, and for each execution the device's delay between shots and the length
    of the circuit. An execution counts as 0.35 ms if the backend states no such delay.

    Attributes:
        num_qubits: The logical qubits.
        num_amplitudes: The amplitudes that symmetry allows.
        circuits: The circuits of one iteration.
        measurement_bases: The bases in which each is measured.
        shots: The shots of one iteration, at the final precision.
        jobs: The jobs of one iteration.
        two_qubit_gates: Of each circuit, after transpilation.
        depth: Of each circuit, after transpilation.
        final_shots: The shots for the final energy and the auxiliary operators.
        sampler_shots: The shots of one sampling of the residual state, if there is a sampler, or
            those that weigh the candidates of a round under ``rule="measured"``.
        sampler_two_qubit_gates: Of the circuit for that state.
        qpu_minutes: The time of one iteration.
        run_shots: The shots of a whole run near equilibrium. Stretched bonds take more.
        run_jobs: Its jobs.
        run_qpu_minutes: Its time.
        budget: A ``max_shots`` with which such a run can be expected to finish.
    """

    num_qubits: int
    num_amplitudes: int
    circuits: int
    measurement_bases: int
    shots: int
    jobs: int
    two_qubit_gates: int
    depth: int
    final_shots: int
    sampler_shots: int = 0
    sampler_two_qubit_gates: int = 0
    qpu_minutes: float = 0.0
    run_shots: int = 0
    run_jobs: int = 0
    run_qpu_minutes: float = 0.0
    budget: int = 0

    def times(self, runs: int) -> "Cost":
        """Return the cost with its figures for the whole run multiplied, as for a scan."""
        return replace(
            self,
            run_shots=runs * self.run_shots,
            run_jobs=runs * self.run_jobs,
            run_qpu_minutes=runs * self.run_qpu_minutes,
            budget=runs * self.budget,
        )

    def __str__(self) -> str:
        counted = self.shots > 0
        rows = {
            "Qubits": self.num_qubits,
            "Amplitudes": self.num_amplitudes,
            "Circuits per iteration": self.circuits,
            "Measurement bases": self.measurement_bases,
            "Shots per iteration": self.shots or None,
            "Jobs per iteration": self.jobs,
            "QPU minutes per iteration": self.qpu_minutes if counted else None,
            "Two-qubit gates": self.two_qubit_gates,
            "Depth": self.depth,
            "Final shots": self.final_shots or None,
            "Sampler shots per round": self.sampler_shots or None,
            "Sampler two-qubit gates": self.sampler_two_qubit_gates or None,
            "Shots in all, about": self.run_shots or None,
            "QPU minutes in all, about": self.run_qpu_minutes if counted else None,
            "Shot budget on a device": self.budget if counted else None,
        }
        lines = [
            f"  {name:<26}{value:>16{',.1f' if isinstance(value, float) else ','}}"
            for name, value in rows.items()
            if value is not None
        ]
        return "\n".join(["Estimated cost", *lines])


def cost_of(
    options: RunOptions,
    hamiltonian: Hamiltonian,
    excitations: Excitations,
    aux_operators: Sequence[object] | Mapping[str, object] | None,
    resolution: float,
) -> Cost:
    """Build and transpile the circuits of an ansatz, and ask the engines what they would spend."""
    num_qubits = hamiltonian.reference.encoding.num_qubits
    observables = list(read_observables(aux_operators, num_qubits).values())
    engine = residual_engine(options, hamiltonian, Budget(), Checkpoint())
    forecast = engine.forecast(excitations, observables)
    seconds = engine.compiler.adapter.shot_seconds(forecast.circuit)
    sampling, sampler_gates, sampler_seconds = Spend(), 0, seconds
    if selection := measured_selection(options, engine, Checkpoint()):
        sampling = selection.round_spend(excitations)
    elif options.samples_weights:
        sampler = sampler_engine(options, hamiltonian, Budget(), Checkpoint(), resolution)
        sampling, circuit = sampler.round_spend(), sampler.circuit(excitations)
        sampler_gates = circuit.num_nonlocal_gates()
        sampler_seconds = sampler.adapter.shot_seconds(circuit)
    energies, samples = forecast.search + forecast.final, sampling
    if options.method == "spqe":
        later = _later_rounds(options, hamiltonian, excitations)
        energies += forecast.search * (later * _GROWTH)
        samples += sampling * (later + 1)
    run = energies + samples
    iteration = forecast.iteration
    return Cost(
        num_qubits=num_qubits,
        num_amplitudes=len(excitations),
        circuits=iteration.circuits,
        measurement_bases=forecast.bases,
        shots=iteration.shots,
        jobs=iteration.jobs,
        two_qubit_gates=forecast.circuit.num_nonlocal_gates(),
        depth=forecast.circuit.depth(),
        final_shots=forecast.final.shots,
        sampler_shots=sampling.shots,
        sampler_two_qubit_gates=sampler_gates,
        qpu_minutes=qpu_minutes(iteration.jobs, iteration.shots, seconds),
        run_shots=run.shots,
        run_jobs=run.jobs,
        run_qpu_minutes=qpu_minutes(energies.jobs, energies.shots, seconds)
        + qpu_minutes(samples.jobs, samples.shots, sampler_seconds),
        budget=ceil(MARGIN * run.shots),
    )


def _later_rounds(options: RunOptions, hamiltonian: Hamiltonian, first: Excitations) -> int:
    """Return the rounds of SPQE to expect after the first: none, if that leaves no double out."""
    reference = hamiltonian.reference
    allowed = int(hamiltonian.allows(reference.excited(pool(reference, "sd"))).sum())
    left = min(allowed, options.max_operators or allowed) - len(first)
    return max(0, min(_LATER_ROUNDS, left, (options.max_rounds or allowed + 1) - 1))
