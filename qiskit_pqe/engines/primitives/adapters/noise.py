"""What a backend shows of its noise. Aer is imported late, as a simulated run has no use for it."""

import numpy as np
from qiskit.providers import BackendV2
from qiskit.providers.basic_provider import BasicSimulator
from qiskit.providers.fake_provider import GenericBackendV2

from qiskit_pqe.storage import digest


def model_of(backend: BackendV2 | None) -> object:
    """Return the noise model of an Aer simulator."""
    from qiskit_aer.backends.aerbackend import AerBackend

    if not isinstance(backend, AerBackend):
        return None
    return unless_ideal(backend.options.get("noise_model"))


def unless_ideal(model: object) -> object:
    """Return a noise model, or None in place of one that has no errors."""
    from qiskit_aer.noise import NoiseModel

    return None if isinstance(model, NoiseModel) and model.is_ideal() else model


def is_noisy(backend: BackendV2 | None) -> bool | None:
    """Tell whether a backend has noise; None if it does not show."""
    from qiskit_aer.backends.aerbackend import AerBackend

    if backend is None:
        return None
    if isinstance(backend, AerBackend | BasicSimulator):
        return model_of(backend) is not None
    target = backend.target
    if any(entry and entry.error for name in target for entry in target[name].values()):
        return True
    return False if isinstance(backend, GenericBackendV2) else None


def simulator_seed(backend: BackendV2 | None) -> object:
    """Return the seed among a backend's own options."""
    return None if backend is None else getattr(backend.options, "seed_simulator", None)


def fingerprint(model: object) -> str | None:
    """Return a digest of a noise model that is the same in every process."""
    from qiskit_aer.noise import NoiseModel

    if model is None:
        return None
    if isinstance(model, NoiseModel):
        model = sorted(digest(_plain(error)) for error in model.to_dict()["errors"])
    return digest(_plain(model))[:12]


def _plain(value: object) -> object:
    """Return a value as JSON, without its random ids and the last digits of its numbers."""
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items() if key != "id"}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, np.ndarray | float | complex):
        # The phase of a Kraus operator is arbitrary.
        return np.abs(value).round(10).tolist()
    return str(value)
