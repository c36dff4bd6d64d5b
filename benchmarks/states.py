"""Whether the search finds the lowest state, and what the screening and a long scan cost."""

import tempfile
import warnings
from collections.abc import Iterator
from functools import partial
from itertools import combinations_with_replacement, product
from pathlib import Path

import numpy as np
from pyscf import fci
from qiskit_nature.second_q.problems import ElectronicStructureProblem
from scipy.sparse.linalg import LinearOperator, eigsh

from benchmarks.molecules import chain, h2, molecule
from benchmarks.tables import Table, cpu_timed
from qiskit_pqe import ConvergenceWarning, scan, solve
from qiskit_pqe.ci.screening import QUICK, THOROUGH, screen_states
from qiskit_pqe.formats import Geometry, molecule_problem
from qiskit_pqe.interop.integrals import from_nature
from qiskit_pqe.interop.problems import to_problem
from qiskit_pqe.solvers.options import RunOptions
from qiskit_pqe.workflows.reference import prepare

#: Covalent radii in Å (Cordero et al., Dalton Trans. 2008, 2832).
RADII = {"H": 0.31, "He": 0.28, "Li": 1.28, "Be": 0.96, "B": 0.84, "C": 0.76, "N": 0.71}
RADII |= {"O": 0.66, "F": 0.57}
#: Bond lengths, as multiples of the sum of the radii.
STRETCHES = (0.9, 1.3, 1.8)

CHEMICAL_ACCURACY = 1.6e-3

Diatomic = tuple[str, str, float, int]


def diatomics() -> Iterator[Diatomic]:
    """Yield the two atoms, the stretch and the charge of every case of the sweep."""
    for pair, stretch, charge in product(
        combinations_with_replacement(RADII, 2), STRETCHES, (0, 1, -1)
    ):
        if pair != ("He", "He") or charge >= 0:  # STO-3G has no room for a fifth electron
            yield *pair, stretch, charge


def diatomic(first: str, second: str, stretch: float, charge: int) -> ElectronicStructureProblem:
    """Return a case in STO-3G with a frozen core, at the lowest spin."""
    length = stretch * (RADII[first] + RADII[second])
    geometry = Geometry((first, second), np.array([[0, 0, 0], [0, 0, length]]))
    return molecule_problem(geometry, charge=charge, frozen_core=True)


def lowest_eigenvalue(problem: ElectronicStructureProblem) -> float:
    """Return the lowest total energy of PySCF's FCI matrix, whatever its symmetry.

    PySCF's own solver starts from one symmetry, so this is Lanczos from a random vector.
    """
    integrals = from_nature(problem.hamiltonian.electronic_integrals)
    shape = integrals.num_orbitals, problem.num_particles
    links = tuple(fci.cistring.gen_linkstr_index_trilidx(range(shape[0]), n) for n in shape[1])
    size = len(links[0]) * len(links[1])
    absorbed = fci.direct_spin1.absorb_h1e(
        integrals.one_body[0], integrals.two_body[0], *shape, 0.5
    )

    def apply(vector: np.ndarray) -> np.ndarray:
        return np.ravel(fci.direct_spin1.contract_2e(absorbed, vector, *shape, links))

    if size < 30:
        lowest = np.linalg.eigvalsh([apply(row) for row in np.eye(size)])[0]
    else:
        start = np.random.default_rng(0).normal(size=size)
        matrix = LinearOperator((size, size), apply, dtype=float)
        lowest = eigsh(matrix, 1, which="SA", v0=start, ncv=30, tol=1e-7)[0][0]
    return float(lowest + sum(problem.hamiltonian.constants.values()))


def sweep() -> Table:
    """SPQE on every diatomic of H to F, with and without the search."""
    rows: dict[bool, list[tuple[float, bool, int]]] = {False: [], True: []}
    for case in diatomics():
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)
            exact = lowest_eigenvalue(problem := diatomic(*case))
            for search, found in rows.items():
                result = solve(problem, "spqe", search=search).raw_result
                solved = sum(row.energy is not None for row in result.candidates) or 1
                found.append((abs(result.total_energy - exact), bool(result.warnings), solved))
                if found[-1][0] > CHEMICAL_ACCURACY and (search or not result.warnings):
                    print(f"{case}, {search=}: {1e3 * found[-1][0]:.1f} mEh. {result.message}")
    yield (
        *("Search", "Cases", "Within 1.6 mEh", "Of those, warned", "Above, warned"),
        *("Above, silent", "States solved"),
    )
    for search, found in rows.items():
        errors, warned, solved = map(np.array, zip(*found, strict=True))
        right = errors <= CHEMICAL_ACCURACY
        counts = (right, right & warned, ~right & warned, ~right & ~warned, solved)
        yield "Yes" if search else "No", len(found), *(count.sum() for count in counts)


def screening() -> Table:
    """The classical screening on stretched hydrogen chains, where no state is ruled out early."""
    yield "Qubits", "Check, CPU s", "Search, CPU s"
    for atoms in (6, 10, 20, 30):
        hamiltonian = prepare(
            to_problem(molecule(chain(atoms, 1.8))), RunOptions(method="spqe")
        ).hamiltonian
        jobs = (
            partial(screen_states, hamiltonian, effort, "upward") for effort in (QUICK, THOROUGH)
        )
        yield 2 * atoms, *(f"{cpu_timed(job)[0]:.2f}" for job in jobs)


def long_scan() -> Table:
    """Scans with a checkpoint. The problem is built once, so that its SCF hides nothing."""
    yield "Points", "CPU s", "Against 100 points"
    scan(lambda _: h2(), [0.0])
    seconds = []
    for count in (100, 1000):
        with tempfile.TemporaryDirectory() as folder:
            options = {"checkpoint": Path(folder) / "scan.json"}
            job = partial(scan, lambda _: h2(), np.linspace(1, 2, count), **options)
            seconds.append(cpu_timed(job)[0])
        yield count, f"{seconds[-1]:.1f}", f"{seconds[-1] / seconds[0]:.1f}"
