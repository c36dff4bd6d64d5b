"""One point of a scan: building it, solving it, and what identifies it."""

import warnings
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field
from functools import reduce
from math import hypot
from operator import xor
from typing import TypeVar

import numpy as np

from qiskit_pqe.ansatz.bits import parity, set_bits, to_mask
from qiskit_pqe.ansatz.excitations import Excitation
from qiskit_pqe.chemistry.alignment import carry_amplitudes
from qiskit_pqe.chemistry.problem import Problem
from qiskit_pqe.chemistry.scf_cache import scf_cache
from qiskit_pqe.diagnostics import Diagnostic
from qiskit_pqe.engines.checkpoint import sketch_operator
from qiskit_pqe.exceptions import ConvergenceWarning
from qiskit_pqe.operators.integrals import Integrals
from qiskit_pqe.operators.pauli import PauliSum, from_operator
from qiskit_pqe.solvers.candidate import state_label
from qiskit_pqe.solvers.options import RunOptions
from qiskit_pqe.solvers.result import PQEResult
from qiskit_pqe.storage import Json, digest
from qiskit_pqe.updates.equations import SIGMAS
from qiskit_pqe.workflows.reference import ansatz_circuit, prepare
from qiskit_pqe.workflows.runs import Runs
from qiskit_pqe.workflows.scan.following import Stop, pack_integrals
from qiskit_pqe.workflows.state_search.evidence import CLOSE
from qiskit_pqe.workflows.state_search.search import Search

Point = TypeVar("Point")

#: An SCF fixes energies to second order but norms of integrals only to first, hence their weight.
_NORM_WEIGHT = 1e-3


@dataclass(frozen=True)
class Solved:
    """What a scan keeps of a point.

    Attributes:
        result: The result, whose warnings include those of building the problem.
        final: Whether solving the point again could not improve it.
        state: What tells its state from others at another geometry; see :func:`describe_state`.
        identity: What it is the result of; see :func:`identify`.
        scf: The SCF solutions from which its problem can be built again.
        integrals: With several states, what tells its orbitals; see :func:`pack_integrals`.
    """

    result: PQEResult
    final: bool
    state: Json
    identity: Json
    scf: Json = field(default_factory=dict)
    integrals: str | None = None

    @property
    def stop(self) -> Stop | None:
        """What it takes to follow its states to the next point, if it has any."""
        return None if self.integrals is None else (self.result.states, self.integrals)

    def to_dict(self) -> Json:
        """Return everything as lists, dicts and numbers."""
        return vars(self) | {"result": self.result.to_dict()}

    @classmethod
    def from_dict(cls, content: Json) -> "Solved":
        """Undo :meth:`to_dict`."""
        result = PQEResult.from_dict(content["result"])
        rest = {name: content[name] for name in ("final", "state", "identity", "scf")}
        return cls(result, **rest, integrals=content.get("integrals"))


def build_point(
    options: RunOptions,
    build: Callable[[Point], Problem],
    value: Point,
    scf: Json,
    *,
    listen: bool = True,
) -> tuple[Problem, list[Diagnostic]]:
    """Return the problem at a point, and the warnings that building it gave.

    The SCF solutions in ``scf`` are used if they are the problem's own, and new ones are added to
    it. Only one thread of a process can ``listen`` to warnings. Those of others go their usual way.
    """
    with scf_cache(scf), _heard(listen) as diagnostics:
        return prepare(build(value), options), diagnostics


@contextmanager
def _heard(listen: bool) -> Iterator[list[Diagnostic]]:
    """Collect our own warnings, which belong to the point, and pass on all others."""
    diagnostics: list[Diagnostic] = []
    if not listen:
        yield diagnostics
        return
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", ConvergenceWarning)
            yield diagnostics
    finally:
        for each in caught:
            if issubclass(each.category, ConvergenceWarning):
                diagnostics.append(Diagnostic.of(each.message))
            else:
                warnings.showwarning(each.message, each.category, each.filename, each.lineno)


def solve_point(
    problem: Problem,
    runs: Runs,
    scf: Json,
    diagnostics: list[Diagnostic],
    *,
    previous: tuple[Problem, PQEResult] | None = None,
    first: PQEResult | None = None,
) -> Solved:
    """Solve a point from the ``previous`` one's amplitudes, or go on from a ``first`` result.

    ``scf`` and ``diagnostics`` are what :func:`build_point` left, and are kept with the result.
    """
    identity = identify(problem, runs.options)
    if first is not None:
        runs.adopt(first)
        problem = problem.at(first.ansatz.reference.determinant)
    warm = None if previous is None else _carried(*previous, problem)
    outcome = Search(problem, runs, warm, follow=True).conclude(first)
    result = outcome.result
    if diagnostics:
        result = result.replace(diagnostics=[*diagnostics, *result.diagnostics])
    states, integrals = outcome.states, None
    if result.states and problem.hamiltonian.integrals is not None:
        states, integrals = _lowest_level(result), pack_integrals(problem.hamiltonian.integrals)
    return Solved(result, outcome.final, describe_state(problem, states), identity, scf, integrals)


