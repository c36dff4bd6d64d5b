"""The questions that every adapter answers, with the answers that most families share."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cached_property
from numbers import Integral
from typing import Literal, Protocol, TypeAlias

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit.primitives import BaseEstimatorV2, BaseSamplerV2, PrimitiveResult, PubResult
from qiskit.providers import BackendV2

from qiskit_pqe.engines.primitives.adapters import noise
from qiskit_pqe.engines.primitives.jobs import limits
from qiskit_pqe.pubs import Finished
from qiskit_pqe.storage import Json

Primitive: TypeAlias = BaseEstimatorV2 | BaseSamplerV2
#: ``(circuit, observables, rows[, precision])`` or ``(circuit, rows[, shots])``.
Pub: TypeAlias = tuple[object, ...]
Seed: TypeAlias = int | np.random.Generator | None


class Job(Protocol):
    """What a primitive's ``run`` returns."""

    def result(self) -> PrimitiveResult:
        """Wait for the result."""


class Service(Protocol):
    """Keeps jobs beyond the life of this process."""

    def job(self, job_id: str) -> Job:
        """Return a job by its id."""


class Adapter:
    """One primitive, and what is known about its family.

    Attributes:
        primitive: The estimator or sampler.
        family: The name of the family, for messages and checkpoints.
        counts_shots: Whether an estimator's ``precision`` stands for ``1 / precision²`` shots in
            each basis. If not, it is taken for the standard error, in the operator's units.
        stds: What an estimator's ``stds`` are. ``"error"`` is the standard error.
            ``"independent"`` leaves out the covariance of strings that share a basis, and
            ``"bound"`` adds up the errors of the strings as if they all moved together.
        calibrates: Whether each job measures a calibration of its own, whose noise is common to
            all its results and is in none of their ``stds``.
        mixed_shots: Whether the pubs of one job may differ in shots or precision.
        taggable: Whether a job can be tagged, and found again by its tag.
        twirls: Whether :meth:`twirl` has taken effect.
        gates: What circuits must be written in, where the backend allows more than the primitive.
        fixed_shots: The shots that every circuit gets whatever is asked, if the options fix them.
    """

    family: str
    counts_shots = False
    stds: Literal["error", "independent", "bound"] = "error"
    calibrates = False
    mixed_shots = True
    taggable = twirls = False
    gates: tuple[str, ...] | None = None
    fixed_shots: int | None = None

    def __init__(self, primitive: Primitive) -> None:
        self.primitive = primitive

    @classmethod
    def accepts(cls, primitive: Primitive) -> bool:
        """Tell whether a primitive is of this family."""
        raise NotImplementedError

    @property
    def backend(self) -> BackendV2 | None:
        """The backend, whose instructions a circuit must use, if there is one to be seen."""
        return None

    @property
    def name(self) -> str | None:
        """The name of the backend."""
        return None if self.backend is None else self.backend.name

    @property
    def noise_model(self) -> object:
        """The noise that a simulator was given. A device's calibration is no such thing."""
        return noise.model_of(self.backend)

    @cached_property
    def noisy(self) -> bool | None:
        """Whether there is noise other than shot noise; None if that is not known."""
        return True if self.noise_model is not None else noise.is_noisy(self.backend)

    @property
    def ideal(self) -> bool:
        """Whether an estimator is known to work from the exact state that a circuit prepares."""
        return self.noisy is False and not self.counts_shots

    def describe(self) -> Json:
        """Return what makes measurements comparable. A recalibration does not change it."""
        return {
            "primitive": self.family,
            "backend": self.name,
            "noise_model": noise.fingerprint(self.noise_model),
        }

    @property
    def default_precision(self) -> float | None:
        """The precision that an estimator uses when it is given none, if it shows that."""
        for owner in (self.primitive, getattr(self.primitive, "options", None)):
            if isinstance(precision := getattr(owner, "default_precision", None), int | float):
                return float(precision)
        return None

    @property
    def execution_limit(self) -> int | None:
        """The shots, over all its circuits, that one job may ask for."""
        return None

    def executions(self, circuits: int, shots: int) -> int:
        """Return the executions of one job, with those that twirling and mitigation add.

        Args:
            circuits: The parameter rows, times the measurement bases on an estimator.
            shots: The shots asked for each.
        """
        return circuits * shots

    @property
    def shot_delay(self) -> float | None:
        """The seconds that a device waits between two shots, if it says so."""
        return getattr(self.backend, "default_rep_delay", None)

    def shot_seconds(self, circuit: QuantumCircuit) -> float:
        """Return the time that a device takes for one shot of a transpiled circuit."""
        if self.backend is None or self.shot_delay is None:
            return limits.TYPICAL_SHOT_SECONDS
        return limits.shot_seconds(circuit, self.backend.target, self.shot_delay)

    def check(self, pubs: Sequence[Pub]) -> None:
        """Raise a ``ValueError`` for a job that the service is known to refuse."""

    @cached_property
    def service(self) -> Service | None:
        """What fetches a job again by its id. Local jobs have none."""
        # Runtime's primitives show their service only in a session, and wrappers follow them.
        service = getattr(self.primitive, "_service", None)
        return service if hasattr(service, "job") else None

    def find(self, tag: str) -> Job | None:
        """Return the job that has a tag, if the service got it."""
        return None

    def tagged(self, tags: Sequence[str]) -> AbstractContextManager[None]:
        """Return a context in which jobs get tags."""
        return nullcontext()

    @property
    def seed(self) -> Seed:
        """What a simulator was seeded with."""
        return None

    def reseeded(self, seed: int) -> AbstractContextManager[None]:
        """Return a context in which a simulator has another seed."""
        return nullcontext()

    @property
    def has_random_errors(self) -> bool:
        """Whether its gates are known to have no coherent errors."""
        return self.twirls or self.noisy is False

    def twirl(self) -> None:
        """Have the gates of all later jobs twirled, if the primitive can and its user allows."""

    def twirled(self) -> AbstractContextManager[None]:
        """Return a context in which the primitive twirls its gates, if it can."""
        return nullcontext()

    def noise_stream(self, position: int, pub: Pub) -> object:
        """Return a key for a pub. A seeded simulator starts its noise over for each key."""
        return None

    def submit(
        self, pubs: Sequence[Pub], options: Json, seed: int | None = None, tags: Sequence[str] = ()
    ) -> Job:
        """Start a job. Given a seed, no two of its rows have the same noise."""
        twirled = self.twirled() if self.twirls else nullcontext()
        with self.tagged(tags) if tags else nullcontext(), twirled:
            if seed is None:
                return self.primitive.run(list(pubs), **options)
            if self.service is not None:
                with self.reseeded(seed):
                    return self.primitive.run(list(pubs), **options)
            streams: dict[object, list[int]] = {}
            for position, pub in enumerate(pubs):
                streams.setdefault(self.noise_stream(position, pub), []).append(position)
            seeds = [seed, *np.random.default_rng(seed).integers(1, 2**31, len(streams)).tolist()]
            results: dict[int, PubResult] = {}
            for positions, own in zip(streams.values(), seeds, strict=False):
                # A simulator reads its seed while it runs, so the loan lasts until it is done.
                with self.reseeded(own):
                    part = self.primitive.run([pubs[k] for k in positions], **options).result()
                results.update(zip(positions, part, strict=True))
            return Finished(PrimitiveResult([results[k] for k in sorted(results)], part.metadata))

    def shots_of(self, pub: Pub) -> object:
        """Return a pub's own shots or precision, or None."""
        position = 2 if isinstance(self.primitive, BaseSamplerV2) else 3
        return pub[position] if len(pub) > position else None


AdapterFactory: TypeAlias = Callable[[Primitive], Adapter]


def first_seed(*candidates: object) -> Seed:
    """Return the first candidate that is a seed."""
    for candidate in candidates:
        if isinstance(candidate, np.random.Generator):
            return candidate
        if isinstance(candidate, Integral):
            return int(candidate)
    return None


@contextmanager
def lent(owner: object, name: str, value: object) -> Iterator[None]:
    """Set an attribute for a while."""
    before = getattr(owner, name)
    setattr(owner, name, value)
    try:
        yield
    finally:
        setattr(owner, name, before)
