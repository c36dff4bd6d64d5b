"""Every entry point puts an answer through the same checks, and says where it came from."""

import json
import warnings

import pytest
from pyscf import gto, mcscf
from qiskit_aer.noise import NoiseModel, depolarizing_error
from qiskit_aer.primitives import EstimatorV2, SamplerV2

from qiskit_pqe import PQE, SPQE, ConvergenceWarning, PQEResult, PySCFSolver, scan, solve
from qiskit_pqe.cli import main
from tests.molecules import MAPPERS, fci_energies, h2, molecule, qubit_problem
from tests.primitives import WatchedSampler

#: Its ground state is a triplet, of which no determinant lies below the closed-shell answer.
METHYLENE = "C 0 0 0; H 0 0.863 0.699; H 0 -0.863 0.699"
ACTIVE = (4, 4)


def codes(result):
    return [diagnostic.code for diagnostic in result.diagnostics]


def methylene(*_):
    return molecule(METHYLENE, "sto3g", active=ACTIVE)


def by_class(kind, keyword):
    operator, circuit = qubit_problem(methylene())
    return kind(**{keyword: circuit}).compute_minimum_eigenvalue(operator)


def by_pyscf(kind=mcscf.CASCI):
    space = kind(gto.M(atom=METHYLENE, basis="sto3g", verbose=0).RHF().run(), *ACTIVE)
    # On the simulator it would go on to the triplet, but listed excitations fix the reference.
    pairs = [((i, 4 + i), (a, 4 + a)) for i in (0, 1) for a in (2, 3)]
    space.fcisolver = PySCFSolver(excitations=pairs)
    return space.run().ci


ENTRIES = {
    "solve": lambda: solve(methylene()).raw_result,
    "scan": lambda: scan(methylene, [0.5]).results[0],
    "PQE": lambda: by_class(PQE, "ansatz"),
    "SPQE": lambda: by_class(SPQE, "reference"),
    "CASCI": by_pyscf,
}


@pytest.mark.parametrize("entry", ENTRIES)
def test_every_entry_warns_once_of_a_lower_state(entry):
    with pytest.warns(ConvergenceWarning, match="likely: a triplet.*search=True") as caught:
        result = ENTRIES[entry]()
    assert sum(each.category is ConvergenceWarning for each in caught) == 1
    assert result.converged and codes(result) == ["likely_lower_state"]


def test_a_casscf_warns_once_for_all_its_solves():
    with pytest.warns(ConvergenceWarning, match="likely: a triplet") as caught:
        assert by_pyscf(mcscf.CASSCF).converged
    assert sum(each.category is ConvergenceWarning for each in caught) == 1


def test_that_state_is_lower_and_a_chosen_state_is_not_doubted():
    result = solve(methylene(), target="lowest").raw_result
    assert result.total_energy > fci_energies(methylene()) + 5e-3 and not result.diagnostics


def test_the_command_warns_of_an_energy_above_hartree_fock(capsys, request):
    path = request.config.rootpath / "examples" / "h2.xyz"
    main(
        [str(path), *["--backend", "fake_manila", "--precision", "0.005", "--seed", "1"], "--json"]
    )
    record = json.loads(capsys.readouterr().out)
    assert record["total_energy"] > h2().reference_energy + 0.05
    (text,) = record["warnings"]
    assert "above that of the reference" in text and "--mitigation folded" in text


def test_an_energy_above_the_reference_warns_on_an_estimator_of_unknown_noise():
    noise = NoiseModel()
    noise.add_all_qubit_quantum_error(depolarizing_error(0.1, 2), ["cx"])
    estimator = EstimatorV2(options={"backend_options": {"noise_model": noise}})
    operator, ansatz = qubit_problem(h2(), MAPPERS["parity-reduced"](h2()))
    with pytest.warns(ConvergenceWarning, match="above that of the reference.*mitigation="):
        result = PQE(estimator, ansatz, maxiter=30).compute_minimum_eigenvalue(operator)
    assert result.eigenvalue > result.reference_energy and codes(result) == ["above_reference"]
    assert result.source == "estimator"


@pytest.mark.parametrize(
    ("keywords", "use"),
    [
        ({}, "gives the error radius"),
        ({"correction": "epstein-nesbet"}, "gives the correction"),
        ({"method": "spqe"}, "chooses the operators"),
    ],
)
def test_a_sampler_that_does_not_supply_the_energy_is_named_before_any_job(keywords, use):
    sampler = WatchedSampler()
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        with pytest.raises(UserWarning, match=f"only {use}.*measurement='grouped'"):
            solve(h2(), sampler=sampler, **keywords)
    assert not sampler.calls
    with pytest.warns(UserWarning, match="built-in exact simulator"):
        result = solve(h2(), sampler=sampler, shots=2000, **keywords).raw_result
    assert result.source == "simulator" and result.shots and use in result.message


def test_the_remedy_takes_the_energy_from_the_sampler(recwarn):
    result = solve(h2(), sampler=SamplerV2(seed=1), measurement="grouped", accuracy=0.01).raw_result
    assert not [each for each in recwarn if "simulator" in str(each.message)]
    assert result.energy_std and abs(result.total_energy - fci_energies(h2())) < 0.05
    assert PQEResult.from_dict(result.to_dict()).source == "sampler"
    assert "Energy from       the sampler" in str(result)
