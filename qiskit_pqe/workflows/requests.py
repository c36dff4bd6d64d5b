"""Follows the choice of states that a PySCF object makes, for ``solve`` and ``PySCFSolver``."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple, TypeAlias

import numpy as np

from qiskit_pqe.ansatz.bits import set_bits
from qiskit_pqe.arrays import Floats
from qiskit_pqe.chemistry import axial_momentum
from qiskit_pqe.chemistry.densities import blocks_over
from qiskit_pqe.chemistry.determinant import is_mixed
from qiskit_pqe.chemistry.fock import diagonal_densities, first_orbitals
from qiskit_pqe.chemistry.integral_arrays import nearest_integrals
from qiskit_pqe.chemistry.problem import Problem
from qiskit_pqe.chemistry.properties import DIPOLES
from qiskit_pqe.chemistry.pyscf_requests import for_request, seeking_lowest
from qiskit_pqe.chemistry.system import Request
from qiskit_pqe.diagnostics import USE_SPQE, Diagnostic, Remedy
from qiskit_pqe.operators.observables import OneBody
from qiskit_pqe.solvers.excited.eigenstate import Eigenstate
from qiskit_pqe.solvers.options import RunOptions
from qiskit_pqe.solvers.result import PQEResult
from qiskit_pqe.solvers.start import previous_result
from qiskit_pqe.workflows.state_search.outcome import LIKELY_LOWER

#: Solves a problem that has no requests.
Finder: TypeAlias = Callable[[Problem, RunOptions], PQEResult]

#: How far ``<Lz²>`` may be from ``Λ²``. Its values in one Abelian irrep are at least 4 apart.
_IMPURITY = 0.5
#: With a smaller overlap than this, symmetry keeps a starting vector apart from a state.
_ORTHOGONAL = 1e-4
_USE_SUBGROUP = Remedy("build the molecule with symmetry_subgroup='D2h' or 'C2v' if any Λ will do")


class Answer(NamedTuple):
    """A result, and those of its states that were asked for. A plain run has none."""

    result: PQEResult
    states: list[Eigenstate]


def follow(problem: Problem, options: RunOptions, find: Finder) -> PQEResult:
    """Return the result with the states that a problem's PySCF object asks for."""
    if not problem.requests:
        return find(problem, options)
    answers = []
    for part, request in parts_of(problem, options):
        answers.append(answer(*spin_by_reference(part, request, options), find))
        options = replace(options, checkpoint=None)
    result, states = answers[0]
    if (root := problem.requests[0].root) is not None and states:
        return result.with_states([states[root]])
    if not states:
        return result
    states = [state for found in answers for state in found.states]
    result = min(answers, key=lambda found: found.states[0].energy).result
    others = [found.result for found in answers if found.result is not result]
    doubts = [doubt for other in others for doubt in other.diagnostics]
    notes = []
    if weights := [weight for request in problem.requests for weight in request.weights]:
        average = np.dot(weights, [state.energy for state in states[: len(weights)]])
        notes.append(Diagnostic("state_average", f"The state-averaged energy is {average:.10f}."))
    converged = all(found.result.converged for found in answers)
    result = result.with_states(_from_lowest(problem, states, result.states)).replace(
        converged=converged
    )
    return result.with_findings(notes, doubts)


def parts_of(problem: Problem, options: RunOptions) -> list[tuple[Problem, Request]]:
    """Return each request as far as the options leave it open, with the problem that it sets."""
    if len(problem.requests) > 1 and not options.is_simulated:
        raise Diagnostic(
            "conflicting_options",
            "state_average_mix_ takes a run for each of its solvers, which cannot share a budget.",
            (Remedy("solve a CASCI object for each of them"),),
        ).error(ValueError)
    requests = [unless_overruled(request, options) for request in problem.requests]
    bare = replace(problem, requests=())
    return [(for_request(bare, request), request) for request in requests]


def unless_overruled(request: Request, options: RunOptions) -> Request:
    """Drop an irrep that is only PySCF's default, if the options choose the state themselves."""
    chosen = (options.occupied, options.circuit, options.num_particles, options.states)
    if request.implied and (options.search or any(value is not None for value in chosen)):
        return request.without_irrep()
    return request


def options_for(request: Request, options: RunOptions) -> RunOptions:
    """Return the options with the number of states and the spin that a request asks for."""
    asked = {
        "states": request.count if request.count > 1 or request.weights else None,
        "spin_sq": request.spin_sq,
    }
    asked = {name: value for name, value in asked.items() if value is not None}
    for name, value in asked.items():
        if getattr(options, name) not in (None, value):
            raise Diagnostic(
                "conflicting_options",
                f"The PySCF object has {request.settings}, which means `{name}={value:g}`.",
                (Remedy("leave out {}", name),),
            ).error(ValueError)
    return replace(options, **asked)  # type: ignore[arg-type]


