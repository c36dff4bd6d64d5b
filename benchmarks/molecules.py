"""The molecules of the benchmarks, and their exact energies from PySCF. Lengths are in Å."""

from functools import cache

import numpy as np
from pyscf import ao2mo, fci, gto, scf
from qiskit.quantum_info import SparsePauliOp
from qiskit_nature.second_q.drivers import PySCFDriver
from qiskit_nature.second_q.hamiltonians import ElectronicEnergy
from qiskit_nature.second_q.mappers import JordanWignerMapper, QubitMapper
from qiskit_nature.second_q.operators.symmetric_two_body import S4Integrals
from qiskit_nature.second_q.problems import ElectronicStructureProblem
from qiskit_nature.second_q.transformers import ActiveSpaceTransformer

from qiskit_pqe import DUCC
from qiskit_pqe.interop.integrals import from_nature

#: Bond lengths at which the published update struggles.
STRETCHED = {
    "H2": (7.4,),
    "H4": (2.0, 2.5, 3.0, 4.0),
    "H6": (2.0, 2.5, 3.0, 4.0),
    "LiH": (4.0, 5.0),
    "BeH2": (2.5, 3.0, 3.5, 4.0),
    "N2": (1.6, 2.0, 2.5, 3.0),
}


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
    active: tuple[int | tuple[int, int], int] | None = None,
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


def h10(shape: str, distance: float) -> scf.hf.RHF:
    """Return Hartree-Fock for the paper's ``"chain"``, ``"sheet"`` or ``"pyramid"`` of H10."""
    line, halves, row, layer = (-1, 0, 1), (-0.5, 0.5), 0.75**0.5, 0.5**0.5
    sites = {
        "chain": [(0, 0, k) for k in range(10)],
        "sheet": [(x, 0, 0) for x in (-1.5, *halves, 1.5)]
        + [(x, y, 0) for x in line for y in (-row, row)],
        "pyramid": [(x, y, 0) for x in halves for y in halves]
        + [site for k in line for site in ((0, k, layer), (k, 0, -layer))],
    }[shape]
    atom = "; ".join("H {} {} {}".format(*np.multiply(site, distance)) for site in sites)
    return hartree_fock(atom, "C2v" if shape == "pyramid" else "D2h")


def hartree_fock(atom: str, group: str = "D2h") -> scf.hf.RHF:
    """Return a finished calculation in STO-6G, with orbitals adapted to a point group."""
    return gto.M(atom=atom, basis="sto6g", symmetry=group, verbose=0).RHF().run(conv_tol=1e-12)


def symmetric_fci(field: scf.hf.RHF, **settings: float) -> float:
    """Return the FCI energy in the irrep of Hartree-Fock. PySCF's ``singlet=True`` is slower."""
    return float(np.min(fci.FCI(field).set(**settings).kernel()[0]))


def problem_of(field: scf.hf.RHF) -> ElectronicStructureProblem:
    """Return the problem in the orbitals of a finished calculation."""
    orbitals = field.mo_coeff
    hamiltonian = ElectronicEnergy.from_raw_integrals(
        orbitals.T @ field.get_hcore() @ orbitals, S4Integrals(ao2mo.kernel(field._eri, orbitals))
    )
    hamiltonian.nuclear_repulsion_energy = field.energy_nuc()
    problem = ElectronicStructureProblem(hamiltonian)
    problem.num_particles = field.mol.nelec
    return problem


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
