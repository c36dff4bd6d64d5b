"""One- and two-electron integrals over real orbitals."""

from dataclasses import dataclass

import numpy as np
from qiskit_nature.second_q.operators import ElectronicIntegrals, PolynomialTensor, Tensor
from qiskit_nature.second_q.operators.symmetric_two_body import SymmetricTwoBodyIntegrals, unfold

from qiskit_pqe.arrays import Floats

_ASYMMETRY = 1e-9


@dataclass(frozen=True, eq=False)
class Integrals:
    """``H = constant + Σ h[σ][p,q] a†pσ aqσ + ½ Σ (pq|rs)[στ] a†pσ a†rτ asτ aqσ``.

    Attributes:
        one_body: The symmetric α and β matrices, each of shape ``(n, n)``.
        two_body: ``(αα|αα)``, ``(αα|ββ)`` and ``(ββ|ββ)`` in chemists' order, each of shape
            ``(n, n, n, n)`` and symmetric within each pair of indices.
        constant: Added to every energy.
    """

    one_body: tuple[Floats, Floats]
    two_body: tuple[Floats, Floats, Floats]
    constant: float = 0.0

    @classmethod
    def restricted(cls, one_body: Floats, two_body: Floats, constant: float = 0.0) -> "Integrals":
        """Use the same integrals for both spins."""
        return cls((one_body, one_body), (two_body, two_body, two_body), constant)

    @property
    def num_orbitals(self) -> int:
        """The number of spatial orbitals."""
        return len(self.one_body[0])

    @property
    def is_restricted(self) -> bool:
        """Whether both spins have exactly the same integrals."""
        return np.array_equal(*self.one_body) and all(
            np.array_equal(self.two_body[0], block) for block in self.two_body[1:]
        )


class DeterminantEnergy:
    """``<Φ|H|Φ> = constant + Σ h[p] n[p] + ½ Σ (J - K)[p,q] n[p] n[q]``, over spin orbitals.

    Occupations ``n`` have shape ``(..., 2, orbitals)``, α and then β.
    """

    def __init__(self, integrals: Integrals) -> None:
        aa, ab, bb = (np.einsum("ppqq->pq", tensor) for tensor in integrals.two_body)
        exchange_a, exchange_b = (np.einsum("pqqp->pq", t) for t in integrals.two_body[::2])
        self._pairs = np.block([[aa - exchange_a, ab], [ab.T, bb - exchange_b]])
        self._bare = np.einsum("spp->sp", np.array(integrals.one_body))
        self._constant = integrals.constant

    def levels(self, filled: Floats) -> Floats:
        """Return the diagonal of the Fock matrix, in the shape of the occupations."""
        field = filled.reshape(-1, len(self._pairs)) @ self._pairs
        return self._bare + field.reshape(filled.shape)

    def energies(self, filled: Floats) -> Floats:
        """Return the energy of each of many determinants."""
        doubled = np.einsum("...sp,...sp->...", self._bare + self.levels(filled), filled)
        return self._constant + doubled / 2

    def energy(self, filled: Floats) -> float:
        """Return the energy of one determinant."""
        return float(self.energies(filled))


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


def one_body_from_nature(integrals: ElectronicIntegrals, size: int) -> tuple[Floats, Floats]:
    """Return the part of the α and β matrices that has an expectation value in a real state."""
    beta = integrals.alpha if integrals.beta.is_empty() else integrals.beta
    first, second = (_dense(part, "+-", size).real for part in (integrals.alpha, beta))
    return (first + first.T) / 2, (second + second.T) / 2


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
