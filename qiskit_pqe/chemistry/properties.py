"""The observables that come with a molecule, under the names that Qiskit Nature gives them."""

from collections.abc import Mapping

import numpy as np
from pyscf import gto

from qiskit_pqe.arrays import Floats
from qiskit_pqe.chemistry.problem import MeanField
from qiskit_pqe.operators.observables import OneBody

#: The components of ``Σ r`` over the active electrons, in atomic units.
DIPOLES = ("XDipole", "YDipole", "ZDipole")
#: One debye in atomic units, to the digits that Qiskit Nature uses.
DEBYE = 0.393430307


def electron_counts(size: int) -> dict[str, object]:
    """Return ``N = Nα + Nβ`` and ``Sz = (Nα - Nβ) / 2`` over ``size`` spatial orbitals."""
    identity = np.eye(size)
    return {
        "ParticleNumber": OneBody((identity, identity)),
        "Magnetization": OneBody((identity / 2, -identity / 2)),
    }


def dipole_operators(molecule: gto.Mole, alpha: Floats, beta: Floats) -> dict[str, object]:
    """Return ``Σ r`` over the electrons in some orbitals, which are columns over atomic ones."""
    positions = molecule.intor_symmetric("int1e_r")
    return {
        name: OneBody.symmetric(alpha.T @ r @ alpha, beta.T @ r @ beta)
        for name, r in zip(DIPOLES, positions, strict=True)
    }


def dipole_constants(molecule: gto.Mole, frozen_density: Floats) -> tuple[Floats, Floats | None]:
    """Return ``Σ Z R`` of the nuclei, and ``<Σ r>`` of the frozen electrons if there are any."""
    nuclear = molecule.atom_charges() @ molecule.atom_coords()
    if not np.any(frozen_density):
        return nuclear, None
    return nuclear, np.tensordot(molecule.intor_symmetric("int1e_r"), frozen_density)


def dipole_moment(mean_field: MeanField, values: Mapping[str, float]) -> Floats | None:
    """Return ``μ = Σ Z R - <Σ r>`` in debye, given the values of the ``DIPOLES``, or None."""
    if mean_field.nuclear_dipole is None or not all(name in values for name in DIPOLES):
        return None
    electronic = np.array([values[name] for name in DIPOLES], float)
    if mean_field.frozen_dipole is not None:
        electronic += mean_field.frozen_dipole
    return (mean_field.nuclear_dipole - electronic) / DEBYE
