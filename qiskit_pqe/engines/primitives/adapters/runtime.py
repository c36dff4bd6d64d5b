"""IBM Runtime's primitives, on a device or in local mode. The package is never imported here."""

from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import asdict, dataclass
from math import ceil, prod
from typing import Any

from qiskit import transpile
from qiskit.circuit import QuantumCircuit
from qiskit.primitives import BaseEstimatorV2
from qiskit.providers import BackendV2

from qiskit_pqe.engines.primitives.adapters import noise
from qiskit_pqe.engines.primitives.adapters.base import (
    Adapter,
    Job,
    Primitive,
    Pub,
    Seed,
    first_seed,
    lent,
)
from qiskit_pqe.engines.primitives.jobs import limits
from qiskit_pqe.storage import Json

# Runtime's defaults, which its options show only as "auto" or as unset.
_NOISE_FACTORS = (1, 3, 5)
_RANDOMIZATIONS, _LEAST_SHOTS_PER_RANDOMIZATION = 32, 64
_PRECISION = 0.015625
_PEC_OVERHEAD = 100
#: A bare simulator takes any rotation, but Runtime can twirl only through these gates.
_TWIRLABLE = ("cx", "cz", "rz", "sx", "x")


@dataclass(frozen=True)
class Mitigation:
    """The options that change what is measured, with Runtime's defaults filled in."""

    resilience_level: int | None = None
    twirl_gates: bool = False
    twirl_measurements: bool = False
    readout_mitigation: bool = False
    zne_noise_factors: tuple[float, ...] = ()
    pec_overhead: float | None = None


class RuntimeAdapter(Adapter):
    """The client-side primitives, which twirl and mitigate in local mode too."""

    family = "Runtime"
    counts_shots = True
    mixed_shots = False

    def __init__(self, primitive: Primitive) -> None:
        super().__init__(primitive)
        self.stds = "independent"
        self._options = self._read_options()
        self._mitigation = self._read_mitigation()
        self.calibrates = self._mitigation.readout_mitigation
        self.taggable = hasattr(self.service, "jobs")
        self._twirled = self._mitigation.twirl_gates or self._mitigation.twirl_measurements
        self._is_bare = self.backend.target.build_coupling_map() is None
        if self._mitigation.twirl_gates and self._is_bare:
            self.gates = _TWIRLABLE
        names = ("twirling.num_randomizations", "twirling.shots_per_randomization")
        if self._twirled and all(counts := [self._option(name) for name in names]):
            self.fixed_shots = prod(counts)

    @classmethod
    def accepts(cls, primitive: Primitive) -> bool:
        """Tell whether a primitive is of this family."""
        return _defined_in(primitive, "qiskit_ibm_runtime")

    def _read_options(self) -> Json:
        return self.primitive.options.model_dump()

    def _option(self, path: str, default: object = None) -> Any:
        """Return an option by its dotted name, or the default if it is left to Runtime."""
        value: object = self._options
        for name in path.split("."):
            value = value.get(name) if isinstance(value, dict) else None
        unset = value is None or value == "auto" or type(value).__name__ == "UnsetType"
        return default if unset else value

    def _read_mitigation(self) -> Mitigation:
        option = self._option
        is_estimator = isinstance(self.primitive, BaseEstimatorV2)
        level = option("resilience_level", 1) if is_estimator else 0
        readout = option("resilience.measure_mitigation", level >= 1)
        zne = option("resilience.zne_mitigation", level >= 2)
        pec = option("resilience.pec_mitigation", False)
        learned = pec or (zne and option("resilience.zne.amplifier") == "pea")
        factors = option("resilience.zne.noise_factors", _NOISE_FACTORS) if zne else ()
        return Mitigation(
            resilience_level=level if is_estimator else None,
            twirl_gates=option("twirling.enable_gates", level >= 2) or learned,
            twirl_measurements=option("twirling.enable_measure", level >= 1) or readout or learned,
            readout_mitigation=readout,
            zne_noise_factors=tuple(map(float, factors)),
            pec_overhead=option("resilience.pec.max_overhead", _PEC_OVERHEAD) if pec else None,
        )

    @property
    def backend(self) -> BackendV2:
        """The device, or what stands for it in local mode."""
        return self.primitive.backend()

    @property
    def noise_model(self) -> object:
        """The noise that the simulator options add, or else the backend's noise model."""
        simulator = self.primitive.options.simulator
        if layers := getattr(simulator, "layer_noise_model", None):
            return [rates.to_sparse_list() for _, rates in layers]
        return noise.unless_ideal(getattr(simulator, "noise_model", None) or None) or (
            super().noise_model
        )

    def describe(self) -> Json:
        """Return the backend and every option that suppresses or mitigates errors."""
        option, zne = self._option, bool(self._mitigation.zne_noise_factors)
        decoupled = option("dynamical_decoupling.enable", False)
        return (
            super().describe()
            | asdict(self._mitigation)
            | {
                "zne_amplifier": option("resilience.zne.amplifier") if zne else None,
                "zne_extrapolator": option("resilience.zne.extrapolator") if zne else None,
                "pec_noise_gain": option("resilience.pec.noise_gain"),
                "dynamical_decoupling": decoupled
                and option("dynamical_decoupling.sequence_type", "XX"),
            }
        )

    @property
    def default_precision(self) -> float:
        """The precision of the options, where ``default_shots`` comes first."""
        shots = self._option("default_shots")
        return shots**-0.5 if shots else self._option("default_precision", _PRECISION)

    @property
    def _amplification(self) -> int:
        """Runtime caps the overhead of error cancellation, and that cap is all that is known."""
        mitigation = self._mitigation
        return ceil(mitigation.pec_overhead or len(mitigation.zne_noise_factors) or 1)

    @property
    def execution_limit(self) -> int:
        """The shots, over all its circuits, that one job may ask for."""
        return limits.MAX_EXECUTIONS // self._amplification

    def executions(self, circuits: int, shots: int) -> int:
        """Return the executions of one job, with those that twirling and mitigation add."""
        randomizations, each = self._twirls(shots)
        total = circuits * randomizations * each * self._amplification
        if self._mitigation.readout_mitigation and circuits:
            name = "resilience.measure_noise_learning.num_randomizations"
            total += self._option(name, randomizations) * each
        return total

    def _twirls(self, shots: int) -> tuple[int, int]:
        """Return the randomizations of a circuit, and the shots of each."""
        if not (shots and self._twirled):
            return 1, shots
        count = self._option("twirling.num_randomizations")
        each = self._option("twirling.shots_per_randomization")
        if each is None and count is None:
            each = max(_LEAST_SHOTS_PER_RANDOMIZATION, ceil(shots / _RANDOMIZATIONS))
        each = each or ceil(shots / count)
        return count or ceil(shots / each), each

    @property
    def shot_delay(self) -> float | None:
        """The ``rep_delay`` of the options, or else the device's default."""
        return self._option("execution.rep_delay", super().shot_delay)

    def check(self, pubs: Sequence[Pub]) -> None:
        """Refuse a job that has more instructions than the control system can hold."""
        folds = sum(self._mitigation.zne_noise_factors) or 1
        limits.check_instructions([pub[0] for pub in pubs], folds)

    def submit(
        self, pubs: Sequence[Pub], options: Json, seed: int | None = None, tags: Sequence[str] = ()
    ) -> Job:
        """Start a job, in gates that can be twirled."""
        if self._twirled and self._is_bare:
            pubs = [(_twirlable(circuit), *rest) for circuit, *rest in pubs]
        return super().submit(pubs, options, seed, tags)

    def find(self, tag: str) -> Job | None:
        """Return the job that has a tag, if the service got it."""
        return next(iter(self.primitive._service.jobs(limit=1, job_tags=[tag])), None)

    def tagged(self, tags: Sequence[str]) -> AbstractContextManager[None]:
        """Return a context in which jobs get our tags beside the user's."""
        own = self._option("environment.job_tags", [])
        return lent(self.primitive.options.environment, "job_tags", [*own, *tags])

    @property
    def seed(self) -> Seed:
        """The seed of the simulator options, or that of the simulator."""
        own = self._option("simulator.seed_simulator")
        return first_seed(own, noise.simulator_seed(self.backend))

    def reseeded(self, seed: int) -> AbstractContextManager[None]:
        """Return a context in which the primitive has another seed."""
        return lent(self.primitive.options.simulator, "seed_simulator", seed)

    @property
    def has_random_errors(self) -> bool:
        """Whether its gates are twirled, for the run or by the user, or have no errors."""
        return self._mitigation.twirl_gates or self.noisy is False

    def twirl(self) -> None:
        """Twirl on a device, unless the user has chosen, or it has gates that cannot be twirled."""
        target = self.backend.target
        can = self.noisy and target.build_coupling_map() and "rzz" not in target
        if can and self._option("twirling.enable_gates") is None:
            self.twirls = True
            with self.twirled():
                self._options = self._read_options()
            self._mitigation = self._read_mitigation()

    def twirled(self) -> AbstractContextManager[None]:
        """Return a context in which the primitive twirls its gates."""
        return lent(self.primitive.options.twirling, "enable_gates", True)

    def noise_stream(self, position: int, pub: Pub) -> object:
        """Local mode starts over for each pub."""
        return position


