"""From the integrals of Qiskit Nature to our own and back."""

from collections.abc import Mapping

import numpy as np
from qiskit_nature.second_q.hamiltonians import ElectronicEnergy
from qiskit_nature.second_q.operators import ElectronicIntegrals, PolynomialTensor, Tensor
from qiskit_nature.second_q.operators.symmetric_two_body import (
    S1Integrals,
    SymmetricTwoBodyIntegrals,
    unfold,
)

from qiskit_pqe.operators.integrals import Integrals
from qiskit_pqe.operators.observables import OneBody

#: Hartree. Integrals that miss the symmetries of real orbitals by less than this are rounded.
_ASYMMETRY = 1e-9


def from_nature(integrals: ElectronicIntegrals) -> Integrals | None:
    """Convert Nature's integrals; None if they are not those of real orbitals."""
    parts = (integrals.alpha, integrals.beta, integrals.beta_alpha)
    if any(key not in ("+-", "++--") for part in parts for key in part):
        return None
    size = integrals.register_length or 0
    h_a, eri_aa = _dense(parts[0], "+-", size), _dense(parts[0], "++--", size)
    h_b, eri_ab, eri_bb = h_a, eri_aa, eri_aa
    if not (parts[1].is_empty() and parts[2].is_empty()):
        if "++--" in parts[0] and not ("++--" in parts[1] and "++--" in parts[2]):
            return None
        h_b, eri_bb = _dense(parts[1], "+-", size), _dense(parts[1], "++--", size)
        eri_ab = _dense(parts[2], "++--", size).transpose(2, 3, 0, 1)
    differences = [h_a - h_a.T, h_b - h_b.T]
    differences += [eri - eri.transpose(2, 3, 0, 1) for eri in (eri_aa, eri_bb)]
    differences += [
        eri - eri.swapaxes(k, k + 1) for eri in (eri_aa, eri_ab, eri_bb) for k in (0, 2)
    ]
    blocks = (h_a, h_b, eri_aa, eri_ab, eri_bb)
    differences += [block.imag for block in blocks if np.iscomplexobj(block)]
    if not all(np.abs(difference).max() <= _ASYMMETRY for difference in differences):
        return None
    real = [np.ascontiguousarray(block.real, dtype=float) for block in blocks]
    return Integrals((real[0], real[1]), (real[2], real[3], real[4]))


def one_body_from_nature(integrals: ElectronicIntegrals, size: int) -> OneBody:
    """Return the part of the α and β matrices that has an expectation value in a real state."""
    beta = integrals.alpha if integrals.beta.is_empty() else integrals.beta
    first, second = (_dense(part, "+-", size).real for part in (integrals.alpha, beta))
    return OneBody.symmetric(first, second)


def to_nature_energy(integrals: Integrals, constants: Mapping[str, float]) -> ElectronicEnergy:
    """Return Nature's Hamiltonian of some integrals and of the constant energies beside them."""
    (h_a, h_b), (aa, ab, bb) = integrals.one_body, integrals.two_body
    beta = (h_b, S1Integrals(bb), S1Integrals(ab.transpose(2, 3, 0, 1)))
    energy = ElectronicEnergy.from_raw_integrals(
        h_a, S1Integrals(aa), *(() if integrals.is_restricted else beta), validate=False
    )
    energy.constants.update(constants)
    return energy


def _dense(part: PolynomialTensor, key: str, size: int) -> np.ndarray:
    """Return one tensor as a dense array, in chemists' order if it has four indices."""
    if key not in part:
        return np.zeros((size,) * len(key))
    tensor = part[key]
    if isinstance(tensor, SymmetricTwoBodyIntegrals):
        return np.asarray(unfold(tensor, validate=False).to_dense().array)
    tensor = tensor if isinstance(tensor, Tensor) else Tensor(tensor)
    # The template says which axis each ladder operator takes its index from.
    labels = tensor.label_template.format(*key).format(*range(len(key))).split()
    axes = [int(label[2:]) for label in labels]
    order = axes if len(key) == 2 else [axes[0], axes[3], axes[1], axes[2]]
    return np.asarray(tensor.to_dense().array).transpose(order)
