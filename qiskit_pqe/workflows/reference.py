"""Gives a problem the reference and the ansatz that the options of a run describe."""

from collections.abc import Iterable, Mapping, Sized
from dataclasses import replace
from typing import Any

import numpy as np

from qiskit_pqe.ansatz.bits import set_bits, to_mask
from qiskit_pqe.ansatz.encoding import encoding_of, plain_encoding
from qiskit_pqe.ansatz.given import GivenReference
from qiskit_pqe.ansatz.product import Ansatz, pool
from qiskit_pqe.ansatz.reference import Reference, fermion_reference, spin_reference
from qiskit_pqe.ansatz.vibrations import vibrational_reference
from qiskit_pqe.chemistry.orbital_change import better_orbitals, can_rotate, in_orbitals
from qiskit_pqe.chemistry.problem import Problem
from qiskit_pqe.chemistry.system import Occupied
from qiskit_pqe.ci.low_determinants import lowest_of_irrep
from qiskit_pqe.ci.spins import classical_states
from qiskit_pqe.circuits.ducc import DUCC, AnsatzCircuit, PauliAnsatz
from qiskit_pqe.circuits.recognition import read_reference
from qiskit_pqe.diagnostics import Diagnostic, Remedy
from qiskit_pqe.exceptions import ConvergenceWarning
from qiskit_pqe.nature_types import is_nature
from qiskit_pqe.operators.fermionic import FermionSum
from qiskit_pqe.operators.integrals import Integrals
from qiskit_pqe.operators.mapping import map_fermionic
from qiskit_pqe.operators.pauli import from_operator
from qiskit_pqe.solvers.options import RunOptions
from qiskit_pqe.workflows.lattice import MeanFieldBasis
from qiskit_pqe.workflows.mappers import mapper_for
from qiskit_pqe.workflows.requests import unfollowed


def prepare(problem: Problem, options: RunOptions) -> Problem:
    """Return a problem with its reference, its encoding and the caller's auxiliary operators.

    Raises:
        ValueError: The options do not fit the problem.
    """
    properties = {**problem.properties, **(options.aux_operators or {})}
    problem = replace(problem, properties=_readable(problem, properties), tie=options.tie)
    kinds = {"molecule": _molecule, "lattice": _lattice, "spins": _spins, "vibrations": _vibrations}
    return kinds[problem.kind](problem, _with_spin(problem, options))


def ansatz_circuit(problem: Problem, options: RunOptions) -> AnsatzCircuit:
    """Return the ansatz of a prepared problem. For SPQE or a given circuit it has no operators."""
    reference, excitations = problem.reference, options.excitations
    if options.circuit is not None and not problem.is_vibrational:
        return AnsatzCircuit(Ansatz.of(reference, ()))
    if isinstance(reference, GivenReference):
        return AnsatzCircuit(Ansatz.of(reference, reference.excitations), "UVCC")
    size = problem.num_orbitals
    occupied: Any = problem.occupied(problem.determinant)
    if problem.is_of_spins:
        return PauliAnsatz(size, excitations=excitations, occupied=occupied)
    if problem.mapper is None or encoding_of(problem.mapper, 2 * size) != reference.encoding:
        return AnsatzCircuit(Ansatz.of(reference, pool(reference, excitations)))
    # Results hold this circuit, and a DUCC can tell its mapper.
    return DUCC(
        size,
        (len(occupied[0]), len(occupied[1])),
        problem.mapper,
        excitations=excitations,
        occupied=occupied,
        qubit_excitations=options.qubit_excitations,
    )


