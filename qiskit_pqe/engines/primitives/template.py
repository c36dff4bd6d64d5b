"""The one transpiled circuit behind every energy of an ansatz."""

from collections.abc import Sequence

import numpy as np
from qiskit.circuit import ClassicalRegister, ParameterVector, QuantumCircuit
from qiskit.transpiler import generate_preset_pass_manager

from qiskit_pqe.ansatz.bits import set_bits
from qiskit_pqe.ansatz.reference import Reference
from qiskit_pqe.arrays import Floats, Indices
from qiskit_pqe.ci.few_determinants import expectations
from qiskit_pqe.circuits.folding import folded
from qiskit_pqe.circuits.preparation import SuperpositionCircuit
from qiskit_pqe.circuits.synthesis import synthesize
from qiskit_pqe.engines.primitives.adapters import Adapter
from qiskit_pqe.engines.primitives.compiler import Compiler, is_isa
from qiskit_pqe.engines.protocol import Excitations
from qiskit_pqe.operators.hamiltonian import Hamiltonian
from qiskit_pqe.storage import digest
from qiskit_pqe.updates.jacobian import jacobian_diagonal

#: The two angles θ of ``cos θ|Φ0> + sin θ|Φμ>`` at which each formula measures the energy.
ANGLES = {"three-point": (np.pi / 4, np.pi / 2), "two-point": (np.pi / 4, -np.pi / 4)}


class Template:
    """``U(t) (cos θ|Φ0> + sin θ|Φμ>)`` for any ``t``, θ and μ, chosen by parameters alone.

    Attributes:
        excitations: The ansatz.
        candidates: Further excitations, which have a superposition but no gates in ``U``.
        targets: The ansatz and then the candidates: every μ that a row can have.
        label: Stands for the ansatz in a checkpoint.
        logical: The circuit before transpilation. Its parameters are the columns of :meth:`rows`.
        circuit: The circuit to run. Its layout says where each logical qubit ends.
        columns: The column of :meth:`rows` for each parameter of ``circuit``.
        is_of_residuals: Whether the rows give residuals, and not energies that are answers.
    """

    is_of_residuals = True

    def __init__(
        self,
        reference: Reference,
        excitations: Excitations,
        compiler: Compiler,
        candidates: Excitations = (),
    ) -> None:
        self.excitations, self.candidates = excitations, candidates
        self.targets = excitations + candidates
        self.label, num_qubits = digest(self.targets), reference.encoding.num_qubits
        rotations = reference.rotations(self.targets)
        self._superposition = SuperpositionCircuit([rotation.flip for rotation in rotations])
        self._signs, rotations = reference.state_signs(self.targets), rotations[: len(excitations)]
        split = self._superposition.num_parameters
        angles = ParameterVector("a", split + len(rotations))
        self.logical = self._superposition.circuit(num_qubits, angles[:split])
        for qubit in set_bits(reference.state):
            self.logical.x(qubit)
        self.logical.compose(synthesize(rotations, angles[split:], num_qubits), inplace=True)
        self._compile(compiler)

    def _compile(self, compiler: Compiler) -> None:
        self.circuit = compiler(self.logical)
        self.columns = [parameter.index for parameter in self.circuit.parameters]
        self._adapter, self._folded = compiler.adapter, {1: self.circuit}

    def folded(self, factor: int) -> QuantumCircuit:
        """Return the circuit to run, with its noise amplified by an odd factor."""
        if factor not in self._folded:
            self._folded[factor] = folded(self.circuit, factor, _gates_of(self._adapter))
        return self._folded[factor]

    def rows(
        self, amplitudes: Floats, thetas: Sequence[float], indices: Indices | slice = slice(None)
    ) -> Floats:
        """Return a row for ``U|Φ0>``, then one for each θ and each excitation at ``indices``."""
        blocks = [np.zeros((1, self._superposition.num_parameters))]
        blocks += [self._superposition.rows(theta * self._signs)[indices] for theta in thetas]
        chain = np.concatenate(blocks)
        return np.hstack([chain, np.broadcast_to(amplitudes, (len(chain), len(amplitudes)))])

    def exact_energies(
        self,
        hamiltonian: Hamiltonian,
        amplitudes: Floats,
        thetas: Sequence[float],
        indices: Indices | slice,
    ) -> Floats:
        """Return the energy of each of :meth:`rows`, where all but a few amplitudes are zero."""
        reference, kept = hamiltonian.reference, np.flatnonzero(amplitudes)
        rotations = reference.rotations(self.targets)
        # A superposition is one more rotation, which acts first.
        turned = [rotations[k] for k in np.arange(len(rotations))[indices]]
        starts = [(rotations[0], 0.0), *((first, theta) for theta in thetas for first in turned)]
        return np.concatenate(
            [
                expectations(
                    [hamiltonian.pauli],
                    reference.state,
                    [first, *(rotations[k] for k in kept)],
                    np.append(theta, amplitudes[kept]),
                )
                for first, theta in starts
            ]
        )


