"""Chooses the engines for a solver's options. Nothing above this asks which it has."""

from dataclasses import asdict, dataclass
from typing import NamedTuple

from qiskit_pqe.engines.budget import Budget
from qiskit_pqe.engines.checkpoint import Checkpoint, Identity, sketch_operator
from qiskit_pqe.engines.dense.engine import ExactEngine
from qiskit_pqe.engines.primitives.adapters import Primitive, adapter_for
from qiskit_pqe.engines.primitives.compiler import Compiler
from qiskit_pqe.engines.primitives.energy_differences import DifferenceEngine, Setup
from qiskit_pqe.engines.primitives.estimation import EstimatorEngine
from qiskit_pqe.engines.primitives.expectation.estimator import EstimatorMeter
from qiskit_pqe.engines.primitives.expectation.protocol import Meter
from qiskit_pqe.engines.primitives.expectation.sampler import GroupedMeter
from qiskit_pqe.engines.primitives.interference import InterferenceEngine
from qiskit_pqe.engines.primitives.jobs.counts import Counter
from qiskit_pqe.engines.primitives.jobs.runner import JobRunner
from qiskit_pqe.engines.primitives.mitigation.reference import MitigatedEngine
from qiskit_pqe.engines.primitives.residual_sampling import SamplerEngine, Sampling
from qiskit_pqe.engines.protocol import ResidualEngine, WeightEngine
from qiskit_pqe.operators.hamiltonian import Hamiltonian
from qiskit_pqe.operators.observables import Observable
from qiskit_pqe.solvers.options import RunOptions
from qiskit_pqe.storage import Json, digest
from qiskit_pqe.updates.averaging import AccuracyProbe
from qiskit_pqe.updates.probe import Probe


class Findings(NamedTuple):
    """The fidelity and the energy before mitigation, if known, and reasons to doubt the energy."""

    fidelity: float | None
    raw_energy: float | None = None
    doubts: tuple[str, ...] = ()


@dataclass(frozen=True)
class Engines:
    """The engines of one run, and the books that they share.

    Attributes:
        residuals: Measures energies and residuals.
        weights: Weighs the whole residual; None with an estimator and no sampler.
        budget: What was spent.
        checkpoint: What was measured.
        precision: The final precision to ask for, where that means something.
        schedule: Decides how precisely each iteration is measured.
    """

    residuals: ResidualEngine
    weights: WeightEngine | None
    budget: Budget
    checkpoint: Checkpoint
    precision: float | None
    schedule: type[Probe]

    @property
    def findings(self) -> Findings:
        """What the measurements have shown of the device."""
        engine = self.residuals
        if isinstance(engine, DifferenceEngine):
            return Findings(engine.fidelity, engine.raw_energy, tuple(engine.doubts))
        return Findings(engine.fidelity if isinstance(engine, EstimatorEngine) else None)


