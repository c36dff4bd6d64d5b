"""The one way in which an SCF is run, for molecules and for bare integrals alike."""

import logging

import numpy as np
from pyscf import gto, lib
from pyscf.scf.hf import SCF

from qiskit_pqe.arrays import Floats
from qiskit_pqe.diagnostics import Diagnostic, Remedy
from qiskit_pqe.memory import memory_limits

_LOGGER = logging.getLogger(__name__)

#: A generous count of the matrices over all basis functions that DIIS and the second-order solver
#: keep, doubled for what the rest of the process needs.
_MATRICES = 200
#: The bytes that PySCF reserves, and mostly never touches, if it does not store the integrals.
_DIRECT_BUFFER = 1_600_000_000


def fit_to_memory(molecule: gto.Mole) -> None:
    """Lower a molecule's ``max_memory`` to what there is, and refuse an SCF that would not fit.

    PySCF's C code ends the whole process if it gets no memory, so this must be known beforehand.

    Raises:
        ValueError: The machine, the container or ``ulimit`` does not allow enough.
    """
    size, limits = molecule.nao, list(memory_limits())
    in_use = lib.current_memory()[0]  # PySCF counts this against max_memory, which is in MB.
    molecule.max_memory = min(molecule.max_memory, in_use + min(limits).size / 2e6)
    # The integrals take n⁴/8 numbers. This is PySCF's own rule for storing them.
    is_direct = size**4 / 1e6 + in_use >= 0.95 * molecule.max_memory
    for limit in limits:
        needed = 8 * _MATRICES * size**2 + _DIRECT_BUFFER * (is_direct and limit.counts_reserved)
        if needed > limit.size:
            raise Diagnostic(
                "too_large",
                f"Hartree-Fock in {size:,} basis functions needs about {needed / 2**30:,.1f} GiB "
                f"of memory, and {limit.source} {limit.size / 2**30:,.1f} GiB.",
                (
                    Remedy("allow more memory"),
                    Remedy("choose a smaller basis set", "basis"),
                    Remedy("take a smaller part of the molecule"),
                ),
            ).error(ValueError)


def run_scf(solver: SCF, density: Floats | None = None) -> SCF:
    """Run an SCF by DIIS, and go on with the second-order solver if that does not converge.

    Args:
        solver: One of PySCF's solvers.
        density: The density matrix to start from, or None for PySCF's own guess.

    Returns:
        The solver that finished, which need not be the given one and may not have converged.
    """
    _configure(solver)
    density = solver.get_init_guess() if density is None else density
    # Threads add up the Fock matrix in any order, and the last bits decide when the loop stops.
    try:
        with lib.with_omp_threads(1):
            solver.kernel(density)
    except np.linalg.LinAlgError:  # DIIS breaks when the iteration cycles between two states
        return run_second_order_scf(solver, dm0=density)
    if solver.converged:
        return solver
    # Where DIIS stopped is a matter of chance, so go down from its start as well.
    starts = [{"mo_coeff": solver.mo_coeff, "mo_occ": solver.mo_occ}, {"dm0": density}]
    last, first = (run_second_order_scf(solver, **start) for start in starts)
    return first if improves_on(first, last) else last


def improves_on(solver: SCF, other: SCF, margin: float = 1e-8) -> bool:
    """Tell whether one SCF solution is better than another.

    A converged solution is better than one that did not converge. Otherwise it must be lower by
    ``margin``, in hartree, so that rounding does not choose between equivalent solutions.
    """
    return (not solver.converged, solver.e_tot + margin) < (not other.converged, other.e_tot)


def run_second_order_scf(solver: SCF, **start: Floats | None) -> SCF:
    """Run the second-order solver, which goes downhill where DIIS may stop at any saddle point.

    Args:
        solver: One of PySCF's solvers.
        start: Either ``mo_coeff`` and ``mo_occ``, or the density matrix ``dm0``.
    """
    solver = solver.newton()
    _configure(solver)
    # The default thresholds of the inner solver stall near a gradient of 1e-6.
    solver.ah_lindep, solver.ah_conv_tol = 1e-20, 1e-18
    with lib.with_omp_threads(1):
        solver.kernel(**start)
    return solver


def _configure(solver: SCF) -> None:
    # In hartree. It is tight, so that orbitals agree between runs and a checkpoint can be resumed.
    solver.conv_tol = 1e-12
    solver.max_cycle, solver.chkfile = 100, None
    solver.callback = _report
    # PySCF looks for this optional attribute, and imports all its modules if it is missing.
    vars(solver).setdefault("gcp", None)


def _report(state: dict[str, object]) -> None:
    """Log a cycle, given the local variables of PySCF's loop."""
    _LOGGER.debug("Hartree-Fock cycle: E = %.8f", state["e_tot"])
