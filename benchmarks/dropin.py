"""Circuits and callers from outside: transpiled ansätze and PySCF's CASSCF."""

import numpy as np
from pyscf import gto, mcscf, scf
from qiskit import transpile
from qiskit.circuit.library import evolved_operator_ansatz
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit.quantum_info import SparsePauliOp
from qiskit.transpiler import CouplingMap
from qiskit_nature.second_q.circuit.library import HartreeFock
from qiskit_nature.second_q.mappers import JordanWignerMapper

from benchmarks.tables import Table, agree, cpu_timed
from qiskit_pqe import DUCC, PQE, PySCFSolver
from qiskit_pqe.chemistry.pyscf_objects import from_pyscf
from qiskit_pqe.circuits.recognition import recognise
from qiskit_pqe.operators.mapping import map_integrals

#: In bohr. The error of the central difference is then about 1e-7.
_STEP = 1e-3
_DIATOMICS = [("N", 1.1, 0, (6, 6)), ("N", 1.6, 0, (6, 6)), ("O", 1.21, 2, (6, 8))]


def recognition() -> Table:
    """Reading a UCCSD that was transpiled for a heavy-hex device, beside transpiling it."""
    yield "Chain", "Qubits", "Gates", "Transpiling (s)", "Recognising (s)", "Energy difference (Eh)"
    couplings = CouplingMap.from_heavy_hex(5)
    backend = GenericBackendV2(57, ["cz", "rz", "sx", "x"], coupling_map=couplings, seed=0)
    for size in (6, 10):
        atoms = [("H", (0, 0, k)) for k in range(size)]
        problem = from_pyscf(gto.M(atom=atoms, verbose=0))
        shape = (size, problem.num_particles, JordanWignerMapper())
        plain = DUCC(*shape)
        # The strings and gates of Nature's UCCSD, which takes minutes to map them.
        body = evolved_operator_ansatz(
            [rotation.to_operator(2 * size) for rotation in plain.ansatz]
        )
        logical = body.compose(HartreeFock(*shape), front=True)
        integrals = problem.operator
        pauli = map_integrals(integrals, plain.ansatz.reference.encoding)
        operator = pauli.measured_part() + SparsePauliOp("I" * 2 * size, pauli.constant)
        building, circuit = cpu_timed(lambda c=logical: transpile(c, backend, seed_transpiler=0))
        placed = operator.apply_layout(circuit.layout)
        reading, _ = cpu_timed(lambda c=circuit, o=placed: recognise(c, o))
        energies = (
            PQE(None, circuit).run(placed).eigenvalue,
            PQE(None, plain).run(operator).eigenvalue,
        )
        difference = agree("Recognition", abs(energies[0] - energies[1]), 0, 1e-9)
        times = f"{building:.1f}", f"{reading:.1f}"
        yield f"H{size}", 2 * size, f"{circuit.size():,}", *times, f"{difference:.0e}"


def casscf() -> Table:
    """CASSCF in cc-pVDZ against PySCF's, and its analytic gradient against its own energies."""
    yield "Molecule", "r (Å)", "Ansatz", "Energy error (Eh)", "Gradient less slope (Eh/bohr)"
    for element, distance, spin, space in _DIATOMICS:
        bohr = distance / 0.52917721092
        exact = _casscf(element, bohr, spin, space, None).e_tot
        for ranks in ("sd", "full"):
            centre, left, right = (
                _casscf(element, bohr + step, spin, space, ranks) for step in (0, -_STEP, _STEP)
            )
            slope = (right.e_tot - left.e_tot) / (2 * _STEP)
            errors = centre.e_tot - exact, centre.Gradients().kernel()[1, 2] - slope
            yield f"{element}₂", distance, f"`{ranks}`", *(f"{e:.0e}" for e in np.abs(errors))


def _casscf(
    element: str, distance: float, spin: int, space: tuple[int, int], ranks: str | None
) -> mcscf.mc1step.CASSCF:
    atoms = [(element, (0, 0, 0)), (element, (0, 0, distance))]
    molecule = gto.M(atom=atoms, unit="bohr", basis="cc-pvdz", spin=spin, symmetry="D2h", verbose=0)
    solver = mcscf.CASSCF(scf.RHF(molecule).run(), *space)
    if ranks is not None:
        solver.fcisolver = PySCFSolver(excitations=ranks)
    if not solver.run(conv_tol=1e-11).converged:
        raise SystemExit(f"CASSCF of {element}2 did not converge.")
    return solver
