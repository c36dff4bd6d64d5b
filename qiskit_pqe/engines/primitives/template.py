"""The one transpiled circuit behind every energy of an ansatz."""

from collections.abc import Sequence

import numpy as np
from qiskit.circuit import ParameterVector, QuantumCircuit

from qiskit_pqe.ansatz.bits import set_bits
from qiskit_pqe.ansatz.product import Ansatz
from qiskit_pqe.ansatz.reference import Reference
from qiskit_pqe.arrays import Floats, Indices
from qiskit_pqe.circuits.ducc import standard_circuit
from qiskit_pqe.circuits.preparation import Superposer
from qiskit_pqe.circuits.synthesis import synthesize
from qiskit_pqe.engines.primitives.compiler import Compiler
from qiskit_pqe.engines.protocol import Excitations
from qiskit_pqe.operators.hamiltonian import Hamiltonian
from qiskit_pqe.storage import digest
from qiskit_pqe.updates.equations import Evaluation

#: The two angles θ of ``cos θ|Φ0> + sin θ|Φμ>`` at which each formula measures the energy.
ANGLES = {"three-point": (np.pi / 4, np.pi / 2), "two-point": (np.pi / 4, -np.pi / 4)}


class Template:
    """``U(t) (cos θ|Φ0> + sin θ|Φμ>)`` for any ``t``, θ and μ, chosen by parameters alone.

    Attributes:
        excitations: The ansatz.
        label: Stands for the ansatz in a checkpoint.
        logical: The circuit before transpilation. Its parameters are the columns of :meth:`rows`.
        circuit: The circuit to run. Its layout says where each logical qubit ends.
        columns: The column of :meth:`rows` for each parameter of ``circuit``.
    """

    def __init__(self, reference: Reference, excitations: Excitations, compiler: Compiler) -> None:
        self.excitations, self.label = excitations, digest(excitations)
        rotations, num_qubits = reference.rotations(excitations), reference.encoding.num_qubits
        self._superposer = Superposer([rotation.flip for rotation in rotations])
        self._signs = reference.state_signs(excitations)
        split = self._superposer.num_parameters
        angles = ParameterVector("a", split + len(rotations))
        self.logical = self._superposer.circuit(num_qubits, angles[:split])
        for qubit in set_bits(reference.state):
            self.logical.x(qubit)
        self.logical.compose(synthesize(rotations, angles[split:], num_qubits), inplace=True)
        self.circuit = compiler(self.logical)
        self.columns = [parameter.index for parameter in self.circuit.parameters]

    def rows(
        self, amplitudes: Floats, thetas: Sequence[float], indices: Indices | slice = slice(None)
    ) -> Floats:
        """Return a row for ``U|Φ0>``, then one for each θ and each excitation at ``indices``."""
        blocks = [np.zeros((1, self._superposer.num_parameters))]
        blocks += [self._superposer.rows(theta * self._signs)[indices] for theta in thetas]
        chain = np.concatenate(blocks)
        return np.hstack([chain, np.broadcast_to(amplitudes, (len(chain), len(amplitudes)))])


class TemplateEngine:
    """What the engines share that measure on a :class:`Template`."""

    def __init__(self, hamiltonian: Hamiltonian, compiler: Compiler) -> None:
        self._hamiltonian, self._compiler = hamiltonian, compiler
        self._template: Template | None = None

    def template(self, excitations: Excitations) -> Template:
        """Return the transpiled circuit of an ansatz, building it only once."""
        if self._template is None or self._template.excitations is not excitations:
            self._template = Template(self._hamiltonian.reference, excitations, self._compiler)
        return self._template

    def runnable(self, ansatz: Ansatz, circuit: QuantumCircuit) -> QuantumCircuit:
        """Spell the circuit out in standard gates, so that it can go to a primitive as it is."""
        return standard_circuit(ansatz, list(circuit.parameters) if len(ansatz) else [])

    def _at_reference(self, excitations: Excitations, zeros: Floats) -> Evaluation:
        """Return the figures at zero amplitudes, which are matrix elements and need no circuit."""
        hamiltonian, stds = self._hamiltonian, np.zeros(len(excitations))
        couplings, gaps = hamiltonian.couplings(excitations), hamiltonian.gaps(excitations)
        return Evaluation(zeros, hamiltonian.reference_energy, couplings, 0.0, stds, gaps)


def combine(formula: str, values: Floats, stds: Floats) -> tuple[Floats, Floats, Floats | None]:
    """Return residuals, their errors and any gaps, from the energies of :meth:`Template.rows`."""
    first, second = values[1:].reshape(2, -1)
    first_var, second_var = stds[1:].reshape(2, -1) ** 2
    if formula == "two-point":
        return (first - second) / 2, np.sqrt(first_var + second_var) / 2, None
    errors = np.sqrt(first_var + (second_var + stds[0] ** 2) / 4)
    return first - (second + values[0]) / 2, errors, second - values[0]
