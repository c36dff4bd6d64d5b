"""The reference state, and the kind of generator that excites it."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Literal

import numpy as np

from qiskit_pqe.ansatz.bits import MAX_MODES, Elimination, parity, set_bits, to_mask
from qiskit_pqe.ansatz.encoding import Encoding, encoding_of
from qiskit_pqe.ansatz.excitations import (
    Excitation,
    excitation_signs,
    flip_masks,
    hop_pairs,
    interleave,
)
from qiskit_pqe.ansatz.rotation import Rotation
from qiskit_pqe.arrays import Floats, Masks
from qiskit_pqe.diagnostics import Diagnostic


@dataclass(frozen=True)
class Reference:
    """A determinant on qubits.

    Whatever their kind, generators act on the reference as the fermionic ``τ`` does, so that an
    amplitude means the same to first order under every mapper.

    Attributes:
        encoding: How modes lie on qubits.
        determinant: The occupied modes.
        generators: ``"fermion"`` for ``τ - τ†``; ``"qubit"`` for the same without parity strings;
            ``"hop"`` for ``(a†a ai - h.c.) (a†b aj + h.c.) ...``, which has fewer controls;
            ``"pauli"`` for single Pauli strings, where modes are spins and nothing is conserved.
    """

    encoding: Encoding
    determinant: int
    generators: Literal["fermion", "qubit", "hop", "pauli"] = "fermion"

    @property
    def state(self) -> int:
        """The computational basis state."""
        return self.encoding.encode(self.determinant)

    @property
    def num_orbitals(self) -> int:
        """The number of spatial orbitals of a fermionic reference."""
        return self.encoding.num_modes // 2

    @property
    def shells(self) -> tuple[int, ...]:
        """The sets of modes whose occupation is conserved: α and β, or none for spins."""
        alpha = (1 << self.num_orbitals) - 1
        return () if self.generators == "pauli" else (alpha, alpha << self.num_orbitals)

    @property
    def num_particles(self) -> tuple[int, ...]:
        """The number of electrons in each shell."""
        return tuple((self.determinant & shell).bit_count() for shell in self.shells)

    @property
    def is_aufbau(self) -> bool:
        """Whether each shell is filled from its first orbital up."""
        fillings = [(self.determinant & shell) // (shell & -shell) for shell in self.shells]
        return all(filling & (filling + 1) == 0 for filling in fillings)

    def conserves(self, determinants: Masks) -> np.ndarray:
        """Tell which determinants have the reference's numbers of α and β electrons."""
        same = np.ones(len(determinants), dtype=bool)
        for shell, count in zip(self.shells, self.num_particles, strict=True):
            same &= np.bitwise_count(determinants & np.uint64(shell)) == count
        return same

    def excited(self, excitations: Iterable[Excitation]) -> Masks:
        """Return the determinant that each excitation reaches."""
        return flip_masks(excitations) ^ np.uint64(self.determinant)

    def ranks(self, determinants: Masks) -> np.ndarray:
        """Return how many electrons move, or spins flip, to reach each determinant."""
        changed = np.bitwise_count(determinants ^ np.uint64(self.determinant))
        return changed // 2 if self.shells else changed

    def gate_costs(self, determinants: Masks) -> Floats:
        """Return about how many two-qubit gates each one's operator takes among neighbours."""
        ranks = self.ranks(determinants).astype(float)
        return ranks**2 + ranks + 1

    def spin_partners(self, determinants: Masks) -> Masks:
        """Exchange the α and β strings of each determinant, if the reference is a closed shell."""
        if not self.shells:
            return determinants
        size, alpha = self.num_orbitals, self.shells[0]
        if self.determinant & alpha != self.determinant >> size:
            return determinants
        shift = np.uint64(size)
        return determinants >> shift | (determinants & np.uint64(alpha)) << shift

    def sort_keys(self, determinants: Masks) -> Masks:
        """Return keys that put determinants in the order of a fixed ansatz."""
        if self.shells:
            return interleave(determinants, self.num_orbitals)
        return determinants ^ np.uint64(self.determinant)

    def determinant_signs(self, excitations: Sequence[Excitation]) -> Floats:
        """Return ``<Φμ|κ|Φ0>`` between determinants."""
        return excitation_signs(flip_masks(excitations), self.determinant)

    def state_signs(self, excitations: Sequence[Excitation]) -> Floats:
        """Return ``<Φμ|κ|Φ0>`` between computational basis states."""
        flips = flip_masks([((), ()), *excitations])
        phases = self.encoding.phases(flips ^ np.uint64(self.determinant))
        return excitation_signs(flips[1:], self.determinant) * phases[0] * phases[1:]

    def rotations(self, excitations: Sequence[Excitation]) -> list[Rotation]:
        """Return the generators on qubits. Tapering must keep them all."""
        if self.generators == "pauli":
            flips = [int(flip) for flip in flip_masks(excitations)]
            bare = [Rotation(flip, ((1 << flip.bit_length() - 1, 0),)) for flip in flips]
        else:
            mapped = [self.encoding.rotation(excitation) for excitation in excitations]
            bare = [rotation for rotation in mapped if rotation is not None]
            if self.generators == "fermion":
                return bare
            if self.generators == "hop":
                bare = list(map(self._as_hops, bare, excitations))
            else:
                bare = [replace(rotation, phase=0, sign=1) for rotation in bare]
        state, signs = self.state, self.state_signs(excitations)
        return [
            replace(rotation, sign=int(sign) * rotation.element(state))
            for rotation, sign in zip(bare, signs, strict=True)
        ]

    def _as_hops(self, rotation: Rotation, excitation: Excitation) -> Rotation:
        """Let each electron of an excitation but the first move either way, up to a sign.

        A pair of modes is then asked only whether it holds one electron, which is one control in
        place of two. At rank 2 this is a coupled exchange operator of Ramôa et al., npj Quantum
        Information 11, 86 (2025), with its parity string.
        """
        pairs = hop_pairs(excitation, self.num_orbitals)
        first = 1 << pairs[0][0]
        turned = to_mask(hole for hole, _ in pairs[1:])
        modes = np.array([turned, first, *(first ^ to_mask(pair) for pair in pairs)], np.uint64)
        phase, *masks = self.encoding.parity_readout(modes)[0].tolist()
        # Under tapering some controls follow from the others.
        system, state = Elimination(), self.state
        controls = tuple((mask, parity(mask & state)) for mask in masks if system.add(mask)[0])
        return Rotation(rotation.flip, controls, rotation.phase ^ phase)

    def checked(self, excitations: Iterable[Iterable[Iterable[int]]]) -> list[Excitation]:
        """Sort the indices of a user's excitations, and refuse those PQE cannot solve for."""
        occupied = set(set_bits(self.determinant))
        virtual = set(range(self.encoding.num_modes)) - occupied
        found: dict[Excitation, None] = {}
        for given in excitations:
            try:
                holes, particles = (tuple(sorted(_indices(part))) for part in given)
            except (TypeError, ValueError):
                raise ValueError(
                    f"Expected an (occupied, virtual) pair of index tuples, got {given!r}."
                ) from None
            if not (occupied >= set(holes) and virtual >= set(particles) and holes + particles):
                raise ValueError(
                    f"{given} is a generalised excitation: PQE needs each one to lead from the "
                    f"occupied {sorted(occupied)} to the virtual {sorted(virtual)}."
                )
            if (holes, particles) in found:
                raise ValueError(f"The excitation {given} is repeated. PQE needs each only once.")
            found[holes, particles] = None
        for excitation, fits in zip(found, self.conserves(self.excited(found)), strict=True):
            if not fits:
                raise ValueError(
                    f"{excitation} changes the number of α or β electrons. Spin orbitals 0 to "
                    f"{self.num_orbitals - 1} are α and the rest β, under every mapper."
                )
        return list(found)


