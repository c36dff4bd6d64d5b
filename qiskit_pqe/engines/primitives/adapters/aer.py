"""Aer's ``EstimatorV2`` and ``SamplerV2``."""

from contextlib import AbstractContextManager

from qiskit.providers import BackendV2
from qiskit_aer.primitives import EstimatorV2, SamplerV2

from qiskit_pqe.engines.primitives.adapters import noise
from qiskit_pqe.engines.primitives.adapters.base import (
    Adapter,
    Primitive,
    Pub,
    Seed,
    first_seed,
    lent,
)


class AerAdapter(Adapter):
    """The estimator adds Gaussian noise of size ``precision`` to a value that has no shots."""

    family = "Aer"

    @classmethod
    def accepts(cls, primitive: Primitive) -> bool:
        """Tell whether a primitive is of this family."""
        return isinstance(primitive, EstimatorV2 | SamplerV2)

    @property
    def backend(self) -> BackendV2:
        """The simulator, for which Aer has no public attribute."""
        return self.primitive._backend

    @property
    def noise_model(self) -> object:
        """The noise model of the run options, or else the simulator's."""
        given = noise.unless_ideal(self.primitive.options.run_options.get("noise_model"))
        return super().noise_model if given is None else given

    @property
    def seed(self) -> Seed:
        """The sampler's own seed, or that of the run options or the simulator."""
        return first_seed(
            getattr(self.primitive, "seed", None),
            self.primitive.options.run_options.get("seed_simulator"),
            noise.simulator_seed(self.backend),
        )

    def reseeded(self, seed: int) -> AbstractContextManager[None]:
        """Return a context in which the primitive has another seed."""
        if isinstance(self.primitive, SamplerV2):
            return lent(self.primitive, "_seed", seed)
        options = self.primitive.options
        return lent(options, "run_options", options.run_options | {"seed_simulator": seed})

    def noise_stream(self, position: int, pub: Pub) -> object:
        """The estimator starts over for each pub, and the sampler for each number of shots."""
        return self.shots_of(pub) if isinstance(self.primitive, SamplerV2) else position
