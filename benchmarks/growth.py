"""SPQE's growth rules, and the largest run of the exact simulator.

Times are CPU times. Set ``OMP_NUM_THREADS=1``, so that both sides run on one thread.
"""

import resource
from collections.abc import Iterable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
from pyscf import fci, gto, scf
from qiskit import transpile

from benchmarks.molecules import STRETCHED, chain, molecule, problem_of, singlet_energy, stretched
from benchmarks.tables import Table, agree, cpu_timed
from qiskit_pqe import PQEResult, solve
from qiskit_pqe.engines.dense.engine import ExactEngine
from qiskit_pqe.interop.integrals import from_nature
from qiskit_pqe.operators.hamiltonian import Hamiltonian

_ACCURACY = 1e-3
#: The error at which adaptive ansätze are usually compared: 1 kcal/mol.
_CHEMICAL = 1.6e-3


def _hartree_fock(atom: str, basis: str = "sto6g") -> scf.hf.RHF:
    return gto.M(atom=atom, basis=basis, symmetry=True, verbose=0).RHF().run(conv_tol=1e-12)


def _spqe(field: scf.hf.RHF) -> PQEResult:
    return solve(problem_of(field), "spqe", accuracy=_ACCURACY).raw_result


def _fci(field: scf.hf.RHF) -> float:
    # On these inputs singlet=True is slower, by up to a factor of 2.4.
    return fci.FCI(field).kernel(max_memory=16000)[0]


def _product_time(field: scf.hf.RHF, result: PQEResult) -> float:
    """Time one product of the Hamiltonian with a vector, which every iteration needs."""
    integrals = from_nature(problem_of(field).hamiltonian.electronic_integrals)
    space = ExactEngine(Hamiltonian(integrals, result.ansatz.reference)).space
    vector = np.ones(space.size)
    return cpu_timed(lambda: space.multiply(vector), 3)[0]


def _against_fci(cases: Iterable[tuple[str, scf.hf.RHF, int]]) -> Table:
    times = ("SPQE (s)", "FCI (s)", "SPQE / FCI", "SPQE / floor")
    yield ("System", "Error (mEh)", "Amplitudes", "Iterations", *times)
    warm_up = _hartree_fock(chain(8, 1.5))
    _spqe(warm_up), _fci(warm_up)
    for name, field, repeats in cases:
        ours, result = cpu_timed(lambda: _spqe(field), repeats)  # noqa: B023
        theirs, exact = cpu_timed(lambda: _fci(field), repeats)  # noqa: B023
        error = agree(name, result.total_energy - exact, 0, 1.3 * _ACCURACY)
        floor = result.residual_evals * _product_time(field, result)
        yield (
            *(name, f"{1e3 * error:.2f}", len(result.excitations), result.residual_evals),
            *(f"{ours:.3g}", f"{theirs:.3g}", f"{ours / theirs:.2f}", f"{ours / floor:.1f}"),
        )


def fast() -> Table:
    """SPQE at ``accuracy=1e-3`` against PySCF's FCI with symmetry, both from Hartree-Fock."""
    cases = [("N2 1.1 Å, STO-3G", _hartree_fock("N 0 0 0; N 0 0 1.1", "sto3g"), 10)]
    for count, repeats in ((10, 3), (12, 1)):
        for distance in (0.75, 1.5):
            cases.append((f"H{count} {distance} Å", _hartree_fock(chain(count, distance)), repeats))
    return _against_fci(cases)


def h14() -> Table:
    """The same on 28 qubits."""
    return _against_fci([("H14 0.75 Å", _hartree_fock(chain(14, 0.75)), 1)])


def accuracy() -> Table:
    """Errors against FCI on the stretched molecules, and on H6 at the paper's other distances."""
    inputs = [(name, distance) for name, distances in STRETCHED.items() for distance in distances]
    problems = [stretched(*pair) for pair in (*inputs, ("H6", 0.5), ("H6", 1.0), ("H6", 1.5))]
    exact = [singlet_energy(problem) for problem in problems]
    errors = ("Median error (mEh)", "Largest without a warning (mEh)")
    yield ("`growth`", "Inputs", *errors, "Warnings", "Median iterations")
    for growth in ("paper", "fast", "compact"):
        runs = [solve(p, "spqe", accuracy=_ACCURACY, growth=growth).raw_result for p in problems]
        above = 1e3 * (np.array([run.total_energy for run in runs]) - exact)
        warned = np.array([bool(run.warnings) for run in runs])
        yield (
            *(f'`"{growth}"`', len(runs), f"{np.median(above):.2f}", f"{above[~warned].max():.2f}"),
            *(warned.sum(), f"{np.median([run.residual_evals for run in runs]):.0f}"),
        )


def compact() -> Table:
    """Circuits for 1.6 mEh in STO-3G, beside those of Ramôa et al., npj Quantum Inf. 11, 86."""
    sizes = ("CX", "CX depth", "Iterations", "Residuals measured")
    yield ("System", "`growth`", "Error (mEh)", "Amplitudes", *sizes, "CX, CEO-ADAPT-VQE")
    cases = (
        ("LiH 3 Å", "Li 0 0 0; H 0 0 3", 107),
        ("H6 1.5 Å", chain(6, 1.5), 812),
        ("H6 3 Å", chain(6, 3.0), 785),
    )
    for name, atom, published in cases:
        problem = molecule(atom, "sto3g")
        for growth in ("fast", "compact"):
            result = solve(problem, "spqe", accuracy=_CHEMICAL, growth=growth).raw_result
            error = agree(name, result.total_energy - singlet_energy(problem), 0, _CHEMICAL)
            circuit = transpile(
                result.optimal_circuit, basis_gates=["cx", "rz", "sx", "x"], seed_transpiler=0
            )
            depth = circuit.depth(lambda step: len(step.qubits) == 2)
            yield (
                *(name, f'`"{growth}"`', f"{1e3 * error:.2f}", len(result.excitations)),
                *(circuit.count_ops()["cx"], depth),
                *(result.residual_evals, result.residual_element_evals, published),
            )


def _h16() -> tuple[object, ...]:
    solve(problem_of(_hartree_fock(chain(6, 0.75))))
    field = _hartree_fock(chain(16, 0.75))
    seconds, result = cpu_timed(lambda: solve(problem_of(field)).raw_result)
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
    difference = agree("H16", result.total_energy - field.CCSD().run().e_tot, -2e-3, 2e-3)
    sizes = len(result.excitations), result.residual_evals
    return "H16 0.75 Å", *sizes, f"{1e3 * difference:.2f}", f"{seconds / 60:.0f}", f"{memory:.1f}"


def h16() -> Table:
    """The dUCCSD run on 32 qubits and 83 million determinants, in a process of its own."""
    sizes = ("Amplitudes", "Iterations", "Energy − CCSD (mEh)")
    yield ("dUCCSD", *sizes, "CPU time (min)", "Peak memory (GB)")
    with ProcessPoolExecutor(1, mp_context=get_context("forkserver")) as pool:
        yield pool.submit(_h16).result()
