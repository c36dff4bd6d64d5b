"""The state that an ansatz prepares, simulated without a Hamiltonian."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from math import comb

import numpy as np

from qiskit_pqe.ansatz.bits import null_space, to_mask
from qiskit_pqe.ansatz.excitations import Excitation, flip_masks
from qiskit_pqe.ansatz.reference import Reference
from qiskit_pqe.arrays import Floats, Masks
from qiskit_pqe.diagnostics import SHRINK_ACTIVE_SPACE, Diagnostic
from qiskit_pqe.engines.dense import strings
from qiskit_pqe.engines.dense.limits import memory_limit
from qiskit_pqe.engines.dense.pauli_space import QubitBasis
from qiskit_pqe.operators.integrals import Integrals

#: The bytes for each determinant's coefficient, mask and address, with their temporary copies.
_BYTES_PER_DETERMINANT = 64
#: Some determinants and their coefficients.
_Start = tuple[Masks, Floats]


@dataclass(frozen=True, eq=False)
class Expansion:
    """The state ``U Σ c[k]|Φk>``, which an ansatz makes of several determinants.

    Attributes:
        reference: The reference of the ansatz, with the kind of its generators.
        amplitudes: The amplitude of each excitation of ``U``, in the order in which they act.
        determinants: The ``Φk``, ascending. They have the reference's α and β electrons.
        coefficients: The ``c[k]``.
    """

    reference: Reference
    amplitudes: Mapping[Excitation, float]
    determinants: Masks
    coefficients: Floats

    def ci_vector(self) -> Floats:
        """Return the state as :func:`ci_vector` does."""
        angles = np.array([*self.amplitudes.values()], float)
        start = self.determinants, self.coefficients
        return ci_vector(self.reference, list(self.amplitudes), angles, start)


def ci_vector(
    reference: Reference,
    excitations: Sequence[Excitation],
    amplitudes: Floats,
    start: _Start | None = None,
) -> Floats:
    """Return the coefficients of ``U|Φ0>`` over all determinants, laid out as in PySCF's FCI.

    Args:
        reference: The determinant ``Φ0`` of electrons in ``n`` spatial orbitals.
        excitations: The operators of the ansatz ``U``. The first acts first.
        amplitudes: One for each excitation, in radians.
        start: What ``U`` acts on, if not ``Φ0``.

    Returns:
        A matrix of shape ``(C(n, nα), C(n, nβ))``, with a row for each α string and a column for
        each β string, both in ascending order.

    Raises:
        ValueError: It would not fit in memory.
    """
    size = reference.num_orbitals
    shape = [comb(size, count) for count in reference.num_particles]
    _check_memory(_BYTES_PER_DETERMINANT * shape[0] * shape[1])
    alpha, beta = (
        np.sort(np.array([to_mask(c) for c in combinations(range(size), count)], np.uint64))
        for count in reference.num_particles
    )
    if reference.generators in strings.GENERATORS:
        space, (coefficients,) = _simulate(
            reference, excitations, amplitudes, [start or _alone(reference)]
        )
        determinants = space.determinants()
    else:
        determinants = (alpha[:, None] | beta << np.uint64(size)).ravel()
        determinants = determinants[
            reference.encoding.preserves(determinants ^ np.uint64(reference.determinant))
        ]
        basis = QubitBasis(determinants, reference.encoding)
        coefficients = np.zeros(len(determinants))
        members, values = start or _alone(reference)
        order = np.argsort(determinants)
        coefficients[order[np.searchsorted(determinants, members, sorter=order)]] = values
        coefficients = basis.rotate(reference.rotations(excitations), amplitudes, coefficients)
    vector = np.zeros(shape)
    rows = np.searchsorted(alpha, determinants & np.uint64(reference.shells[0]))
    vector[rows, np.searchsorted(beta, determinants >> np.uint64(size))] = coefficients
    return vector


def one_body_density(
    reference: Reference, excitations: Sequence[Excitation], amplitudes: Floats
) -> Floats:
    """Return ``<a†pσ aqσ>`` in the state ``U|Φ0>``, at ``[σ, p, q]``, with shape ``(2, n, n)``.

    The arguments are those of :func:`ci_vector`, but the generators must be among
    ``strings.GENERATORS``. Only the sector that the excitations reach is simulated.
    """
    space, (coefficients,) = _simulate(reference, excitations, amplitudes, [_alone(reference)])
    return space.one_body_density(coefficients)


def symmetric_transition_density(bra: Expansion, ket: Expansion) -> Floats:
    """Return ``<bra|a†pσ aqσ + a†qσ apσ|ket> / 2`` at ``[σ, p, q]``, with shape ``(2, n, n)``.

    Both states must have one ansatz, of ``strings.GENERATORS``. Only their sectors are simulated.
    """
    angles = np.array([*bra.amplitudes.values()], float)
    starts = [(state.determinants, state.coefficients) for state in (bra, ket)]
    space, (left, right) = _simulate(bra.reference, list(bra.amplitudes), angles, starts)
    return (space.one_body_density(left + right) - space.one_body_density(left - right)) / 4


def _alone(reference: Reference) -> _Start:
    return np.array([reference.determinant], np.uint64), np.ones(1)


def _simulate(
    reference: Reference,
    excitations: Sequence[Excitation],
    amplitudes: Floats,
    starts: list[_Start],
) -> tuple[strings.StringSpace, list[Floats]]:
    """Return the smallest sector that holds ``U`` times each start, and those states."""
    size, members = reference.num_orbitals, np.concatenate([start[0] for start in starts])
    symmetries = null_space(np.append(flip_masks(excitations), members ^ members[0]), 2 * size)
    _check_memory(strings.required_bytes(size, int(members[0]), symmetries))
    no_hamiltonian = Integrals.restricted(np.zeros((size,) * 2), np.zeros((size,) * 4))
    hops = reference.generators == "hop"
    space = strings.StringSpace(no_hamiltonian, int(members[0]), symmetries, hops=hops)
    program, vectors = space.compile(excitations), [np.zeros(space.size) for _ in starts]
    for vector, (determinants, coefficients) in zip(vectors, starts, strict=True):
        vector[space.index(determinants)] = coefficients
        space.rotate(vector, program, amplitudes, False)
    return space, vectors


def _check_memory(needed: float) -> None:
    if needed > (limit := memory_limit()):
        raise Diagnostic(
            "too_large",
            f"The state is too large to simulate: it needs {needed / 2**30:,.1f} GiB of memory, "
            f"and the limit is {limit / 2**30:,.1f} GiB.",
            (SHRINK_ACTIVE_SPACE,),
        ).error(ValueError)
