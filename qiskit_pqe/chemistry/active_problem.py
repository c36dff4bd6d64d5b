"""From the integrals over an active space to its problem."""

import logging
from dataclasses import dataclass, replace

import numpy as np

from qiskit_pqe.arrays import Floats, Indices
from qiskit_pqe.chemistry.active_space import ActiveSpace
from qiskit_pqe.chemistry.fock import first_occupations
from qiskit_pqe.chemistry.problem import FROZEN, NUCLEAR, MeanField, Problem
from qiskit_pqe.chemistry.properties import electron_counts
from qiskit_pqe.chemistry.system import System
from qiskit_pqe.ci.low_determinants import lowest_of_irrep
from qiskit_pqe.diagnostics import Diagnostic, Remedy
from qiskit_pqe.operators.integrals import DeterminantEnergy, Integrals
from qiskit_pqe.operators.observables import SpinSquare

_LOGGER = logging.getLogger(__name__)

#: Levels closer than this, in hartree, are degenerate but for rounded coordinates.
_SPLIT = 1e-4


@dataclass(frozen=True, eq=False)
class OrbitalSet:
    """All the orbitals of a system, the occupied ones first, and the choice of active ones.

    Attributes:
        levels: The α and β orbital energies, of shape ``(2, n)``.
        irreps: The α and β irreps in the same shape, numbered as in ``system``, or None.
        space: The active space.
        system: What is known apart from the active space.
    """

    levels: Floats
    irreps: Indices | None
    space: ActiveSpace
    system: System


def find_irrep(name: str | int, names: tuple[str, ...]) -> str:
    """Return an irrep as ``names`` spells it, or refuse it."""
    spelled = str(name).strip().lower().replace("''", '"')
    for known in names:
        if known.lower() == spelled:
            return known
    raise ValueError(f"There is no irrep {name!r} here. Choose from: {', '.join(names)}.")


def build_problem(active: Integrals, orbitals: OrbitalSet, nuclear_repulsion: float) -> Problem:
    """Return the problem whose Hartree-Fock determinant fills the first orbitals.

    Args:
        active: The integrals over active orbitals. Their constant is the frozen orbitals' energy.
        orbitals: The orbitals that they were chosen from.
        nuclear_repulsion: The rest of the constant energy.
    """
    space, levels = orbitals.space, orbitals.levels
    size, properties = active.num_orbitals, electron_counts(active.num_orbitals)
    if active.is_restricted:  # otherwise S² needs the overlap of α and β orbitals, which is unknown
        properties["AngularMomentum"] = SpinSquare(None)
    energy = DeterminantEnergy(active).energy(first_occupations(size, space.num_particles))
    problem = Problem(
        operator=active.without_constant(),
        num_orbitals=size,
        num_particles=space.num_particles,
        constants={NUCLEAR: nuclear_repulsion}
        | ({FROZEN: active.constant} if space.frozen else {}),
        properties=properties,
        system=_describe(active, orbitals),
        mean_field=MeanField(energy=energy + nuclear_repulsion, levels=levels[:, space.active]),
    )
    others = np.delete(levels, space.active, axis=1)
    if np.abs(levels[:, space.active, None] - others[:, None]).min(initial=np.inf) < _SPLIT:
        text = "The active space takes only some of a set of degenerate orbitals."
        _LOGGER.warning("%s", Diagnostic("split_degenerate_orbitals", text))
    return problem


def _describe(active: Integrals, orbitals: OrbitalSet) -> System:
    """Add the active space to the description, and the reference of the irrep asked for."""
    space = orbitals.space
    system = replace(
        orbitals.system, num_frozen=len(space.frozen), active_orbitals=tuple(space.active)
    )
    if orbitals.irreps is None:
        return system
    irreps = orbitals.irreps[:, space.active]
    system = replace(system, mode_irreps=tuple(irreps.ravel().tolist()))
    if system.irrep_id is None:
        return system
    occupied = lowest_of_irrep(active, space.num_particles, irreps, system.irrep_id)
    if occupied is None:
        names = ", ".join(system.irrep_names[irrep] for irrep in irreps[0])
        text = (
            f"No state of {space.num_particles} α and β electrons has the irrep {system.irrep}: "
            f"the active orbitals are {names}."
        )
        remedies = Remedy("choose another with {}", "irrep"), Remedy("other orbitals")
        raise Diagnostic("no_state_of_irrep", text, remedies).error(ValueError)
    return replace(system, occupied=occupied)
