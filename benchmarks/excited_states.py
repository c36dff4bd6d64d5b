"""The errors of excited states against FCI, and our CPU time beside that of PySCF's FCI."""

from collections import Counter
from collections.abc import Iterator
from functools import partial

import numpy as np
from pyscf import fci, scf

from benchmarks.molecules import beh2, chain, hartree_fock
from benchmarks.tables import Table, agree, cpu_timed
from qiskit_pqe import Geometry, PQEResult, molecule_problem, solve
from qiskit_pqe.arrays import Floats
from qiskit_pqe.interop.problems import to_problem

GROWN = {"method": "spqe", "accuracy": 1e-3}
WATER = "O 0 0 0.1173; H 0 0.7572 -0.4692; H 0 -0.7572 -0.4692"
ETHYLENE = "C 0 0 0.6695; C 0 0 -0.6695; " + "; ".join(
    f"H 0 {y} {z}" for y in (0.9289, -0.9289) for z in (1.2321, -1.2321)
)
#: The atoms, and the active electrons and orbitals, in STO-3G.
MOLECULES = {
    "LiH 1.6": ("Li 0 0 0; H 0 0 1.6", None),
    "Water (8,6)": (WATER, (8, 6)),
    "BeH2 1.33 (4,6)": (beh2(1.33), (4, 6)),
    "N2 1.1 (6,6)": ("N 0 0 0; N 0 0 1.1", (6, 6)),
    "H4 1.0": (chain(4, 1.0), None),
    "H6 1.0": (chain(6, 1.0), None),
    "Ethylene (6,6)": (ETHYLENE, (6, 6)),
    "C2 1.243 (8,8)": ("C 0 0 0; C 0 0 1.243", (8, 8)),
    "N2 1.6 (10,8)": ("N 0 0 0; N 0 0 1.6", (10, 8)),
    "N2 2.0 (10,8)": ("N 0 0 0; N 0 0 2.0", (10, 8)),
    "N2 2.5 (6,6)": ("N 0 0 0; N 0 0 2.5", (6, 6)),
}


def _geometry(atom: str) -> Geometry:
    rows = [line.split() for line in atom.split(";")]
    return Geometry(tuple(row[0] for row in rows), np.array([row[1:] for row in rows], float))


def _all_energies(problem: object) -> Floats:
    """Return every total energy, by dense diagonalisation, which cannot skip a state."""
    ours = to_problem(problem)
    size, electrons = ours.num_orbitals, ours.num_particles
    integrals = ours.operator.one_body[0], ours.operator.two_body[0]
    order, matrix = fci.direct_spin1.pspace(*integrals, size, electrons, np=10_000)
    strings = [fci.cistring.make_strings(range(size), count) for count in electrons]
    irreps = np.array(ours.system.mode_irreps[:size])
    alpha, beta = (
        np.bitwise_xor.reduce((s[:, None] >> np.arange(size) & 1) * irreps, axis=1) for s in strings
    )
    labels = (alpha[:, None] ^ beta).ravel()[order]
    blocks = (matrix[np.ix_(labels == k, labels == k)] for k in np.unique(labels))
    return np.sort(np.concatenate([np.linalg.eigvalsh(block) for block in blocks])) + ours.offset


def _listed(errors: Floats) -> str:
    return " ".join(f"{1e3 * error:z.2f}" for error in errors)


def errors() -> Table:
    """The lowest five states, with singles and doubles and with SPQE."""
    yield ("Molecule", "Singles and doubles (mEh)", "Warnings", "SPQE (mEh)", "Determinants")
    for name, (atom, active) in MOLECULES.items():
        problem = molecule_problem(_geometry(atom), active_space=active)
        exact = _all_energies(problem)
        fixed, grown = solve(problem, states=5), solve(problem, states=5, **GROWN)
        missed = grown.total_energies - exact[:5]
        for error in missed:
            agree(name, error, -1e-8, 1.6e-3)
        used = np.unique(np.hstack([s.expansion.determinants for s in grown.raw_result.states]))
        yield (
            name,
            _listed(fixed.total_energies - exact[:5]),
            ", ".join(f"`{doubt.code}`" for doubt in fixed.raw_result.diagnostics),
            _listed(missed),
            f"{len(used):,} of {len(exact):,}",
        )


def _ours(atom: str, **options: object) -> PQEResult:
    return solve(molecule_problem(_geometry(atom), basis="sto6g"), states=4, **options).raw_result


def _fci(field: scf.hf.RHF, irreps: Counter[str], **settings: float) -> Floats:
    """Return the energies from FCI, which is told how many states each irrep has."""
    solvers = (fci.FCI(field).set(wfnsym=name, nroots=n, **settings) for name, n in irreps.items())
    return np.sort(np.hstack([solver.kernel()[0] for solver in solvers]))


def _contenders(count: int) -> Iterator[tuple[str, float, Floats]]:
    """Yield each method's name, time and energies. Only ours include Hartree-Fock in the time."""
    atom, repeats = chain(count, 0.75), 2 if count < 12 else 1
    for name, options in (("Our singles and doubles", {}), ("Our SPQE", GROWN)):
        seconds, result = cpu_timed(partial(_ours, atom, **options), repeats)
        yield name, seconds, np.array([state.energy for state in result.states])
    job = partial(_fci, hartree_fock(atom), Counter(state.irrep for state in result.states))
    yield "PySCF FCI, `conv_tol=1e-3`", *cpu_timed(partial(job, conv_tol=1e-3), repeats)
    yield "PySCF FCI", *cpu_timed(job, repeats)


def speed() -> Table:
    """Four states of hydrogen chains."""
    yield ("Chain", "Method", "CPU time (s)", "Time / FCI's", "Errors (mEh)")
    list(_contenders(6))  # Compiles and imports.
    for count in (10, 12):
        rows = list(_contenders(count))
        _, unit, exact = rows[-1]
        for name, seconds, energies in rows:
            errors = [agree(f"H{count}, {name}", error, -1e-7, 2e-2) for error in energies - exact]
            yield f"H{count}", name, f"{seconds:.2f}", f"{seconds / unit:.2f}", _listed(errors)
