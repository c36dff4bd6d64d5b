"""Any other primitive, such as another provider's or a user's wrapper."""

from contextlib import AbstractContextManager, nullcontext

from qiskit.providers import BackendV2

from qiskit_pqe.engines.primitives.adapters import noise
from qiskit_pqe.engines.primitives.adapters.base import (
    Adapter,
    AdapterFactory,
    Primitive,
    Seed,
    first_seed,
    lent,
)
from qiskit_pqe.storage import Json


class UnknownAdapter(Adapter):
    """Assumes only the interface, and looks for attributes under their customary names."""

    mixed_shots = False

    def __init__(self, primitive: Primitive, adapter_for: AdapterFactory) -> None:
        super().__init__(primitive)
        self.family, self._adapter_for = type(primitive).__qualname__, adapter_for
        self._options = getattr(primitive, "options", None)
        # A simulator without noise proves nothing, as the primitive may add its own.
        self.noisy = noise.is_noisy(self.backend) or None

    @property
    def backend(self) -> BackendV2 | None:
        """The backend, if the primitive shows one."""
        for name in ("backend", "_backend"):
            backend = getattr(self.primitive, name, None)
            backend = backend() if callable(backend) else backend
            if isinstance(backend, BackendV2):
                return backend
        return None

    def describe(self) -> Json:
        """Describe a wrapper as the one primitive that it holds, and anything else by its class."""
        held = [
            value
            for value in getattr(self.primitive, "__dict__", {}).values()
            if isinstance(value, Primitive) and value is not self.primitive
        ]
        return self._adapter_for(held[0]).describe() if len(held) == 1 else super().describe()

    @property
    def default_precision(self) -> float | None:
        """The precision that the estimator or its options show."""
        shots = getattr(self._options, "default_shots", None)
        return shots**-0.5 if isinstance(shots, int) and shots > 0 else super().default_precision

    @property
    def seed(self) -> Seed:
        """A seed in any of the places where the known families keep theirs."""
        for owner, name in self._seed_slots():
            value = getattr(owner, name)
            seed = first_seed(value.get("seed_simulator") if isinstance(value, dict) else value)
            if seed is not None:
                return seed
        return None

    def reseeded(self, seed: int) -> AbstractContextManager[None]:
        """Return a context in which the primitive has another seed."""
        for owner, name in self._seed_slots():
            value = getattr(owner, name)
            return lent(
                owner, name, value | {"seed_simulator": seed} if isinstance(value, dict) else seed
            )
        return nullcontext()

    def _seed_slots(self) -> list[tuple[object, str]]:
        slots = [
            (self.primitive, "_seed"),
            (self._options, "seed_simulator"),
            (getattr(self._options, "simulator", None), "seed_simulator"),
        ]
        if isinstance(getattr(self._options, "run_options", None), dict):
            slots.append((self._options, "run_options"))
        return [slot for slot in slots if hasattr(*slot)]
