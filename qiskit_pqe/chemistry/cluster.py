"""MP2 and CCSD amplitudes of any determinant, as a starting point."""

import logging
from itertools import combinations, product
from typing import Literal

import numpy as np
from pyscf import gto, lib, scf
from pyscf.cc.gccsd import GCCSD, _PhysicistsERIs
from scipy.linalg import block_diag

from qiskit_pqe.ansatz.excitations import Excitation
from qiskit_pqe.arrays import Floats, Indices
from qiskit_pqe.chemistry.fock import diagonal_densities, fock_matrices
from qiskit_pqe.diagnostics import Diagnostic
from qiskit_pqe.operators.integrals import Integrals

_LOGGER = logging.getLogger(__name__)

_ZERO = 1e-6
#: The gap that CCSD's update is given when the true one would have it divide by almost nothing.
_SHIFTED_GAP = 0.5


def cluster_amplitudes(
    integrals: Integrals, reference: int, method: Literal["mp2", "ccsd"]
) -> dict[Excitation, float]:
    """Return the amplitudes of ``T = Σ t τ``, with ``τ = a†a a†b aj ai`` and ascending indices.

    MP2 takes the diagonal of the Fock matrix as orbital energies, and includes the singles that
    a determinant other than Hartree-Fock has. An amplitude with a zero denominator is left at
    zero, and a CCSD that does not converge gives way to MP2. Both are logged as warnings.

    Args:
        integrals: The Hamiltonian.
        reference: The determinant, with the α spin orbitals from the lowest bit, then the β ones.
        method: ``"mp2"`` or ``"ccsd"``.

    Returns:
        A finite amplitude for every spin-conserving single and double excitation.
    """
    size = integrals.num_orbitals
    if method not in ("mp2", "ccsd"):
        raise ValueError(f"The method must be 'mp2' or 'ccsd', got {method!r}.")
    if not 0 <= reference < 1 << 2 * size:
        raise ValueError(f"The reference {reference:#b} does not fit in {2 * size} spin orbitals.")
    filled = np.array([reference >> mode & 1 for mode in range(2 * size)], dtype=float)
    holes, particles = np.flatnonzero(filled), np.flatnonzero(1 - filled)
    if not set(holes // size) & set(particles // size):
        return {}
    fock = block_diag(*fock_matrices(integrals, diagonal_densities(filled.reshape(2, size))))
    gaps = fock.diagonal()[holes, None] - fock.diagonal()[particles]
    couplings = _antisymmetric(integrals, holes, holes, particles, particles)
    amplitudes = _divide(fock[np.ix_(holes, particles)], gaps), _divide(couplings, _pairs(gaps))
    if method == "ccsd":
        amplitudes = _ccsd(integrals, fock, holes, particles, amplitudes) or amplitudes

    found = {}
    for rank, tensor in enumerate(amplitudes, start=1):
        sources, targets = (_subsets(modes, rank, size) for modes in (holes, particles))
        for (i, source, spin), (a, target, new_spin) in product(sources, targets):
            if spin == new_spin:
                found[source, target] = float(tensor[i + a])
    return found


def _subsets(
    modes: Indices, rank: int, size: int
) -> list[tuple[tuple[int, ...], tuple[int, ...], int]]:
    """List each choice of ``rank`` modes: their positions, their numbers and how many are β."""
    numbers = modes.tolist()
    return [
        (chosen, tuple(numbers[k] for k in chosen), sum(numbers[k] >= size for k in chosen))
        for chosen in combinations(range(len(numbers)), rank)
    ]


def _pairs(gaps: Floats) -> Floats:
    """Return the denominators ``[i, j, a, b]`` of doubles from those ``[i, a]`` of singles."""
    return gaps[:, None, :, None] + gaps[None, :, None, :]


def _divide(couplings: Floats, gaps: Floats) -> Floats:
    singular = np.abs(gaps) < _ZERO
    if np.any(np.abs(couplings[singular]) > _ZERO):
        text = "Some MP2 denominators are zero; those amplitudes start at zero."
        _LOGGER.warning("%s", Diagnostic("zero_mp2_denominators", text))
    return np.divide(couplings, gaps, out=np.zeros(gaps.shape), where=~singular)


def _antisymmetric(integrals: Integrals, p: Indices, q: Indices, r: Indices, s: Indices) -> Floats:
    """Return ``<pq||rs> = (pr|qs) - (ps|qr)`` over four lists of spin orbitals."""
    size, (aa, ab, bb) = integrals.num_orbitals, integrals.two_body
    tensors = {(0, 0): aa, (0, 1): ab, (1, 0): ab.transpose(2, 3, 0, 1), (1, 1): bb}

    def chemist(*axes: Indices) -> Floats:
        block = np.zeros([len(axis) for axis in axes])
        for (left, right), tensor in tensors.items():
            kept = [axis // size == (left if k < 2 else right) for k, axis in enumerate(axes)]
            orbitals = [axis[mask] % size for axis, mask in zip(axes, kept, strict=True)]
            block[np.ix_(*kept)] = tensor[np.ix_(*orbitals)]
        return block

    return chemist(p, r, q, s).transpose(0, 2, 1, 3) - chemist(p, s, q, r).transpose(0, 2, 3, 1)


def _ccsd(
    integrals: Integrals,
    fock: Floats,
    holes: Indices,
    particles: Indices,
    start: tuple[Floats, Floats],
) -> tuple[Floats, Floats] | None:
    """Solve in spin orbitals, the one form of PySCF's CCSD that takes every determinant."""
    order, spaces = np.concatenate([holes, particles]), {"o": holes, "v": particles}
    blocks = _PhysicistsERIs()  # PySCF has no public way to take spin-dependent integrals
    blocks.fock = fock[np.ix_(order, order)]
    for name in ("oooo", "ooov", "oovv", "ovov", "ovvo", "ovvv", "vvvv"):
        setattr(blocks, name, _antisymmetric(integrals, *(spaces[letter] for letter in name)))
    virtual = np.arange(len(order)) >= len(holes)
    levels = fock.diagonal()[order]
    gaps = levels[virtual] - levels[~virtual, None]
    # Orbital energies only scale the update, so shifting them leaves the solutions as they are.
    attempts = [
        (levels + virtual * (_SHIFTED_GAP + max(0, -gaps.min())), (0 * start[0], 0 * start[1]))
    ]
    if min(np.abs(gaps).min(), np.abs(_pairs(gaps)).min()) > _ZERO:
        attempts.insert(0, (levels, start))
    for blocks.mo_energy, guess in attempts:
        solver = GCCSD(scf.ghf.GHF(gto.M(verbose=0)), None, np.eye(len(order)), 1.0 - virtual)
        solver.conv_tol, solver.conv_tol_normt, solver.max_cycle = 1e-10, 1e-7, 100
        solver.incore_complete = True
        solver.get_e_hf = lambda *_, **__: 0.0  # there is no SCF behind these integrals
        try:
            with np.errstate(over="raise", invalid="raise"), lib.with_omp_threads(1):
                _, singles, doubles = solver.kernel(*guess, eris=blocks)
        except (FloatingPointError, ValueError):  # a diverging run overflows, or breaks DIIS
            continue
        if solver.converged:
            return singles, doubles
    text = "CCSD did not converge; starting from MP2 amplitudes instead."
    _LOGGER.warning("%s", Diagnostic("ccsd_not_converged", text))
    return None
