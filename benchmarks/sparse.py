"""The sparse simulator beside the dense one and selected CI. Needs the extra ``benchmark``.

Every time is CPU time from a finished Hartree-Fock calculation, with the kernels compiled.
"""

import resource
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from multiprocessing import get_context
from typing import Any, NamedTuple, TypeVar
from unittest.mock import patch

import numpy as np
from pyscf import ao2mo, cc, gto, lib, mcscf

from benchmarks.molecules import chain
from benchmarks.tables import Table, agree, cpu_timed
from qiskit_pqe import PQEResult, estimate_cost, solve
from qiskit_pqe.engines.sparse.engine import SparseEngine
from qiskit_pqe.engines.sparse.heat_bath import apply_outside, hamiltonian_terms
from qiskit_pqe.engines.sparse.subspace import diagonal
from qiskit_pqe.interop.problems import to_problem
from qiskit_pqe.operators.hamiltonian import Hamiltonian
from qiskit_pqe.solvers import assembly
from qiskit_pqe.solvers.options import RunOptions
from qiskit_pqe.solvers.simulators import sparse_engine
from qiskit_pqe.workflows.reference import prepare

_Result = TypeVar("_Result")


class Case(NamedTuple):
    """A molecule, with lengths in Å, and how many of its orbitals are frozen."""

    atom: str
    basis: str = "cc-pvdz"
    frozen: int = 0
    spin: int = 0


WATER = Case("O 0 0 0; H 0 0.7572 0.5865; H 0 -0.7572 0.5865", frozen=1)
N2 = Case("N 0 0 0; N 0 0 1.0977", frozen=2)
#: Near-exact energies with all electrons, as published with the CDFCI program.
PUBLISHED = {
    "Water": (Case("O 0 0 0; H 0 0.80184233 0.55558187; H 0 -0.80184233 0.55558187"), -76.2418601),
    "N2": (Case(f"N 0 0 0; N 0 0 {2.118 * 0.52917721}"), -109.282173),
    "C2": (Case("C 0 0 0; C 0 0 1.24253"), -75.7319604),
}
_AMMONIA = "N 0 0 0; H 0 0.9377 0.3816; H 0.8121 -0.4689 0.3816; H -0.8121 -0.4689 0.3816"
#: None of these was used for tuning, which had water, OH, N2, C2 and H10.
UNSEEN = {
    "LiH 1.6 Å, cc-pVDZ": Case("Li 0 0 0; H 0 0 1.6"),
    "BH 1.23 Å, cc-pVDZ": Case("B 0 0 0; H 0 0 1.23"),
    "BH 2.5 Å, cc-pVDZ": Case("B 0 0 0; H 0 0 2.5"),
    "BeH2 1.33 Å, cc-pVDZ": Case("Be 0 0 0; H 0 0 1.33; H 0 0 -1.33"),
    "CH doublet, cc-pVDZ": Case("C 0 0 0; H 0 0 1.12", frozen=1, spin=1),
    "CH2 triplet, cc-pVDZ": Case("C 0 0 0; H 0 0.99 0.42; H 0 -0.99 0.42", frozen=1, spin=2),
    "NH triplet 1.6 Å, cc-pVDZ": Case("N 0 0 0; H 0 0 1.6", frozen=1, spin=2),
    "HF 0.92 Å, cc-pVDZ": Case("F 0 0 0; H 0 0 0.92", frozen=1),
    "HF 2.0 Å, 6-31G": Case("F 0 0 0; H 0 0 2.0", "6-31g"),
    "NH3, 6-31G": Case(_AMMONIA, "6-31g", 1),
    "BeO 1.33 Å, 6-31G": Case("Be 0 0 0; O 0 0 1.33", "6-31g", 2),
    "BO doublet, 6-31G": Case("B 0 0 0; O 0 0 1.2", "6-31g", 2, 1),
    "LiF 2.5 Å, 6-31G": Case("Li 0 0 0; F 0 0 2.5", "6-31g", 2),
    "H12 1.2 Å, STO-6G": Case(chain(12, 1.2), "sto-6g"),
    "H8 1.8 Å, 6-31G": Case(chain(8, 1.8), "6-31g"),
}


