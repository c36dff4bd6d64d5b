"""Lattice fermions in the orbitals of their mean field, where a determinant is a good start."""

from qiskit_pqe.ansatz.encoding import plain_encoding
from qiskit_pqe.chemistry.mean_field import rotate, solve_mean_field
from qiskit_pqe.diagnostics import Diagnostic
from qiskit_pqe.exceptions import ConvergenceWarning
from qiskit_pqe.operators.fermionic import FermionSum
from qiskit_pqe.operators.integrals import Integrals
from qiskit_pqe.operators.mapping import map_fermionic, recover_integrals


class MeanFieldBasis:
    """A Hamiltonian whose modes are site 0 ↑, site 0 ↓, site 1 ↑, ..., as in Nature's models."""

    def __init__(self, operator: FermionSum, num_particles: tuple[int, int]) -> None:
        self._num_modes = operator.num_modes
        if self._num_modes % 2:
            raise ValueError(
                f"A lattice needs two spins on each site, got {self._num_modes} modes."
            )
        on_sites = self._integrals(operator, "The Hamiltonian")
        mean_field = solve_mean_field(on_sites, num_particles)
        if not mean_field.converged:
            message = "The mean field did not converge, so the reference may be a poor start."
            Diagnostic("scf_not_converged", message).warn(ConvergenceWarning, stacklevel=2)
        self.orbitals = mean_field.orbitals
        self.hamiltonian = rotate(on_sites, self.orbitals)

    def observable(self, operator: object, name: str) -> Integrals:
        """Return an operator on sites in the mean-field orbitals."""
        name = f"The auxiliary operator {name!r}"
        if not isinstance(operator, FermionSum):
            raise TypeError(
                f"{name} must be a FermionicOp on sites, got {type(operator).__name__}."
            )
        return rotate(self._integrals(operator, name), self.orbitals)

    def _integrals(self, operator: FermionSum, name: str) -> Integrals:
        # Mapped in its own order and read back as interleaved, the operator falls into spin blocks.
        encoding = plain_encoding("jordan-wigner", self._num_modes)
        mapped = map_fermionic(operator, encoding, name)
        if (integrals := recover_integrals(mapped, encoding.interleaved())) is None:
            raise ValueError(
                f"{name} is not made of real, spin-conserving hopping and density interactions, so "
                "it cannot be put in a mean-field basis. Map it and use PQE with a DUCC."
            )
        return integrals
