"""One- and two-electron integrals over real orbitals."""

from dataclasses import dataclass

import numpy as np

from qiskit_pqe.arrays import Floats


@dataclass(frozen=True, eq=False)
class Integrals:
    """An electronic Hamiltonian over ``n`` real, orthonormal orbitals, usually in hartree.

    ``H = constant + Σ h[σ][p,q] a†pσ aqσ + ½ Σ (pq|rs)[στ] a†pσ a†rτ asτ aqσ``

    Attributes:
        one_body: The symmetric α and β matrices ``h``, each of shape ``(n, n)``.
        two_body: ``(αα|αα)``, ``(αα|ββ)`` and ``(ββ|ββ)`` in chemists' order, each of shape
            ``(n, n, n, n)`` and symmetric within each pair of indices.
        constant: A number that is added to every energy.
    """

    one_body: tuple[Floats, Floats]
    two_body: tuple[Floats, Floats, Floats]
    constant: float = 0.0

    @classmethod
    def restricted(cls, one_body: Floats, two_body: Floats, constant: float = 0.0) -> "Integrals":
        """Use the same integrals for both spins."""
        return cls((one_body, one_body), (two_body, two_body, two_body), constant)

    def without_constant(self) -> "Integrals":
        """Return the operator part alone, in contiguous arrays that equal spins share."""
        h_a, h_b, aa, ab, bb = map(np.ascontiguousarray, self.one_body + self.two_body)
        if self.is_restricted:
            return Integrals.restricted(h_a, aa)
        return Integrals((h_a, h_b), (aa, ab, bb))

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
    """The energies of determinants, by the Slater-Condon rule for a diagonal element.

    ``<Φ|H|Φ> = constant + Σ h[p,p] n[p] + ½ Σ (J - K)[p,q] n[p] n[q]``, over spin orbitals, where
    ``J[p,q] = (pp|qq)``, and ``K[p,q] = (pq|qp)`` for equal spins and 0 otherwise. The occupations
    ``n`` have the shape ``(..., 2, num_orbitals)``, with α before β.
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
