"""Squared residuals from samples of ``U† exp(iΔt H) U|Φ0>``, through any ``BaseSamplerV2``."""

import hashlib
import logging
from collections import Counter
from dataclasses import dataclass
from math import ceil

import numpy as np
from qiskit.circuit import ClassicalRegister, ParameterVector, QuantumCircuit
from qiskit.primitives import PrimitiveResult

from qiskit_pqe.arrays import Floats
from qiskit_pqe.circuits.residual_state import residual_state
from qiskit_pqe.diagnostics import SHRINK_ACTIVE_SPACE, USE_TAPERING, Diagnostic, Remedy
from qiskit_pqe.engines.budget import Spend
from qiskit_pqe.engines.checkpoint import sketch
from qiskit_pqe.engines.dense.limits import sector_size
from qiskit_pqe.engines.primitives.adapters import Adapter
from qiskit_pqe.engines.primitives.compiler import Compiler
from qiskit_pqe.engines.primitives.fidelity import gate_error, require_fidelity
from qiskit_pqe.engines.primitives.jobs.counts import tally
from qiskit_pqe.engines.primitives.jobs.packing import JobPacker
from qiskit_pqe.engines.primitives.jobs.runner import Task
from qiskit_pqe.engines.protocol import Excitations, Weights
from qiskit_pqe.exceptions import JobError
from qiskit_pqe.operators.hamiltonian import Hamiltonian
from qiskit_pqe.storage import Json, digest
from qiskit_pqe.updates.equations import Halt

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class SamplingTuning:
    """The tuned numbers of residual sampling. ``hardware.selection`` is their benchmark."""

    #: Δt without noise. Counts go as Δt², and the error of a second-order step as Δt⁴ against them.
    quiet_dt: float = 0.15
    #: Δt on a device, where the signal must rise above counts that noise puts on every bit string.
    noisy_dt: float = 1.0
    #: The fewest shots of a round on a device.
    noisy_shots: int = 40_000
    #: The shots of the job at Δt = 0 that shows whether there is noise.
    trial_shots: int = 4000
    #: Standard deviations by which a count must exceed that of the control.
    significance: float = 4.0
    #: Below this share of control shots returning to the reference, the circuit is mostly noise.
    least_fidelity: float = 0.05
    #: What gives this many counts on average gives none in one sampling of twenty.
    missed_counts: float = 3.0
    #: Fewer counts than this leave their sum uncertain by more than a third.
    few_counts: int = 9
    #: Few counts are no reason for doubt if there were this share of the default shots.
    enough_shots: float = 0.25
    #: The evolution takes about this many two-qubit gates for each Pauli string of ``H``.
    gates_per_string: float = 4.0
    #: SPQE samples by default only if that loses less than this share of the signal. A residual
    #: that is worth 1 mEh has a probability of 5e-4, and lost shots land on few bit strings.
    tolerated_loss: float = 0.01


TUNING = SamplingTuning()
MAX_SHOTS = 100_000_000
SHOTS_PER_JOB = 500_000
_USE_SIMULATOR = Remedy("pass {}", "sampler", "exact")


@dataclass(frozen=True)
class Sampling:
    """How the residual state is sampled.

    Attributes:
        resolution: The residual that is to give one count, on average.
        dt: The time step; by default one that suits the sampler's noise.
        shots: The samples of one round; by default ``1 / (dt * resolution)²``.
        order: The order of the Trotter formula.
        steps: Its number of steps.
    """

    resolution: float
    dt: float | None = None
    shots: int | None = None
    order: int = 2
    steps: int = 1

    def plan(self, noisy: bool) -> tuple[float, int]:
        """Return Δt and the number of shots, or refuse an absurd number."""
        dt = self.dt or (TUNING.noisy_dt if noisy else TUNING.quiet_dt)
        wanted = self.shots or max(
            1 / max((dt * self.resolution) ** 2, 1e-300), noisy * TUNING.noisy_shots
        )
        if wanted > MAX_SHOTS:
            raise Diagnostic(
                "too_many_samples",
                f"Sampling the residual state would take M = {wanted:.3g} shots a round at "
                f"`dt={dt:g}`, over the limit of {MAX_SHOTS:.0e}. M goes as 1/(dt Ω)².",
                (
                    Remedy("raise {}", "omega"),
                    Remedy("raise {}", "dt"),
                    Remedy("set {}", "shots"),
                    _USE_SIMULATOR,
                ),
            ).error(ValueError)
        return dt, ceil(round(wanted, 6))


