"""Primitives that simulate a device from its calibration, on only the qubits in use.

Runtime's local mode builds the noise model of the whole device for every job, and its estimator
measures every qubit, which no simulator can hold for a present device.
"""

from qiskit_pqe.fake_devices.noise import DeviceNoise
from qiskit_pqe.fake_devices.primitives import RehearsalEstimator, RehearsalSampler

__all__ = ["DeviceNoise", "RehearsalEstimator", "RehearsalSampler"]