@cache
def _space(case: Case) -> mcscf.casci.CASCI:
    molecule = gto.M(atom=case.atom, basis=case.basis, spin=case.spin, symmetry=True, verbose=0)
    if group := {"Dooh": "D2h", "Coov": "C2v"}.get(molecule.groupname):
        molecule.build(symmetry=group)
    field = molecule.RHF().run(conv_tol=1e-11)
    return mcscf.CASCI(field, molecule.nao - case.frozen, molecule.nelectron - 2 * case.frozen)


def _run(case: Case, **keywords: Any) -> tuple[float, PQEResult]:
    space, small = _space(case), _space(Case(chain(4, 1.0), "6-31g"))
    solve(small, **keywords)  # This loads the kernels.
    seconds, result = cpu_timed(partial(solve, space, **keywords))
    return seconds, result.raw_result


def _measured(job: Callable[[], _Result]) -> tuple[_Result, float]:
    return job(), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def _apart(job: Callable[[], _Result]) -> tuple[_Result, float]:
    """Run a job in a process of its own, and return its result and that process's peak in GiB."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(_measured, job).result()


def _figures(case: Case, **keywords: Any) -> dict[str, Any]:
    seconds, result = _run(case, **keywords)
    return {
        "seconds": seconds,
        "energy": result.total_energy,
        "uncertainty": result.energy_std,
        "amplitudes": len(result.excitations),
        "determinants": result.truncation.num_determinants,
        "qubits": result.optimal_circuit.num_qubits,
    }


def accuracy() -> Table:
    """The error of dUCCSD against the dense simulator, at the default accuracy of 1 mEh."""
    yield "Molecule", "Determinants", "Error (mEh)", "Stated uncertainty (mEh)", "Warning"
    for name, case in UNSEEN.items():
        exact = solve(_space(case), simulator="dense", tol=1e-4).raw_result
        sparse = solve(_space(case), simulator="sparse").raw_result
        codes = [d.code for d in sparse.diagnostics]
        shared = " (dense too)" * (codes == [d.code for d in exact.diagnostics])
        yield (
            name,
            f"{sparse.truncation.num_determinants:,}",
            f"{1e3 * (sparse.total_energy - exact.total_energy):z.3f}",
            f"{1e3 * sparse.energy_std:.3f}",
            ", ".join(codes) + shared if codes else "none",
        )


def uccsd() -> Table:
    """DUCCSD in cc-pVDZ, with a frozen core but for SiO."""
    yield "Molecule", "Qubits", "Determinants", "Energy", "CPU (s)", "Peak (GiB)"
    for name, case in {"Water": WATER, "N2": N2, "SiO": Case("Si 0 0 0; O 0 0 1.51")}.items():
        found, peak = _apart(partial(_figures, case, simulator="sparse"))
        yield (
            name,
            found["qubits"],
            f"{found['determinants']:,}",
            f"{found['energy']:.5f} ± {found['uncertainty']:.5f}",
            f"{found['seconds']:.1f}",
            f"{peak:.1f}",
        )


def _heat_bath(case: Case, exact: float) -> list[tuple[int, float, float, float, float]]:
    """Run qc-pyci's heat-bath CI at tighter and tighter thresholds, until it is within 1 mEh.

    Returns:
        For each threshold: the determinants, the variational and the second-order energy, the time
        of all variational work so far, and that of this one second-order step.
    """
    import pyci

    pyci.set_num_threads(1)
    space, start = _space(case), time.process_time()
    one_body, constant = space.get_h1eff()
    two_body = ao2mo.restore(1, space.get_h2eff(), space.ncas).transpose(0, 2, 1, 3)
    hamiltonian = pyci.hamiltonian(constant, one_body, np.ascontiguousarray(two_body))
    state = pyci.fullci_wfn(space.ncas, *space.nelecas)
    state.add_hartreefock_det()
    matrix, vector = pyci.sparse_op(hamiltonian, state), np.ones(1)
    rows, apart = [], 0.0
    for threshold in (4e-3, 2e-3, 1e-3, 5e-4):
        # As in the published method, a threshold is done when it adds under 1% to the set.
        while pyci.add_hci(hamiltonian, state, vector, eps=threshold) > len(vector) // 100:
            matrix.update(hamiltonian, state)
            guess = np.append(vector, np.zeros(len(state) - len(vector)))
            (energy,), (vector,) = matrix.solve(n=1, c0=guess, tol=1e-7)
        matrix.update(hamiltonian, state)
        guess = np.append(vector, np.zeros(len(state) - len(vector)))
        (energy,), (vector,) = matrix.solve(n=1, c0=guess, tol=1e-7)
        variational = time.process_time() - start - apart
        second_order = partial(pyci.compute_enpt2, hamiltonian, state, vector, energy, 1e-5)
        seconds, corrected = cpu_timed(second_order)
        apart += seconds
        rows.append((len(state), energy, corrected, variational, seconds))
        if abs(corrected - exact) < 1e-3:
            break
    return rows


def _heat_bath_answers(case: Case, exact: float) -> Iterator[tuple[str, int, float, float]]:
    """Yield each answer that the peer could give: its kind, determinants, energy and time."""
    rows = _apart(partial(_heat_bath, case, exact))[0]
    for before, (size, energy, corrected, variational, seconds) in zip(
        [None, *rows[:-1]], rows, strict=True
    ):
        yield "qc-pyci, HCI + PT2", size, corrected, variational + seconds
        if before is not None:
            shifts = [before[2] - before[1], corrected - energy]
            limit = np.polyfit(shifts, [before[2], corrected], 1)[1]
            yield "qc-pyci, extrapolated", size, limit, variational + seconds + before[4]


def _coupled_cluster(case: Case) -> float:
    solver = cc.CCSD(_space(case)._scf).run()
    return solver.e_tot + solver.ccsd_t()


def spqe() -> Table:
    """SPQE at 1 mEh in cc-pVDZ with all electrons, beside the peers.

    The exact energy tells qc-pyci when to stop, which no real calculation has. Its row is its
    fastest answer that is as close as ours, or within 1 mEh.
    """
    yield "Molecule", "Method", "Amplitudes", "Determinants", "Error (mEh)", "CPU (s)", "Peak (GiB)"
    for name, (case, exact) in PUBLISHED.items():
        ours, peak = _apart(partial(_figures, case, method="spqe", accuracy=1e-3))
        error = agree(name, ours["energy"] - exact, -1.6e-3, 1.6e-3)
        sizes = f"{ours['amplitudes']:,}", f"{ours['determinants']:,}"
        yield name, "SPQE", *sizes, f"{1e3 * error:.2f}", f"{ours['seconds']:.0f}", f"{peak:.1f}"
        answers = list(_heat_bath_answers(case, exact))
        close = [row for row in answers if abs(row[2] - exact) <= max(abs(error), 1e-3)]
        method, size, energy, seconds = min(close or answers[-1:], key=lambda row: row[3])
        yield name, method, "", f"{size:,}", f"{1e3 * (energy - exact):.2f}", f"{seconds:.0f}", ""
        _space(case)
        seconds, energy = cpu_timed(partial(_coupled_cluster, case))
        yield name, "PySCF, CCSD(T)", "", "", f"{1e3 * (energy - exact):.2f}", f"{seconds:.0f}", ""


def _hamiltonian(case: Case) -> Hamiltonian:
    return prepare(to_problem(_space(case)), RunOptions()).hamiltonian


def _selected_ci(case: Case, goal: float) -> list[tuple[int, float]]:
    """Double a set by the largest second-order energies, until its own energy is below a goal.

    This is CIPSI on our kernels. It returns each size and variational energy.
    """
    hamiltonian = _hamiltonian(case)
    space = SparseEngine(hamiltonian, 1.0).space
    terms = hamiltonian_terms(space.elements, space.index.determinants[0])
    offset = _space(case)._scf.e_tot - hamiltonian.reference_energy
    vector, rows = np.ones(1), [(1, hamiltonian.reference_energy + offset)]
    while rows[-1][1] > goal:
        count, found, gains = max(len(space), 1000), space.index.determinants[:0], np.zeros(0)
        for part, values in apply_outside(terms, space.index.determinants, vector, 1e-5):
            gaps = np.abs(diagonal(space.elements, part) + offset - rows[-1][1])
            found, gains = np.concatenate([found, part]), np.append(gains, values**2 / gaps)
            if len(gains) > 4 * count:
                best = np.argpartition(-gains, count)[:count]
                found, gains = found[best], gains[best]
        space.extend(found[np.sort(np.argsort(-gains)[:count])])
        guess = np.append(vector, np.zeros(len(space) - len(vector)))
        energy, vector = lib.davidson(
            space.multiply, guess, lambda r, e, _: r / (space.diagonal - e + 1e-3), tol=1e-6
        )
        rows.append((len(space), energy + offset))
    return rows


def compactness() -> Table:
    """The paper's Fig. 6 for N2 in cc-pVDZ: amplitudes and determinants for the same error."""
    case, exact = PUBLISHED["N2"]
    results = [solve(_space(case), "spqe", accuracy=a).raw_result for a in (3e-2, 1e-2, 3e-3)]
    sizes, energies = np.array(_selected_ci(case, min(r.total_energy for r in results))).T
    yield "Error (mEh)", "Amplitudes of SPQE", "Determinants of selected CI"
    for result in results:
        error = result.total_energy - exact
        needed = np.exp(np.interp(-np.log(error), -np.log(energies - exact), np.log(sizes)))
        yield f"{1e3 * error:.1f}", f"{len(result.excitations):,}", f"{round(needed, -2):,.0f}"


