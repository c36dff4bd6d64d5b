"""Problems and mappers that many tests share. Cached problems must not be modified."""

from functools import cache

from pyscf import fci
from qiskit.quantum_info import Statevector
from qiskit_nature.second_q.drivers import MethodType, PySCFDriver
from qiskit_nature.second_q.mappers import (
    BravyiKitaevMapper,
    InterleavedQubitMapper,
    JordanWignerMapper,
    ParityMapper,
)
from qiskit_nature.second_q.transformers import ActiveSpaceTransformer

from qiskit_pqe.circuits.ducc import DUCC
from qiskit_pqe.interop.integrals import from_nature

MAPPERS = {
    "jordan-wigner": lambda p: JordanWignerMapper(),
    "parity": lambda p: ParityMapper(),
    "parity-reduced": lambda p: ParityMapper(p.num_particles),
    "bravyi-kitaev": lambda p: BravyiKitaevMapper(),
    "interleaved": lambda p: InterleavedQubitMapper(JordanWignerMapper()),
    "tapered": lambda p: p.get_tapered_mapper(JordanWignerMapper()),
    "tapered-parity": lambda p: p.get_tapered_mapper(ParityMapper(p.num_particles)),
    "tapered-interleaved-bk": lambda p: p.get_tapered_mapper(
        InterleavedQubitMapper(BravyiKitaevMapper())
    ),
}


# Nature takes seconds to taper, and to map a Hamiltonian.
MAPPERS = {name: cache(build) for name, build in MAPPERS.items()}


def chain(count, distance):
    return "; ".join(f"H 0 0 {k * distance}" for k in range(count))


def beh2(distance):
    return f"Be 0 0 0; H 0 0 {distance}; H 0 0 {-distance}"


@cache
def molecule(atom, basis="sto6g", *, charge=0, spin=0, method="rhf", active=None):
    problem = PySCFDriver(
        atom=atom,
        basis=basis,
        charge=charge,
        spin=spin,
        method=MethodType(method),
        conv_tol=1e-12,
        max_cycle=200,
    ).run()
    return problem if active is None else ActiveSpaceTransformer(*active).transform(problem)


def fci_energies(problem, roots=1):
    """Total energies from PySCF's FCI, by dense diagonalisation where the space is small."""
    integrals = from_nature(problem.hamiltonian.electronic_integrals)
    shape = (integrals.num_orbitals, problem.num_particles)
    options = {"ecore": sum(problem.hamiltonian.constants.values()), "nroots": roots, "tol": 1e-13}
    if integrals.is_restricted:
        return fci.direct_spin1.kernel(
            integrals.one_body[0], integrals.two_body[0], *shape, pspace_size=1300, **options
        )[0]
    return fci.direct_uhf.kernel(integrals.one_body, integrals.two_body, *shape, **options)[0]


@cache
def _mapped(problem, mapper):
    return mapper.map(problem.hamiltonian.second_q_op())


def qubit_problem(problem, mapper=None, excitations="sd", **options):
    """Nature's own mapped Hamiltonian, and a DUCC for it."""
    mapper = mapper or MAPPERS["jordan-wigner"](problem)
    shape = (problem.num_spatial_orbitals, problem.num_particles, mapper)
    ansatz = DUCC(*shape, excitations=excitations, **options)
    return _mapped(problem, mapper).copy(), ansatz


def exact_energy(circuit, point, operator):
    return Statevector(circuit.assign_parameters(point)).expectation_value(operator).real


def h2(distance=0.735):
    return molecule(chain(2, distance), "sto3g")


def h4(distance=1.0):
    return molecule(chain(4, distance))
