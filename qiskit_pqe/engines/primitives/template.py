"""The one transpiled circuit behind every energy of an ansatz."""

from collections.abc import Sequence

import numpy as np
from qiskit.circuit import ParameterVector

from qiskit_pqe.ansatz.bits import set_bits
from qiskit_pqe.ansatz.reference import Reference
from qiskit_pqe.arrays import Floats, Indices
from qiskit_pqe.circuits.preparation import Superposer
from qiskit_pqe.circuits.synthesis import synthesize
from qiskit_pqe.engines.primitives.compiler import Compiler
from qiskit_pqe.engines.protocol import Excitations
from qiskit_pqe.storage import digest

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