def _lowest_level(result: PQEResult) -> list[tuple[int | None, int]]:
    """Return the spin and a determinant of the first state, and of those that tie with it."""
    first = result.states[0]
    return [
        (state.spin, int(state.expansion.determinants[0]))
        for state in result.states
        if state.excitation_energy <= CLOSE + SIGMAS * hypot(state.energy_std, first.energy_std)
    ]


def _carried(before: Problem, result: PQEResult, now: Problem) -> Mapping[Excitation, float] | None:
    """Return the amplitudes of the last point for this one, or None if they do not fit it."""
    old, new = result.ansatz.reference, now.reference
    if (old.encoding.num_modes, old.determinant) != (new.encoding.num_modes, new.determinant):
        return None
    if isinstance(before.operator, Integrals) and isinstance(now.operator, Integrals):
        return carry_amplitudes(result.amplitudes, before.operator, now.operator, new.determinant)
    return result.amplitudes


def invariants(problem: Problem) -> list[float]:
    """Describe a Hamiltonian by numbers that do not depend on the signs of its orbitals."""
    hamiltonian = problem.hamiltonian
    if (integrals := hamiltonian.integrals) is None:
        norms = sketch_operator(hamiltonian.pauli)
    else:
        norms = [float(np.linalg.norm(b)) for b in integrals.one_body + integrals.two_body]
    return [hamiltonian.reference_energy, problem.offset, *(_NORM_WEIGHT * v for v in norms)]


def identify(problem: Problem, options: RunOptions) -> Json:
    """Return all that defines a point besides the options of the run."""
    width, sketches = problem.reference.encoding.num_qubits, []
    for name in options.aux_operators or {}:
        if not isinstance(operator := problem.observables[name], PauliSum):
            operator = from_operator(operator, width, name, real_part=True)
        sketches += sketch_operator(operator)
    ansatz: list[object] = [
        asdict(problem.reference),
        ansatz_circuit(problem, options).ansatz.excitations,
        problem.system.irrep,
    ]
    if (circuit := options.circuit) is not None:
        ansatz += [circuit.num_parameters, getattr(circuit, "excitation_list", None)]
    return {
        "Hamiltonian": invariants(problem),
        "ansatz, reference, irrep or mapper": digest([ansatz, problem.tie]),
        "list of auxiliary operators": list(map(str, problem.observables)),
        "auxiliary operator": sketches,
    }


def describe_state(problem: Problem, states: list[tuple[int | None, int]]) -> Json:
    """Describe a state so that it is recognised at another point, in other orbitals.

    Returns:
        Its ``label``; the ``keys`` of it and its degenerate partners, each a spin and an irrep;
        and the ``group``, within which alone irreps can be compared.
    """
    spins, determinants = zip(*states, strict=True)
    group: object
    irreps: Sequence[object]
    if (irrep := problem.irrep_of(determinants[0])) is not None:
        group, irreps = problem.system.point_group, list(map(problem.irrep_of, determinants))
    elif problem.reference.shells:
        group, irreps = _unnamed_irreps(problem, determinants)
    else:
        group = masks = list(problem.hamiltonian.symmetries)
        irreps = [[parity(determinant & mask) for mask in masks] for determinant in determinants]
    label = None if spins[0] is None and irrep is None else state_label(spins[0], irrep)
    keys = [list(key) for key in zip(spins, irreps, strict=True)]
    return {"label": label, "group": group, "keys": keys}


def _unnamed_irreps(problem: Problem, determinants: Sequence[int]) -> tuple[list[int], list[int]]:
    """Return how many orbitals each irrep has, and a number for each determinant's irrep.

    That is how many orbitals have it, or for an even number of electrons how many pairs. It does
    not depend on the order of the orbitals. The totally symmetric irrep has -1.
    """
    size, masks = problem.reference.num_orbitals, problem.hamiltonian.symmetries
    orbitals = [to_mask(k for k, m in enumerate(masks) if m >> p & 1) for p in range(size)]
    singles, pairs = Counter(orbitals), Counter(a ^ b for a in orbitals for b in orbitals)
    numbers = []
    for determinant in determinants:
        product = reduce(xor, (orbitals[mode % size] for mode in set_bits(determinant)), 0)
        counts = singles if determinant.bit_count() % 2 else pairs
        numbers.append(counts[product] if product else -1)
    return sorted(singles.values()), numbers


def crossings(states: list[Json | None]) -> list[int]:
    """Return the points whose state is none of those that the curve has been in so far."""
    found, group, current = [], None, None
    for index, state in enumerate(states):
        if state is None:
            continue
        keys = state["keys"]
        if current is not None:
            width = 2 if state["group"] == group else 1
            before = [key[:width] for key in current]
            keys = [key for key in keys if key[:width] in before]
            found += [] if keys else [index]
        group, current = state["group"], keys or state["keys"]
    return found