def estimated_diagonal(hamiltonian: Hamiltonian, excitations: Excitations) -> Floats:
    """Return the classical estimate of each ``dr/dt``, of shape ``(n,)``, in hartree."""
    denominators = hamiltonian.denominators(hamiltonian.reference.excited(excitations))
    return jacobian_diagonal(denominators, hamiltonian.gaps(excitations))


def followed_by(
    compiled: QuantumCircuit, readout: QuantumCircuit, adapter: Adapter, name: str, fold: int = 1
) -> QuantumCircuit:
    """Return a transpiled circuit, then a logical readout circuit, then the measurement.

    Only the readout is transpiled, so all bases share the gates before it, and their errors.
    ``fold`` is the factor by which ``compiled`` is folded, and by which the readout will be.
    """
    ending = readout.copy()
    ending.add_register(bits := ClassicalRegister(ending.num_qubits, "state"))
    ending.measure(ending.qubits, bits)
    layout = compiled.layout
    places = list(range(ending.num_qubits)) if layout is None else layout.final_index_layout()
    target = None if adapter.backend is None else adapter.backend.target
    if target is not None and target.build_coupling_map() is not None:
        ending = generate_preset_pass_manager(
            2, target=target, initial_layout=places, seed_transpiler=0
        ).run(ending)
        places = list(range(ending.num_qubits))
    elif target is not None and not is_isa(ending, target):
        ending = generate_preset_pass_manager(1, target=target, seed_transpiler=0).run(ending)
    circuit = QuantumCircuit(max(compiled.num_qubits, ending.num_qubits), name=name)
    circuit.add_register(bits)
    circuit.compose(compiled, range(compiled.num_qubits), inplace=True)
    circuit.compose(folded(ending, fold, _gates_of(adapter)), places, bits, inplace=True)
    return circuit


def _gates_of(adapter: Adapter) -> set[str] | None:
    """Return the names of the gates that a primitive takes, if they are known."""
    return None if adapter.backend is None else set(adapter.backend.target.operation_names)


def combine(formula: str, values: Floats, stds: Floats) -> tuple[Floats, Floats, Floats | None]:
    """Return residuals, their standard errors and any gaps, each of shape ``(n,)``.

    Args:
        formula: ``"two-point"``, or ``"three-point"``, which also gives the gaps.
        values: The ``2n + 1`` energies of :meth:`Template.rows` at ``ANGLES[formula]``.
        stds: Their standard errors, which are taken to be independent.
    """
    first, second = values[1:].reshape(2, -1)
    first_var, second_var = stds[1:].reshape(2, -1) ** 2
    if formula == "two-point":
        return (first - second) / 2, np.sqrt(first_var + second_var) / 2, None
    errors = np.sqrt(first_var + (second_var + stds[0] ** 2) / 4)
    return first - (second + values[0]) / 2, errors, second - values[0]
