"""PQE and SPQE as the active-space solver of PySCF's CASCI and CASSCF."""

import copy
import logging
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from pyscf import gto

from qiskit_pqe.ansatz.bits import set_bits
from qiskit_pqe.arrays import Floats
from qiskit_pqe.chemistry.pyscf_objects import (
    bare_problem,
    choose_reference,
    irrep_number,
    read_integrals,
)
from qiskit_pqe.diagnostics import Diagnostic, Remedy
from qiskit_pqe.exceptions import ConvergenceWarning
from qiskit_pqe.solvers.options import Method, RunOptions
from qiskit_pqe.solvers.result import PQEResult
from qiskit_pqe.workflows.solve import find_state
from qiskit_pqe.workflows.state_search.outcome import LIKELY_LOWER

logger = logging.getLogger(__name__)

#: Orbital gradients are as wrong as the residuals, and CASSCF to 1e-10 hartree needs them to 1e-5.
_EXACT_TOL = 1e-7

Electrons = int | Sequence[int]


class PySCFSolver:
    """An ``fcisolver`` for PySCF's ``CASCI`` and ``CASSCF``, for one state.

    The ``ci`` that PySCF then holds is a :class:`PQEResult`. Each solve starts from the one before
    and keeps its reference. The first reference is the Hartree-Fock determinant of the active
    space, or the lowest of the irrep ``wfnsym``. Answers are checked as :func:`solve`
    checks them, but a lower state only gets a warning unless ``search`` is given.

    Args:
        method: ``"pqe"`` or ``"spqe"``.
        **keywords: Those of :func:`solve`. Budgets hold for each solve, and ``checkpoint`` gets
            the number of the solve in its name. On the exact simulator ``tol`` defaults to 1e-7.

    Attributes:
        converged: Whether the last solve converged.
        mol: The molecule, which only a ``wfnsym`` that is given by name needs.
        orbsym: The irreps of the active orbitals, which PySCF sets.
        wfnsym: The irrep of the state, as for PySCF's own solver.
    """

    def __init__(self, method: Method = "pqe", **keywords: Any) -> None:
        RunOptions.check_names(keywords)
        if "num_particles" in keywords:
            raise Diagnostic(
                "conflicting_options",
                "`num_particles` comes from PySCF.",
                (Remedy("give the electrons to CASCI or CASSCF"),),
            ).error(TypeError)
        self.method, self.keywords = method, keywords
        self.converged, self.nroots = False, 1
        self.mol: gto.Mole | None = None
        self.orbsym: Sequence[int] | None = None
        self.wfnsym: int | str | None = None
        self._solves = 0
        self._told_of_lower = False
        self._last: PQEResult | None = None
        self._irrep: int | str | None = None

    def kernel(
        self,
        h1e: Floats | Sequence[Floats],
        eri: Floats | Sequence[Floats],
        norb: int,
        nelec: Electrons,
        ci0: object = None,
        ecore: float = 0.0,
        **_: object,
    ) -> tuple[float, PQEResult]:
        """Return the energy, with ``ecore``, and the state. PySCF's own tolerances are ignored."""
        return self._solve(h1e, eri, norb, nelec, ci0, ecore, is_answer=True)

    def _solve(
        self,
        h1e: Floats | Sequence[Floats],
        eri: Floats | Sequence[Floats],
        norb: int,
        nelec: Electrons,
        ci0: object,
        ecore: float,
        *,
        is_answer: bool,
    ) -> tuple[float, PQEResult]:
        """Solve an active space. Only for what may be the final answer are lower states sought."""
        if self.keywords.get("search") and self.wfnsym is not None:
            raise Diagnostic(
                "conflicting_options",
                "`search=True` goes through all irreps, but PySCF keeps to one.",
                (Remedy("build the molecule without symmetry"),),
            ).error(ValueError)
        if self.nroots != 1 or hasattr(self, "ss_penalty"):
            raise Diagnostic(
                "conflicting_options",
                "PySCFSolver finds one state and has no spin penalty.",
                (
                    Remedy("choose the state by the α and β electrons of the active space"),
                    Remedy("by wfnsym"),
                    Remedy("with {}", "occupied"),
                ),
            ).error(ValueError)
        total = np.sum(nelec)
        electrons = tuple(map(int, nelec if np.ndim(nelec) else (total - total // 2, total // 2)))  # type: ignore[arg-type]
        integrals = read_integrals(h1e, eri, norb, ecore)
        # Between macro-iterations, PySCF hands an outside solver a flag in place of its state.
        last = self._last if isinstance(ci0, bool | np.bool_) else ci0
        keywords = self._with_defaults()
        given = any(keywords.get(name) for name in ("occupied", "ansatz", "reference"))
        if isinstance(last, PQEResult) and self._continues(last, norb, electrons):
            keywords |= {"initial_point": last, "search": False}
            beta, alpha = divmod(last.ansatz.reference.determinant, 1 << norb)
            occupied = (set_bits(alpha), set_bits(beta))
        else:
            self._told_of_lower = False
            irrep = irrep_number(self.wfnsym, self.mol)
            occupied = choose_reference(integrals, electrons, self.orbsym, irrep)
        keeps_reference = False
        if not (given or keywords.get("search")):
            keeps_reference = not keywords.get("target")
            keywords |= {"occupied": occupied, "target": keywords.get("target") or "lowest"}
        options = replace(
            RunOptions.from_keywords(method=self.method, **keywords),
            within_irrep=keeps_reference and self.wfnsym is not None,
            keeps_reference=keeps_reference and is_answer and not self.keywords.get("search"),
        )
        options.warn_of_idle()
        self._solves += 1
        result = find_state(bare_problem(integrals, electrons), options)
        self._warn(result)
        self.converged, self._last, self._irrep = result.converged, result, self.wfnsym
        return result.total_energy, result

    def copy(self) -> "PySCFSolver":
        """Return a shallow copy, as PySCF's own objects do."""
        return copy.copy(self)

    def dump_flags(self, verbose: object = None) -> None:
        """Log the settings, when PySCF lists its own."""
        logger.info("Active-space solver: %s with %s", self.method, self.keywords)

    def approx_kernel(
        self,
        h1e: Floats | Sequence[Floats],
        eri: Floats | Sequence[Floats],
        norb: int,
        nelec: Electrons,
        ci0: PQEResult,
        ecore: float = 0.0,
        **_: object,
    ) -> tuple[float, PQEResult]:
        """Follow a micro-iteration of CASSCF. That is not worth jobs, so a measured state stays."""
        if ci0.on_primitives or ci0.circuit_evals:
            return ci0.total_energy, ci0
        return self._solve(h1e, eri, norb, nelec, ci0, ecore, is_answer=False)

    def make_rdm1(self, ci: PQEResult, *_: object, **__: object) -> Floats:
        """Return the one-electron density matrix."""
        return ci.rdm1()

    def make_rdm1s(self, ci: PQEResult, *_: object, **__: object) -> tuple[Floats, ...]:
        """Return its α and β parts."""
        return tuple(ci.rdm1(spin_summed=False))

    def make_rdm12(self, ci: PQEResult, *_: object, **__: object) -> tuple[Floats, Floats]:
        """Return the one- and the two-electron density matrix."""
        return ci.rdm1(), ci.rdm2()

    def make_rdm12s(
        self, ci: PQEResult, *_: object, **__: object
    ) -> tuple[tuple[Floats, ...], tuple[Floats, ...]]:
        """Return their spin blocks."""
        return self.make_rdm1s(ci), tuple(ci.rdm2(spin_summed=False))

    def spin_square(self, ci: PQEResult, *_: object, **__: object) -> tuple[float, float]:
        """Return ``<S²>`` and the multiplicity. PySCF only logs them, so they are not measured."""
        if ci.on_primitives:
            raise NotImplementedError("Work out the spin from ci.rdm2(spin_summed=False).")
        alpha, beta = ci.ansatz.reference.num_particles
        exchange = np.einsum("pqqp", ci.rdm2(spin_summed=False)[1])
        square = float((alpha - beta) ** 2 / 4 + (alpha + beta) / 2 - exchange)
        return square, float(np.sqrt(1 + 4 * square))

    def _warn(self, result: PQEResult) -> None:
        """Give a result's warnings, but that of a lower state only once in a CASSCF."""
        for diagnostic in result.diagnostics:
            is_of_lower = diagnostic.code == LIKELY_LOWER
            if not (is_of_lower and self._told_of_lower):
                diagnostic.warn(ConvergenceWarning, stacklevel=4)
            self._told_of_lower |= is_of_lower

    def _with_defaults(self) -> dict[str, Any]:
        keywords = dict(self.keywords)
        if all(keywords.get(name) is None for name in ("estimator", "sampler", "accuracy")):
            keywords.setdefault("tol", _EXACT_TOL)
        if keywords.get("checkpoint") is not None:
            path = Path(keywords["checkpoint"])
            keywords["checkpoint"] = path.with_stem(f"{path.stem}-{self._solves}")
        return keywords

    def _continues(self, last: PQEResult, norb: int, electrons: tuple[int, ...]) -> bool:
        """Tell whether a state is of this active space and irrep. A search may have raised Sz."""
        reference = last.ansatz.reference
        counts = reference.num_particles
        if self.keywords.get("search"):
            return (reference.num_orbitals, sum(counts)) == (norb, sum(electrons))
        return (reference.num_orbitals, counts) == (norb, electrons) and self._irrep == self.wfnsym
