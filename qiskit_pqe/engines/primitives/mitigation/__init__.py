"""Ways to remove the bias that a device's noise puts on measured values."""

from qiskit_pqe.engines.primitives.mitigation.base import Mitigation
from qiskit_pqe.engines.primitives.mitigation.folded import FoldedMitigation
from qiskit_pqe.engines.primitives.mitigation.reference import ReferenceMitigation

__all__ = ["MITIGATIONS", "Mitigation"]

#: By the value of the keyword ``mitigation``.
MITIGATIONS: dict[str | None, type[Mitigation]] = {
    None: Mitigation,
    "folded": FoldedMitigation,
    "reference": ReferenceMitigation,
}
