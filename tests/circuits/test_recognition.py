"""An ansatz is known by what it does, whatever became of its class and its gates."""

import warnings
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit.circuit import Parameter, ParameterVector, QuantumCircuit
from qiskit.circuit.library import PauliEvolutionGate, efficient_su2, n_local, real_amplitudes
from qiskit.quantum_info import SparsePauliOp, Statevector
from qiskit_aer.primitives import EstimatorV2
from qiskit_nature.second_q.circuit.library import UCCSD, HartreeFock

from qiskit_pqe import DUCC, PQE, PQEResult
from qiskit_pqe.circuits.recognition import recognise
from qiskit_pqe.solvers.result_file import rebuilt_circuit
from tests.ansatzes import FORMS, built, line, shape, through_qpy, transpiled
from tests.molecules import (
    MAPPERS,
    exact_energy,
    fci_energies,
    h2,
    h4,
    molecule,
    qubit_problem,
)


def h3():
    return molecule("H 0 0 0; H 0 0 0.9; H 0.3 0 2", spin=1, method="rohf")


@cache
def plain(name, problem):
    """The mapper, the operator, and the result of the UCCSD as it was built."""
    mapper = MAPPERS[name](problem)
    operator = qubit_problem(problem, mapper)[0]
    solver = PQE(None, built(problem, mapper), tol=1e-8)
    return mapper, operator, solver.compute_minimum_eigenvalue(operator)


def laid_out(operator, circuit):
    return operator if circuit.layout is None else operator.apply_layout(circuit.layout)


@pytest.mark.parametrize("name", ["jordan-wigner", "parity-reduced"])
@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_result_of_the_plain_one(form, name):
    mapper, operator, expected = plain(name, h4())
    circuit = FORMS[form](h4(), mapper)
    operator = laid_out(operator, circuit)
    exact = PQE(None, circuit, tol=1e-8).compute_minimum_eigenvalue(operator, [operator])
    assert exact.eigenvalue == pytest.approx(expected.eigenvalue, abs=1e-10)
    assert exact.aux_operators_evaluated[0][0] == pytest.approx(exact.eigenvalue, abs=1e-10)
    np.testing.assert_allclose(exact.optimal_point, expected.optimal_point, atol=1e-7)
    np.testing.assert_allclose(exact.rdm1(), expected.rdm1(), atol=1e-7)
    assert list(exact.optimal_parameters) == list(circuit.parameters)

    solver = PQE(EstimatorV2(), circuit, initial_point=0.999 * exact.optimal_point, tol=1e-4)
    measured = solver.compute_minimum_eigenvalue(operator)
    assert measured.eigenvalue == pytest.approx(expected.eigenvalue, abs=1e-7)
    pub = (measured.optimal_circuit, operator, measured.optimal_point)
    assert EstimatorV2().run([pub]).result()[0].data.evs == pytest.approx(measured.eigenvalue)


@pytest.mark.parametrize("name", MAPPERS)
def test_every_mapper_is_solved_when_the_circuit_no_longer_names_it(name, tmp_path):
    mapper, operator, expected = plain(name, h4())
    circuit = through_qpy(built(h4(), mapper))
    result = PQE(None, circuit, tol=1e-8).compute_minimum_eigenvalue(operator)
    np.testing.assert_allclose(result.optimal_point, expected.optimal_point, atol=1e-6)
    result.save(tmp_path / "result.json")
    loaded = PQEResult.load(tmp_path / "result.json")
    energy = exact_energy(loaded.optimal_circuit, loaded.optimal_point, operator)
    assert energy == pytest.approx(expected.eigenvalue, abs=1e-9)
    if "tapered" in name:
        with pytest.raises(ValueError, match="no orbitals"):
            result.rdm1()
    else:
        np.testing.assert_allclose(result.rdm1(), expected.rdm1(), atol=1e-6)


@pytest.mark.parametrize("name", ["jordan-wigner", "parity-reduced", "bravyi-kitaev"])
@pytest.mark.parametrize("qubit_excitations", [False, True])
def test_a_transpiled_ducc_of_an_open_shell(name, qubit_excitations):
    options = {"excitations": "full", "qubit_excitations": qubit_excitations}
    operator, ansatz = qubit_problem(h3(), MAPPERS[name](h3()), **options)
    result = PQE(None, transpiled(ansatz, line(7, "ecr"), 3)).compute_minimum_eigenvalue(operator)
    assert result.eigenvalue + h3().nuclear_repulsion_energy == pytest.approx(fci_energies(h3()))
    expected = PQE(None, ansatz).compute_minimum_eigenvalue(operator)
    np.testing.assert_allclose(result.ci_vector(), expected.ci_vector(), atol=1e-5)


