"""Our time beside the peers', in one run. Needs ``pip install tencirchem-ng``."""

import resource
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from typing import Any

import numpy as np
from pyscf import ao2mo, fci, gto
from qiskit import transpile
from qiskit_aer import AerSimulator
from qiskit_aer.primitives import EstimatorV2
from qiskit_algorithms import VQE
from qiskit_algorithms.optimizers import SLSQP
from qiskit_nature.second_q.circuit.library import UCCSD, HartreeFock
from qiskit_nature.second_q.hamiltonians import ElectronicEnergy
from qiskit_nature.second_q.mappers import JordanWignerMapper
from qiskit_nature.second_q.operators.symmetric_two_body import S4Integrals
from qiskit_nature.second_q.problems import ElectronicStructureProblem

from benchmarks.molecules import chain, molecule, qubit_problem
from benchmarks.tables import Table, agree
from qiskit_pqe import PQE, estimate_cost, solve


def timed(job: Callable[[], Any], repeats: int = 1) -> tuple[float, Any]:
    """Return the best wall time of some runs, and the result."""
    times = []
    for _ in range(repeats):
        # Threads of the job before spin for a while, and would be counted against this one.
        time.sleep(0.3)
        start = time.perf_counter()
        result = job()
        times.append(time.perf_counter() - start)
    return min(times), result


