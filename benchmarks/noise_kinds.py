"""Kinds of noise that the fake devices lack."""

from collections.abc import Iterable

import numpy as np
from qiskit.circuit.library import CPhaseGate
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
        self._levels = [DeviceNoise(backend, scale) for scale in (0.8, 0.9, 1.0, 1.1, 1.25)]
        self._drift = np.random.default_rng(seed)

    def run(self, pubs: Iterable[object], *, shots: int | None = None) -> Finished:
        """Sample at one of the levels."""
        self.noise = self._levels[self._drift.integers(len(self._levels))]
        return super().run(pubs, shots=shots)