def is_too_noisy(hamiltonian: Hamiltonian, adapter: Adapter) -> bool:
    """Tell, without sending a job, whether a device's noise would hide residuals that matter."""
    gates = TUNING.gates_per_string * len(hamiltonian.pauli.x)
    return gates * gate_error(adapter) > TUNING.tolerated_loss


class SamplerEngine:
    """Estimates ``r² ≈ count / (shots Δt²)``, against a control at Δt = 0 where there is noise.

    To first order in Δt, the state has the amplitude ``iΔt r`` on each excited determinant (Stair
    and Evangelista, PRX Quantum 2, 030301 (2021)). ``r`` is in hartree, and Δt in its inverse.
    """

    def __init__(
        self, hamiltonian: Hamiltonian, packer: JobPacker, compiler: Compiler, sampling: Sampling
    ) -> None:
        self._hamiltonian, self._packer, self.adapter = hamiltonian, packer, packer.adapter
        self._compiler, self.sampling = compiler, sampling
        self._noisy = False
        sampling.plan(noisy=False)

    def circuit(self, excitations: Excitations) -> QuantumCircuit:
        """Return the transpiled circuit. Its parameters are Δt and then the amplitudes."""
        angles = ParameterVector("a", 1 + len(excitations))
        order, steps = self.sampling.order, self.sampling.steps
        circuit = residual_state(self._hamiltonian, excitations, angles, order=order, steps=steps)
        # Measured before transpiling, the bits come back in logical order under any layout.
        circuit.add_register(bits := ClassicalRegister(circuit.num_qubits, "state"))
        circuit.measure(circuit.qubits, bits)
        return self._compiler(circuit)

    def round_spend(self) -> Spend:
        """Return what one sampling costs. On a device it has a control of the same size."""
        noisy = bool(self.adapter.noisy)
        return self._spend(1 + noisy, self.sampling.plan(noisy)[1])

    def _spend(self, rows: int, shots: int) -> Spend:
        parts = _parts(shots)
        executions = sum(self.adapter.executions(self._runs(part), part) for part in parts)
        return Spend(len(parts), 1, executions) * rows

    def _runs(self, shots: int) -> int:
        """Return how often a row must be run for some shots, if the sampler fixes their number."""
        return ceil(shots / (self._packer.fixed_shots or shots))

    def weights(self, excitations: Excitations, amplitudes: Floats) -> Weights:
        """Sample the residual state and decode what was seen."""
        reference = self._hamiltonian.reference
        circuit = self.circuit(excitations)
        label = f"sample {digest([excitations, self.sampling.order, self.sampling.steps])}"

        def sample(times: list[float], shots: int) -> list[Counter[int]]:
            return self._sample(circuit, label, [np.append(dt, amplitudes) for dt in times], shots)

        if not self._noisy:
            # At Δt = 0 the circuit is the identity, so anything but the reference is noise.
            shots = min(TUNING.trial_shots, self.sampling.plan(noisy=False)[1])
            (trial,) = sample([0.0], shots)
            self._noisy = set(trial) != {reference.state}
            # If even a generous reading of the trial is too low, the round is not paid for.
            returned = trial[reference.state]
            generous = returned + TUNING.significance * (returned + 1) ** 0.5
            _require_signal(circuit, generous / trial.total())
        dt, asked = self.sampling.plan(self._noisy)
        counts, *controls = sample([dt, 0.0] if self._noisy else [dt], asked)
        shots = counts.total()

        states = sorted(set(counts) - {reference.state})
        determinants = reference.encoding.decode(np.array(states, dtype=np.uint64))
        seen = np.array([counts[state] for state in states], dtype=float)
        keep = self._hamiltonian.allows(determinants)
        discarded = int(seen[~keep].sum())
        if not self._noisy and not reference.conserves(determinants).all():
            # The circuit conserves electrons, so this is noise too weak for the trial to see.
            self._noisy = True
            return self.weights(excitations, amplitudes)
        floor = 0.0
        for control in controls:
            fidelity = control[reference.state] / control.total()
            _require_signal(circuit, fidelity)
            background = np.array([control[state] for state in states], dtype=float)
            background *= shots / control.total()
            margins = TUNING.significance * np.sqrt(seen + background)
            floor = np.sqrt(margins[keep].max(initial=0) / (fidelity * shots)) / dt
            keep &= seen - background > margins
            seen = (seen - background) / fidelity
        logger.info(
            "Sampled %d shots at a time step of %g; %d were outside the sector",
            shots,
            dt,
            discarded,
        )
        values = seen[keep] / (shots * dt**2)
        if floor or len(excitations) + 1 >= sector_size(self._hamiltonian):
            # Either noise hides more than chance does, or nothing is left to hide.
            return Weights(determinants[keep], values, shots, discarded, float(floor))
        outside = keep & ~np.isin(determinants, reference.excited(excitations))
        unseen = (TUNING.missed_counts / shots) ** 0.5 / dt
        doubts = self._doubt_counts(seen[outside].sum(), shots, dt, unseen)
        return Weights(determinants[keep], values, shots, discarded, 0.0, unseen, doubts)

    def _doubt_counts(
        self, counts: float, shots: int, dt: float, unseen: float
    ) -> tuple[Diagnostic, ...]:
        """Doubt a few counts outside the ansatz, unless the shots show the residual to be small."""
        needed = (dt * self.sampling.resolution) ** -2 if self.sampling.resolution else 0.0
        if counts >= TUNING.few_counts or shots >= TUNING.enough_shots * needed:
            return ()
        text = (
            f"Only {counts:.0f} of {shots:,} shots fell outside the ansatz, too few to tell what "
            f"it leaves out: a residual of {unseen:.2g} may give no count at all."
        )
        remedy = Remedy(f"raise {{}} to {ceil(needed):,}", "shots")
        return (Diagnostic("too_few_counts", text, (remedy, _USE_SIMULATOR)),)

    def _sample(
        self, circuit: QuantumCircuit, label: str, rows: list[Floats], shots: int
    ) -> list[Counter[int]]:
        """Return the counts of each parameter row, gathered from jobs of bounded size."""
        self._packer.book(spend := self._spend(len(rows), shots))
        parts = _parts(shots)
        columns = [parameter.index for parameter in circuit.parameters]
        answers = self._packer.runner.run(
            [
                Task(
                    f"{label} {part}",
                    sketch(row),
                    [(circuit, _repeated(row[columns], self._runs(part)))],
                    {"shots": part},
                    _count,
                )
                for row in rows
                for part in parts
            ]
        )
        totals = []
        for start in range(0, len(answers), len(parts)):
            group = answers[start : start + len(parts)]
            digests = [answer["digest"] for answer in group if answer["digest"]]
            if len(set(digests)) < len(digests):
                raise JobError(
                    "The sampler returned the same shots for two jobs, so it has a fixed seed that "
                    f"cannot be varied. Remove the seed, or keep shots within {SHOTS_PER_JOB:,}."
                )
            total: Counter[int] = Counter()
            for answer in group:
                total.update(dict(answer["counts"]))
            totals.append(total)
        self._packer.settle(spend.shots, sum(total.total() for total in totals))
        return totals