def spin_by_reference(
    problem: Problem, request: Request, options: RunOptions
) -> tuple[Problem, Request, RunOptions]:
    """On primitives, meet a request for one state of the lowest spin by keeping the reference.

    The Hartree-Fock determinant has that spin, and so has the state that a run reaches from it. A
    circuit prepares that state, so its densities can be measured, and no others need be.
    """
    first, spin = first_orbitals(request.electrons), abs(np.diff(request.electrons)[0]) / 2
    is_plain = request.count == 1 and request.spin_sq == spin * (spin + 1)
    if options.primitive is None or not is_plain or options.search or options.wants_states:
        return problem, request, options
    if options.occupied is None and options.circuit is None:
        occupied = problem.system.occupied or first
        if occupied != first or is_mixed(nearest_integrals(problem), request.electrons):
            return problem, request, options
        problem = replace(problem, filled=first)
        options = replace(options, keeps_reference=True, within_irrep=request.wfnsym is not None)
    elif options.occupied != first:
        return problem, request, options
    return problem, replace(request, spin_sq=None), options


def unfollowed(problem: Problem, options: RunOptions) -> list[Diagnostic]:
    """Doubt a problem that still has its requests, as the points of a scan do."""
    doubts = []
    for request in problem.requests:
        several = request.count > (options.states or 1) or request.root or len(problem.requests) > 1
        if several or request.spin_sq not in (None, options.spin_sq):
            text = f"A scan does not follow {request.settings} of a PySCF object."
            remedy = Remedy("give the scan `states` or `spin_sq` instead")
            doubts.append(Diagnostic("ignored_option", text, (remedy,)))
        if not request.implied and (generator := _generator(problem, request)) is not None:
            occupied = problem.system.occupied or first_orbitals(request.electrons)
            if options.wants_states or not _is_pure(request, generator, occupied, None):
                doubts.append(_unchecked(request, "a scan"))
    return doubts


def answer(problem: Problem, request: Request, options: RunOptions, find: Finder) -> Answer:
    """Find the states of one request, in a problem that has its electrons and its irrep."""
    try:
        options = options_for(request, options)
        generator = _generator(problem, request)
        if generator is not None:
            return _of_momentum(problem, request, generator, options, find)
        result = find(problem, options)
        if len(result.states) < request.count and (request.root or request.weights):
            text = f"The run's determinants hold only {len(result.states)} such states."
            remedies = Remedy("use a higher rank", "excitations"), Remedy("enlarge the space")
            raise Diagnostic("too_few_states", text, remedies).error(ValueError)
    except ValueError as error:
        cause = Diagnostic.of(error)
        if not request.settings or request.settings in cause.text:
            raise
        text = f"The PySCF object has {request.settings}. {cause.text}"
        raise replace(cause, text=text).error(type(error)) from None
    if _may_go_on(problem, options, result):
        lowest = seeking_lowest(problem, first_orbitals(request.electrons))
        result = find(lowest, replace(options, checkpoint=None))
    return Answer(result.with_findings(doubts=_unlike_guess(request, result)), result.states)


def _may_go_on(problem: Problem, options: RunOptions, result: PQEResult) -> bool:
    """Tell whether to solve for a state that is only likely to be lower.

    PySCF's solvers ask for the lowest state of their α and β electrons, whatever its spin. On the
    simulator, looking for it costs no job.
    """
    free = not (options.tie or options.search or options.num_particles or problem.system.irrep)
    likely = any(doubt.code == LIKELY_LOWER for doubt in result.diagnostics)
    return options.is_simulated and free and likely


def _unlike_guess(request: Request, result: PQEResult) -> list[Diagnostic]:
    """Doubt a simulated state that PySCF could not have reached from its starting vector."""
    guess = request.guess
    if not isinstance(guess, np.ndarray) or request.wfnsym is not None:
        return []
    if result.states or result.on_primitives or guess.size != (vector := result.ci_vector()).size:
        return []
    if abs(np.vdot(guess, vector)) > _ORTHOGONAL * np.linalg.norm(guess):
        return []
    text = "The CI vector in ci or ci0 is of another state. A vector does not choose the state."
    remedies = Remedy("choose it by fix_spin_, wfnsym or state_specific_"), Remedy("set ci to None")
    return [Diagnostic("ignored_guess", text, remedies)]


