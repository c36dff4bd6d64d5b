"""Ansatz circuits: a basis state followed by one product of excitation rotations."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from qiskit.circuit import Parameter, ParameterVector, QuantumCircuit

from qiskit_pqe.ansatz.bits import set_bits
from qiskit_pqe.ansatz.excitations import Excitation
from qiskit_pqe.ansatz.product import Ansatz, PoolSpec, pool
from qiskit_pqe.ansatz.reference import fermion_reference, spin_reference
from qiskit_pqe.circuits.gate import ExcitationGate


class AnsatzCircuit(QuantumCircuit):
    """The circuit of an :class:`Ansatz`, which it remembers so that PQE can read it back."""

    def __init__(
        self, ansatz: Ansatz, name: str = "dUCC", parameters: Sequence[Parameter] = ()
    ) -> None:
        num_qubits = ansatz.reference.encoding.num_qubits
        super().__init__(num_qubits, name=name)
        self._ansatz = replace(ansatz, idle=frozenset()) if ansatz.idle else ansatz
        for qubit in set_bits(ansatz.reference.state):
            self.x(qubit)
        if len(ansatz):
            gate = _gate(ansatz, parameters or list(ParameterVector("t", len(ansatz))))
            self.append(gate, self.qubits, copy=False)

    @property
    def ansatz(self) -> Ansatz:
        """The reference and the excitations, apart from any gates."""
        return self._ansatz

    @property
    def excitation_list(self) -> list[Excitation]:
        """The ``(occupied, virtual)`` indices of each parameter. The first acts first."""
        return list(self._ansatz.excitations)


class DUCC(AnsatzCircuit):
    r"""Disentangled unitary coupled cluster of any rank, with its reference state.

    The circuit prepares :math:`\cdots e^{t_1 \kappa_1} e^{t_0 \kappa_0} |\Phi_0\rangle` with
    :math:`\kappa = \pm(a^\dagger_a a^\dagger_b \cdots a_j a_i - \text{h.c.})`, signed so that
    it takes the reference to plus a computational basis state. It works in ``VQE`` too.

    Args:
        num_spatial_orbitals: The number of spatial orbitals, at most 32.
        num_particles: The numbers of α and β electrons.
        qubit_mapper: Qiskit Nature's Jordan-Wigner, parity or Bravyi-Kitaev mapper, which may be
            interleaved or tapered. Excitations that tapering forbids are left out.
        excitations: Ranks, as ``"sd"``, ``"sdtq"``, ``"sdtq56"`` or ``"full"``, which come in the
            order of the PQE paper. Or a list of ``(occupied, virtual)`` tuples of spin orbitals,
            numbered α first and then β as in Qiskit Nature, which act in the order given.
        occupied: The α and the β spatial orbitals of the reference, such as ``([0, 2], [0, 1])``.
            By default the first ones.
        qubit_excitations: Leave out the parity strings. The circuit is shorter, and below full
            rank the energy differs slightly.

    Raises:
        ValueError: The mapper is unsupported, or an excitation is repeated or does not lead
            from occupied to virtual orbitals, or there are more than a million.
    """

    def __init__(
        self,
        num_spatial_orbitals: int,
        num_particles: tuple[int, int],
        qubit_mapper: Any,
        *,
        excitations: PoolSpec = "sd",
        occupied: Sequence[Sequence[int]] | None = None,
        qubit_excitations: bool = False,
    ) -> None:
        reference = fermion_reference(num_spatial_orbitals, num_particles, qubit_mapper, occupied)
        if qubit_excitations:
            reference = replace(reference, generators="qubit")
        super().__init__(Ansatz.of(reference, pool(reference, excitations)))
        self._qubit_mapper = qubit_mapper

    @property
    def num_spatial_orbitals(self) -> int:
        """The number of spatial orbitals."""
        return self._ansatz.reference.num_orbitals

    @property
    def num_particles(self) -> tuple[int, ...]:
        """The numbers of α and β electrons."""
        return self._ansatz.reference.num_particles

    @property
    def qubit_mapper(self) -> Any:
        """The mapper."""
        return self._qubit_mapper


class PauliAnsatz(AnsatzCircuit):
    """An ansatz for real spin Hamiltonians, with one Pauli rotation for each set of flipped spins.

    A generator has Y on the highest qubit of its set and X on the others, so each takes the
    reference to a different basis state. The largest sets act first.

    Args:
        num_qubits: The number of spins, at most 64.
        excitations: How many spins flip at once: ``"sd"`` for one and two, and so on, or
            ``"full"``. Or a list of ``(qubits going to 0, qubits going to 1)`` tuples.
        occupied: The qubits that are 1 in the reference.
    """

    def __init__(
        self,
        num_qubits: int,
        *,
        excitations: PoolSpec = "sd",
        occupied: Sequence[int] = (),
    ) -> None:
        reference = spin_reference(num_qubits, occupied)
        super().__init__(Ansatz.of(reference, pool(reference, excitations)), "PauliAnsatz")


def standard_circuit(ansatz: Ansatz, parameters: Sequence[Parameter]) -> QuantumCircuit:
    """Return the circuit of an ansatz in standard gates, which every simulator accepts."""
    num_qubits = ansatz.reference.encoding.num_qubits
    circuit = QuantumCircuit(num_qubits, name="dUCC")
    for qubit in set_bits(ansatz.reference.state):
        circuit.x(qubit)
    circuit.compose(_gate(ansatz, parameters).definition, inplace=True)
    return circuit


def without_idle(ansatz: Ansatz, circuit: QuantumCircuit) -> QuantumCircuit:
    """Return a circuit of an ansatz, with its parameters, less the gates of its idle operators."""
    if not isinstance(circuit, AnsatzCircuit):
        return AnsatzCircuit(ansatz, circuit.name, circuit.parameters) if ansatz.idle else circuit
    # A circuit that an earlier run returned may lack operators that this one needs.
    for position, step in enumerate(circuit.data):
        if isinstance(step.operation, ExcitationGate) and step.operation.idle != ansatz.idle:
            circuit = circuit.copy()
            circuit.data[position] = step.replace(operation=_gate(ansatz, step.operation.params))
            break
    return circuit


def _gate(ansatz: Ansatz, parameters: Sequence[Parameter]) -> ExcitationGate:
    num_qubits = ansatz.reference.encoding.num_qubits
    return ExcitationGate(ansatz, parameters, num_qubits, idle=ansatz.idle)
