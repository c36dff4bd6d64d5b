"""How the parameters of a user's circuit set the amplitudes of an ansatz."""

from dataclasses import dataclass

import numpy as np

from qiskit_pqe.arrays import Floats, Indices


@dataclass(frozen=True, eq=False)
class ParameterMap:
    """The linear map ``t[k] = weights[k] * p[slots[k]]`` from parameters to amplitudes.

    One parameter may drive several amplitudes, or none.

    Attributes:
        count: The number of parameters.
        slots: For each amplitude, the index of the parameter that drives it.
        weights: For each amplitude, the factor on that parameter, which is not zero.
    """

    count: int
    slots: Indices
    weights: Floats

    @classmethod
    def plain(cls, signs: Floats) -> "ParameterMap":
        """Give each amplitude a parameter of its own, in order."""
        return cls(len(signs), np.arange(len(signs)), signs)

    @property
    def num_used(self) -> int:
        """The number of parameters that drive an amplitude."""
        return len(np.unique(self.slots))

    @property
    def is_plain(self) -> bool:
        """Whether the amplitudes are the parameters, in order, up to their signs."""
        in_order = np.array_equal(self.slots, np.arange(self.count))
        return in_order and bool((np.abs(self.weights) == 1).all())

    @property
    def is_tied(self) -> bool:
        """Whether a parameter drives several amplitudes."""
        return self.num_used < len(self.slots)

    def take(self, indices: Indices) -> "ParameterMap":
        """Return the map to some of the amplitudes."""
        return ParameterMap(self.count, self.slots[indices], self.weights[indices])

    def amplitudes(self, parameters: Floats) -> Floats:
        """Return the amplitudes ``t`` for the parameters ``p``."""
        return self.weights * parameters[self.slots]

    def parameters(self, amplitudes: Floats) -> Floats:
        """Return the parameters that come closest to these amplitudes, by least squares.

        That is ``p[j] = Σ weights[k] t[k] / Σ weights[k]²``, over the amplitudes ``k`` that the
        parameter drives. An unused parameter is zero.
        """
        norms = self.sum(self.weights**2)
        return self.sum(self.weights * amplitudes) / np.where(norms > 0, norms, 1.0)

    def sum(self, values: Floats) -> Floats:
        """Add up, for each parameter, the values of its amplitudes."""
        return np.bincount(self.slots, values, self.count).astype(float)

    def orthonormal(self) -> "ParameterMap":
        """Return the map from the used parameters alone, scaled so that ``|t| = |p|``."""
        used, slots = np.unique(self.slots, return_inverse=True)
        lengths = np.sqrt(self.sum(self.weights**2))[self.slots]
        return ParameterMap(len(used), slots, self.weights / lengths)
