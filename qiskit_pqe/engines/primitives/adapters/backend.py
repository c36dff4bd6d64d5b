"""Qiskit's ``BackendEstimatorV2`` and ``BackendSamplerV2``, on any provider's backend."""

from contextlib import AbstractContextManager

from qiskit.primitives import BackendEstimatorV2, BackendSamplerV2
from qiskit.providers import BackendV2

from qiskit_pqe.engines.primitives.adapters import noise
from qiskit_pqe.engines.primitives.adapters.base import (
    Adapter,
    Primitive,
    Pub,
    Seed,
    first_seed,
    lent,
)


class BackendAdapter(Adapter):
    """Plain shots, without mitigation."""

    family = "Backend V2"
    counts_shots = True
    stds = "bound"

    @classmethod
    def accepts(cls, primitive: Primitive) -> bool:
        """Tell whether a primitive is of this family."""
        return isinstance(primitive, BackendEstimatorV2 | BackendSamplerV2)

    @property
    def backend(self) -> BackendV2:
        """The backend."""
        return self.primitive.backend

    @property
    def noise_model(self) -> object:
        """The noise model of the sampler's run options, or else the simulator's."""
        run_options = getattr(self.primitive.options, "run_options", None) or {}
        given = noise.unless_ideal(run_options.get("noise_model"))
        return super().noise_model if given is None else given

    @property
    def seed(self) -> Seed:
        """The seed of the options, or that of the simulator."""
        return first_seed(self.primitive.options.seed_simulator, noise.simulator_seed(self.backend))

    def reseeded(self, seed: int) -> AbstractContextManager[None]:
        """Return a context in which the primitive has another seed."""
        return lent(self.primitive.options, "seed_simulator", seed)

    def noise_stream(self, position: int, pub: Pub) -> object:
        """The backend is run once for each number of shots."""
        return self.shots_of(pub)