def device() -> Table:
    """What dUCCSD for N2 in cc-pVDZ with a frozen core would take at 1 mEh, on ideal qubits."""
    cost = estimate_cost(_space(N2), accuracy=1e-3, measurement="grouped")
    yield "Quantity", "Value"
    yield "Qubits", cost.num_qubits
    yield "Amplitudes", f"{cost.num_amplitudes:,}"
    yield "Two-qubit gates in each circuit", f"{cost.two_qubit_gates:,}"
    yield "Depth", f"{cost.depth:,}"
    yield "Circuits in each iteration", f"{cost.circuits:,}"
    yield "Measurement bases", f"{cost.measurement_bases:,}"
    yield "Shots in all", f"{cost.run_shots:.1e}"
    yield "QPU years", f"{cost.run_qpu_minutes / (365 * 24 * 60):,.1f}"


def _grown(accuracy: float) -> tuple[int, int, float]:
    """Return the determinants, elements and CPU time of dUCCSD for N2."""
    _run(Case(chain(4, 1.0), "6-31g"), simulator="sparse")
    space, engines = _space(N2), []
    with patch.object(assembly, "sparse_engine", partial(_keeping, engines)):
        seconds, _ = cpu_timed(partial(solve, space, simulator="sparse", accuracy=accuracy))
    selected = engines[0].space
    return len(selected), selected.num_elements, seconds


def _keeping(engines: list[SparseEngine], *arguments: Any) -> SparseEngine:
    engines.append(sparse_engine(*arguments))
    return engines[-1]


def scaling() -> Table:
    """DUCCSD for N2 at tighter and tighter accuracies."""
    yield "Accuracy (mEh)", "Determinants", "Elements of H", "CPU (s)", "Peak (GiB)"
    for accuracy in (2e-3, 5e-4, 1e-4):
        (size, elements, seconds), peak = _apart(partial(_grown, accuracy))
        yield f"{1e3 * accuracy:g}", f"{size:,}", f"{elements:.1e}", f"{seconds:.1f}", f"{peak:.1f}"