def test_results_keep_the_order_and_scale_of_the_users_parameters(tmp_path):
    mapper, operator, expected = plain("parity-reduced", h4())
    order, vector = np.random.default_rng(0).permutation(26), ParameterVector("θ", 26)
    circuit = built(h4(), mapper).assign_parameters([-0.5 * vector[k] for k in order])
    points = []
    solver = PQE(None, circuit, tol=1e-8, callback=lambda _, point, *rest: points.append(point))
    result = solver.compute_minimum_eigenvalue(operator)
    np.testing.assert_allclose(
        -0.5 * result.optimal_point[order], expected.optimal_point, atol=1e-7
    )
    np.testing.assert_allclose(points[-1], result.optimal_point)
    solver.initial_point = result.optimal_point
    assert solver.compute_minimum_eigenvalue(operator).residual_evals == 1
    result.save(tmp_path / "result.json")
    loaded = PQEResult.load(tmp_path / "result.json")
    assert loaded.to_dict() == result.to_dict()
    assert exact_energy(loaded.optimal_circuit, result.optimal_point, operator) == pytest.approx(
        result.eigenvalue, abs=1e-10
    )


@pytest.mark.parametrize("name", ["jordan-wigner", "tapered-parity"])
@pytest.mark.parametrize("applied", [False, True])
def test_an_operator_as_wide_as_the_backend_may_be_laid_out_or_not(name, applied):
    mapper, operator, expected = plain(name, h4())
    width = operator.num_qubits
    circuit = transpiled(
        built(h4(), mapper), line(width), 1, initial_layout=np.roll(range(width), 1).tolist()
    )
    given = laid_out(operator, circuit) if applied else operator
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = PQE(None, circuit, tol=1e-8).compute_minimum_eigenvalue(given, [given])
    assert result.eigenvalue == pytest.approx(expected.eigenvalue, abs=1e-9)
    assert result.aux_operators_evaluated[0][0] == pytest.approx(expected.eigenvalue, abs=1e-9)
    # Only integrals can settle the matter.
    assert any("may or may not" in str(w.message) for w in caught) == ("tapered" in name)


def test_a_layout_on_a_device_of_many_qubits():
    mapper, operator, expected = plain("jordan-wigner", h2())
    circuit = transpiled(built(h2(), mapper), line(150), 1, initial_layout=[149, 140, 146, 143])
    result = PQE(None, circuit).compute_minimum_eigenvalue(laid_out(operator, circuit))
    assert result.eigenvalue == pytest.approx(expected.eigenvalue)
    with pytest.raises(ValueError, match="qubits that the transpiled ansatz does not use"):
        PQE(None, circuit).compute_minimum_eigenvalue(operator.apply_layout(None, 150))


def test_a_single_pauli_string_for_hydrogen():
    circuit = HartreeFock(*shape(h2(), MAPPERS["jordan-wigner"](h2()))).copy()
    circuit.append(PauliEvolutionGate(SparsePauliOp("XXXY"), Parameter("t")), range(4))
    result = PQE(None, circuit).compute_minimum_eigenvalue(qubit_problem(h2())[0])
    assert result.eigenvalue + h2().nuclear_repulsion_energy == pytest.approx(fci_energies(h2()))


@pytest.mark.parametrize("name", ["jordan-wigner", "parity-reduced"])
def test_the_shortest_circuit_for_hydrogen(name):
    operator = qubit_problem(h2(), MAPPERS[name](h2()))[0]
    circuit = QuantumCircuit(operator.num_qubits)
    circuit.ry(Parameter("t"), 0)
    circuit.x(0)
    circuit.cx(0, 1, ctrl_state=0)
    if name == "jordan-wigner":
        circuit.cx([0, 1], [2, 3])
    result = PQE(EstimatorV2(), circuit).compute_minimum_eigenvalue(operator)
    assert result.eigenvalue + h2().nuclear_repulsion_energy == pytest.approx(fci_energies(h2()))
    assert exact_energy(circuit, result.optimal_point, operator) == pytest.approx(result.eigenvalue)


def after_reference(circuit):
    return HartreeFock(2, (1, 1), MAPPERS["jordan-wigner"](h2())).compose(circuit)


def measured(circuit):
    circuit.measure_all()
    return circuit


