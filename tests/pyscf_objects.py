"""PySCF's objects for the tests, and the exact states of an active space."""

from functools import cache

import numpy as np
from pyscf import fci, gto, scf, symm
from scipy.linalg import eigh

from qiskit_pqe import PySCFSolver

LIH, WATER = "Li 0 0 0; H 0 0 1.6", "O 0 0 0; H 0 0.76 0.59; H 0 -0.76 0.59"
CHAIN, OXYGEN = "H 0 0 0; H 0 0 0.9; H 0.3 0 2", "O 0 0 0; O 0 0 1.21"
METHYLENE = "C 0 0 0; H 0 0.99 0.42; H 0 -0.99 0.42"


@cache
def mean_field(atom, basis="sto-3g", kind=scf.RHF, **options):
    molecule = gto.M(atom=atom, basis=basis, verbose=0, **options)
    return kind(molecule).run(conv_tol=1e-11)


def with_pqe(space, **keywords):
    space.fcisolver = PySCFSolver(**keywords)
    return space


def spectrum(space, electrons=None, wfnsym=None, spin_sq=None):
    """Diagonalise an active space densely, among the states of one irrep and one spin."""
    size, electrons, molecule = space.ncas, electrons or space.nelecas, space.mol
    alpha, beta = (fci.cistring.gen_occslst(range(size), count) for count in electrons)
    basis = np.eye(len(alpha) * len(beta))

    def matrix(apply):
        return np.array([apply(row.reshape(len(alpha), -1)).ravel() for row in basis])

    def restricted(vectors, operator, value):
        values, rotation = eigh(vectors.T @ operator @ vectors)
        return vectors @ rotation[:, np.abs(values - value) < 0.1]

    one_body, core = space.get_h1eff()
    folded = fci.direct_spin1.absorb_h1e(one_body, space.get_h2eff(), size, electrons, 0.5)
    hamiltonian = matrix(lambda c: fci.direct_spin1.contract_2e(folded, c, size, electrons))
    active, vectors = np.array(space.mo_coeff[:, space.ncore : space.ncore + size]), basis
    if wfnsym is not None:
        number = (
            symm.irrep_name2id(molecule.groupname, wfnsym) if isinstance(wfnsym, str) else wfnsym
        )
        labels = np.array(scf.hf_symm.get_orbsym(molecule, active)) % 10
        left, right = (np.bitwise_xor.reduce(labels[np.array(s)], axis=1) for s in (alpha, beta))
        vectors = basis[:, (left[:, None] ^ right).ravel() == number % 10]
        if molecule.groupname in ("Dooh", "Coov") and vectors.size:
            turn = active.T @ molecule.intor("int1e_cg_irxp")[2] @ active
            lz = matrix(lambda c: fci.direct_nosym.contract_1e(turn, c, size, electrons))
            vectors = restricted(
                vectors, lz.T @ lz, symm.basis.linearmole_irrep2momentum(number) ** 2
            )
    if spin_sq is not None and vectors.size:
        vectors = restricted(
            vectors, matrix(lambda c: fci.spin_op.contract_ss(c, size, electrons)), spin_sq
        )
    return np.linalg.eigvalsh(vectors.T @ hamiltonian @ vectors) + core
