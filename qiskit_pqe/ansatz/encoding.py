"""How a mapper lays determinants and operators out on qubits.

Every supported mapper is linear over GF(2): a creation operator flips a fixed set of qubits,
takes its sign from the parity of a second set, and reads its occupation from a third. Two-qubit
reduction and tapering then drop qubits whose values follow from a symmetry. Integer arithmetic
on these sets replaces Nature's operator products, whose cost grows as 4 ** rank.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, TypeVar

import numpy as np
from qiskit.quantum_info import Z2Symmetries

from qiskit_pqe.ansatz.bits import MAX_MODES, Elimination, parity, set_bits, sign_of, to_mask
from qiskit_pqe.ansatz.excitations import Excitation
from qiskit_pqe.ansatz.rotation import Rotation
from qiskit_pqe.arrays import Floats, Masks
from qiskit_pqe.nature_types import is_nature

#: One mask, or an array of them.
_Bits = TypeVar("_Bits", int, np.ndarray)

#: Qiskit Nature's mappers, and the names of their encodings.
NATURE_MAPPERS = {
    "JordanWignerMapper": "jordan-wigner",
    "ParityMapper": "parity",
    "BravyiKitaevMapper": "bravyi-kitaev",
}
_SUPPORTED = (
    "Use JordanWignerMapper, ParityMapper or BravyiKitaevMapper, alone or inside "
    "InterleavedQubitMapper or TaperedQubitMapper."
)


@dataclass(frozen=True)
class Taper:
    """A qubit that is dropped, because ``parity(symmetry & state) == value`` fixes what it holds.

    Attributes:
        qubit: Its position before any qubit is dropped.
        symmetry: The mask of the Z string that the Hamiltonian conserves, with that qubit in it.
        value: 0 in the sector where the string is +1, and 1 where it is -1.
    """

    qubit: int
    symmetry: int
    value: int


@dataclass(frozen=True)
class Encoding:
    """A linear encoding of modes on qubits.

    Before any qubit is dropped, ``a†p|s> = (-1) ** parity(strings[p] & s) |s ^ flips[p]>`` where
    ``parity(numbers[p] & s)`` is 0. Methods that take masks accept integers or arrays of them.

    A mode is a spin orbital. A *determinant* is a mask of occupied modes, and a *state* is a mask
    of the qubits that are 1.

    Attributes:
        flips: For each mode, the qubits that flip when its occupation changes.
        strings: For each mode, the qubits whose parity gives the fermionic sign. Under
            Jordan-Wigner these are all the lower ones.
        numbers: For each mode, the qubits whose parity is its occupation.
        tapers: The qubits that two-qubit reduction and tapering drop.
    """

    flips: tuple[int, ...]
    strings: tuple[int, ...]
    numbers: tuple[int, ...]
    tapers: tuple[Taper, ...] = ()

    @property
    def num_modes(self) -> int:
        """The number of spin orbitals."""
        return len(self.flips)

    @property
    def num_qubits(self) -> int:
        """The number of qubits left after tapering."""
        return self.num_modes - len(self.tapers)

    def _spread(self, determinants: _Bits) -> _Bits:
        """Return the basis states of determinants before any qubit is dropped."""
        states = determinants & 0
        for mode, flip in enumerate(self.flips):
            states = states ^ (determinants >> mode & 1) * flip
        return states

    def _compress(self, masks: _Bits) -> _Bits:
        """Take the bits of the dropped qubits out of masks, and close the gaps."""
        for qubit in sorted((taper.qubit for taper in self.tapers), reverse=True):
            masks = masks & ((1 << qubit) - 1) | masks >> qubit >> 1 << qubit
        return masks

    def holds(self, determinant: int) -> bool:
        """Tell whether a determinant lies in the sector that tapering keeps."""
        state = self._spread(determinant)
        return all(parity(state & taper.symmetry) == taper.value for taper in self.tapers)

    def in_sector_of(self, determinant: int) -> "Encoding":
        """Return the encoding whose dropped qubits have the values that a determinant gives."""
        state = self._spread(determinant)
        tapers = tuple(replace(t, value=parity(state & t.symmetry)) for t in self.tapers)
        return replace(self, tapers=tapers)

    def interleaved(self) -> "Encoding":
        """Return the encoding that orders the modes 0α, 0β, 1α, 1β, ... before it maps them."""
        if self.tapers:
            raise ValueError(
                "Unsupported mapper: two-qubit reduction assumes α and β blocks, so inside "
                "InterleavedQubitMapper it gives a wrong operator. Use ParityMapper() without "
                "num_particles there, or drop the interleaving."
            )
        flips, strings, numbers = (
            table[::2] + table[1::2] for table in (self.flips, self.strings, self.numbers)
        )
        return Encoding(flips, strings, numbers)

    def preserves(self, flips: Masks) -> np.ndarray:
        """Tell for each mask of modes whether flipping them stays in the sector that is kept."""
        if not self.tapers:
            return np.ones(len(flips), dtype=bool)
        return self.reduce(self._spread(flips), flips & 0)[3] == 0

    def encode(self, determinants: _Bits) -> _Bits:
        """Return the basis state of each determinant. The map is linear, so flips map too."""
        return self._compress(self._spread(determinants))

    def decode(self, states: _Bits) -> _Bits:
        """Return the determinant of each basis state."""
        determinants = states & 0
        for mode, (mask, offset) in enumerate(self._readouts):
            determinants = determinants | (parity(states & mask) ^ offset) << mode
        return determinants

    def parity_readout(self, modes: Masks) -> tuple[Masks, Masks]:
        """Return the qubits whose parity, plus an offset, is that of each set's electrons."""
        qubits, offsets = np.zeros_like(modes), np.zeros_like(modes)
        for mode, (mask, offset) in enumerate(self._readouts):
            qubits ^= (modes >> mode & 1) * mask
            offsets ^= modes >> mode & offset
        return qubits, offsets

    def phases(self, determinants: Masks) -> Floats:
        """Return the sign in ``a†p a†q ...|vacuum> = ±|state>``, with ``p < q < ...``, for each."""
        states, odd = determinants & 0, determinants & 0
        for mode in reversed(range(self.num_modes)):
            occupied = determinants >> mode & 1
            odd ^= occupied & parity(states & self.strings[mode])
            states ^= occupied * self.flips[mode]
        for taper in self.tapers:
            odd ^= states >> taper.qubit & taper.value
        return sign_of(odd)

    def reduce(self, x: _Bits, z: _Bits) -> tuple[_Bits, _Bits, _Bits, _Bits]:
        """Taper the operators ``X^x Z^z``, given before any qubit is dropped.

        Returns:
            The new ``x`` and ``z``, 1 where the sign changes, and 1 where the operator leaves
            the sector.
        """
        odd, leaves = x & 0, x & 0
        for taper in self.tapers:
            leaves = leaves | parity(x & taper.symmetry)
            # The X term is the sign that Qiskit's tapering Clifford gives each basis state.
            odd = odd ^ ((z ^ x) >> taper.qubit & taper.value)
            z = z ^ (z >> taper.qubit & 1) * taper.symmetry
        return self._compress(x), self._compress(z), odd, leaves

    @cached_property
    def _readouts(self) -> list[tuple[int, int]]:
        """For each mode, the qubits whose parity, plus an offset, is its occupation."""
        return [self.reduce(0, number)[1:3] for number in self.numbers]

    def rotation(self, excitation: Excitation) -> Rotation | None:
        """Return the mapped ``τ - τ†``, or None if tapering removes it."""
        holes, particles = excitation
        x = z = odd = 0
        for mode in holes + particles[::-1]:
            # An annihilator reads its string on the state that it leaves behind.
            odd ^= parity(self.strings[mode] & (x ^ self.flips[mode] if mode in holes else x))
            x ^= self.flips[mode]
            z ^= self.strings[mode]
        x, z, taper_odd, leaves = self.reduce(x, z)
        if leaves:
            return None
        controls, system = [], Elimination()
        for mode in sorted(holes + particles):
            mask, offset = self._readouts[mode]
            if system.add(mask)[0]:
                controls.append((mask, offset ^ (mode in holes)))
        return Rotation(x, tuple(controls), z, 1 - 2 * (odd ^ taper_odd))


