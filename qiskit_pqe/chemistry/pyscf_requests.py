"""Which states PySCF's active-space solvers are set to find."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from pyscf import gto, scf, symm
from pyscf.fci import (
    addons,
    direct_spin0,
    direct_spin0_symm,
    direct_spin1,
    direct_spin1_symm,
    selected_ci_spin0,
    selected_ci_spin0_symm,
)
from pyscf.lib.exceptions import PointGroupSymmetryError
from pyscf.mcscf import casci_symm
from pyscf.mcscf.addons import StateAverageFCISolver, StateSpecificFCISolver
from pyscf.mcscf.casci import CASBase
from pyscf.symm.basis import linearmole_irrep2momentum

from qiskit_pqe.chemistry.determinant import choose_reference
from qiskit_pqe.chemistry.fock import first_orbitals
from qiskit_pqe.chemistry.integral_arrays import nearest_integrals
from qiskit_pqe.chemistry.problem import Problem
from qiskit_pqe.chemistry.symmetry import ABELIAN, MAX_IRREPS, has_irreps
from qiskit_pqe.chemistry.system import Occupied, Request, System
from qiskit_pqe.diagnostics import Diagnostic, Remedy
from qiskit_pqe.exceptions import ConvergenceWarning
from qiskit_pqe.operators.integrals import Integrals

#: PySCF numbers the irreps of atoms and linear molecules so that the last digit is that in D2h or
#: C2v.
_ABELIAN_DIGIT = 10
#: Hartree. A forbidden integral may be this large, to allow for the grid of a solvent's cavity.
_BROKEN_SYMMETRY = 1e-3
_LINEAR = ("Dooh", "Coov")
_SINGLET_SOLVERS = (
    direct_spin0.FCISolver,
    direct_spin0_symm.FCISolver,
    selected_ci_spin0.SelectedCI,
    selected_ci_spin0_symm.SelectedCI,
)
_NO_IRREPS = "wfnsym needs orbitals with irreps. Build the molecule with symmetry=True."


def request_of(
    solver: Any,
    electrons: int | Sequence[int],
    nroots: int,
    orbsym: Sequence[int] | None,
    wfnsym: int | str | None,
    molecule: gto.Mole | None,
) -> Request:
    """Read the spin, the irrep and the roots from an ``fcisolver``.

    Args:
        solver: Any object with the attributes of PySCF's FCI solvers.
        electrons: The active electrons, as a total or as α and β.
        nroots: How many states.
        orbsym: The irreps of the active orbitals, if the solver is to use symmetry.
        wfnsym: The irrep of the states. None is that of the open shells, as for PySCF.
        molecule: What tells the point group, if anything does.

    Raises:
        ValueError: The settings contradict one another.
    """
    alpha, beta = _electrons(electrons, getattr(solver, "spin", None))
    lowest = abs(alpha - beta) / 2
    spin_sq = 0.0 if isinstance(solver, _SINGLET_SOLVERS) else None
    if isinstance(solver, addons.SpinPenaltyFCISolver) and solver.ss_penalty:
        spin_sq = lowest * (lowest + 1) if solver.ss_value is None else float(solver.ss_value)
    request = Request(
        electrons=(alpha, beta),
        count=int(nroots),
        spin_sq=spin_sq,
        root=solver.state if isinstance(solver, StateSpecificFCISolver) else None,
        weights=tuple(solver.weights) if isinstance(solver, StateAverageFCISolver) else (),
    )
    if spin_sq is not None and spin_sq < lowest * (lowest + 1):
        raise ValueError(
            f"{request.settings} asks for a spin that {alpha} α and {beta} β electrons cannot "
            "have. Give the active space other α and β electrons."
        )
    if request.count < 1:
        raise ValueError(f"nroots must be at least 1, got {request.count}.")
    group = molecule.groupname if molecule is not None and molecule.symmetry else None
    irrep = _irrep_number(wfnsym, group)
    if orbsym is None or not len(orbsym):
        if irrep is not None:
            raise ValueError(_NO_IRREPS)
        return request
    linear = group in _LINEAR or hasattr(orbsym, "degen_mapping")
    labels = tuple(map(int, orbsym))
    if irrep is None:
        open_shells = labels[min(alpha, beta) : max(alpha, beta)]
        irrep = int(np.bitwise_xor.reduce(np.array(open_shells, int) % _ABELIAN_DIGIT))
        if linear:
            irrep += abs(sum(map(linearmole_irrep2momentum, open_shells))) // 2 * _ABELIAN_DIGIT
    return replace(
        request, orbsym=labels, wfnsym=irrep, implied=wfnsym is None, group=group, linear=linear
    )


def requests_of(space: CASBase) -> tuple[Request, ...]:
    """Read what a CASCI or CASSCF object asks for. Only ``state_average_mix_`` gives several."""
    solver = space.fcisolver
    weights = [float(weight) for weight in getattr(solver, "weights", ())]
    requests = []
    for part in getattr(solver, "fcisolvers", [solver]):
        orbsym, wfnsym = _orbital_irreps(space, part), getattr(part, "wfnsym", None)
        implied = wfnsym is None
        if implied and orbsym is not None and part is solver:
            wfnsym = _default_irrep(space, orbsym)
        request = request_of(
            part, space.nelecas, getattr(part, "nroots", 1), orbsym, wfnsym, space.mol
        )
        own, weights = tuple(weights[: request.count]), weights[request.count :]
        requests.append(replace(request, implied=implied, weights=own, guess=space.ci))
    return tuple(requests)


def unless_stale(request: Request, integrals: Integrals) -> Request:
    """Drop the irrep of a request, with a warning, if its ``orbsym`` is that of other orbitals.

    PySCF labels the active orbitals only once, although a scanner or a user may reorder them.
    """
    labels = system_of(request, integrals.num_orbitals).mode_irreps
    if labels is None or has_irreps(integrals, np.reshape(labels, (2, -1)), _BROKEN_SYMMETRY):
        return request
    text = "The integrals do not have the irreps in fcisolver.orbsym, so wfnsym is not applied."
    remedy = Remedy("set fcisolver.orbsym = None after changing the orbitals or the geometry")
    Diagnostic("stale_irreps", text, (remedy,)).warn(ConvergenceWarning, stacklevel=4)
    return request.without_irrep()


def for_request(problem: Problem, request: Request) -> Problem:
    """Return a problem with the electrons and the irrep of a request, and a reference for them.

    Raises:
        ValueError: No determinant has the irrep, and that was not only implied.
    """
    system = system_of(request, problem.num_orbitals)
    integrals = nearest_integrals(problem)
    try:
        occupied = choose_reference(
            integrals, request.electrons, system.mode_irreps, system.irrep_id
        )
    except ValueError:
        if not request.implied:
            raise
        return for_request(problem, request.without_irrep())
    problem = replace(problem, num_particles=request.electrons, system=system)
    if system.irrep is None and occupied == first_orbitals(request.electrons):
        return problem
    return seeking_lowest(problem, occupied)


def seeking_lowest(problem: Problem, occupied: Occupied) -> Problem:
    """Return a problem that asks for the lowest state of its irrep, or else of its electrons.

    The reference is then only a start, which a classical screening may overrule. With no irrep,
    the problem asks for the one irrep of the group C1, to which every state belongs.
    """
    system = problem.system
    if system.irrep is None:
        labels = (0,) * 2 * problem.num_orbitals
        system = System(point_group="C1", irrep_names=("A",), mode_irreps=labels, irrep="A")
    return replace(problem, system=replace(system, occupied=occupied))


def _electrons(electrons: int | Sequence[int], spin: int | None) -> tuple[int, int]:
    """Return the α and β electrons. As in PySCF, ``fcisolver.spin`` overrules how they split."""
    total = int(np.sum(electrons))
    if spin is None:
        spin = -int(np.diff(electrons)[0]) if np.ndim(electrons) else total % 2
    if (total + spin) % 2 or abs(spin) > total:
        raise ValueError(
            f"fcisolver.spin is 2Sz, the excess of α electrons, which cannot be {spin} for "
            f"{total} active electrons."
        )
    return int(total + spin) // 2, int(total - spin) // 2


def _irrep_number(wfnsym: int | str | None, group: str | None) -> int | None:
    """Return PySCF's number for an irrep. Most names have the same number in every group."""
    if not isinstance(wfnsym, str):
        return None if wfnsym is None else int(wfnsym)
    numbers = set()
    for name in [group] if group else [*symm.param.IRREP_ID_TABLE, *_LINEAR]:
        with suppress(KeyError, ValueError, IndexError, PointGroupSymmetryError):
            numbers.add(int(symm.irrep_name2id(name, wfnsym)))
    if len(numbers) == 1:
        return numbers.pop()
    if group:
        raise ValueError(f"wfnsym={wfnsym!r} is no irrep of the point group {group}.")
    raise ValueError(
        f"The irrep wfnsym={wfnsym!r} has no number without its point group. Give the solver the "
        "molecule as well, built with symmetry=True: fcisolver.mol = mol."
    )