def _indices(values: Iterable[int]) -> list[int]:
    """Return distinct non-negative integers as a list, or raise ValueError."""
    values = list(values)
    if not all(isinstance(v, Integral) and int(v) >= 0 for v in values):
        raise ValueError
    if len(set(values)) < len(values):
        raise ValueError
    return [int(v) for v in values]


def fermion_reference(
    num_orbitals: int,
    num_particles: Sequence[int],
    mapper: object,
    occupied: Sequence[Sequence[int]] | None = None,
) -> Reference:
    """Return the determinant with the given α and β orbitals, by default the first ones."""
    if not isinstance(num_orbitals, Integral) or num_orbitals < 1:
        raise ValueError(f"num_spatial_orbitals must be at least 1, got {num_orbitals!r}.")
    if np.shape(num_particles) != (2,) or not all(
        isinstance(count, Integral) and 0 <= count <= num_orbitals for count in num_particles
    ):
        raise ValueError(
            f"num_particles must be (α, β) counts from 0 to {num_orbitals}, got {num_particles!r}."
        )
    size = int(num_orbitals)
    encoding = encoding_of(mapper, 2 * size)
    try:
        chosen = [range(count) for count in num_particles] if occupied is None else occupied
        alpha, beta = (_indices(orbitals) for orbitals in chosen)
        if (len(alpha), len(beta)) != tuple(num_particles) or max(alpha + beta, default=0) >= size:
            raise ValueError
    except (TypeError, ValueError):
        text = (
            f"`occupied` must list {num_particles[0]} α and {num_particles[1]} β orbitals from 0 "
            f"to {size - 1}, as in `occupied=([0, 2], [0, 1])`, got {occupied!r}."
        )
        raise Diagnostic("bad_reference", text).error(ValueError) from None
    determinant = to_mask(alpha) | to_mask(beta) << size
    if not encoding.holds(determinant):
        raise ValueError(
            f"The mapper's reduction or tapering keeps another sector than that of α orbitals "
            f"{alpha} and β orbitals {beta}. Build the mapper for these, or use it unreduced."
        )
    return Reference(encoding, determinant)


def spin_reference(num_qubits: int, occupied: Sequence[int] = ()) -> Reference:
    """Return the basis state in which the ``occupied`` qubits are 1."""
    if not isinstance(num_qubits, Integral) or not 1 <= num_qubits <= MAX_MODES:
        raise ValueError(f"num_qubits must be from 1 to {MAX_MODES}, got {num_qubits!r}.")
    try:
        state = to_mask(_indices(occupied))
        if state >> int(num_qubits):
            raise ValueError
    except (TypeError, ValueError):
        raise ValueError(
            f"occupied must list distinct qubits from 0 to {num_qubits - 1}, got {occupied!r}."
        ) from None
    bits = tuple(1 << qubit for qubit in range(num_qubits))
    return Reference(Encoding(bits, (0,) * num_qubits, bits), state, "pauli")