def _from_lowest(
    problem: Problem, states: list[Eigenstate], own: list[Eigenstate]
) -> list[Eigenstate]:
    """Sort states, and measure them from the lowest, unless one run has done that already."""
    if states == own[: len(states)]:
        return states
    first, *others = sorted(states, key=lambda state: state.energy)
    dipoles = [
        op.matrices for name in DIPOLES if isinstance(op := problem.properties.get(name), OneBody)
    ]
    measured = [
        replace(first, excitation_energy=0.0, transition_dipole=np.zeros(3) if dipoles else None)
    ]
    for state in others:
        dipole = measured[0].transition_dipole  # Light does not change the α and β electrons.
        counts = {s.expansion.reference.num_particles for s in (first, state)}
        if dipoles and len(counts) == 1:
            dipole = np.tensordot(dipoles, first.transition_rdm1(state, spin_summed=False), 3)
        gap = state.energy - first.energy
        measured.append(replace(state, excitation_energy=gap, transition_dipole=dipole))
    return measured


def _generator(problem: Problem, request: Request) -> Floats | None:
    """Return the generator of rotations about a linear molecule's axis, if Λ can vary."""
    if not request.linear or request.orbsym is None or request.wfnsym is None:
        return None
    generator = axial_momentum.rotation_generator(nearest_integrals(problem), request.orbsym)
    if generator is None and axial_momentum.momentum_of(request.wfnsym) > 1:
        raise Diagnostic(
            "no_state_of_irrep",
            "wfnsym asks for a state with Λ above 1, which needs active orbitals of π or δ "
            "symmetry, in complete pairs.",
            (Remedy("enlarge the active space"), _USE_SUBGROUP),
        ).error(ValueError)
    return generator


def _of_momentum(
    problem: Problem, request: Request, generator: Floats, options: RunOptions, find: Finder
) -> Answer:
    """Find the states that have the Λ of ``wfnsym``, among those of its Abelian irrep."""
    assert request.wfnsym is not None
    momentum, count = axial_momentum.momentum_of(request.wfnsym), options.states or 1
    earlier = previous_result(options.initial_point)
    size = max(count, len(earlier.states) if earlier is not None else 0)
    result = find(problem, replace(options, states=size) if size > 1 else options)
    reference = result.ansatz.reference.determinant
    occupied = map(set_bits, divmod(reference, 1 << problem.num_orbitals)[::-1])
    if not result.states and _is_pure(request, generator, occupied, result.orbitals):
        return Answer(result, [])
    if result.on_primitives:
        doubt = _unchecked(request, "a run on primitives")
        return Answer(result.with_findings(doubts=[doubt]), result.states)
    exhausted = False
    while True:
        states: Sequence[Eigenstate | PQEResult] = [*result.states] or [result]
        squares = [axial_momentum.momentum_square(generator, s.rdm1(), s.rdm2()) for s in states]
        errors = np.abs(np.subtract.outer(squares, np.arange(momentum % 2, momentum + 3, 2) ** 2))
        if not result.states and errors[0, momentum // 2] < _IMPURITY:
            return Answer(result, [])
        chosen = np.flatnonzero(errors.argmin(axis=1) == momentum // 2)[:count]
        if result.states and len(chosen) == count:
            break
        if exhausted:
            text = f"The run's determinants hold too few states with Λ = {momentum}, of wfnsym."
            remedies = Remedy("use a higher rank", "excitations"), Remedy("enlarge the space")
            raise Diagnostic("too_few_states", text, remedies).error(ValueError)
        size = 2 * len(states) + 1
        result = find(problem, replace(options, states=size, checkpoint=None))
        exhausted = len(result.states) < size
    # More states were asked for than the request needs, so it is no fault if there are fewer.
    result = result.replace(
        remarks=[note for note in result.remarks if note.code != "too_few_states"],
        diagnostics=[doubt for doubt in result.diagnostics if doubt.code != "too_few_states"],
    )
    if errors[chosen, momentum // 2].max() > _IMPURITY:
        text = f"wfnsym asks for Λ = {momentum}, but a state is mixed with others of another Λ."
        remedies = Remedy("use a higher rank", "excitations"), USE_SPQE
        result = result.with_findings(doubts=[Diagnostic("axial_momentum", text, remedies)])
    return Answer(result, [result.states[k] for k in chosen])


def _is_pure(
    request: Request, generator: Floats, occupied: Iterable[Sequence[int]], orbitals: Floats | None
) -> bool:
    """Tell whether a reference has the Λ of ``wfnsym``, which a run from it then keeps."""
    filled = np.array([np.isin(np.arange(len(generator)), shell) for shell in occupied], float)
    densities = blocks_over(diagonal_densities(filled), orbitals)
    square = axial_momentum.determinant_momentum_square(generator, densities)
    return abs(square - axial_momentum.momentum_of(request.wfnsym or 0) ** 2) < _IMPURITY


def _unchecked(request: Request, by: str) -> Diagnostic:
    text = (
        f"wfnsym asks for Λ = {axial_momentum.momentum_of(request.wfnsym or 0)}, which {by} does "
        "not check. The states are the lowest of any Λ that has the same irrep in D2h or C2v."
    )
    return Diagnostic("axial_momentum", text, (_USE_SUBGROUP,))
