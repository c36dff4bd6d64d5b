"""Whether the search finds the lowest state, and what the check and a scan's checkpoint cost."""

from collections.abc import Iterator
from itertools import combinations_with_replacement, product

import numpy as np
from pyscf import fci
from qiskit_nature.second_q.problems import ElectronicStructureProblem
from scipy.sparse.linalg import LinearOperator, eigsh

from qiskit_pqe.formats import Geometry, molecule_problem
from qiskit_pqe.operators.integrals import from_nature

#: Covalent radii in Å (Cordero et al., Dalton Trans. 2008, 2832).
RADII = {"H": 0.31, "He": 0.28, "Li": 1.28, "Be": 0.96, "B": 0.84, "C": 0.76, "N": 0.71}
RADII |= {"O": 0.66, "F": 0.57}
#: Bond lengths, as multiples of the sum of the radii.
STRETCHES = (0.9, 1.3, 1.8)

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
