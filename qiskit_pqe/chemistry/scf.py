"""The one way in which an SCF is run, for molecules and for bare integrals alike."""

import logging

import numpy as np
from pyscf import lib
from pyscf.scf.hf import SCF

from qiskit_pqe.arrays import Floats

_LOGGER = logging.getLogger(__name__)

#: In hartree. Tight, so that orbitals agree between runs and a checkpoint can be resumed.
_TOLERANCE = 1e-12
_MAX_CYCLES = 100


def run_scf(solver: SCF, density: Floats | None = None) -> SCF:
    """Run a PySCF solver, and go on at second order if it stalls. Return the one that finished."""
    _configure(solver)
    density = solver.get_init_guess() if density is None else density
    # Threads add up the Fock matrix in any order, and the last bits decide when the loop stops.
    try:
        with lib.with_omp_threads(1):
            solver.kernel(density)
    except np.linalg.LinAlgError:  # DIIS breaks when the iteration cycles between two states
        return descend(solver, dm0=density)
    if solver.converged:
        return solver
    # Where DIIS stopped is a matter of chance, so go down from its start as well.
    starts = [{"mo_coeff": solver.mo_coeff, "mo_occ": solver.mo_occ}, {"dm0": density}]
    last, first = (descend(solver, **start) for start in starts)
    return first if improves_on(first, last) else last


def improves_on(solver: SCF, other: SCF, margin: float = 1e-8) -> bool:
    """Whether a PySCF solver converged and another did not, or else ended clearly lower."""
    return (not solver.converged, solver.e_tot + margin) < (not other.converged, other.e_tot)


def descend(solver: SCF, **start: Floats | None) -> SCF:
    """Run the second-order solver, which goes downhill where DIIS may stop at any saddle."""
    solver = solver.newton()
    _configure(solver)
    # The default thresholds of the inner solver stall near a gradient of 1e-6.
    solver.ah_lindep, solver.ah_conv_tol = 1e-20, 1e-18
    with lib.with_omp_threads(1):
        solver.kernel(**start)
    return solver


def _configure(solver: SCF) -> None:
    solver.conv_tol, solver.max_cycle, solver.chkfile = _TOLERANCE, _MAX_CYCLES, None
    solver.callback = _report


def _report(state: dict[str, object]) -> None:
    """Log a cycle, given the local variables of PySCF's loop."""
    _LOGGER.debug("Hartree-Fock: E = %.8f", state["e_tot"])