@lru_cache
def plain_encoding(
    name: str, num_modes: int, num_particles: tuple[int, int] | None = None
) -> Encoding:
    """Return the Jordan-Wigner, parity or Bravyi-Kitaev encoding, as Qiskit Nature defines it.

    In each of them, qubit ``q`` holds the parity of the modes from ``first[q]`` to ``q``. That is
    ``q`` itself for Jordan-Wigner, 0 for parity, and ``q & (q + 1)`` for Bravyi-Kitaev.

    Args:
        name: ``"jordan-wigner"``, ``"parity"`` or ``"bravyi-kitaev"``.
        num_modes: The number of spin orbitals.
        num_particles: For parity only, the numbers of α and β electrons. They fix the last qubit
            of each spin, and both are dropped.

    Raises:
        ValueError: There are more than 64 modes.
    """
    if num_modes > MAX_MODES:
        raise ValueError(
            f"At most {MAX_MODES} spin orbitals are supported, got {num_modes}. "
            "Choose an active space."
        )
    modes = range(num_modes)
    first = [{"jordan-wigner": q, "parity": 0, "bravyi-kitaev": q & (q + 1)}[name] for q in modes]
    below = [0]  # for each mode, the qubits whose parity is that of all modes below it
    for qubit in modes:
        below.append(1 << qubit | below[first[qubit]])
    flips = tuple(to_mask(q for q in modes if first[q] <= mode <= q) for mode in modes)
    numbers = tuple(below[mode] ^ below[mode + 1] for mode in modes)
    tapers: tuple[Taper, ...] = ()
    if num_particles is not None and num_modes > 2:
        alpha, beta = num_particles
        fixed = ((num_modes // 2 - 1, alpha), (num_modes - 1, alpha + beta))
        tapers = tuple(Taper(qubit, 1 << qubit, int(count) % 2) for qubit, count in fixed)
    return Encoding(flips, tuple(below[:-1]), numbers, tapers)


def encoding_of(mapper: Any, num_modes: int) -> Encoding:
    """Return the encoding of a Qiskit Nature mapper, and an encoding as it is.

    Raises:
        ValueError: The mapper is not a supported one, or there are more than 64 modes.
    """
    if isinstance(mapper, Encoding):
        return mapper
    if is_nature(mapper, "TaperedQubitMapper"):
        return with_symmetries(encoding_of(mapper.mapper, num_modes), mapper.z2symmetries)
    if is_nature(mapper, "InterleavedQubitMapper"):
        return encoding_of(mapper.mapper, num_modes).interleaved()
    for kind, name in NATURE_MAPPERS.items():
        if is_nature(mapper, kind):
            counts = mapper.num_particles if name == "parity" else None
            return plain_encoding(name, num_modes, None if counts is None else tuple(counts))
    raise ValueError(f"Unsupported mapper {type(mapper).__name__}. {_SUPPORTED}")


def encodings_on(num_qubits: int) -> Iterator[Encoding]:
    """Yield the encodings on this many qubits that need no knowledge of a molecule's symmetry."""
    if num_qubits % 2:
        return
    for name in NATURE_MAPPERS.values():
        yield plain_encoding(name, num_qubits)
        if name == "parity" and num_qubits + 2 <= MAX_MODES:
            for parities in ((1, 1), (0, 0), (1, 0), (0, 1)):
                yield plain_encoding(name, num_qubits + 2, parities)
    for name in NATURE_MAPPERS.values():
        yield plain_encoding(name, num_qubits).interleaved()


def with_symmetries(inner: Encoding, symmetries: Z2Symmetries) -> Encoding:
    """Add the qubits that a ``Z2Symmetries`` drops to those that ``inner`` drops."""
    if symmetries.is_empty():
        return inner
    if symmetries.tapering_values is None:
        raise ValueError(
            "Unsupported mapper: this TaperedQubitMapper has no symmetry sector. Build it with "
            "problem.get_tapered_mapper(mapper), or set z2symmetries.tapering_values."
        )
    if any(
        pauli.x.any() or pauli.num_qubits != inner.num_qubits for pauli in symmetries.symmetries
    ):
        raise ValueError(
            f"Unsupported mapper: tapering needs symmetries made of Z on {inner.num_qubits} "
            f"qubits, got {[str(pauli) for pauli in symmetries.symmetries]}. "
            "Build it for this problem, or use the mapper without tapering."
        )
    kept = set_bits(((1 << inner.num_modes) - 1) ^ to_mask(t.qubit for t in inner.tapers))
    added = (
        Taper(kept[qubit], to_mask(kept[q] for q in np.flatnonzero(pauli.z)), int(value < 0))
        for pauli, qubit, value in zip(
            symmetries.symmetries, symmetries.sq_list, symmetries.tapering_values, strict=True
        )
    )
    return replace(inner, tapers=(*inner.tapers, *added))
