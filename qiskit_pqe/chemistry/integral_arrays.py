"""Integrals as arrays in the conventions of PySCF's FCI, whatever symmetry they have."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from pyscf import ao2mo

from qiskit_pqe.ansatz.bits import MAX_MODES
from qiskit_pqe.arrays import Floats
from qiskit_pqe.chemistry.problem import FROZEN, Problem
from qiskit_pqe.operators.fermionic import FermionSum, Ladder
from qiskit_pqe.operators.integrals import Integrals

#: Hartree. Integrals that miss a symmetry by less than this are taken to owe that to rounding.
_ROUNDING = 1e-7
#: The spins of the two electrons in each block of two-electron integrals.
_SPINS = ((0, 0), (0, 1), (1, 1))


def check_size(size: int) -> None:
    """Refuse more orbitals than the bits of a determinant hold."""
    if 2 * size > MAX_MODES:
        raise ValueError(
            f"At most {MAX_MODES // 2} orbitals are supported, got {size}. Choose an active space "
            "with mcscf.CASCI(mean_field, orbitals, electrons)."
        )


def read_integrals(
    one_body: ArrayLike, two_body: ArrayLike | Sequence[ArrayLike], constant: float
) -> Integrals:
    """Unpack one set of integrals, or one for each spin and for each pair of spins.

    Those of a model need not have ``(pq|rs) = (qp|rs)``, which solvers assume of ``Integrals``.
    Pass the result through :func:`bare_problem` before solving it.

    Raises:
        ValueError: The shapes do not fit, or the Hamiltonian is not real and Hermitian.
    """
    h = _real(one_body)
    size = len(h[0]) if h.ndim > 1 else 0
    if not size or h.shape not in ((size, size), (2, size, size)):
        raise ValueError(
            f"The one-electron integrals must have the shape (n, n) or (2, n, n), got {h.shape}."
        )
    check_size(size)
    h = _hermitian(h, h.mT)
    if h.ndim == 2:
        return Integrals.restricted(h, _unpack(two_body, size, same_spin=True), float(constant))
    if not isinstance(two_body, Sequence | np.ndarray) or len(two_body) != len(_SPINS):
        raise ValueError(
            "One-electron integrals for each spin need three sets of two-electron integrals: "
            "(αα|αα), (αα|ββ) and (ββ|ββ)."
        )
    aa, ab, bb = (
        _unpack(block, size, same_spin=left == right)
        for block, (left, right) in zip(two_body, _SPINS, strict=True)
    )
    return Integrals((h[0], h[1]), (aa, ab, bb), float(constant))


def bare_problem(integrals: Integrals, electrons: tuple[int, int]) -> Problem:
    """Wrap what :func:`read_integrals` returns as a problem with no property to measure."""
    eightfold = all(map(is_eightfold, integrals.two_body))
    return Problem(
        operator=integrals.without_constant() if eightfold else _ladders(integrals),
        num_orbitals=integrals.num_orbitals,
        num_particles=electrons,
        constants={FROZEN: integrals.constant} if integrals.constant else {},
        new_orbitals="if_mixed",
    )


def is_eightfold(tensor: Floats) -> bool:
    """Tell whether Hermitian integrals also have ``(pq|rs) = (qp|rs)``, as real orbitals give."""
    return bool(np.abs(tensor - tensor.swapaxes(0, 1)).max() < _ROUNDING)


def nearest_integrals(problem: Problem) -> Integrals:
    """Return a molecule's integrals, or for a more general Hamiltonian a part of that form.

    That part keeps the real terms ``a†a`` and ``a†a†aa``, averaged over the symmetries of
    real orbitals. It serves to choose orbitals and a reference, and never gives an energy.
    """
    if isinstance(problem.operator, Integrals):
        return problem.operator
    assert isinstance(problem.operator, FermionSum)
    size = problem.num_orbitals
    h, eri = np.zeros((2, size, 2, size)), np.zeros((2, size) * 4)
    for ladders, coefficient in problem.operator.terms:
        match [(action, divmod(mode, size)) for action, mode in ladders]:
            case [("+", p), ("-", q)]:
                h[p + q] += np.real(coefficient)
            case [("+", p), ("+", r), ("-", s), ("-", q)]:
                eri[p + q + r + s] += np.real(coefficient)
                eri[r + s + p + q] += np.real(coefficient)
    blocks = [eri[left, :, left, :, right, :, right] for left, right in _SPINS]
    blocks = [block + block.swapaxes(0, 1) for block in blocks]
    aa, ab, bb = ((block + block.swapaxes(2, 3)) / 4 for block in blocks)
    integrals = Integrals((h[0, :, 0], h[1, :, 1]), (aa, ab, bb))
    return replace(integrals, two_body=(ab,) * 3) if _is_spin_free(integrals) else integrals


def _is_spin_free(integrals: Integrals) -> bool:
    aa, ab, bb = integrals.two_body
    return np.array_equal(*integrals.one_body) and np.allclose(aa, ab) and np.allclose(bb, ab)


def _real(values: ArrayLike) -> Floats:
    array = np.real_if_close(np.asarray(values))
    if np.iscomplexobj(array):
        raise ValueError("The integrals are complex, and PQE's amplitudes are real.")
    if array.dtype.kind not in "iuf" or not np.isfinite(array).all():
        raise ValueError("The integrals must be finite numbers.")
    return np.ascontiguousarray(array, dtype=float)


def _hermitian(tensor: Floats, adjoint: Floats) -> Floats:
    if np.abs(tensor - adjoint).max() > _ROUNDING:
        raise ValueError(
            "The integrals lack the symmetry h[p,q] = h[q,p] and (pq|rs) = (qp|sr), so the "
            "Hamiltonian is not Hermitian, as PQE needs it to be. Give every element, in "
            "chemists' order."
        )
    return (tensor + adjoint) / 2


def _unpack(two_body: object, size: int, *, same_spin: bool) -> Floats:
    """Return ``(pq|rs)`` with shape ``(n, n, n, n)``, from any of PySCF's packed forms."""
    given, pairs = _real(two_body), size * (size + 1) // 2  # type: ignore[arg-type]
    if given.size not in (size**4, pairs**2, pairs * (pairs + 1) // 2):
        raise ValueError(
            f"The two-electron integrals of {size} orbitals must have the shape {(size,) * 4}, "
            f"or be packed as PySCF's ao2mo packs them, got {given.shape}."
        )
    tensor = ao2mo.restore(1, given, size)
    if same_spin:  # Exchanging the two electrons leaves the operator as it is.
        exchanged = tensor.transpose(2, 3, 0, 1)
        if is_eightfold(tensor) and np.abs(tensor - exchanged).max() < _ROUNDING:
            return ao2mo.restore(1, ao2mo.restore(8, tensor, size), size)
        tensor = (tensor + exchanged) / 2
    tensor = _hermitian(tensor, tensor.transpose(1, 0, 3, 2))
    return (tensor + tensor.swapaxes(0, 1)) / 2 if is_eightfold(tensor) else tensor


def _ladders(integrals: Integrals) -> FermionSum:
    """Write out ``Σ h[p,q] a†p aq + ½ Σ (pq|rs) a†p a†r as aq``, assuming no symmetry."""
    size = integrals.num_orbitals
    terms: list[tuple[list[Ladder], complex]] = []
    for spin, h in enumerate(integrals.one_body):
        for p, q in np.argwhere(h).tolist():
            terms.append(([("+", p + spin * size), ("-", q + spin * size)], h[p, q]))
    for (left, right), block in zip(_SPINS, integrals.two_body, strict=True):
        modes = np.argwhere(block) + size * np.array([left, left, right, right])
        values = block[block != 0] / (2 if left == right else 1)
        for (p, q, r, s), value in zip(modes.tolist(), values.tolist(), strict=True):
            terms.append(([("+", p), ("+", r), ("-", s), ("-", q)], value))
    return FermionSum(2 * size, terms)