def build_engines(
    options: RunOptions,
    hamiltonian: Hamiltonian,
    observables: list[Observable],
    *,
    plan: object,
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
    checkpoint = _open_checkpoint(options, hamiltonian, plan)
    try:
        return _engines(options, hamiltonian, observables, checkpoint, resolution)
    except BaseException:
        checkpoint.close()
        raise


def _engines(
    options: RunOptions,
    hamiltonian: Hamiltonian,
    observables: list[Observable],
    checkpoint: Checkpoint,
    resolution: float,
) -> Engines:
    budget = Budget(options.max_circuits, options.max_shots)
    residuals: ResidualEngine
    weights: WeightEngine | None = None
    if options.primitive is None:
        residuals = weights = ExactEngine(hamiltonian, checkpoint)
    else:
        residuals = measured = residual_engine(options, hamiltonian, budget, checkpoint)
        final = measured.final_spend([*observables, None])
        budget.hold(final.circuits, final.shots)
    if options.sampler == "exact":
        weights = weights or ExactEngine(hamiltonian)
    elif options.samples_weights:
        weights = sampler_engine(options, hamiltonian, budget, checkpoint, resolution)
    if (accuracy := options.allotted_accuracy) is not None:
        return Engines(residuals, weights, budget, checkpoint, accuracy, AccuracyProbe)
    precision = None if options.estimator is None else options.precision
    return Engines(residuals, weights, budget, checkpoint, precision, Probe)


def residual_engine(
    options: RunOptions, hamiltonian: Hamiltonian, budget: Budget, checkpoint: Checkpoint
) -> EstimatorEngine | DifferenceEngine:
    """Build the engine that measures residuals on a primitive."""
    if (accuracy := options.allotted_accuracy) is None:
        return estimator_engine(options, hamiltonian, budget, checkpoint)
    runner, compiler = _connect(options, options.primitive, checkpoint)
    meter: Meter
    if options.estimator is None:
        meter, formula = GroupedMeter(hamiltonian, runner, budget), "two-point"
    else:
        meter = EstimatorMeter(hamiltonian, runner, budget, options.precision)
        formula = options.measurement
    final_std = options.precision if options.estimator is None and options.precision else accuracy
    setup = Setup(hamiltonian, meter, budget, compiler, formula, accuracy, final_std)
    if options.measurement == "interference":
        return InterferenceEngine(setup, Counter(runner, budget), _sampling(options, 0.0))
    return MitigatedEngine(setup) if options.mitigation else DifferenceEngine(setup)


def estimator_engine(
    options: RunOptions, hamiltonian: Hamiltonian, budget: Budget, checkpoint: Checkpoint
) -> EstimatorEngine:
    """Build the engine that measures residuals on the solver's estimator."""
    runner, compiler = _connect(options, options.estimator, checkpoint)
    return EstimatorEngine(
        hamiltonian,
        runner,
        budget,
        compiler,
        measurement=options.measurement,
        precision=options.precision,
    )


def sampler_engine(
    options: RunOptions,
    hamiltonian: Hamiltonian,
    budget: Budget,
    checkpoint: Checkpoint,
    resolution: float,
) -> SamplerEngine:
    """Build the engine that samples the residual state on the solver's sampler."""
    runner, compiler = _connect(options, options.sampler, checkpoint)
    return SamplerEngine(hamiltonian, runner, budget, compiler, _sampling(options, resolution))


def _sampling(options: RunOptions, resolution: float) -> Sampling:
    shots = None if options.shots is None else int(options.shots)
    order, steps = int(options.trotter_order), int(options.trotter_steps)
    return Sampling(resolution, options.dt, shots, order, steps)


def _connect(
    options: RunOptions, primitive: Primitive, checkpoint: Checkpoint
) -> tuple[JobRunner, Compiler]:
    runner = JobRunner(primitive, checkpoint, options.executor)
    keywords = options.transpiler_options
    return runner, Compiler(runner.adapter, options.transpiler, keywords, checkpoint)


def settings_of(options: RunOptions) -> Json:
    """Return what a checkpoint must match: the options, and what the primitives are."""
    settings = options.fingerprint()
    for name in ("estimator", "sampler"):
        if (primitive := getattr(options, name)) is not None:
            exact = isinstance(primitive, str)
            settings[name] = primitive if exact else adapter_for(primitive).describe()
    return settings


def _open_checkpoint(options: RunOptions, hamiltonian: Hamiltonian, plan: object) -> Checkpoint:
    if options.checkpoint is None:
        return Checkpoint()
    primitives = (p for p in (options.estimator, options.sampler) if not isinstance(p, str | None))
    identity = Identity(
        sketch_operator(hamiltonian.pauli),
        digest([asdict(hamiltonian.reference), plan]),
        next(filter(None, (adapter_for(primitive).name for primitive in primitives)), None),
        settings_of(options),
    )
    return Checkpoint(options.checkpoint, identity)
