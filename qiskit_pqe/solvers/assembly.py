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
from qiskit_pqe.solvers.options import RunOptions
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


def build_engines(
    options: RunOptions,
    hamiltonian: Hamiltonian,
    observables: list[Observable],
    *,
    plan: Any,
    resolution: float,
) -> Engines:
    """Build the engines.

    Args:
        options: The run.
        hamiltonian: The problem.
        observables: What will be measured at the end, besides the energy.
        plan: The method and its fixed ansatz, which a checkpoint must match.
        resolution: The smallest residual that sampling should see.
    """
    ledger = Ledger(options.max_circuits, options.max_shots)
    checkpoint = _open_checkpoint(options, hamiltonian, plan)
    residuals: ResidualEngine
    weights: WeightEngine | None = None
    if options.estimator is None:
        residuals = weights = ExactEngine(hamiltonian, checkpoint)
    else:
        residuals = measured = estimator_engine(options, hamiltonian, ledger, checkpoint)
        ledger.hold(*measured.cost([None, *observables], 1, options.precision))
    if options.sampler == "exact":
        weights = weights or ExactEngine(hamiltonian)
    elif options.sampler is not None:
        weights = sampler_engine(options, hamiltonian, ledger, checkpoint, resolution)
    precision = None if options.estimator is None else options.precision
    return Engines(residuals, weights, ledger, checkpoint, precision)


def estimator_engine(
    options: RunOptions, hamiltonian: Hamiltonian, ledger: Ledger, checkpoint: Checkpoint
) -> EstimatorEngine:
    """Build the engine that measures residuals on the solver's estimator."""
    return EstimatorEngine(
        hamiltonian,
        JobRunner(options.estimator, checkpoint, options.executor),
        ledger,
        _compiler(options, options.estimator),
        measurement=options.measurement,
        precision=options.precision,
    )


def sampler_engine(
    options: RunOptions,
    hamiltonian: Hamiltonian,
    ledger: Ledger,
    checkpoint: Checkpoint,
    resolution: float,
) -> SamplerEngine:
    """Build the engine that samples the residual state on the solver's sampler."""
    shots = None if options.shots is None else int(options.shots)
    order, steps = int(options.trotter_order), int(options.trotter_steps)
    return SamplerEngine(
        hamiltonian,
        JobRunner(options.sampler, checkpoint, options.executor),
        ledger,
        _compiler(options, options.sampler),
        Sampling(resolution, options.dt, shots, order, steps),
    )


def _compiler(options: RunOptions, primitive: Any) -> Compiler:
    return partial(
        compile_circuit,
        primitive=primitive,
        transpiler=options.transpiler,
        options=options.transpiler_options,
    )


def _open_checkpoint(options: RunOptions, hamiltonian: Hamiltonian, plan: Any) -> Checkpoint:
    if options.checkpoint is None:
        return Checkpoint()
    identity = Identity(
        sketch_operator(hamiltonian.pauli),
        digest([asdict(hamiltonian.reference), plan]),
        device_name(options.estimator) or device_name(options.sampler),
    )
    return Checkpoint(options.checkpoint, identity)