JW_H2 = (2, (1, 1), MAPPERS["jordan-wigner"](None))
REFUSED = {
    "efficient-su2": lambda: efficient_su2(4),
    **{f"real-{n}": lambda n=n: real_amplitudes(4, reps=n) for n in (0, 1, 4)},
    **{f"real-after-{n}": lambda n=n: after_reference(real_amplitudes(4, reps=n)) for n in (0, 4)},
    "circular": lambda: after_reference(real_amplitudes(4, entanglement="circular", reps=1)),
    "ry-cz": lambda: after_reference(n_local(4, "ry", "cz", reps=2)),
    "no-reference": lambda: UCCSD(*JW_H2).decompose(),
    "measured": lambda: measured(after_reference(UCCSD(*JW_H2))),
    "not-linear": lambda: DUCC(*JW_H2).assign_parameters([t * t for t in ParameterVector("t", 3)]),
    "partly-bound": lambda: DUCC(*JW_H2).assign_parameters([0.1, *ParameterVector("p", 2)]),
}


@pytest.mark.parametrize("name", REFUSED)
def test_other_circuits_are_refused_with_a_line_that_works(name):
    operator = qubit_problem(h2())[0]
    with pytest.raises(ValueError, match="hardware-efficient") as caught:
        PQE(None, REFUSED[name]()).compute_minimum_eigenvalue(operator)
    advice = str(caught.value).split("ansatz = ")[1].split(", where")[0]
    ansatz = eval(advice, {"UCCSD": UCCSD, "HartreeFock": HartreeFock, "shape": JW_H2})
    assert PQE(None, ansatz).compute_minimum_eigenvalue(operator).converged


@pytest.mark.parametrize("form", ["composed", "qpy"])
def test_an_operator_from_another_mapper_is_refused(form):
    circuit = FORMS[form](h4(), MAPPERS["bravyi-kitaev"](h4()))
    with pytest.raises(ValueError, match="same mapper"):
        PQE(None, circuit).compute_minimum_eigenvalue(qubit_problem(h4())[0])


@cache
def flat_h3():
    operator = qubit_problem(h3())[0]
    return operator, through_qpy(built(h3(), MAPPERS["jordan-wigner"](h3()))).decompose(reps=4)


@st.composite
def lookalikes(draw):
    """UCCSD with a gate put in or left out, or with one parameter in another's place."""
    circuit = flat_h3()[1].copy()
    parameters = list(circuit.parameters)
    change = draw(st.sampled_from(["insert", "delete", "share", "share-once"]))
    place = draw(
        st.sampled_from([0, len(circuit.data) - 1]) | st.integers(0, len(circuit.data) - 1)
    )
    first, second = draw(st.permutations(parameters))[:2]
    if change == "share":
        return circuit.assign_parameters({first: draw(st.sampled_from([1, -1, 0.5])) * second})
    if change == "delete":
        del circuit.data[place]
        return circuit
    extra, (a, b) = QuantumCircuit(6), draw(st.permutations(range(6)))[:2]
    if change == "share-once":
        place = draw(
            st.sampled_from([k for k, s in enumerate(circuit.data) if s.is_parameterized()])
        )
        extra.rz(second, circuit.find_bit(circuit.data.pop(place).qubits[0]).index)
    else:
        angle = draw(st.sampled_from([0.3, 1e-5, np.pi, first, Parameter("extra")]))
        gates = [("x", a), ("z", a), ("s", a), ("h", a), ("cz", a, b), ("cx", a, b), ("swap", a, b)]
        name, *arguments = draw(st.sampled_from([*gates, ("rz", angle, a), ("ry", angle, a)]))
        getattr(extra, name)(*arguments)
    result = circuit.copy_empty_like()
    for step in circuit.data[:place]:
        result.append(step)
    result.compose(extra, inplace=True)
    for step in circuit.data[place:]:
        result.append(step)
    return result


@settings(max_examples=60)
@given(lookalikes())
@pytest.mark.filterwarnings("ignore")
def test_a_lookalike_is_refused_or_solved_as_what_it_is(circuit):
    operator = flat_h3()[0]
    try:
        result = PQE(None, circuit, maxiter=20).compute_minimum_eigenvalue(operator)
    except ValueError as error:
        assert "PQE needs an ansatz" in str(error) or "mapper" in str(error)
        return
    energy = exact_energy(circuit, result.optimal_point, operator)
    assert result.eigenvalue == pytest.approx(energy, abs=1e-9)
    # Not only at the solution: the state is the same wherever the solved parameters are.
    found = recognise(circuit, operator)
    point = np.zeros(circuit.num_parameters)
    point[found.parameters.slots] = np.cos(found.parameters.slots)
    ours = rebuilt_circuit(found.ansatz, found.parameters).assign_parameters(point)
    assert Statevector(ours).equiv(Statevector(circuit.assign_parameters(point)))
