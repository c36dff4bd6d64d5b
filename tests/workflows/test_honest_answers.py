"""A run on the simulator ends right, or says that it did not and what would help."""

from functools import cache
from pathlib import Path

import numpy as np
import pytest
from pyscf import fci
from pyscf.tools import fcidump
from qiskit.quantum_info import SparsePauliOp
from qiskit_nature.second_q.mappers import InterleavedQubitMapper, JordanWignerMapper

from qiskit_pqe import (
    PQE,
    SPQE,
    ConvergenceWarning,
    PauliAnsatz,
    PySCFSolver,
    read_fcidump,
    solve,
)
from qiskit_pqe.diagnostics import USE_SPQE, USE_TAPERING, Diagnostic, Remedy
from qiskit_pqe.solvers import spqe
from qiskit_pqe.workflows.state_search import search
from tests.molecules import MAPPERS, chain, fci_energies, h2, h4, molecule


def bare_hydrogen():
    mapper = InterleavedQubitMapper(JordanWignerMapper())
    operator = mapper.map(h2().hamiltonian.second_q_op())
    return operator, np.linalg.eigvalsh(operator.to_matrix())[0]


def test_pauli_rotations_that_miss_the_double_excitation_say_what_to_add():
    operator, exact = bare_hydrogen()
    with pytest.warns(ConvergenceWarning, match="flips of 4 qubits.*rank 4 in excitations="):
        stuck = PQE(None, PauliAnsatz(4, occupied=[0, 1])).compute_minimum_eigenvalue(operator)
    assert stuck.eigenvalue > exact + 0.01
    ansatz = PauliAnsatz(4, occupied=[0, 1], excitations="sdtq")
    for solver in (PQE(None, ansatz), SPQE(reference=PauliAnsatz(4, occupied=[0, 1]))):
        assert solver.compute_minimum_eigenvalue(operator).eigenvalue == pytest.approx(exact)


def test_an_ansatz_that_gains_something_but_lacks_a_rank_says_so():
    terms = [("Z", [k], -1.0) for k in range(4)] + [("X", [0], 0.5), ("XXX", [1, 2, 3], 0.5)]
    operator = SparsePauliOp.from_sparse_list(terms, 4)
    with pytest.warns(ConvergenceWarning, match="flips of 3 qubits.*about 0.04"):
        result = PQE(None, PauliAnsatz(4)).compute_minimum_eigenvalue(operator)
    assert result.eigenvalue == pytest.approx(-3 - np.hypot(1, 0.5))


@pytest.mark.parametrize(
    ("keywords", "advice"),
    [
        ({"excitations": "s"}, "Include rank 2 in excitations=, or use method='spqe'."),
        ({"excitations": "t"}, "Include rank 2 in excitations=, or use method='spqe'."),
        ({"method": "spqe", "max_rank": 1}, "in energy. Raise max_rank=."),
        ({"method": "spqe", "omega": 1.0}, "in energy. Lower omega=."),
    ],
)
def test_any_ansatz_that_stays_at_hartree_fock_says_so(keywords, advice):
    with pytest.warns(ConvergenceWarning) as caught:
        result = solve(h4(), **keywords).raw_result
    assert result.eigenvalue == pytest.approx(result.reference_energy, abs=1e-6)
    (weak,) = (item.message for item in caught if item.message.diagnostic.code == "weak_ansatz")
    assert str(weak).endswith(advice)


@pytest.mark.parametrize(
    ("keywords", "kept"),
    [
        ({}, ["mapper", "qubit_excitations", "omega"]),
        ({"mapper": MAPPERS["tapered"], "qubit_excitations": True}, ["omega"]),
    ],
)
def test_an_error_advises_nothing_that_is_in_use(keywords, kept, monkeypatch):
    remedies = (
        USE_SPQE,
        USE_TAPERING,
        Remedy("use {}", "qubit_excitations", True),
        Remedy("use the default update", "optimizer"),
        Remedy("use a higher rank", "excitations"),
        Remedy("lower {}", "omega"),
    )

    def fail(*_):
        raise Diagnostic("fault", "It failed.", remedies).error(ValueError)

    monkeypatch.setattr(spqe.Rounds, "follow", fail)
    with pytest.raises(ValueError, match=r"It failed\..*ower omega=") as caught:
        solve(h2(), "spqe", **keywords)
    assert [remedy.keyword for remedy in caught.value.diagnostic.remedies] == kept
    assert "spqe" not in str(caught.value)


# The 3d and 4s spaces of Fe (STO-3G), Ti and TiH (3-21G), from PySCF's ROHF and AVAS, in orbitals
# that fit another state than the lowest. They are stored, as rounding leads the SCF elsewhere.
FIXTURES = Path(__file__).parents[1] / "fixtures"
METALS = [FIXTURES / f"{name}-valence.fcidump" for name in ("fe", "ti", "tih")]


@cache
def valence_space(path):
    dump = fcidump.read(str(path), verbose=False)
    total, spin = dump["NELEC"], dump["MS2"]
    space = dump["H1"], dump["H2"], dump["NORB"], ((total + spin) // 2, (total - spin) // 2)
    matrix = fci.direct_spin1.pspace(*space, np=10**4)[1]
    return space, dump["ECORE"], np.linalg.eigvalsh(matrix)[0] + dump["ECORE"]


@pytest.mark.parametrize("metal", METALS, ids=lambda path: path.stem)
def test_spqe_reaches_its_accuracy_from_the_reference_of_another_state(metal):
    result = solve(read_fcidump(metal, keep_orbitals=True), "spqe", accuracy=1e-4)
    assert result.total_energies[0] == pytest.approx(valence_space(metal)[2], abs=1e-4)


@pytest.mark.parametrize("metal", METALS, ids=lambda path: path.stem)
def test_spqe_inside_pyscf_does_so_too(metal):
    space, core, exact = valence_space(metal)
    energy, _ = PySCFSolver("spqe", accuracy=1e-4).kernel(*space, ecore=core)
    assert energy == pytest.approx(exact, abs=1e-4)


def test_compact_growth_is_not_misled_by_higher_spins_at_broken_bonds():
    # The course of each run depends on rounding, and one may end a little beyond the accuracy.
    errors = []
    for length in (2.3, 2.4, 2.5):
        problem = molecule(f"N 0 0 0; N 0 0 {length}", "sto3g", active=(6, 6))
        result = solve(problem, "spqe", accuracy=1e-3, growth="compact")
        errors.append(result.total_energies[0] - fci_energies(problem))
    assert 0 < np.mean(errors) < 1e-3 and max(errors) < 1.4e-3


def test_spqe_that_finds_no_root_does_not_advise_spqe(monkeypatch):
    find_root = spqe.Run.solve
    monkeypatch.setattr(
        spqe.Run, "solve", lambda *a, **k: spqe.replace(find_root(*a, **k), status="no_root")
    )
    with pytest.warns(ConvergenceWarning, match="no root.*seen. Try search=True") as caught:
        solve(h2(), "spqe")
    assert "spqe" not in str(caught[0].message)


def test_a_search_that_is_too_large_is_refused_before_it_screens(monkeypatch):
    monkeypatch.delattr(search, "screen_states")
    with pytest.raises(ValueError, match="too large for the exact simulator"):
        solve(molecule(chain(24, 1.0), "sto3g"), search=True, simulator="dense")