def _require_signal(circuit: QuantumCircuit, fidelity: float) -> None:
    """Raise a ``JobError``, as the public functions promise, if the control is mostly noise."""
    remedies = (
        Remedy("for SPQE, use {}", "rule", "measured"),
        _USE_SIMULATOR,
        USE_TAPERING,
        SHRINK_ACTIVE_SPACE,
        Remedy("set {}", "max_operators"),
    )
    try:
        require_fidelity(circuit, fidelity, least=TUNING.least_fidelity, remedies=remedies)
    except Halt as halt:
        raise Diagnostic.of(halt.note).error(JobError) from None


def _repeated(row: Floats, times: int) -> Floats:
    return row if times == 1 else np.tile(row, (times, 1))


def _parts(shots: int) -> list[int]:
    return [min(SHOTS_PER_JOB, shots - done) for done in range(0, shots, SHOTS_PER_JOB)]


def _count(result: PrimitiveResult) -> Json:
    """Reduce shots to counts, with a hash of their order if chance could not repeat it."""
    bits = result[0].data.state
    states, counts = tally(bits, slice(None))
    varied = counts.sum() - counts.max() >= 3
    return {
        "counts": [list(pair) for pair in zip(states.tolist(), counts.tolist(), strict=True)],
        "digest": hashlib.sha256(bits.array.tobytes()).hexdigest()[:16] if varied else None,
    }
