"""The molecules of the benchmarks, and their exact energies from PySCF. Lengths are in Å."""

from functools import cache

import numpy as np
from pyscf import fci
from qiskit.quantum_info import SparsePauliOp
from qiskit_nature.second_q.drivers import PySCFDriver
from qiskit_nature.second_q.mappers import JordanWignerMapper, QubitMapper
from qiskit_nature.second_q.problems import ElectronicStructureProblem
from qiskit_nature.second_q.transformers import ActiveSpaceTransformer

from qiskit_pqe import DUCC
from qiskit_pqe.operators.integrals import from_nature

#: Molecule, bond length in Å, and the dUCCSD energy that BFGS reached in an independent script.
STRETCHED = [
    ("H4", 2.0, -1.911182),
    ("H4", 2.5, -1.88501),
    ("H4", 3.0, -1.884224),
    ("H4", 4.0, -1.883934),
    ("H6", 2.0, -2.862073),
    ("H6", 2.5, -2.829583),
    ("H6", 3.0, -2.826222),
    ("H6", 4.0, -2.825458),
    ("BeH2", 2.5, -15.502198),
    ("BeH2", 3.0, -15.478726),
    ("BeH2", 3.5, -15.488081),
    ("BeH2", 4.0, -15.495789),
    ("LiH", 4.0, -7.872965),
    ("LiH", 5.0, -7.871298),
    ("N2", 1.6, -107.511172),
    ("N2", 2.0, -107.432265),
    ("N2", 2.5, -107.420745),
    ("N2", 3.0, -107.42063),
    ("H2", 7.4, -0.933164),
]


def chain(count: int, distance: float) -> str:
    """Return the atoms of a linear hydrogen chain."""
    return "; ".join(f"H 0 0 {k * distance}" for k in range(count))


def beh2(distance: float) -> str:
    """Return the atoms of linear BeH2."""
    return f"Be 0 0 0; H 0 0 {distance}; H 0 0 {-distance}"


@cache
def molecule(
    atom: str,
    basis: str = "sto6g",
    *,
    charge: int = 0,
    spin: int = 0,
    active: tuple[int, int] | None = None,
) -> ElectronicStructureProblem:
    """Return a problem in restricted Hartree-Fock orbitals. It is cached, so do not change it."""
    driver = PySCFDriver(atom, basis=basis, charge=charge, spin=spin, conv_tol=1e-12, max_cycle=200)
    problem = driver.run()
    return problem if active is None else ActiveSpaceTransformer(*active).transform(problem)


def h2(distance: float = 0.735) -> ElectronicStructureProblem:
    """Return H2 in STO-3G."""
    return molecule(chain(2, distance), "sto3g")


def h4(distance: float = 1.0) -> ElectronicStructureProblem:
    """Return linear H4 in STO-6G."""
    return molecule(chain(4, distance))


def stretched(name: str, distance: float) -> ElectronicStructureProblem:
    """Return H2, a longer chain such as H6, LiH, BeH2, or N2 with six electrons in six orbitals."""
    if name == "H2":
        return h2(distance)
    if name == "N2":
        return molecule(f"N 0 0 0; N 0 0 {distance}", "sto3g", active=(6, 6))
    if name == "LiH":
        return molecule(f"Li 0 0 0; H 0 0 {distance}")
    return molecule(beh2(distance) if name == "BeH2" else chain(int(name[1:]), distance))


def qubit_problem(
    problem: ElectronicStructureProblem, mapper: QubitMapper | None = None, excitations: str = "sd"
) -> tuple[SparsePauliOp, DUCC]:
    """Return the Hamiltonian as Nature maps it, and an ansatz for it."""
    mapper = mapper or JordanWignerMapper()
    shape = (problem.num_spatial_orbitals, problem.num_particles, mapper)
    return mapper.map(problem.hamiltonian.second_q_op()), DUCC(*shape, excitations=excitations)


def fci_energies(problem: ElectronicStructureProblem, roots: int = 1) -> float | np.ndarray:
    """Return the lowest total energy, or an array of several."""
    integrals = from_nature(problem.hamiltonian.electronic_integrals)
    return fci.direct_spin1.kernel(
        integrals.one_body[0],
        integrals.two_body[0],
        integrals.num_orbitals,
        problem.num_particles,
        ecore=sum(problem.hamiltonian.constants.values()),
        nroots=roots,
        tol=1e-13,
        pspace_size=1300,
    )[0]


def singlet_energy(problem: ElectronicStructureProblem) -> float:
    """Return the lowest singlet by dense diagonalisation, since Davidson fails among near ties."""
    integrals = from_nature(problem.hamiltonian.electronic_integrals)
    shape = (integrals.num_orbitals, problem.num_particles)
    order, matrix = fci.direct_spin1.pspace(
        integrals.one_body[0], integrals.two_body[0], *shape, np=10_000
    )
    for energy, state in zip(*map(np.transpose, np.linalg.eigh(matrix)), strict=True):
        if fci.spin_square(state[np.argsort(order)], *shape)[0] < 0.5:
            return energy + sum(problem.hamiltonian.constants.values())
    raise ValueError("The problem has no singlet.")
