"""The choice between the two built-in simulators, and what a run on the sparse one does besides."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from qiskit_pqe.arrays import Floats
from qiskit_pqe.diagnostics import SHRINK_ACTIVE_SPACE, Diagnostic, Remedy
from qiskit_pqe.engines.dense.limits import memory_limit, required_bytes
from qiskit_pqe.engines.dense.strings import count_determinants
from qiskit_pqe.engines.protocol import Excitations, Truncation
from qiskit_pqe.operators.hamiltonian import Hamiltonian
from qiskit_pqe.solvers.options import CHEMICAL_ACCURACY, RunOptions
from qiskit_pqe.updates.root import Root

if TYPE_CHECKING:
    from qiskit_pqe.engines.sparse.engine import SparseEngine


@dataclass(frozen=True)
class _Tuning:
    """When the sparse simulator is clearly the cheaper one, and how it is driven.

    Attributes:
        determinants: The dense simulator takes about half a minute for this many, which is also
            what the sparse one's kernels take to compile on first use.
        orbitals_per_electron: With fewer orbitals for each electron of one spin, as in a minimal
            basis, a state tends to fill its sector.
        accuracy: For a tighter one, the set may have to hold much of the sector.
        share: The share of ``accuracy`` that is given to the uncertainty of the extrapolation.
        resolution: The smallest residual that the correction sees, over the root of ``accuracy``.
        loose_tol: The residual norm to which a set is solved while it may still be too small.
    """

    determinants: int = 5_000_000
    orbitals_per_electron: int = 3
    accuracy: float = 1e-4
    share: float = 0.5
    resolution: float = 0.1
    loose_tol: float = 1e-3


TUNING = _Tuning()


def with_simulator(options: RunOptions, hamiltonian: Hamiltonian) -> RunOptions:
    """Return options that name the sparse simulator, and have an accuracy, if the run is to use it.

    Raises:
        ValueError: It was asked for, but cannot treat this problem.
    """
    applies = hamiltonian.integrals is not None and hamiltonian.reference.generators == "fermion"
    if options.simulator == "sparse" and not applies:
        raise Diagnostic(
            "conflicting_options",
            "The sparse simulator takes fermionic excitations and a Hamiltonian of real one- and "
            "two-electron integrals. That leaves out spins, vibrations, qubit excitations, "
            "`growth='compact'`, and an operator that was tapered beforehand.",
            (Remedy("use {}", "simulator", "dense"),),
        ).error(ValueError)
    is_free = options.simulator is None and options.is_simulated and not options.wants_states
    if options.simulator != "sparse" and not (
        is_free and applies and _prefers_sparse(options, hamiltonian)
    ):
        return options
    chosen: dict[str, Any] = {
        "simulator": "sparse",
        "accuracy": options.accuracy or CHEMICAL_ACCURACY,
    }
    derived = options.derived.union(name for name in chosen if not options.given(name))
    # What was derived may depend on the accuracy, and is derived again.
    unset: dict[str, Any] = dict.fromkeys(options.derived)
    return replace(options, **unset | chosen, derived=derived)


def _prefers_sparse(options: RunOptions, hamiltonian: Hamiltonian) -> bool:
    if required_bytes(hamiltonian, selecting=options.method == "spqe") > memory_limit():
        return True
    # A checkpoint spares the dense simulator its finished iterations, and may have been its own.
    if options.accuracy is None or options.accuracy < TUNING.accuracy or options.checkpoint:
        return False
    reference = hamiltonian.reference
    size = count_determinants(reference.num_orbitals, reference.determinant, hamiltonian.symmetries)
    room = reference.num_orbitals / TUNING.orbitals_per_electron
    return size > TUNING.determinants and max(reference.num_particles) <= room


def sparse_engine(
    options: RunOptions, hamiltonian: Hamiltonian, resolution: float
) -> "SparseEngine":
    """Build the sparse simulator. It is imported only now, so that no other run waits for it."""
    from qiskit_pqe.engines.sparse.engine import SparseEngine

    assert options.accuracy is not None
    if options.correction is not None:
        resolution = min(resolution, TUNING.resolution * options.accuracy**0.5)
    return SparseEngine(hamiltonian, TUNING.share * options.accuracy, resolution)


def solve_while_refining(
    engine: "SparseEngine",
    find_root: Callable[[Floats, float], Root],
    ansatz_at: Callable[[Floats], tuple[Excitations, Floats]],
    start: Floats,
    tol: float,
) -> Root:
    """Solve the equations again in each larger set, until the energy is certain enough.

    Args:
        engine: The sparse simulator.
        find_root: Solves from a start to a residual norm, with the iterations that are left.
        ansatz_at: Gives the operators and their amplitudes at a point of that search.
        start: The first point.
        tol: The residual norm to end at.

    Returns:
        The last root, with the extrapolated energy and its uncertainty.
    """
    goal = max(tol, TUNING.loose_tol)
    root = find_root(start, goal)
    while root.best is not None and root.status != "maxiter":
        if not engine.refine(*ansatz_at(root.amplitudes)):
            if root.status != "converged" or root.best.norm < tol:
                break
            goal = tol
        further = find_root(root.amplitudes, goal)
        root = further if further.best else replace(root, status=further.status)
    if root.best is None:
        return root
    found = engine.truncation(*ansatz_at(root.amplitudes))
    return replace(root, best=replace(root.best, energy=found.energy, energy_std=found.uncertainty))


def describe_truncation(
    truncation: Truncation, options: RunOptions, engine: "SparseEngine"
) -> tuple[list[Diagnostic], list[Diagnostic]]:
    """Return a note that the energy is extrapolated, and a doubt if it misses the accuracy."""
    text = (
        f"The energy is not exact: the sparse simulator extrapolated it from "
        f"{truncation.num_determinants:,} determinants."
    )
    notes = [Diagnostic("extrapolated", text)] if truncation.uncertainty else []
    assert options.accuracy is not None
    if truncation.uncertainty <= options.accuracy:
        return notes, []
    text = (
        f"The energy is uncertain by {truncation.uncertainty:.1g}, more than the accuracy of "
        f"{options.accuracy:g}"
    )
    if not engine.is_full:
        return notes, [Diagnostic("uncertain_energy", f"{text}, as the run ended early.")]
    text += f", as the {engine.space.max_bytes / 2**30:,.1f} GiB that it may use are full."
    remedies = Remedy("use a machine with more memory"), SHRINK_ACTIVE_SPACE
    return notes, [Diagnostic("out_of_memory", text, remedies)]
