"""Qiskit's ``StatevectorEstimator`` and ``StatevectorSampler``."""

from contextlib import AbstractContextManager

import numpy as np
from qiskit.primitives import StatevectorEstimator, StatevectorSampler

from qiskit_pqe.engines.primitives.adapters.base import Adapter, Primitive, Seed, first_seed, lent


class ReferenceAdapter(Adapter):
    """Exact states. The estimator adds Gaussian noise of size ``precision``."""

    family = "Statevector"
    noisy = False

    @classmethod
    def accepts(cls, primitive: Primitive) -> bool:
        """Tell whether a primitive is of this family."""
        return isinstance(primitive, StatevectorEstimator | StatevectorSampler)

    @property
    def seed(self) -> Seed:
        """What the primitive was seeded with."""
        return first_seed(self.primitive.seed)

    def reseeded(self, seed: int) -> AbstractContextManager[None]:
        """Lend a generator, as an integer would start over for each pub or row."""
        return lent(self.primitive, "_seed", np.random.default_rng(seed))
