"""A reference whose generators were read off a circuit, because no mapper accounts for them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from qiskit_pqe.ansatz.excitations import Excitation, excitation_to, flip_masks
from qiskit_pqe.ansatz.reference import Reference, spin_reference
from qiskit_pqe.ansatz.rotation import Rotation


@dataclass(frozen=True)
class GivenReference(Reference):
    """A basis state of vibrational modes, or of electrons under an unknown tapering.

    Its modes are the qubits, as for spins, but only the given generators are known to lead to
    states that mean something.

    Attributes:
        given: The generators. Each takes the reference to another basis state, with the
            coefficient +1.
    """

    given: tuple[Rotation, ...] = ()

    @classmethod
    def of(cls, num_qubits: int, state: int, given: Sequence[Rotation]) -> "GivenReference":
        """Return a basis state with these generators."""
        return cls(spin_reference(num_qubits).encoding, state, "pauli", tuple(given))

    @property
    def excitations(self) -> list[Excitation]:
        """The qubits that each generator takes to 0 and to 1."""
        return [excitation_to(self.state, self.state ^ rotation.flip) for rotation in self.given]

    def rotations(self, excitations: Sequence[Excitation]) -> list[Rotation]:
        """Return the given generators of these excitations, with the fermionic ``τ``'s signs."""
        given = (self._by_flip[flip] for flip in flip_masks(excitations).tolist())
        pairs = zip(given, self.state_signs(excitations), strict=True)
        return [replace(rotation, sign=rotation.sign * int(sign)) for rotation, sign in pairs]

    @cached_property
    def _by_flip(self) -> dict[int, Rotation]:
        return {rotation.flip: rotation for rotation in self.given}
