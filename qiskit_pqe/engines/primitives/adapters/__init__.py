"""What the primitive interface leaves unsaid, answered by one adapter for each family."""

from qiskit_pqe.engines.primitives.adapters.backend import BackendAdapter
from qiskit_pqe.engines.primitives.adapters.base import Adapter, Primitive, Pub
from qiskit_pqe.engines.primitives.adapters.reference import ReferenceAdapter
from qiskit_pqe.engines.primitives.adapters.runtime import RuntimeAdapter, ServerSideAdapter
from qiskit_pqe.engines.primitives.adapters.unknown import UnknownAdapter

__all__ = ["Adapter", "Primitive", "Pub", "adapter_for"]


def adapter_for(primitive: Primitive) -> Adapter:
    """Return the adapter of an estimator or a sampler."""
    # These two import Aer, for which a run on the built-in simulator need not wait.
    from qiskit_pqe.engines.primitives.adapters.aer import AerAdapter
    from qiskit_pqe.engines.primitives.adapters.rehearsal import RehearsalAdapter

    families: tuple[type[Adapter], ...] = (
        ReferenceAdapter,
        AerAdapter,
        BackendAdapter,
        ServerSideAdapter,
        RuntimeAdapter,
        RehearsalAdapter,
    )
    for family in families:
        if family.accepts(primitive):
            return family(primitive)
    return UnknownAdapter(primitive, adapter_for)
