"""Kinds of noise that the fake devices lack."""

from collections.abc import Iterable
from functools import cache

import numpy as np
from qiskit.circuit.library import CPhaseGate
from qiskit.primitives import PrimitiveResult
from qiskit.providers import BackendV2
from qiskit.quantum_info import PTM, Operator

from qiskit_pqe import RehearsalSampler
from qiskit_pqe.arrays import Floats
from qiskit_pqe.fake_devices import DeviceNoise
from qiskit_pqe.pubs import Finished

_OVER_ROTATION = PTM(Operator(CPhaseGate(0.02 * np.pi))).data.real


class OverRotating(DeviceNoise):
    """Every CZ turns 2% too far, on top of the device's own noise."""

    def after(self, name: str, qubits: tuple[int, ...]) -> Floats:
        """Return the error that follows a gate."""
        error = super().after(name, qubits)
        return _OVER_ROTATION @ error if name == "cz" else error


class Drifting(RehearsalSampler):
    """Each job has its own error rates, from 0.8 to 1.25 times the device's."""

    def __init__(self, backend: BackendV2, *, seed: int) -> None:
        super().__init__(backend, seed=seed)
        self._levels = [_noise(DeviceNoise, backend, scale) for scale in (0.8, 0.9, 1.0, 1.1, 1.25)]
        self._drift = np.random.default_rng(seed)

    def run(self, pubs: Iterable[object], *, shots: int | None = None) -> Finished:
        """Sample at one of the levels."""
        self.noise = self._levels[self._drift.integers(len(self._levels))]
        return super().run(pubs, shots=shots)


class _Weaker(DeviceNoise):
    """The noise of a circuit that is folded three times, if a fifth of it does not grow."""

    def __init__(self, backend: BackendV2) -> None:
        super().__init__(backend, (0.8 * 3 + 0.2) / 3)
        self.readout = DeviceNoise(backend).readout


class PartlyAmplified(RehearsalSampler):
    """Folding amplifies only four fifths of the noise of gates and of waiting."""

    def __init__(self, backend: BackendV2, *, seed: int) -> None:
        super().__init__(backend, seed=seed)
        self._noises = {False: _noise(DeviceNoise, backend), True: _noise(_Weaker, backend)}

    def run(self, pubs: Iterable[object], *, shots: int | None = None) -> Finished:
        """Sample the plain circuits and the folded ones, each with its own noise."""
        pubs, results = list(pubs), {}
        for is_folded, noise in self._noises.items():
            self.noise = noise
            places = [k for k, pub in enumerate(pubs) if ("fold" in pub[0].name) == is_folded]
            found = super().run([pubs[k] for k in places], shots=shots).result()
            results.update(zip(places, found, strict=True))
        return Finished(PrimitiveResult([results[k] for k in sorted(results)]))


class Untwirled(RehearsalSampler):
    """A sampler that cannot twirl its gates."""

    twirling = property(lambda self: False, lambda self, value: None)


@cache
def _noise(kind: type[DeviceNoise], backend: BackendV2, *arguments: float) -> DeviceNoise:
    """Return one noise model for all seeds, as it takes seconds to derive its errors."""
    return kind(backend, *arguments)