def _orbital_irreps(space: CASBase, solver: Any) -> Sequence[int] | None:
    """Return the irreps of the active orbitals, if the solver would use them."""
    asked = getattr(solver, "wfnsym", None) is not None
    plain = isinstance(solver, direct_spin1.FCISolver) and not hasattr(solver, "guess_wfnsym")
    if plain and not asked:
        return None
    if not space.mol.symmetry or np.ndim(space.mo_coeff) != 2:
        return getattr(solver, "orbsym", None)
    active = np.array(space.mo_coeff[:, space.ncore : space.ncore + space.ncas])
    try:
        return scf.hf_symm.get_orbsym(space.mol, active, check=True)
    except ValueError:
        if asked or solver.nroots > 1:
            raise ValueError(
                "The states are to have one irrep, wfnsym, but the active orbitals have none. Use "
                "pyscf.symm.symmetrize_space on them, or build the molecule without symmetry."
            ) from None
        return None


def _default_irrep(space: CASBase, orbsym: Sequence[int]) -> int | None:
    """Return the ``wfnsym`` that PySCF would set on running an object, which stays as it is."""
    if not hasattr(space, "wfnsym"):  # Only the classes for symmetric molecules set it.
        return None
    trial = space.copy()
    trial.verbose, trial.fcisolver = 0, direct_spin1_symm.FCISolver(space.mol).set(orbsym=orbsym)
    casci_symm.label_symmetry_(trial, space.mo_coeff)
    return trial.fcisolver.wfnsym


def system_of(request: Request, size: int) -> System:
    """Describe the irreps of a request in its Abelian group. Without that, numbers name them."""
    if request.orbsym is None or request.wfnsym is None:
        return System()
    if len(request.orbsym) != size:
        raise ValueError(f"orbsym has {len(request.orbsym)} irreps for {size} active orbitals.")
    group, names = None, tuple(map(str, range(MAX_IRREPS)))
    if request.group is not None:
        group = ABELIAN.get(request.group, request.group)
        numbers = symm.param.IRREP_ID_TABLE[group]
        names = tuple(sorted(numbers, key=numbers.get))
    if not 0 <= request.wfnsym % _ABELIAN_DIGIT < len(names):
        raise ValueError(f"wfnsym={request.wfnsym} is no irrep of these orbitals' point group.")
    return System(
        point_group=group,
        irrep_names=names,
        mode_irreps=2 * tuple(irrep % _ABELIAN_DIGIT for irrep in request.orbsym),
        irrep=names[request.wfnsym % _ABELIAN_DIGIT],
    )
