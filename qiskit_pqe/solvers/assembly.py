"""Chooses the engines for a solver's options. Nothing above this asks which it has."""

from dataclasses import asdict, dataclass
from functools import partial
from typing import Any

from qiskit_pqe.engines.checkpoint import Checkpoint, Identity, sketch_operator
from qiskit_pqe.engines.exact.engine import ExactEngine
from qiskit_pqe.engines.ledger import Ledger
from qiskit_pqe.engines.primitives.device import compile_circuit, device_name
from qiskit_pqe.engines.primitives.estimation import Compiler, EstimatorEngine
from qiskit_pqe.engines.primitives.jobs import JobRunner
from qiskit_pqe.engines.primitives.sampling import SamplerEngine, Sampling
from qiskit_pqe.engines.protocol import ResidualEngine, WeightEngine
from qiskit_pqe.operators.hamiltonian import Hamiltonian
from qiskit_pqe.operators.observables import Observable
from qiskit_pqe.solvers.base import ProjectiveSolver
from qiskit_pqe.storage import digest


@dataclass(frozen=True)
class Engines:
    """The engines of one run, and the books that they share.

    Attributes:
        residuals: Measures energies and residuals.
        weights: Weighs the whole residual; None with an estimator and no sampler.
        ledger: What was spent.
        checkpoint: What was measured.
        precision: The final precision to ask for, where that means something.
    """

    residuals: ResidualEngine
    weights: WeightEngine | None
    ledger: Ledger
    checkpoint: Checkpoint
    precision: float | None


def assemble(
    solver: ProjectiveSolver,
    hamiltonian: Hamiltonian,
    observables: list[Observable],
    *,
    plan: Any,
    resolution: float,
) -> Engines:
    """Build the engines.

    Args:
        solver: The options.
        hamiltonian: The problem.
        observables: What will be measured at the end, besides the energy.
        plan: The method and its fixed ansatz, which a checkpoint must match.
        resolution: The smallest residual that sampling should see.
    """
    ledger = Ledger(solver.max_circuits, solver.max_shots)
    checkpoint = _open_checkpoint(solver, hamiltonian, plan)
    residuals: ResidualEngine
    weights: WeightEngine | None = None
    if solver.estimator is None:
        residuals = weights = ExactEngine(hamiltonian, checkpoint)
    else:
        residuals = measured = estimator_engine(solver, hamiltonian, ledger, checkpoint)
        ledger.hold(*measured.cost([None, *observables], 1, solver.precision))
    if solver.sampler == "exact":
        weights = weights or ExactEngine(hamiltonian)
    elif solver.sampler is not None:
        weights = sampler_engine(solver, hamiltonian, ledger, checkpoint, resolution)
    precision = None if solver.estimator is None else solver.precision
    return Engines(residuals, weights, ledger, checkpoint, precision)


def estimator_engine(
    solver: ProjectiveSolver, hamiltonian: Hamiltonian, ledger: Ledger, checkpoint: Checkpoint
) -> EstimatorEngine:
    """Build the engine that measures residuals on the solver's estimator."""
    return EstimatorEngine(
        hamiltonian,
        JobRunner(solver.estimator, checkpoint, solver.executor),
        ledger,
        _compiler(solver, solver.estimator),
        measurement=solver.measurement,
        precision=solver.precision,
    )


def sampler_engine(
    solver: ProjectiveSolver,
    hamiltonian: Hamiltonian,
    ledger: Ledger,
    checkpoint: Checkpoint,
    resolution: float,
) -> SamplerEngine:
    """Build the engine that samples the residual state on the solver's sampler."""
    shots = None if solver.shots is None else int(solver.shots)
    order, steps = int(solver.trotter_order), int(solver.trotter_steps)
    return SamplerEngine(
        hamiltonian,
        JobRunner(solver.sampler, checkpoint, solver.executor),
        ledger,
        _compiler(solver, solver.sampler),
        Sampling(resolution, solver.dt, shots, order, steps),
    )


def _compiler(solver: ProjectiveSolver, primitive: Any) -> Compiler:
    options = solver.transpiler_options
    return partial(
        compile_circuit, primitive=primitive, transpiler=solver.transpiler, options=options
    )


def _open_checkpoint(solver: ProjectiveSolver, hamiltonian: Hamiltonian, plan: Any) -> Checkpoint:
    if solver.checkpoint is None:
        return Checkpoint()
    identity = Identity(
        sketch_operator(hamiltonian.pauli),
        digest([asdict(hamiltonian.reference), plan]),
        device_name(solver.estimator) or device_name(solver.sampler),
    )
    return Checkpoint(solver.checkpoint, identity)
