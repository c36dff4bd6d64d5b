"""The angular momentum Λ about the axis of a linear molecule, which tells Σ from Δ states.

Real orbitals follow only the subgroup D2h or C2v, in which Σ⁺, Δ and Γ states share an irrep, and
so do Π and Φ states. Among them, ``Lz = -i Σ A[p,q] a†p aq`` with a real antisymmetric matrix
``A``, and a state has ``<Lz²> = Λ²``.
"""

from collections.abc import Sequence

import numpy as np
from pyscf.symm.basis import linearmole_irrep2momentum

from qiskit_pqe.arrays import Floats
from qiskit_pqe.operators.integrals import Integrals


def momentum_of(irrep: int) -> int:
    """Return Λ for an irrep of a linear molecule, as PySCF numbers them."""
    return abs(linearmole_irrep2momentum(irrep))


def rotation_generator(integrals: Integrals, irreps: Sequence[int]) -> Floats | None:
    """Return ``A``, of shape ``(n, n)``, or None unless the orbitals come in complete x, y pairs.

    ``A`` joins only the x and y components of one irrep. An active-space solver is told neither
    which two orbitals are partners nor their signs, so ``A`` is found as the rotation among these
    that leaves the integrals unchanged. The Coulomb field ``J`` of a random density ``D`` stands
    for the two-electron integrals: ``[A, h] = 0`` and ``[A, J(D)] = J([A, D])``.
    """
    labels, size = np.asarray(irreps), len(irreps)
    # The numbers of the two components differ in their last bit.
    blocks = [
        (np.flatnonzero(labels == irrep), np.flatnonzero(labels == irrep + 1), momentum_of(irrep))
        for irrep in np.unique(labels & ~1).tolist()
        if momentum_of(irrep)
    ]
    if not blocks or any(len(left) != len(right) for left, right, _ in blocks):
        return None
    rows, columns = np.array([(p, q) for left, right, _ in blocks for p in left for q in right]).T
    trials = np.eye(size)[rows, :, None] * np.eye(size)[columns, None, :]
    trials -= trials.mT.copy()
    density = np.random.default_rng(0).normal(size=(size, size))
    h, eri = integrals.one_body[0], integrals.two_body[0]
    field = np.tensordot(density, eri)
    moved = np.tensordot(trials @ density - density @ trials, eri)
    changes = np.hstack([trials @ h - h @ trials, trials @ field - field @ trials - moved])
    weights = np.linalg.svd(changes.reshape(len(trials), -1), full_matrices=False).U[:, -1]
    found, generator = np.tensordot(weights, trials, 1), np.zeros((size, size))
    for left, right, momentum in blocks:
        u, _, vh = np.linalg.svd(found[np.ix_(left, right)])
        generator[np.ix_(left, right)] = momentum * u @ vh
    return generator - generator.T


def momentum_square(generator: Floats, rdm1: Floats, rdm2: Floats) -> float:
    """Return ``<Lz²>`` from the spin-summed density matrices of a state."""
    pairs = np.tensordot(np.tensordot(rdm2, generator), generator)
    return -float(pairs + np.vdot(generator @ generator, rdm1))


def determinant_momentum_square(generator: Floats, densities: Floats) -> float:
    """Return ``<Lz²> = Σ |(1 - D) A D|²`` from the α and β density matrices of a determinant."""
    return float(np.sum(((np.eye(len(generator)) - densities) @ generator @ densities) ** 2))
