"""Our CPU time and error beside the peers', in one run. Needs ``pip install tencirchem-ng``."""

import resource
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import numpy as np
from pyscf import cc, gto, scf
from qiskit import QuantumCircuit, transpile
from qiskit.quantum_info import SparsePauliOp
from qiskit_aer import AerSimulator
from qiskit_aer.primitives import EstimatorV2
from qiskit_algorithms import VQE
from qiskit_algorithms.optimizers import SLSQP, Minimizer, Optimizer, OptimizerResult
from qiskit_nature.second_q.circuit.library import UCCSD, HartreeFock
from qiskit_nature.second_q.mappers import JordanWignerMapper

from benchmarks.model import Model
from benchmarks.molecules import (
    chain,
    hartree_fock,
    molecule,
    problem_of,
    qubit_problem,
    symmetric_fci,
)
from benchmarks.tables import Table, agree, cpu_timed
from benchmarks.vqe import bfgs
from qiskit_pqe import DUCC, PQE, estimate_cost, solve
from qiskit_pqe.arrays import Floats
from qiskit_pqe.operators.folding import fold
from qiskit_pqe.operators.pauli import from_operator


def _ours(field: scf.hf.RHF) -> float:
    result = solve(problem_of(field)).raw_result
    if not result.converged:
        raise SystemExit(result.message)
    return result.total_energy


def _cycles(field: scf.hf.RHF, energy: float) -> int:
    """Return the fewest Davidson iterations with which FCI gets as low as an energy."""
    return next(k for k in range(2, 50) if symmetric_fci(field, max_cycle=k) <= energy)


def _tencirchem(field: scf.hf.RHF) -> float:
    import tencirchem

    return tencirchem.UCCSD(field, run_ccsd=False, run_fci=False).kernel()


def _contenders(count: int) -> Iterator[tuple[str, float, float]]:
    """Yield each method's name, time and energy, starting from a finished Hartree-Fock run."""
    field, repeats = hartree_fock(chain(count, 0.75)), 3 if count < 12 else 1
    seconds, ours = cpu_timed(partial(_ours, field), repeats)
    yield "Our dUCCSD", seconds, ours
    # PySCF has one solver for linear molecules and one for their Abelian subgroup. Take the faster.
    fields = (field, hartree_fock(chain(count, 0.75), "Dooh"))
    yield "PySCF FCI", *min(cpu_timed(partial(symmetric_fci, f), repeats) for f in fields)
    early = (partial(symmetric_fci, f, max_cycle=_cycles(f, ours)) for f in fields)
    yield "PySCF FCI, stopped at our error", *min(cpu_timed(job, repeats) for job in early)
    yield "PySCF CCSD", *cpu_timed(lambda: cc.CCSD(field).run().e_tot, 3)
    if count <= 8:
        plain = gto.M(atom=chain(count, 0.75), basis="sto6g", verbose=0).RHF().run()
        yield "TenCirChem-NG UCCSD", *cpu_timed(partial(_tencirchem, plain), 2)


def simulator() -> Table:
    """The exact simulator on hydrogen chains."""
    yield ("Chain", "Method", "CPU time (s)", "Time / ours", "Error (mEh)")
    list(_contenders(6))  # Compiles and imports.
    for count in (8, 10, 12):
        rows = list(_contenders(count))
        unit, exact = rows[0][1], rows[1][2]
        for name, seconds, energy in rows:
            error = agree(f"H{count}, {name}", energy - exact, -2e-3, 2e-3)
            yield (
                f"H{count}",
                name,
                f"{seconds:.3g}",
                f"{seconds / unit:.2g}",
                f"{1e3 * error:.2f}",
            )


def _scaled(optimizer: Optimizer, scales: Floats) -> Minimizer:
    """Return the optimiser, working in units of ``scales``."""

    def minimise(fun: Callable[[Floats], Floats], x0: Floats, **_: object) -> OptimizerResult:
        def energies(points: Floats) -> Floats:
            return fun((np.reshape(points, (-1, len(scales))) * scales).ravel())

        result = optimizer.minimize(energies, x0 / scales)
        result.x = result.x * scales
        return result

    return minimise


def aer() -> Table:
    """LiH on Aer, giving VQE our advantages one by one. Only PQE pays for transpiling."""
    yield ("Method", "Operators", "Circuits", "CPU time (s)", "Error (µEh)")
    problem = molecule("Li 0 0 0; H 0 0 1.6", "sto3g")
    shape = (problem.num_spatial_orbitals, problem.num_particles, JordanWignerMapper())
    whole, operator = UCCSD(*shape, initial_state=HartreeFock(*shape)), qubit_problem(problem)[0]
    allowed = solve(problem, excitations=whole.excitation_list).raw_result.excitations
    model = Model(problem, allowed)
    lowest = bfgs(model, scaled=True).energy - problem.nuclear_repulsion_energy

    def row(name: str, size: int, circuits: int, seconds: float, energy: float) -> list[object]:
        error = agree(name, energy - lowest, -1e-7, 1e-4)
        return [name, size, circuits, f"{seconds:.3g}", f"{1e6 * error:z.2f}"]

    for name, options in (("PQE", {}), ("PQE, `tol=1e-3`", {"tol": 1e-3})):
        solver = PQE(EstimatorV2(), whole, **options)
        seconds, ours = cpu_timed(partial(solver.compute_minimum_eigenvalue, operator))
        yield row(name, len(allowed), ours.circuit_evals, seconds, ours.eigenvalue)

    def vqe(
        name: str,
        ansatz: QuantumCircuit,
        observable: SparsePauliOp,
        optimizer: Optimizer | Minimizer,
    ) -> list[object]:
        circuit, size, energies = transpile(ansatz, AerSimulator()), ansatz.num_parameters, []
        solver = VQE(EstimatorV2(), circuit, optimizer, initial_point=np.zeros(size))
        solver.callback = lambda count, point, energy, metadata: energies.append(energy)
        seconds, theirs = cpu_timed(partial(solver.compute_minimum_eigenvalue, observable))
        return row(name, size, len(energies), seconds, theirs.eigenvalue)

    ducc, batched = DUCC(*shape, excitations=allowed), SLSQP(max_evals_grouped=len(allowed))
    scales = np.abs(2 * model.denominators) ** -0.5
    folded = fold(from_operator(operator, ducc.num_qubits, "The Hamiltonian"), model.reference)
    merged = folded.measured_part() + SparsePauliOp("I" * ducc.num_qubits, folded.constant)
    yield vqe("VQE with our operators, gates and Pauli strings", ducc, merged, batched)
    yield vqe("The same, with our denominators", ducc, merged, _scaled(batched, scales))
    yield vqe("VQE with Nature's `UCCSD` as it comes", whole, operator, SLSQP())


def _cost(count: int) -> tuple[int, int, int, str, str]:
    problem = molecule(chain(count, 0.75))
    seconds, cost = cpu_timed(lambda: estimate_cost(problem))
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
    sizes = (cost.num_qubits, cost.num_amplitudes, cost.two_qubit_gates)
    return (*sizes, f"{seconds:.1f}", f"{memory:.2f}")


def wide() -> Table:
    """Preparing and costing circuits, whose time and memory follow the gates, not the sector."""
    yield ("dUCCSD", "Qubits", "Amplitudes", "Two-qubit gates", "CPU time (s)", "Peak memory (GB)")
    for count in (12, 16, 20):
        # Peak memory is known only for a whole process.
        with ProcessPoolExecutor(1, mp_context=get_context("forkserver")) as pool:
            yield (f"H{count}", *pool.submit(_cost, count).result())
