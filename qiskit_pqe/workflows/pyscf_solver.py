"""PQE and SPQE as the active-space solver of PySCF's CASCI and CASSCF."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
from pyscf.fci import addons, direct_spin1

from qiskit_pqe.ansatz.bits import set_bits
from qiskit_pqe.arrays import Floats
from qiskit_pqe.chemistry.fock import first_orbitals
from qiskit_pqe.chemistry.integral_arrays import bare_problem, read_integrals
from qiskit_pqe.chemistry.problem import Problem
from qiskit_pqe.chemistry.pyscf_requests import for_request, request_of, system_of, unless_stale
from qiskit_pqe.chemistry.system import Request, System
from qiskit_pqe.diagnostics import Diagnostic, Remedy
from qiskit_pqe.engines.checkpoint import sketch
from qiskit_pqe.engines.journal import same_sketch
from qiskit_pqe.exceptions import ConvergenceWarning
from qiskit_pqe.operators.integrals import Integrals
from qiskit_pqe.solvers.options import Method, RunOptions
from qiskit_pqe.solvers.result import PQEResult
from qiskit_pqe.workflows.mappers import default_mapper
from qiskit_pqe.workflows.pyscf_vector import CIResult
from qiskit_pqe.workflows.requests import answer, spin_by_reference, unless_overruled
from qiskit_pqe.workflows.solve import find_state
from qiskit_pqe.workflows.state_search.outcome import LIKELY_LOWER

logger = logging.getLogger(__name__)

#: Orbital gradients are as wrong as the residuals, and CASSCF to 1e-10 hartree needs them to 1e-5.
_EXACT_TOL = 1e-7

Electrons: TypeAlias = int | Sequence[int]
Arrays: TypeAlias = Floats | Sequence[Floats]
#: One state, as a result or as an array that one of PySCF's tools has made of it.
Vector: TypeAlias = PQEResult | Floats
Roots: TypeAlias = tuple[float, CIResult] | tuple[Floats, list[CIResult]]


class _Solve(NamedTuple):
    """A solve that has a checkpoint: what it was of, and the result that it started from."""

    hamiltonian: list[float]
    settings: object
    start: PQEResult | None


class PySCFSolver(direct_spin1.FCIBase):
    """An ``fcisolver`` for PySCF's ``CASCI`` and ``CASSCF``.

    It finds the states that PySCF's own solver would be set to find: it follows ``nroots``,
    ``spin``, ``wfnsym``, ``fix_spin_``, ``state_specific_``, ``state_average_`` and
    ``state_average_mix_``. The ``ci`` that PySCF then holds is a :class:`PQEResult`, or a list with
    one for each root, and PySCF's tools can take each for an array. The first solve chooses and
    checks its state as :func:`solve` does. Each later one starts from the one before.

    Args:
        method: ``"pqe"`` or ``"spqe"``.
        simulate: Allow a classical simulation of a state that came from primitives, where PySCF
            needs a CI vector or the density matrices of several states.
        **keywords: Those of :func:`solve`. Budgets hold for each solve, and ``checkpoint`` gets
            the number of the solve in its name. On the exact simulator ``tol`` defaults to 1e-7.

    Attributes:
        converged: Whether the last solve converged.
        mol: The molecule, which only a ``wfnsym`` with an ambiguous name needs, such as ``"B1"``.
        orbsym: The irreps of the active orbitals, which PySCF sets.
    """

    def __init__(self, method: Method = "pqe", *, simulate: bool = False, **keywords: Any) -> None:
        RunOptions.check_names(keywords)
        if "num_particles" in keywords:
            raise Diagnostic(
                "conflicting_options",
                "`num_particles` comes from PySCF.",
                (Remedy("give the electrons to CASCI or CASSCF"),),
            ).error(TypeError)
        super().__init__()
        self.nroots = keywords.pop("states", None) or 1
        self.method, self.simulate, self.keywords = method, simulate, keywords
        self._solves: list[_Solve] = []
        self._next_solve = 0
        self._told_of_lower = False
        self._last: PQEResult | None = None
        self._kind: object = None

    def kernel(
        self,
        h1e: Arrays,
        eri: Arrays,
        norb: int,
        nelec: Electrons,
        ci0: object = None,
        ecore: float = 0.0,
        **settings: Any,
    ) -> Roots:
        """Return the energy, with ``ecore``, and the state, or with several roots all of each.

        Of the ``settings``, ``nroots``, ``orbsym`` and ``wfnsym`` overrule the attributes. PySCF's
        own tolerances are ignored.
        """
        integrals = read_integrals(h1e, eri, ecore)
        if integrals.num_orbitals != norb:
            raise ValueError(
                f"The integrals are over {integrals.num_orbitals} orbitals, not {norb}."
            )
        return self._solve(integrals, self._request(nelec, settings), ci0, is_answer=True)

    def approx_kernel(
        self,
        h1e: Arrays,
        eri: Arrays,
        norb: int,
        nelec: Electrons,
        ci0: Any,
        ecore: float = 0.0,
        **settings: Any,
    ) -> Roots:
        """Follow a micro-iteration of CASSCF. That is not worth jobs, so a measured state stays."""
        if (last := _first_result(ci0)) is not None and (last.on_primitives or last.circuit_evals):
            return _roots(list(ci0), True) if isinstance(ci0, Sequence) else _roots([ci0], False)
        integrals = read_integrals(h1e, eri, ecore)
        return self._solve(integrals, self._request(nelec, settings), ci0, is_answer=False)

    def _request(self, nelec: Electrons, settings: dict[str, Any]) -> Request:
        """Read what is asked for, from the arguments of a call or else from the attributes."""
        nroots, orbsym, wfnsym = (
            getattr(self, name) if settings.get(name) is None else settings[name]
            for name in ("nroots", "orbsym", "wfnsym")
        )
        if self.keywords.get("search") and wfnsym is not None:
            raise Diagnostic(
                "conflicting_options",
                "`search=True` goes through all irreps, but PySCF keeps to one.",
                (Remedy("build the molecule without symmetry"),),
            ).error(ValueError)
        return request_of(self, nelec, nroots, orbsym, wfnsym, self.mol)

    def _solve(self, integrals: Integrals, request: Request, ci0: object, is_answer: bool) -> Roots:
        """Solve an active space. Only for what may be the final answer are lower states sought."""
        options = self._options()
        # PySCF sets wfnsym by itself, so there is no telling whether the user meant it.
        kept = unless_overruled(replace(request, implied=True), options).wfnsym is not None
        request = unless_stale(request, integrals) if kept else request.without_irrep()
        kind = integrals.num_orbitals, request.electrons, request.wfnsym, request.settings
        start = self._start(ci0)
        is_same = kind == (self._kind or (*kind[:2], None, ""))
        if start is not None and not (is_same and self._fits(start, integrals, request)):
            start = None
        if options.checkpoint is not None:
            path = Path(options.checkpoint)
            number = self._number(integrals, (kind, options.fingerprint()), start, ci0)
            start = self._solves[number].start
            options = replace(options, checkpoint=path.with_stem(f"{path.stem}-{number}"))
        problem = replace(bare_problem(integrals, request.electrons), mapper=default_mapper())
        if options.target is options.circuit is options.occupied is None and not options.search:
            options = replace(options, target="lowest", keeps_reference=is_answer)
        if start is None:
            self._told_of_lower, request = False, replace(request, guess=ci0)
            problem = _first_problem(problem, request, options)
        else:
            problem, options = _continued(problem, request, options, start)
        problem, request, options = spin_by_reference(problem, request, options)
        self._check_measurable(request, options)
        result, states = answer(problem, request, options, find_state)
        self._warn(result)
        self.converged, self._last, self._kind = result.converged, result, kind
        singles = [result.with_states([state]) for state in states] or [result]
        roots = _roots([CIResult.of(each, self.simulate) for each in singles], request.count > 1)
        self.norb, self.nelec = integrals.num_orbitals, request.electrons
        self.eci: Any = roots[0]
        self.ci: Any = roots[1]
        return roots

    def _options(self) -> RunOptions:
        keywords = dict(self.keywords)
        if all(keywords.get(name) is None for name in ("estimator", "sampler", "accuracy")):
            keywords.setdefault("tol", _EXACT_TOL)
        options = RunOptions.from_keywords(method=self.method, **keywords)
        options.warn_of_idle()
        return options

    def _check_measurable(self, request: Request, options: RunOptions) -> None:
        asked = request.settings or (options.wants_states and "`spin_sq`")
        if asked and options.primitive is not None and not self.simulate:
            raise Diagnostic(
                "needs_simulation",
                f"With {asked}, no circuit prepares the states, so the density matrices that "
                "PySCF needs cannot be measured.",
                (
                    Remedy("allow their classical simulation with PySCFSolver(simulate=True)"),
                    Remedy("pass the CASCI object to solve(), which needs none"),
                ),
            ).error(ValueError)

    def _start(self, ci0: object) -> PQEResult | None:
        """Return the result to go on from, with all the states that were solved for.

        Between macro-iterations, PySCF hands an outside solver a flag in place of its state.
        """
        if (given := _first_result(ci0)) is None:
            return None if ci0 is None else self._last
        if given.states and self._last is not None:
            return self._last.over(given.orbitals)
        return given

    def _fits(self, start: PQEResult, integrals: Integrals, request: Request) -> bool:
        """Tell whether a state is of this active space. A search may have raised Sz."""
        reference = start.ansatz.reference
        if reference.num_orbitals != integrals.num_orbitals:
            return False
        if self.keywords.get("search"):
            return sum(reference.num_particles) == sum(request.electrons)
        return reference.num_particles == request.electrons

    def _number(
        self, integrals: Integrals, settings: object, start: PQEResult | None, ci0: object
    ) -> int:
        """Return the number of a solve's checkpoint, which is an earlier one's if it is repeated.

        After a failure, PySCF begins anew and asks for the same solves in the same order. Each
        must find its jobs again, and start from where it started then.
        """
        hamiltonian = [x for part in integrals.one_body + integrals.two_body for x in sketch(part)]
        first = ci0[0] if isinstance(ci0, list) else ci0
        begins_anew = first is None or isinstance(first, PQEResult)
        for number in range(0 if begins_anew else self._next_solve, len(self._solves)):
            earlier = self._solves[number]
            if earlier.settings == settings and same_sketch(earlier.hamiltonian, hamiltonian):
                break
        else:
            number = len(self._solves)
            self._solves.append(_Solve(hamiltonian, settings, start))
        self._next_solve = number + 1
        return number

    def _warn(self, result: PQEResult) -> None:
        """Give a result's warnings, but that of a lower state only once in a CASSCF."""
        for diagnostic in result.diagnostics:
            is_of_lower = diagnostic.code == LIKELY_LOWER
            if not (is_of_lower and self._told_of_lower):
                diagnostic.warn(ConvergenceWarning, stacklevel=4)
            self._told_of_lower |= is_of_lower

    def dump_flags(self, verbose: object = None) -> "PySCFSolver":
        """Log the settings, when PySCF lists its own."""
        logger.info("Active-space solver: %s with %s", self.method, self.keywords)
        return self

    def _densities(self, ci: PQEResult, rank: int, spin_summed: bool) -> Floats:
        """Return a density matrix. Those of one state that a circuit prepares are measured."""
        simulate = self.simulate and bool(ci.states)
        return (ci.rdm1 if rank == 1 else ci.rdm2)(spin_summed=spin_summed, simulate=simulate)

    def make_rdm1(self, ci: Vector, *args: Any, **kwargs: Any) -> Floats:
        """Return the one-electron density matrix."""
        if not isinstance(ci, PQEResult):
            return super().make_rdm1(ci, *args, **kwargs)
        return self._densities(ci, 1, spin_summed=True)

    def make_rdm1s(self, ci: Vector, *args: Any, **kwargs: Any) -> tuple[Floats, ...]:
        """Return its α and β parts."""
        if not isinstance(ci, PQEResult):
            return super().make_rdm1s(ci, *args, **kwargs)
        return tuple(self._densities(ci, 1, spin_summed=False))

    def make_rdm12(self, ci: Vector, *args: Any, **kwargs: Any) -> tuple[Floats, Floats]:
        """Return the one- and the two-electron density matrix."""
        if not (isinstance(ci, PQEResult) and kwargs.get("reorder", True)):
            return super().make_rdm12(ci, *args, **kwargs)
        return self._densities(ci, 1, spin_summed=True), self._densities(ci, 2, spin_summed=True)

    def make_rdm12s(self, ci: Vector, *args: Any, **kwargs: Any) -> tuple[tuple[Floats, ...], ...]:
        """Return their spin blocks."""
        if not (isinstance(ci, PQEResult) and kwargs.get("reorder", True)):
            return super().make_rdm12s(ci, *args, **kwargs)
        return tuple(tuple(self._densities(ci, rank, spin_summed=False)) for rank in (1, 2))

    def spin_square(self, ci: Vector, *args: Any, **kwargs: Any) -> tuple[float, float]:
        """Return ``<S²>`` and the multiplicity. PySCF only logs them, so they are not measured."""
        if not isinstance(ci, PQEResult):
            return super().spin_square(ci, *args, **kwargs)
        if ci.on_primitives and not self.simulate:
            raise NotImplementedError("Work out the spin from ci.rdm2(spin_summed=False).")
        alpha, beta = ci.ansatz.reference.num_particles
        exchange = np.einsum("pqqp", ci.rdm2(spin_summed=False, simulate=True)[1])
        square = float((alpha - beta) ** 2 / 4 + (alpha + beta) / 2 - exchange)
        return square, float(np.sqrt(1 + 4 * square))

    def large_ci(self, ci: Vector, norb: int, nelec: Electrons, *args: Any, **kwargs: Any) -> list:
        """List the large coefficients. PySCF only logs them, so a measured state has none."""
        if isinstance(ci, PQEResult):
            if ci.on_primitives and not self.simulate:
                return []
            nelec = ci.ansatz.reference.num_particles
            ci = ci.ci_vector()
        return super().large_ci(ci, norb, nelec, *args, **kwargs)

    def states_transform_ci_for_orbital_rotation(
        self, ci: Vector | Sequence[Vector], norb: int, nelec: Electrons, u: Floats
    ) -> Any:
        """Return the same states over the orbitals in the columns of ``u``, such as natural ones.

        A result keeps its circuit, and its ``orbitals`` say what that acts on. Without this method,
        PySCF would solve again.
        """
        if isinstance(ci, Sequence):
            return [self.states_transform_ci_for_orbital_rotation(c, norb, nelec, u) for c in ci]
        if not isinstance(ci, PQEResult):
            return addons.transform_ci(ci, self._request(nelec, {}).electrons, u)
        own = np.eye(norb) if ci.orbitals is None else ci.orbitals
        orbitals = np.broadcast_to(u, (2, norb, norb)).mT @ own
        return CIResult.of(ci.over(orbitals), self.simulate)