def isolated(job: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    """Run a job in a new process; return its result and that process's peak memory in GB."""
    with ProcessPoolExecutor(1, mp_context=get_context("forkserver")) as pool:
        return pool.submit(_with_memory, job, *arguments).result()


def _with_memory(job: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    result = job(*arguments)
    return result, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9


def _hartree_fock(count: int, distance: float) -> Any:
    return gto.M(atom=chain(count, distance), basis="sto6g", verbose=0).RHF().run(conv_tol=1e-12)


def _integrals(field: Any) -> tuple[Any, Any]:
    orbitals = field.mo_coeff
    return orbitals.T @ field.get_hcore() @ orbitals, ao2mo.kernel(field._eri, orbitals)


def _problem(field: Any) -> ElectronicStructureProblem:
    one_body, two_body = _integrals(field)
    hamiltonian = ElectronicEnergy.from_raw_integrals(one_body, S4Integrals(two_body))
    hamiltonian.nuclear_repulsion_energy = field.energy_nuc()
    problem = ElectronicStructureProblem(hamiltonian)
    problem.num_particles = field.mol.nelec
    return problem


def _ours(count: int, distance: float, repeats: int, **options: Any) -> tuple[float, float]:
    """Time the way from a finished Hartree-Fock run, through its integrals, to the energy."""
    field = _hartree_fock(count, distance)
    solve(molecule(chain(6, 0.75)))
    seconds, result = timed(lambda: solve(_problem(field), **options), repeats)
    if not result.raw_result.converged:
        raise SystemExit(f"H{count} did not converge.")
    return seconds, result.total_energies[0]


def _fci(field: Any) -> float:
    options = {"ecore": field.energy_nuc(), "max_memory": 16000}
    return fci.direct_spin1.kernel(*_integrals(field), field.mol.nao, field.mol.nelec, **options)[0]


def _tencirchem(field: Any) -> float:
    import tencirchem

    return tencirchem.UCCSD(field, run_ccsd=False, run_fci=False).kernel()


_HEADER = ("Job", "Ours (s)", "Peer", "Peer (s)", "Peer / ours", "Our energy − peer's (Eh)")


def _row(job: str, ours: tuple[float, float], peer: str, theirs: Any, window: Any) -> list[str]:
    difference = agree(f"{job} against {peer}", ours[1] - theirs[1], *window)
    ratio = theirs[0] / ours[0]
    return [job, f"{ours[0]:.3g}", peer, f"{theirs[0]:.3g}", f"{ratio:.3g}", f"{difference:.1e}"]


def simulator() -> Table:
    """The exact simulator on hydrogen chains."""
    yield _HEADER
    warm_up = _hartree_fock(4, 0.75)
    _fci(warm_up), _tencirchem(warm_up)
    for count in (8, 10, 12):
        ours, field = _ours(count, 0.75, 5), _hartree_fock(count, 0.75)
        job = f"H{count} dUCCSD"
        if count < 12:
            theirs = timed(partial(_tencirchem, field), 3 if count == 8 else 1)
            yield _row(job, ours, "TenCirChem-NG UCCSD", theirs, (-1e-4, 1e-4))
        yield _row(job, ours, "PySCF FCI", timed(partial(_fci, field), 3), (0, 2e-3))

    ours = _ours(10, 1.5, 2, method="spqe", omega=0.03)
    theirs = timed(partial(_fci, _hartree_fock(10, 1.5)), 3)
    yield _row("H10 1.5 Å, SPQE Ω = 0.03", ours, "PySCF FCI", theirs, (0, 1e-3))

    problem = molecule(chain(10, 0.75))
    operator, ansatz = qubit_problem(problem)
    seconds, result = timed(lambda: PQE(None, ansatz).compute_minimum_eigenvalue(operator), 3)
    bare = (seconds, result.eigenvalue + problem.nuclear_repulsion_energy)
    yield _row(
        "H10 from its qubit operator", bare, "our `solve()`", _ours(10, 0.75, 3), (-1e-8, 1e-8)
    )


def large() -> Table:
    """H14, which has 28 qubits and 11.8 million determinants."""
    yield (*_HEADER, "Our peak memory (GB)")
    ours, memory = isolated(_ours, 14, 0.75, 1)
    theirs = timed(partial(_fci, _hartree_fock(14, 0.75)))
    yield [*_row("H14 dUCCSD", ours, "PySCF FCI", theirs, (0, 3e-3)), f"{memory:.2f}"]


def aer() -> Table:
    """PQE and VQE with the same estimator, operator and ansatz. Only VQE is spared transpiling."""
    yield (*_HEADER, "Circuits, ours / peer's")
    problem, mapper, estimator = (
        molecule("Li 0 0 0; H 0 0 1.6", "sto3g"),
        JordanWignerMapper(),
        EstimatorV2(),
    )
    shape = (problem.num_spatial_orbitals, problem.num_particles, mapper)
    ansatz, operator = UCCSD(*shape, initial_state=HartreeFock(*shape)), qubit_problem(problem)[0]
    seconds, ours = timed(lambda: PQE(estimator, ansatz).compute_minimum_eigenvalue(operator))
    start = np.zeros(ansatz.num_parameters)
    vqe = VQE(estimator, transpile(ansatz, AerSimulator()), SLSQP(), initial_point=start)
    slow, theirs = timed(lambda: vqe.compute_minimum_eigenvalue(operator))
    peer = ("Qiskit VQE, SLSQP", (slow, theirs.eigenvalue), (-1e-4, 1e-5))
    circuits = f"{ours.circuit_evals} / {theirs.cost_function_evals}"
    yield [*_row("LiH UCCSD on Aer", (seconds, ours.eigenvalue), *peer), circuits]


def _cost(count: int) -> tuple[float, Any]:
    problem = molecule(chain(count, 0.75))
    return timed(lambda: estimate_cost(problem, precision=0.01))


def wide() -> Table:
    """Preparing and costing circuits, whose time and memory follow the gates, not the sector."""
    yield ("dUCCSD", "Qubits", "Amplitudes", "Two-qubit gates", "Time (s)", "Peak memory (GB)")
    for count in (12, 16, 20):
        (seconds, cost), memory = isolated(_cost, count)
        sizes = (cost.num_qubits, cost.num_amplitudes, cost.two_qubit_gates)
        yield (f"H{count}", *sizes, f"{seconds:.1f}", f"{memory:.2f}")