def _with_spin(problem: Problem, options: RunOptions) -> RunOptions:
    """Lower the problem's ``Sz`` to fit ``spin_sq``, if the options leave it open."""
    if options.spin_sq is None or options.num_particles or options.tie or not problem.num_particles:
        return options
    (alpha, beta), spin = problem.num_particles, round((1 + 4 * options.spin_sq) ** 0.5 - 1)
    if spin >= abs(alpha - beta) or (alpha + beta + spin) % 2:
        return options
    return replace(options, num_particles=((alpha + beta + spin) // 2, (alpha + beta - spin) // 2))


def _readable(problem: Problem, operators: Mapping[str, Any]) -> dict[str, object]:
    """Convert those operators that are Qiskit Nature's, and of the problem's kind."""
    converted = dict(operators)
    for name, operator in operators.items():
        if problem.is_of_spins and is_nature(operator, "SpinOp"):
            converted[name] = problem.mapper.map(operator, register_length=problem.num_orbitals)
        elif problem.is_vibrational and is_nature(operator, "VibrationalOp"):
            converted[name] = problem.mapper.map(operator)
        elif problem.kind in ("molecule", "lattice") and is_nature(operator, "FermionicOp"):
            converted[name] = FermionSum.of(operator)
    return converted


def _in_good_orbitals(problem: Problem, options: RunOptions) -> Problem:
    """Move a molecule into mean-field orbitals, if it calls for that and nothing forbids it."""
    electrons = options.num_particles or problem.num_particles
    chosen = isinstance(problem.new_orbitals, str) and (problem.tie or problem.filled)
    if chosen or electrons is None or not all(0 <= n <= problem.num_orbitals for n in electrons):
        return problem
    if (orbitals := better_orbitals(problem, electrons)) is None:
        return problem
    # A mapper that is fitted to the new orbitals is made from integrals.
    fitted = callable(options.mapper) and not isinstance(problem.operator, Integrals)
    if fitted or is_nature(options.mapper, "TaperedQubitMapper"):
        obstacle, remedy = "the mapper", Remedy("leave out {}", "mapper")
    elif not can_rotate(problem):
        obstacle, remedy = "an auxiliary operator", Remedy("work it out from rdm1() and rdm2()")
    else:
        return in_orbitals(problem, orbitals)
    text = (
        "No determinant of these orbitals solves the Hartree-Fock equations, so the energy may be "
        f"far too high. They were kept, because {obstacle} cannot follow a change of orbitals."
    )
    remedies = remedy, Remedy("give the integrals in mean-field orbitals")
    Diagnostic("poor_orbitals", text, remedies).warn(ConvergenceWarning, stacklevel=2)
    return problem


def _molecule(problem: Problem, options: RunOptions) -> Problem:
    for doubt in unfollowed(problem, options):
        doubt.warn(ConvergenceWarning, stacklevel=2)
    problem = _in_good_orbitals(problem, options)
    occupied: Any = options.occupied
    given = occupied is not None or options.circuit is not None
    if problem.filled is not None and not (given or options.num_particles or options.search):
        occupied, given, problem = problem.filled, True, replace(problem, tie="occupied=")
    lowest = None if given else _lowest_of_irrep(problem, options.num_particles)
    if options.wants_states and lowest and not (problem.tie or _has_one_spin(lowest)):
        # The ansatz of a reference that mixes spins would mix them in every state.
        lowest = None
    # Listed excitations start from that reference. Others follow it, and so may a tapered mapper.
    problem = _with_electrons(problem, options, lowest if lowest and problem.tie else occupied)
    if isinstance(problem.operator, FermionSum):
        mapped = map_fermionic(problem.operator, problem.reference.encoding, "The Hamiltonian")
        problem = replace(problem, operator=mapped)
    if lowest is not None and not problem.tie:
        return problem.at(to_mask(lowest[0]) | to_mask(lowest[1]) << problem.num_orbitals)
    irrep = problem.irrep_of(problem.determinant)
    if problem.system.irrep not in (None, irrep) and not options.wants_states:
        tie = "`occupied`" if problem.tie == "occupied=" else problem.tie
        text = (
            f"The problem asks for the irrep {problem.system.irrep}, but {tie} fixes a reference "
            f"of {irrep}. Leave out one of them."
        )
        raise _misfit(text)
    return problem


def _has_one_spin(occupied: Occupied) -> bool:
    """Tell whether a determinant is an eigenstate of ``S²``: its lone electrons are all alike."""
    alpha, beta = map(set, occupied)
    return alpha <= beta or beta <= alpha


def _lowest_of_irrep(problem: Problem, electrons: tuple[int, int] | None) -> Occupied | None:
    """Return the reference that the problem's irrep calls for, if it has one."""
    system, integrals = problem.system, problem.operator
    if electrons is None or tuple(electrons) == problem.num_particles:
        return system.occupied
    if system.mode_irreps is None or system.irrep_id is None:
        return None
    if not isinstance(integrals, Integrals):
        return None
    if found := lowest_of_irrep(integrals, electrons, system.mode_irreps, system.irrep_id):
        return found
    text = f"These orbitals make no determinant of {system.irrep} with `num_particles={electrons}`."
    remedies = (
        Remedy("choose another irrep", "irrep"),
        Remedy("a larger active space", "active_space"),
    )
    raise _misfit(text, *remedies)


def _lattice(problem: Problem, options: RunOptions) -> Problem:
    assert isinstance(operator := problem.operator, FermionSum)
    problem = _with_electrons(problem, options, options.occupied)
    alpha, beta = problem.reference.num_particles
    basis = MeanFieldBasis(operator, (alpha, beta))
    return replace(
        problem,
        operator=basis.hamiltonian,
        properties={name: basis.observable(op, name) for name, op in problem.properties.items()},
        orbitals=np.array(basis.orbitals),
    )


def _with_electrons(problem: Problem, options: RunOptions, occupied: Any) -> Problem:
    """Give a problem of fermions its mapper and its reference determinant."""
    size, mapper = problem.num_orbitals, mapper_for(problem, options.mapper)
    if options.circuit is not None:
        return replace(problem, chosen=_circuit_reference(problem, options, mapper))
    electrons = _electrons(problem, options, occupied)
    plain = plain_encoding("jordan-wigner", 2 * size)
    mapper = mapper or problem.mapper or plain
    if callable(options.mapper) and not problem.has_qubit_properties:
        # A function is told nothing of the reference, so its mapper may keep another sector.
        determinant = fermion_reference(size, electrons, plain, occupied).determinant
        reference = Reference(encoding_of(mapper, 2 * size).in_sector_of(determinant), determinant)
    else:
        reference = fermion_reference(size, electrons, mapper, occupied)
    if options.qubit_excitations:
        reference = replace(reference, generators="qubit")
    return replace(problem, chosen=reference, mapper=mapper)


def _electrons(problem: Problem, options: RunOptions, occupied: object) -> tuple[int, int]:
    """Return the numbers of α and β electrons: those given, those listed, or the problem's."""
    if options.num_particles is not None:
        return options.num_particles
    if isinstance(occupied, Iterable):
        counts = [len(shell) for shell in occupied if isinstance(shell, Sized)]
        if len(counts) == 2:
            return counts[0], counts[1]
    if problem.num_particles is None:
        remedy = Remedy("give the filling as {}(α, β)", "num_particles")
        raise _misfit("The problem has no electron count.", remedy)
    return problem.num_particles


def _circuit_reference(problem: Problem, options: RunOptions, mapper: object) -> Reference:
    """Return the reference of the caller's circuit, if that is one for this problem."""
    reference, size = read_reference(options.circuit), problem.num_orbitals
    if not reference.shells or reference.num_orbitals != size:
        raise ValueError(
            f"The circuit is not one of electrons in the problem's {size} orbitals. Build it for "
            "this problem, or map the Hamiltonian and use PQE(...).compute_minimum_eigenvalue."
        )
    counts = options.num_particles or problem.num_particles or reference.num_particles
    if tuple(counts) != reference.num_particles:
        text = (
            f"The circuit has {reference.num_particles} α and β electrons, but the problem "
            f"{tuple(counts)}."
        )
        raise _misfit(
            text, Remedy("if that is meant, pass {}", "num_particles", reference.num_particles)
        )
    if mapper is not None and encoding_of(mapper, 2 * size) != reference.encoding:
        raise _misfit("The circuit was built for another mapper.", Remedy("leave out {}", "mapper"))
    return reference


def _spins(problem: Problem, options: RunOptions) -> Problem:
    other_mapper = not (options.mapper is None or is_nature(options.mapper, "LogarithmicMapper"))
    if other_mapper or options.num_particles is not None or options.qubit_excitations:
        raise _misfit(
            "A spin model takes one qubit a spin: leave out `mapper`, `num_particles` and "
            "`qubit_excitations`."
        )
    size = problem.num_orbitals
    if options.circuit is not None:
        reference = read_reference(options.circuit)
        if reference.shells or reference.encoding.num_qubits != size:
            raise ValueError(f"This model of {size} spins needs a PauliAnsatz({size}).")
        return replace(problem, chosen=reference)
    occupied: Any = () if options.occupied is None else options.occupied
    if not problem.tie:
        lowest = classical_states(from_operator(problem.operator, size, "The Hamiltonian"))[0]
        occupied = set_bits(int(lowest))
    return replace(problem, chosen=spin_reference(size, occupied))


def _vibrations(problem: Problem, options: RunOptions) -> Problem:
    electronic = ("search", "num_particles", "occupied", "qubit_excitations")
    if given := [name for name in electronic if getattr(options, name) not in (None, False)]:
        raise ValueError(f"{given[0]}= has no meaning for vibrations. Leave it out.")
    if not (options.mapper is None or is_nature(options.mapper, "DirectMapper")):
        raise _misfit("A vibrational problem takes one qubit for each modal. Leave out `mapper`.")
    if not isinstance(options.excitations, str | int):
        raise _misfit(
            "A vibrational problem is solved by `method='pqe'`, with ranks such as "
            "`excitations='sd'`."
        )
    return replace(problem, chosen=vibrational_reference(problem.num_modals, options.excitations))


def _misfit(text: str, *remedies: Remedy) -> ValueError:
    return Diagnostic("options_do_not_fit_problem", text, remedies).error(ValueError)