def _first_result(ci0: object) -> PQEResult | None:
    first = ci0[0] if isinstance(ci0, list | tuple) and ci0 else ci0
    return first if isinstance(first, PQEResult) else None


def _roots(results: list[CIResult], several: bool) -> Roots:
    """Return energies and states as PySCF's solvers do. Its solvent models need NumPy's floats."""
    energies = np.array([result.total_energy for result in results])
    return (energies, results) if several else (energies[0], results[0])


def _first_problem(problem: Problem, request: Request, options: RunOptions) -> Problem:
    """Give a problem its irrep and its reference, for a solve that starts from nothing."""
    problem = for_request(problem, request)
    if options.search or request.settings:
        return problem
    # Releases 0.1 and 0.2 kept to this reference, whatever lay below.
    occupied = problem.system.occupied or first_orbitals(request.electrons)
    released = replace(problem, filled=occupied, system=System())
    return replace(problem, given_atoms=partial(replace, released))


def _continued(
    problem: Problem, request: Request, options: RunOptions, start: PQEResult
) -> tuple[Problem, RunOptions]:
    """Set a solve to go on from a result: in its orbitals, and from its reference."""
    size = problem.num_orbitals
    system = system_of(request, size)
    orbitals: Literal["never"] | Floats = "never" if start.orbitals is None else start.orbitals
    beta, alpha = divmod(start.ansatz.reference.determinant, 1 << size)
    return replace(problem, system=system, new_orbitals=orbitals), replace(
        options,
        initial_point=start,
        search=False,
        occupied=(set_bits(alpha), set_bits(beta)) if options.circuit is None else None,
        target=options.target or ("lowest" if options.search else None),
        within_irrep=system.irrep is not None,
    )
