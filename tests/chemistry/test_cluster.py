import numpy as np
import pytest
from pyscf import cc, gto, mp, scf
from qiskit_nature.second_q.mappers import JordanWignerMapper
from qiskit_nature.second_q.operators import FermionicOp
from scipy.linalg import expm

from qiskit_pqe.ansatz.excitations import fermion_pool
from qiskit_pqe.chemistry import cluster
from qiskit_pqe.chemistry.cluster import cluster_amplitudes
from qiskit_pqe.interop.integrals import from_nature
from qiskit_pqe.operators.integrals import Integrals
from tests.molecules import chain, fci_energies, molecule

H3 = "H 0 0 0; H 0 0 0.9; H 0 0.7 1.7"


def integrals_of(problem):
    return from_nature(problem.hamiltonian.electronic_integrals)


def matrix(operator):
    return JordanWignerMapper().map(operator).to_matrix().real


def transformed(problem, reference, amplitudes):
    """exp(-T) H exp(T)|Φ0> from Nature's operators, indexed by determinant."""
    terms = {
        " ".join([f"+_{a}" for a in particles] + [f"-_{i}" for i in holes[::-1]]): value
        for (holes, particles), value in amplitudes.items()
    }
    excite = matrix(FermionicOp(terms, num_spin_orbitals=problem.num_spin_orbitals))
    return expm(-excite) @ matrix(problem.hamiltonian.second_q_op()) @ expm(excite)[:, reference]


@pytest.mark.parametrize(("method", "solver"), [("mp2", mp.MP2), ("ccsd", cc.CCSD)])
@pytest.mark.parametrize(("spin", "kind", "reference"), [(0, "rhf", 0x33), (2, "uhf", 0x17)])
def test_energy_matches_pyscf(method, solver, spin, kind, reference):
    problem = molecule(chain(4, 1.0), spin=spin, method=kind)
    amplitudes = cluster_amplitudes(integrals_of(problem), reference, method)
    assert set(amplitudes) == set(fermion_pool(reference, 4, [1, 2]))
    energy = transformed(problem, reference, amplitudes)[reference]
    field = scf.HF(gto.M(atom=chain(4, 1.0), basis="sto6g", spin=spin, verbose=0))
    expected = solver(field.run(conv_tol=1e-12)).run().e_tot
    assert energy + problem.nuclear_repulsion_energy == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("reference", [0b001_001, 0b001_010, 0b100_100])
def test_two_electron_ccsd_is_an_eigenstate_from_any_determinant(reference):
    problem = molecule(H3, charge=1)
    amplitudes = cluster_amplitudes(integrals_of(problem), reference, "ccsd")
    image = transformed(problem, reference, amplitudes)
    np.testing.assert_allclose(np.delete(image, reference), 0, atol=1e-6)
    energy = image[reference] + problem.nuclear_repulsion_energy
    assert np.abs(fci_energies(problem, 9) - energy).min() < 1e-6


@pytest.mark.parametrize("method", ["mp2", "ccsd"])
@pytest.mark.parametrize("reference", [0, 0b111_111, 0b000_111, 0b000_001, 0b011_000, 0b001_111])
def test_empty_and_full_shells(method, reference, capfd):
    amplitudes = cluster_amplitudes(integrals_of(molecule(H3, charge=1)), reference, method)
    assert set(amplitudes) == set(fermion_pool(reference, 3, [1, 2]))
    assert np.isfinite(list(amplitudes.values())).all()
    assert capfd.readouterr().out == ""


def test_zero_denominator(caplog):
    # Two sites without hopping, in their even and odd orbitals: the singlet is (|gg> - |uu>)/√2.
    two_body = 0.5 * (np.indices((2,) * 4).sum(axis=0) % 2 == 0)
    integrals, double = Integrals.restricted(np.zeros((2, 2)), two_body), ((0, 2), (1, 3))
    assert cluster_amplitudes(integrals, 0b0101, "mp2")[double] == 0
    assert "denominators are zero" in caplog.text
    assert cluster_amplitudes(integrals, 0b0101, "ccsd")[double] == pytest.approx(-1, abs=1e-6)


def test_unconverged_ccsd_gives_way_to_mp2(monkeypatch, caplog):
    class Hurried(cluster.GCCSD):
        def kernel(self, *args, **kwargs):
            self.max_cycle = 1
            return super().kernel(*args, **kwargs)

    monkeypatch.setattr(cluster, "GCCSD", Hurried)
    integrals = integrals_of(molecule(chain(4, 1.0)))
    assert cluster_amplitudes(integrals, 0x33, "ccsd") == cluster_amplitudes(integrals, 0x33, "mp2")
    assert "CCSD did not converge" in caplog.text


def test_bad_arguments():
    integrals = integrals_of(molecule(H3, charge=1))
    with pytest.raises(ValueError, match="'mp2' or 'ccsd'"):
        cluster_amplitudes(integrals, 9, "cisd")
    with pytest.raises(ValueError, match="6 spin orbitals"):
        cluster_amplitudes(integrals, 64, "mp2")
