"""What a run would cost on primitives, worked out before anything is submitted."""

from dataclasses import dataclass
from math import ceil
from typing import Any

from qiskit_pqe.engines.checkpoint import Checkpoint
from qiskit_pqe.engines.ledger import Ledger
from qiskit_pqe.engines.primitives.device import is_runtime
from qiskit_pqe.engines.protocol import Excitations
from qiskit_pqe.operators.hamiltonian import Hamiltonian
from qiskit_pqe.operators.observables import read_observables
from qiskit_pqe.solvers.assembly import estimator_engine, sampler_engine
from qiskit_pqe.solvers.options import RunOptions


@dataclass(frozen=True)
class Cost:
    """The cost of one iteration; a run near equilibrium takes five to ten.

    For SPQE these are the figures of the first round, and later ones cost more. Shots are
    circuits × measurement bases × 1/precision², at the final precision, and 0 if that is exact.
    They leave out the extra circuits of error mitigation.

    Attributes:
        num_qubits: The logical qubits.
        num_amplitudes: The amplitudes that symmetry allows.
        circuits: The circuits of one iteration.
        measurement_bases: The bases in which each is measured.
        shots: The shots of one iteration.
        jobs: The jobs of one iteration.
        two_qubit_gates: Of each circuit, after transpilation.
        depth: Of each circuit, after transpilation.
        final_shots: The shots for the final energy and the auxiliary operators.
        sampler_shots: The shots of one sampling of the residual state, if there is a sampler.
        sampler_two_qubit_gates: Of the circuit for that state.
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

    def __str__(self) -> str:
        rows = {
            "Qubits": self.num_qubits,
            "Amplitudes": self.num_amplitudes,
            "Circuits per iteration": self.circuits,
            "Measurement bases": self.measurement_bases,
            "Shots per iteration": self.shots or None,
            "Jobs per iteration": self.jobs,
            "Two-qubit gates": self.two_qubit_gates,
            "Depth": self.depth,
            "Final shots": self.final_shots or None,
            "Sampler shots per round": self.sampler_shots or None,
            "Sampler two-qubit gates": self.sampler_two_qubit_gates or None,
        }
        lines = [f"  {name:<24}{value:>14,}" for name, value in rows.items() if value is not None]
        return "\n".join(["Estimated cost", *lines])


def cost_of(
    options: RunOptions,
    hamiltonian: Hamiltonian,
    excitations: Excitations,
    aux_operators: Any,
    resolution: float,
) -> Cost:
    """Build and transpile the circuits of an ansatz, and count."""
    num_qubits = hamiltonian.reference.encoding.num_qubits
    observables = read_observables(aux_operators, num_qubits).values()
    engine = estimator_engine(options, hamiltonian, Ledger(), Checkpoint())
    circuit = engine.template(excitations).circuit
    rows = 2 * len(excitations) + 1
    circuits, shots = engine.cost([None], rows, options.precision)
    size, repeats = engine.split(engine.energy, rows, options.precision)
    sampler_shots = sampler_gates = 0
    if options.sampler not in (None, "exact"):
        sampler = sampler_engine(options, hamiltonian, Ledger(), Checkpoint(), resolution)
        # A device is noisy, and then each sampling has a control of the same size.
        noisy = is_runtime(options.sampler)
        sampler_shots = sampler.sampling.plan(noisy)[1] * (1 + noisy)
        sampler_gates = sampler.circuit(excitations).num_nonlocal_gates()
    return Cost(
        num_qubits=num_qubits,
        num_amplitudes=len(excitations),
        circuits=circuits,
        measurement_bases=engine.energy.bases,
        shots=shots,
        jobs=repeats * ceil(rows / size),
        two_qubit_gates=circuit.num_nonlocal_gates(),
        depth=circuit.depth(),
        final_shots=engine.cost([None, *observables], 1, options.precision)[1],
        sampler_shots=sampler_shots,
        sampler_two_qubit_gates=sampler_gates,
    )
