"""Whether a qubit operator conserves electrons under a mapper, and which mapper it was made by."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from qiskit_pqe.ansatz.bits import pack, set_bits, sign_of, unpack
from qiskit_pqe.ansatz.encoding import NATURE_MAPPERS, Encoding, plain_encoding
from qiskit_pqe.ansatz.reference import Reference
from qiskit_pqe.operators.integrals import Integrals
from qiskit_pqe.operators.mapping import recover_integrals
from qiskit_pqe.operators.pauli import PauliSum, merge

#: Couplings out of the sector above this are not rounding, even summed over many terms.
LEAK = 1e-6


def conserves(operator: PauliSum, encoding: Encoding, modes: int) -> bool:
    """Tell whether an operator commutes with the number of electrons in a set of modes.

    With ``n = (1 - ±Z^m) / 2`` for each mode, ``[X^x Z^z, Σ n]`` is the sum of ``∓X^x Z^(z ^ m)``
    over the modes that ``x`` flips. This tests all states, not only those of one sector: in a
    small problem, a wrong mapper may by chance keep the reference's sector closed.
    """
    flips = encoding.decode(operator.x) ^ np.uint64(encoding.decode(0))
    bits = np.array([1 << mode for mode in set_bits(modes)], np.uint64)
    masks, offsets = encoding.parity_readout(bits)
    terms, flipped = np.nonzero(flips[:, None] & bits)
    if not len(terms):
        return True
    signed = operator.coefficients[terms] * sign_of(offsets[flipped])
    commutator = merge(operator.x[terms], operator.z[terms] ^ masks[flipped], signed)[2]
    return bool(np.abs(commutator).max() <= LEAK)


def read_integrals(operator: PauliSum, reference: Reference) -> Integrals | None:
    """Return the integrals of a mapped Hamiltonian, or None if it seems to have none.

    Raises:
        ValueError: The operator was not made by the reference's mapper.
    """
    if all(conserves(operator, reference.encoding, shell) for shell in reference.shells):
        integrals = recover_integrals(operator, reference.encoding)
        if integrals is not None or reference.encoding.tapers:
            return integrals
        # On a few qubits, two mappers may agree on the counts and differ on the orbitals.
        fit = min(_fits(operator, reference), default=None)
        if fit is None or fit.exotic:
            return None
        fault = "is not one of electrons in orbitals"
    else:
        fit = min(_fits(operator, reference), default=None)
        fault = "does not conserve the numbers of α and β electrons"
    remedy = "For a lattice model use solve(), and for spins PauliAnsatz."
    raise ValueError(
        f"Under the ansatz's mapper, the Hamiltonian {fault}. Build both with the same mapper. "
        + (remedy if fit is None else f"It fits {fit.name}.")
    )


class _Fit(NamedTuple):
    """A mapper under which an operator conserves electrons. The likeliest one sorts first.

    Attributes:
        exotic: Whether the operator then lacks the restricted integrals that most molecules have.
        reference_energy: The energy that the reference determinant then has.
        mirrored: Whether the order of the qubits had to be reversed.
        name: The words for the mapper in a message.
    """

    exotic: bool
    reference_energy: float
    mirrored: bool
    name: str


def _fits(operator: PauliSum, reference: Reference) -> Iterator[_Fit]:
    """Yield each mapper and order of qubits under which the operator conserves electrons."""
    size = operator.num_qubits
    x, z = (pack(unpack(masks, size)[:, ::-1]) for masks in (operator.x, operator.z))
    mirror = PauliSum(size, *merge(x, z, operator.coefficients))
    for trial, note in ((operator, ""), (mirror, " once its qubits are put in reverse")):
        for name, encoding in _encodings(reference):
            if encoding.num_qubits == size and all(
                conserves(trial, encoding, shell) for shell in reference.shells
            ):
                integrals = recover_integrals(trial, encoding)
                exotic = integrals is None or not integrals.is_restricted
                state = np.array([encoding.encode(reference.determinant)], np.uint64)
                yield _Fit(exotic, trial.diagonal(state)[0].round(9), bool(note), name + note)


def _encodings(reference: Reference) -> Iterator[tuple[str, Encoding]]:
    size, (alpha, beta) = reference.encoding.num_modes, reference.num_particles
    for kind, name in NATURE_MAPPERS.items():
        yield f"{kind}()", plain_encoding(name, size)
        yield f"InterleavedQubitMapper({kind}())", plain_encoding(name, size).interleaved()
    yield f"ParityMapper({alpha, beta})", plain_encoding("parity", size, (alpha, beta))
