"""What can be known about a Hamiltonian and its reference without a quantum computer."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from qiskit_pqe.ansatz.bits import null_space, parity, unpack
from qiskit_pqe.ansatz.excitations import Excitation
from qiskit_pqe.ansatz.reference import Reference
from qiskit_pqe.arrays import Floats, Masks
from qiskit_pqe.operators.conservation import LEAK, read_integrals
from qiskit_pqe.operators.integrals import DeterminantEnergy, Integrals
from qiskit_pqe.operators.mapping import map_integrals
from qiskit_pqe.operators.pauli import NEGLIGIBLE, PauliSum, from_operator

#: How many determinants have their occupations unpacked at once, which bounds the memory.
_CHUNK = 1 << 16


class Hamiltonian:
    """A checked Hamiltonian, as a Pauli sum and, where they exist, as integrals.

    Attributes:
        reference: The reference state, with the encoding.
        integrals: The integrals, given or recovered from the Pauli sum.
    """

    def __init__(self, operator: object, reference: Reference) -> None:
        self.reference = reference
        encoding = reference.encoding
        self.integrals: Integrals | None = None
        if isinstance(operator, Integrals):
            self.integrals = operator
            self._check_integrals(operator)
        else:
            if not isinstance(operator, PauliSum):
                operator = from_operator(operator, encoding.num_qubits, "The Hamiltonian")
            self.pauli = operator
            if reference.shells:
                self.integrals = read_integrals(operator, reference)
        self._given = operator

    @cached_property
    def symmetries(self) -> tuple[int, ...]:
        """The Z2 symmetries: masks of modes whose total occupation stays even or stays odd."""
        encoding = self.reference.encoding
        if isinstance(self._given, Integrals):
            flips, sizes = _flips(self._given)
            flips = flips[encoding.preserves(flips) & (sizes > NEGLIGIBLE)]
        else:
            x = np.unique(self.pauli.x[np.abs(self.pauli.coefficients) > NEGLIGIBLE])
            flips = encoding.decode(x) ^ np.uint64(encoding.decode(0))
        return null_space(flips, encoding.num_modes)

    @cached_property
    def pauli(self) -> PauliSum:
        """The Hamiltonian on qubits."""
        assert self.integrals is not None
        return map_integrals(self.integrals, self.reference.encoding)

    @cached_property
    def reference_energy(self) -> float:
        """The energy ``<Φ0|H|Φ0>`` of the reference, in the unit of the Hamiltonian."""
        return float(self.diagonal(np.array([self.reference.determinant], np.uint64))[0])

    def allows(self, determinants: Masks) -> np.ndarray:
        """Tell which determinants have the electrons and the symmetry of the reference."""
        allowed = self.reference.conserves(determinants)
        flips = determinants ^ np.uint64(self.reference.determinant)
        for symmetry in self.symmetries:
            allowed &= parity(flips & np.uint64(symmetry)) == 0
        return allowed

    def diagonal(self, determinants: Masks) -> Floats:
        """Return ``<Φ|H|Φ>`` for each determinant."""
        if self.integrals is None:
            return self.pauli.diagonal(self.reference.encoding.encode(determinants))
        size = self.integrals.num_orbitals
        chunks = np.array_split(determinants, 1 + len(determinants) // _CHUNK)
        fillings = (unpack(chunk, 2 * size).reshape(-1, 2, size).astype(float) for chunk in chunks)
        return np.concatenate([self._determinant_energy.energies(filled) for filled in fillings])

    def gaps(self, excitations: Sequence[Excitation]) -> Floats:
        """Return ``<Φμ|H|Φμ> - <Φ0|H|Φ0>`` for each excitation."""
        return self.diagonal(self.reference.excited(excitations)) - self.reference_energy

    def denominators(self, determinants: Masks) -> Floats:
        """Return the Møller-Plesset denominator of each determinant.

        That is ``Δ = εi + εj + ... - εa - εb - ...`` for the holes ``i, j, ...`` and the particles
        ``a, b, ...``, which is usually negative. Without orbital energies it is the Epstein-Nesbet
        denominator, ``<Φ0|H|Φ0> - <Φμ|H|Φμ>``.
        """
        if self.orbital_energies is None:
            return self.reference_energy - self.diagonal(determinants)
        total = np.zeros(len(determinants))
        for mode, energy in enumerate(self.orbital_energies):
            total += energy * (
                (self.reference.determinant >> mode & 1) - 1.0 * (determinants >> mode & 1)
            )
        return total

    @cached_property
    def orbital_energies(self) -> Floats | None:
        """The diagonal ``ε`` of the Fock operator, for each spin orbital.

        By Koopmans' theorem, it follows from the energies of the determinants with one electron
        added or removed. It is None for spins, and for a tapered Pauli sum without integrals.
        """
        reference = self.reference
        if not reference.shells or (self.integrals is None and reference.encoding.tapers):
            return None
        modes = np.uint64(1) << np.arange(reference.encoding.num_modes, dtype=np.uint64)
        change = self.diagonal(modes ^ np.uint64(reference.determinant)) - self.reference_energy
        return np.where(modes & np.uint64(reference.determinant), -change, change)

    def couplings(self, excitations: Sequence[Excitation]) -> Floats:
        """Return ``<Φ0|κ† H|Φ0>`` for each excitation, which is its residual at zero amplitudes."""
        reference = self.reference
        states, values = self.pauli.column(reference.state)
        column = dict(zip(states.tolist(), values.tolist(), strict=True))
        targets = reference.encoding.encode(reference.excited(excitations)).tolist()
        return reference.state_signs(excitations) * [column.get(state, 0.0) for state in targets]

    def matrix(self, excitations: Sequence[Excitation]) -> Floats:
        """Return ``H`` among ``Φ0`` and each ``κ|Φ0>``, of shape ``(n + 1, n + 1)``."""
        reference = self.reference
        states = [
            reference.state,
            *reference.encoding.encode(reference.excited(excitations)).tolist(),
        ]
        rows = []
        for state in states:
            column = dict(zip(*(part.tolist() for part in self.pauli.column(state)), strict=True))
            rows.append([column.get(other, 0.0) for other in states])
        signs = np.append(1.0, reference.state_signs(excitations))
        return np.outer(signs, signs) * rows

    @cached_property
    def _determinant_energy(self) -> DeterminantEnergy:
        assert self.integrals is not None
        return DeterminantEnergy(self.integrals)

    def _check_integrals(self, integrals: Integrals) -> None:
        if not all(np.isfinite(block).all() for block in integrals.one_body + integrals.two_body):
            raise ValueError("The Hamiltonian has a NaN or infinite integral. Check its source.")
        if (encoding := self.reference.encoding).tapers:
            flips, sizes = _flips(integrals)
            if sizes[~encoding.preserves(flips)].max(initial=0) > LEAK:
                raise ValueError(
                    "The mapper tapers a symmetry that this Hamiltonian does not have. Build it "
                    "with problem.get_tapered_mapper(mapper) for this very problem."
                )


def _flips(integrals: Integrals) -> tuple[Masks, Floats]:
    """Return the set of modes that each integral flips, and its size."""
    bits = np.uint64(1) << np.arange(2 * integrals.num_orbitals, dtype=np.uint64)
    alpha, beta = ((shell[:, None] ^ shell).ravel() for shell in bits.reshape(2, -1))
    pairs = ((alpha, alpha), (alpha, beta), (beta, beta))
    flips = np.concatenate([alpha, beta, *((a[:, None] ^ b).ravel() for a, b in pairs)])
    blocks = integrals.one_body + integrals.two_body
    return flips, np.abs(np.concatenate([block.ravel() for block in blocks]))
