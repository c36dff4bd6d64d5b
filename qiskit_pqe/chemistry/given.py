"""From integrals over someone else's orbitals to a problem with a good reference."""

import logging
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from qiskit_pqe.arrays import Floats, Indices
from qiskit_pqe.chemistry.active_problem import OrbitalSet, build_problem
from qiskit_pqe.chemistry.active_space import ActiveSpace, freeze_orbitals
from qiskit_pqe.chemistry.determinant import find_determinant, is_canonical, order_orbitals
from qiskit_pqe.chemistry.fock import first_occupations, potential
from qiskit_pqe.chemistry.mean_field import rotate, solve_mean_field
from qiskit_pqe.chemistry.problem import Problem
from qiskit_pqe.chemistry.system import System
from qiskit_pqe.diagnostics import Diagnostic, Remedy
from qiskit_pqe.exceptions import ConvergenceWarning
from qiskit_pqe.operators.integrals import Integrals

_LOGGER = logging.getLogger(__name__)

#: The weight in other irreps up to which a mean-field orbital keeps a label.
_IMPURITY = 1e-8
#: How close two eigenvalues must be, relative to the largest, to be a pair of spins.
_PAIRED = 1e-7


@dataclass(frozen=True, eq=False)
class GivenOrbitals:
    """Integrals with their orbitals put in order.

    Attributes:
        integrals: Over all orbitals, with the core energy as their constant.
        coefficients: The α and β orbitals of ``orbitals``, as columns over the given ones.
        order: Where each α and β orbital of ``orbitals`` lies in the integrals.
        orbitals: The orbitals, the occupied ones first.
        replaced: Whether they are those of a mean field, in place of the given ones.
        upset: Whether the given orbitals may have been made for another active space than this.
    """

    integrals: Integrals
    coefficients: Floats
    order: Indices
    orbitals: OrbitalSet
    replaced: bool
    upset: bool

    @classmethod
    def arrange(
        cls,
        integrals: Integrals,
        irreps: Indices | None,
        space: ActiveSpace,
        system: System,
        keep_orbitals: bool,
    ) -> "GivenOrbitals":
        """Find the Hartree-Fock determinant among the orbitals, or else solve for one.

        Args:
            integrals: The Hamiltonian.
            irreps: The α and β irreps of its orbitals, of shape ``(2, n)``, or None.
            space: The active space, which also fixes the numbers of electrons.
            system: What is known of the integrals.
            keep_orbitals: Whether to keep the orbitals in any case, and to leave them in their
                order but for bringing the occupied ones to the front.
        """
        size, frozen = integrals.num_orbitals, len(space.frozen)
        electrons = space.num_particles[0] + frozen, space.num_particles[1] + frozen
        filled, is_hartree_fock = find_determinant(integrals, electrons)
        order, levels = order_orbitals(integrals, filled, by_energy=not keep_orbitals)
        replaced, basis = False, np.array([np.eye(size)] * 2)
        if not (is_hartree_fock or keep_orbitals):
            alpha, beta = (np.eye(size)[:, columns] for columns in order)
            mean_field = solve_mean_field(integrals, electrons, guess=(alpha, beta))
            labels = (
                None if irreps is None else carried_irreps(irreps, np.array(mean_field.orbitals))
            )
            # An irrep can be asked only of orbitals that have the symmetry.
            if replaced := labels is not None or system.irrep is None:
                if not mean_field.converged:
                    message = "Hartree-Fock did not converge, so the reference may be poor."
                    Diagnostic("scf_not_converged", message).warn(ConvergenceWarning, stacklevel=4)
                integrals, irreps = rotate(integrals, mean_field.orbitals), labels
                basis = np.array(mean_field.orbitals)
                order, levels = order_orbitals(integrals, first_occupations(size, electrons))
        if replaced:
            origin, upset = "Hartree-Fock, in place of the file's", len(space.active) < size
        else:
            listed = order_orbitals(integrals, filled, by_energy=False)[0]
            moved = {*order[0, space.active]} != {*listed[0, space.active]}
            upset = moved and not is_canonical(integrals, filled)
            origin = "the file's" + (", reordered" if np.any(order != np.arange(size)) else "")
        _LOGGER.info("The orbitals are %s: α %s, β %s.", origin, *(order + 1))
        irreps = None if irreps is None else np.take_along_axis(irreps, order, axis=1)
        orbitals = OrbitalSet(levels, irreps, space, replace(system, orbitals=origin))
        coefficients = np.take_along_axis(basis, order[:, None], axis=2)
        return cls(integrals, coefficients, order, orbitals, replaced, upset)

    def problem(self) -> Problem:
        """Return the problem of the active orbitals."""
        integrals, space = self.integrals, self.orbitals.space
        if self.upset:
            change = "replaced by those" if self.replaced else "sorted by energy"
            text = (
                "The file's orbitals are not canonical Hartree-Fock orbitals, and were "
                f"{change} before the active space was cut."
            )
            action = "to cut it from them as they are, as for CASSCF or natural orbitals, pass {}"
            remedy = Remedy(action, "keep_orbitals", True)
            _LOGGER.warning("%s", Diagnostic("orbitals_changed", text, (remedy,)))
        columns = np.eye(integrals.num_orbitals)[self.order].mT
        (h_a, h_b), constant = freeze_orbitals(
            np.array(integrals.one_body),
            partial(potential, integrals),
            columns[:, :, space.frozen],
            columns[:, :, space.active],
        )
        (aa, ab, bb), (a, b) = integrals.two_body, self.order[:, space.active]
        if integrals.is_restricted:
            active = Integrals.restricted(h_a, aa[np.ix_(a, a, a, a)], constant)
        else:
            two_body = aa[np.ix_(a, a, a, a)], ab[np.ix_(a, a, b, b)], bb[np.ix_(b, b, b, b)]
            active = Integrals((h_a, h_b), two_body, constant)
        return build_problem(active, self.orbitals, integrals.constant)

    def listing(self) -> tuple[OrbitalSet, list[str]]:
        """Return all the orbitals, and which of the given ones each is."""
        names = [f"the file's orbital {position + 1}" for position in self.order[0]]
        return self.orbitals, [""] * len(names) if self.replaced else names


def are_spin_orbitals(integrals: Integrals) -> bool:
    """Whether integrals that pass for spatial are over spin orbitals, however these mix spins.

    A Coulomb field does not see spin, so over spin orbitals all its eigenvalues come in pairs.
    Over spatial orbitals, that of a random density has no such symmetry.
    """
    size = integrals.num_orbitals
    if size % 2 or not integrals.is_restricted:
        return False
    density = np.random.default_rng(0).normal(size=(size, size))
    values = np.linalg.eigvalsh(np.tensordot(integrals.two_body[0], density))
    return bool(np.abs(values[::2] - values[1::2]).max() < _PAIRED * np.abs(values).max())


def carried_irreps(irreps: Indices, orbitals: Floats) -> Indices | None:
    """Return the irreps of new α and β orbitals, or None if any is a mixture."""
    labels = np.take_along_axis(irreps, np.abs(orbitals).argmax(axis=1), axis=1)
    foreign = np.sum(orbitals**2, axis=1, where=irreps[:, :, None] != labels[:, None])
    return labels if foreign.max() < _IMPURITY else None
