import pickle
from pathlib import Path

import pytest
from qiskit_algorithms import AlgorithmError, VQEResult
from qiskit_algorithms.optimizers import OptimizerResult
from qiskit_nature.second_q.circuit.library import UCCSD, HartreeFock

from qiskit_pqe import PQE, JobError, PQEResult, solve
from tests.molecules import MAPPERS, exact_energy, fci_energies, h2, h4, qubit_problem

FIXTURE = Path(__file__).parents[1] / "fixtures" / "result-v1.json"


def test_a_result_comes_back_whole(tmp_path):
    mapper = MAPPERS["tapered-parity"](h4())
    operator, _ = qubit_problem(h4(), mapper)
    ansatz = UCCSD(4, (2, 2), mapper, initial_state=HartreeFock(4, (2, 2), mapper))
    from_nature = PQE(None, ansatz).compute_minimum_eigenvalue(operator, [operator, 0])
    selected = solve(h4(), "spqe", mapper=mapper, correction="epstein-nesbet").raw_result
    for result in (from_nature, selected):
        result.save(tmp_path / "result.json")
        for copy in (PQEResult.load(tmp_path / "result.json"), pickle.loads(pickle.dumps(result))):
            assert copy.to_dict() == result.to_dict()
            assert copy.aux_operators_evaluated == result.aux_operators_evaluated
            assert copy.amplitudes == result.amplitudes
        loaded = PQEResult.load(tmp_path / "result.json")
        energy = exact_energy(loaded.optimal_circuit, loaded.optimal_point, operator)
        assert energy == pytest.approx(result.eigenvalue, abs=1e-10)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_stored_result_of_version_1_opens(encoding, tmp_path):
    (path := tmp_path / "result.json").write_text(FIXTURE.read_text(), encoding, newline="\r\n")
    result = PQEResult.load(path)
    assert result.total_energy == pytest.approx(fci_energies(h2()))
    assert (result.method, len(result.rounds), result.correction) == ("spqe", 1, 0)
    assert result.aux_operators_evaluated["ParticleNumber"][0] == pytest.approx(2)
    assert solve(h2(), initial_point=result).raw_result.residual_evals == 1


def test_another_file_is_refused():
    with pytest.raises(ValueError, match="not a qiskit-pqe result"):
        PQEResult.load(FIXTURE.with_name("checkpoint-v1.json"))


def test_printing():
    result = PQEResult.load(FIXTURE)
    for text in (str(result), repr(result), result._repr_html_()):
        assert f"{result.total_energy:.10f}" in text
    assert "Corrected energy" in str(result) and "Shots" not in str(result)


def test_a_result_counts_as_one_of_qiskit_algorithms():
    result, theirs = PQEResult.load(FIXTURE), VQEResult()
    theirs.combine(result)
    assert isinstance(result, VQEResult) and isinstance(result.optimizer_result, OptimizerResult)
    for ours, model in ((result, theirs), (result.optimizer_result, OptimizerResult())):
        assert all(hasattr(ours, name) for name in dir(model) if not name.startswith("_"))
    assert theirs.eigenvalue == result.eigenvalue == theirs.optimizer_result.fun
    theirs.eigenvalue = 1.0
    result.combine(theirs)
    assert result.eigenvalue == 1.0
    with pytest.raises(AlgorithmError):
        raise JobError("The job failed.")