class ServerSideAdapter(RuntimeAdapter):
    """The deprecated primitives. Their local mode is ``BackendEstimatorV2``, whatever is set."""

    family = "Runtime (server side)"

    def __init__(self, primitive: Primitive) -> None:
        super().__init__(primitive)
        if self.service is None:
            self.stds = "bound"

    @classmethod
    def accepts(cls, primitive: Primitive) -> bool:
        """Tell whether a primitive is of this family."""
        return _defined_in(primitive, "qiskit_ibm_runtime.base_primitive")

    def _read_options(self) -> Json:
        return asdict(self.primitive.options)

    def _read_mitigation(self) -> Mitigation:
        asked = super()._read_mitigation()
        return Mitigation(asked.resilience_level) if self.service is None else asked

    def tagged(self, tags: Sequence[str]) -> AbstractContextManager[None]:
        """Tag jobs on a device only, as local mode warns about every option."""
        return nullcontext() if self.service is None else super().tagged(tags)

    def twirl(self) -> None:
        """Twirl on a device only, as local mode cannot."""
        if self.service is not None:
            super().twirl()

    def noise_stream(self, position: int, pub: Pub) -> object:
        """All pubs of a job run together."""
        return None


def _twirlable(circuit: QuantumCircuit) -> QuantumCircuit:
    """Translate a circuit gate by gate, which keeps its parameters and any folds."""
    if set(circuit.count_ops()) <= {*_TWIRLABLE, "measure", "barrier"}:
        return circuit
    return transpile(circuit, basis_gates=[*_TWIRLABLE], optimization_level=0)


def _defined_in(primitive: Primitive, module: str) -> bool:
    return any(kind.__module__.startswith(module) for kind in type(primitive).__mro__)
