"""Chooses the engines for a solver's options. Nothing above this asks which it has."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from qiskit_pqe.engines.budget import Budget
from qiskit_pqe.engines.checkpoint import Checkpoint, refusal
from qiskit_pqe.engines.dense.engine import ExactEngine
from qiskit_pqe.engines.legacy.methods import methods_for
from qiskit_pqe.engines.primitives.adapters import Primitive, adapter_for
from qiskit_pqe.engines.primitives.compiler import Compiler
from qiskit_pqe.engines.primitives.energy_differences import DifferenceEngine
from qiskit_pqe.engines.primitives.expectation.estimator import EstimatorExpectations
from qiskit_pqe.engines.primitives.expectation.protocol import ExpectationEstimator
from qiskit_pqe.engines.primitives.expectation.sampler import SamplerExpectations
from qiskit_pqe.engines.primitives.fidelity import gate_error
from qiskit_pqe.engines.primitives.final_measurement import FinalMeasurement
from qiskit_pqe.engines.primitives.findings import Findings
from qiskit_pqe.engines.primitives.interference import InterferenceEngine
from qiskit_pqe.engines.primitives.jobs.estimates import Planner
from qiskit_pqe.engines.primitives.jobs.packing import JobPacker
from qiskit_pqe.engines.primitives.jobs.runner import JobRunner
from qiskit_pqe.engines.primitives.measured_selection import MeasuredSelection
from qiskit_pqe.engines.primitives.residual_sampling import SamplerEngine, Sampling, is_too_noisy
from qiskit_pqe.engines.primitives.shot_policies import AllottedShots, FixedPrecision
from qiskit_pqe.engines.protocol import ResidualEngine, WeightEngine
from qiskit_pqe.operators.hamiltonian import Hamiltonian
from qiskit_pqe.operators.observables import Observable
from qiskit_pqe.solvers.growth import RULES
from qiskit_pqe.solvers.options import SAMPLED, SAMPLING, RunOptions
from qiskit_pqe.solvers.simulators import sparse_engine
from qiskit_pqe.storage import Json
from qiskit_pqe.updates.schedule import ShotSchedule

if TYPE_CHECKING:
    from qiskit_pqe.engines.sparse.engine import SparseEngine


@dataclass(frozen=True)
class Engines:
    """The engines of one run, and the books that they share.

    Attributes:
        residuals: Measures energies and residuals.
        weights: Weighs the whole residual; None if the run has no use for that, or no means.
        budget: What was spent.
        checkpoint: What was measured.
        precision: The final precision to ask for, where that means something.
        schedule: Decides how precisely each iteration is measured.
        sparse: The sparse simulator, if that is both engines.
    """

    residuals: ResidualEngine
    weights: WeightEngine | None
    budget: Budget
    checkpoint: Checkpoint
    precision: float | None
    schedule: type[ShotSchedule]
    sparse: "SparseEngine | None" = None

    @property
    def findings(self) -> Findings:
        """What the measurements have shown of the device."""
        engine = self.residuals
        return engine.findings if isinstance(engine, DifferenceEngine) else Findings()


def build_engines(
    options: RunOptions,
    hamiltonian: Hamiltonian,
    observables: list[Observable],
    budget: Budget,
    checkpoint: Checkpoint,
    resolution: float,
) -> Engines:
    """Build the engines.

    Args:
        options: The run.
        hamiltonian: The problem.
        observables: What will be measured at the end, besides the energy.
        budget: What the run may spend.
        checkpoint: Where its measurements are recorded.
        resolution: The smallest residual that sampling should see.
    """
    if options.simulator == "sparse":
        sparse = sparse_engine(options, hamiltonian, resolution)
        return Engines(sparse, sparse, budget, checkpoint, None, ShotSchedule, sparse)
    residuals: ResidualEngine
    weights: WeightEngine | None = None
    if options.primitive is None:
        residuals = weights = ExactEngine(hamiltonian, checkpoint)
    else:
        residuals = measured = residual_engine(options, hamiltonian, budget, checkpoint)
        final = measured.final_spend([*observables, None])
        budget.hold(final.circuits, final.shots)
        weights = measured_selection(options, measured, checkpoint)
    if options.sampler == "exact":
        weights = weights or ExactEngine(hamiltonian)
    elif options.samples_weights and not isinstance(weights, MeasuredSelection):
        weights = sampler_engine(options, hamiltonian, budget, checkpoint, resolution)
    methods = methods_for(checkpoint.began_as)
    if (accuracy := options.allotted_accuracy) is not None:
        return Engines(residuals, weights, budget, checkpoint, accuracy, methods.accuracy_schedule)
    precision = None if options.estimator is None else options.precision
    return Engines(residuals, weights, budget, checkpoint, precision, methods.precision_schedule)


def residual_engine(
    options: RunOptions, hamiltonian: Hamiltonian, budget: Budget, checkpoint: Checkpoint
) -> DifferenceEngine:
    """Build the engine that measures residuals on a primitive, from its three parts.

    These are the expectation estimator, which suits the primitive, the mitigation, and the policy
    for shots.
    """
    methods, accuracy = methods_for(checkpoint.began_as), options.allotted_accuracy
    packer, compiler = _connect(options, options.primitive, budget, checkpoint)
    expectations: ExpectationEstimator
    if options.measurement in SAMPLED:
        expectations, formula = SamplerExpectations(hamiltonian, packer), "two-point"
    else:
        planner = (methods.fixed_planner if accuracy is None else Planner)(packer)
        expectations = EstimatorExpectations(hamiltonian, planner, options.precision)
        formula = options.measurement
    findings = Findings()
    mitigation = methods.mitigations[options.mitigation](expectations, findings, accuracy or 0.0)

    if accuracy is None:
        noisy = packer.adapter.noisy
        if noisy and not methods.always_checks_fidelity:
            noisy = None
        fixed = FixedPrecision(expectations, options.precision, noisy)
        return DifferenceEngine(expectations, compiler, fixed, mitigation, findings, formula)
    # On a sampler, a precision is the standard error of the final energy.
    std = options.precision if options.estimator is None and options.precision else accuracy
    allotted = AllottedShots(FinalMeasurement(expectations, findings, std), mitigation, accuracy)
    parts = (expectations, compiler, allotted, mitigation, findings, formula)
    if options.measurement == "interference":
        return InterferenceEngine(*parts, _sampling(options, 0.0))
    return DifferenceEngine(*parts)


def measured_selection(
    options: RunOptions, engine: DifferenceEngine, checkpoint: Checkpoint
) -> MeasuredSelection | None:
    """Build the engine of ``rule="measured"``, if this run selects its operators by that rule.

    A run that leaves the sampling to its defaults does so if the sampler is too noisy. The choice
    is recorded, and so is the gate error, because a device's calibration changes.
    """
    if options.method != "spqe" or options.sampler == "exact":
        return None
    if not methods_for(checkpoint.began_as).chooses_rule:
        return None
    measures = options.rule == "measured"
    if options.samples and not any(map(options.given, ("rule", *SAMPLING))):
        measures = is_too_noisy(engine.hamiltonian, adapter_for(options.sampler))
    entry = checkpoint.claim_circuit("selection", [])
    error = gate_error(engine.compiler.adapter)
    entry.data = began = entry.data or {"measures": measures, "gate error": error}
    if began["measures"] and not measures and options.given("rule"):
        raise refusal(checkpoint.path, "run", "it began with `rule='measured'`")
    if not began["measures"]:
        return None
    # Operators need not be told apart far below the accuracy of the energy.
    goal = RULES[options.growth](options).energy_goal
    goal = max(goal, (options.allotted_accuracy or 0.0) / 10)
    return MeasuredSelection(engine, goal, began["gate error"])


def sampler_engine(
    options: RunOptions,
    hamiltonian: Hamiltonian,
    budget: Budget,
    checkpoint: Checkpoint,
    resolution: float,
) -> SamplerEngine:
    """Build the engine that samples the residual state on the solver's sampler."""
    packer, compiler = _connect(options, options.sampler, budget, checkpoint)
    return SamplerEngine(hamiltonian, packer, compiler, _sampling(options, resolution))


def _sampling(options: RunOptions, resolution: float) -> Sampling:
    shots = None if options.shots is None else int(options.shots)
    order, steps = int(options.trotter_order), int(options.trotter_steps)
    return Sampling(resolution, options.dt, shots, order, steps)


def _connect(
    options: RunOptions, primitive: Primitive, budget: Budget, checkpoint: Checkpoint
) -> tuple[JobPacker, Compiler]:
    runner = JobRunner(primitive, checkpoint, options.executor)
    transpiler = options.transpiler, options.transpiler_options
    layout = methods_for(checkpoint.began_as).layout
    compiler = Compiler(runner.adapter, *transpiler, checkpoint, layout)
    return JobPacker(runner, budget), compiler


def settings_of(options: RunOptions) -> Json:
    """Return what a checkpoint must match: the options, and what the primitives are."""
    settings = options.fingerprint()
    for name in ("estimator", "sampler"):
        if (primitive := getattr(options, name)) is not None:
            exact = isinstance(primitive, str)
            settings[name] = primitive if exact else adapter_for(primitive).describe()
    return settings
