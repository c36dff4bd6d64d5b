"""The primitives that ``--backend`` names."""

from types import ModuleType

from qiskit.primitives import BaseEstimatorV2, BaseSamplerV2
from qiskit.providers import BackendV2

#: The names of the built-in simulators, with the ``simulator`` that each stands for.
BUILT_IN = {"auto": None, "exact": "dense", "sparse": "sparse"}


def is_device(name: str) -> bool:
    """Tell whether a name stands for a real device, on which jobs cost money or quota."""
    return name.startswith("ibm_")


def primitives(name: str, seed: int | None) -> tuple[BaseEstimatorV2 | None, BaseSamplerV2 | None]:
    """Return the estimator and the sampler; None and None for a built-in simulator."""
    if name in BUILT_IN:
        return None, None
    if name == "aer":
        from qiskit_aer.primitives import EstimatorV2, SamplerV2

        run_options = {} if seed is None else {"seed_simulator": seed}
        return EstimatorV2(options={"run_options": run_options}), SamplerV2(seed=seed)
    if not (name.startswith("fake_") or is_device(name)):
        raise ValueError(
            f"Unknown backend {name!r}. Use exact, sparse, aer, a fake device such as fake_fez, or "
            "an IBM device such as ibm_fez."
        )
    try:
        import qiskit_ibm_runtime as runtime
    except ImportError:
        raise ImportError(f"{name} needs qiskit-ibm-runtime. Install the extra 'ibm'.") from None
    if is_device(name):
        device = _device(runtime, name)
        return runtime.EstimatorV2(device), runtime.SamplerV2(device)
    # Imported only now, as the others are, because a run on the simulator need not wait for Aer.
    from qiskit_pqe.fake_devices import RehearsalEstimator, RehearsalSampler

    fake = _fake(name)
    return RehearsalEstimator(fake, seed=seed), RehearsalSampler(fake, seed=seed)


def _fake(name: str) -> BackendV2:
    from qiskit_ibm_runtime import fake_provider

    stem = name.replace("_", "")
    for attribute in dir(fake_provider):
        kind = getattr(fake_provider, attribute)
        if attribute.lower() in (stem, f"{stem}v2") and hasattr(kind, "backend_name"):
            return kind()
    raise ValueError(f"There is no fake device {name!r}. Try fake_boston or fake_torino.")


def _device(runtime: ModuleType, name: str) -> BackendV2:
    try:
        return runtime.QiskitRuntimeService().backend(name)
    except Exception as error:
        raise ValueError(
            f"Cannot open {name} ({error}). Check the name, and save your account once with "
            "QiskitRuntimeService.save_account()."
        ) from None
