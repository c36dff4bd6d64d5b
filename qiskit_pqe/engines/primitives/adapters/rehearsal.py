"""This package's own simulation of a fake device."""

from collections.abc import Sequence
from contextlib import AbstractContextManager

import numpy as np
from qiskit.providers import BackendV2

from qiskit_pqe.engines.primitives.adapters.base import Adapter, Primitive, Pub, Seed, lent
from qiskit_pqe.engines.primitives.jobs import limits
from qiskit_pqe.fake_devices import RehearsalEstimator, RehearsalSampler
from qiskit_pqe.fake_devices.schedule import qubits_in_use


class RehearsalAdapter(Adapter):
    """Has the limits and the costs of Runtime at its defaults, so that a rehearsal shows them."""

    family = "Rehearsal"
    counts_shots = True
    mixed_shots = False

    def __init__(self, primitive: Primitive) -> None:
        super().__init__(primitive)
        self.calibrates = isinstance(primitive, RehearsalEstimator)

    @classmethod
    def accepts(cls, primitive: Primitive) -> bool:
        """Tell whether a primitive is of this family."""
        return isinstance(primitive, RehearsalEstimator | RehearsalSampler)

    @property
    def backend(self) -> BackendV2:
        """The device that is simulated."""
        return self.primitive.backend

    @property
    def execution_limit(self) -> int:
        """The shots, over all its circuits, that one job may ask for."""
        return limits.MAX_EXECUTIONS

    def executions(self, circuits: int, shots: int) -> int:
        """Return the executions of one job, with those of the readout's calibration."""
        return (circuits + (self.calibrates and circuits > 0)) * shots

    def check(self, pubs: Sequence[Pub]) -> None:
        """Refuse a circuit on more qubits than can be simulated."""
        for pub in pubs:
            qubits_in_use(pub[0])

    @property
    def seed(self) -> Seed:
        """What the primitive was seeded with."""
        return self.primitive.seed

    def twirl(self) -> None:
        """Twirl, as Runtime would, unless a subclass of the primitive declines."""
        with self.twirled():
            self.twirls = self.primitive.twirling

    def twirled(self) -> AbstractContextManager[None]:
        """Return a context in which the primitive twirls its gates."""
        return lent(self.primitive, "twirling", True)

    def reseeded(self, seed: int) -> AbstractContextManager[None]:
        """Return a context in which the primitive has another seed."""
        return lent(self.primitive, "rng", np.random.default_rng(seed))
