"""Lattice fermions in the orbitals of their mean field, where a determinant is a good start."""

import warnings

from qiskit_nature.second_q.mappers import InterleavedQubitMapper, JordanWignerMapper
from qiskit_nature.second_q.operators import FermionicOp

from qiskit_pqe.ansatz.encoding import Encoding, encoding_of
from qiskit_pqe.chemistry.mean_field import rotate, solve_mean_field
from qiskit_pqe.exceptions import ConvergenceWarning
from qiskit_pqe.operators.integrals import Integrals
from qiskit_pqe.operators.mapping import map_fermionic, map_integrals, recover_integrals
from qiskit_pqe.operators.pauli import PauliSum


class MeanFieldBasis:
    """A Hamiltonian whose modes are site 0 ↑, site 0 ↓, site 1 ↑, ..., as in Nature's models."""

    def __init__(self, operator: FermionicOp, num_particles: tuple[int, int]) -> None:
        self._num_modes = operator.register_length
        if self._num_modes % 2:
            raise ValueError(
                f"A lattice needs two spins on each site, got {self._num_modes} modes."
            )
        on_sites = self._integrals(operator, "The Hamiltonian")
        mean_field = solve_mean_field(on_sites, num_particles)
        if not mean_field.converged:
            message = "The mean field did not converge, so the reference may be a poor start."
            warnings.warn(message, ConvergenceWarning, stacklevel=2)
        self.orbitals = mean_field.orbitals
        self.hamiltonian = rotate(on_sites, self.orbitals)

    def observable(self, operator: object, encoding: Encoding, name: str) -> PauliSum:
        """Map an operator on sites to the qubits of the mean-field orbitals."""
        name = f"The auxiliary operator {name!r}"
        if not isinstance(operator, FermionicOp):
            raise TypeError(
                f"{name} must be a FermionicOp on sites, got {type(operator).__name__}."
            )
        return map_integrals(rotate(self._integrals(operator, name), self.orbitals), encoding)

    def _integrals(self, operator: FermionicOp, name: str) -> Integrals:
        # Mapped in its own order and read back as interleaved, the operator falls into spin blocks.
        mapper = JordanWignerMapper()
        mapped = map_fermionic(operator, encoding_of(mapper, self._num_modes), name)
        interleaved = encoding_of(InterleavedQubitMapper(mapper), self._num_modes)
        if (integrals := recover_integrals(mapped, interleaved)) is None:
            raise ValueError(
                f"{name} is not made of real, spin-conserving hopping and density interactions, so "
                "it cannot be put in a mean-field basis. Map it and use PQE with a DUCC."
            )
        return integrals
