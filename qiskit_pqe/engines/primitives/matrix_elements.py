"""The matrix ``A = U†HU`` among a few determinants of one symmetry sector, from energies.

With ``E(θ)`` the energy of ``U (cos θ|Φμ> + sin θ|Φν>)``,

    A[μ,μ] = E(0),    A[μ,ν] = (E(π/4) - E(-π/4))/2.

This is the two-point formula for a residual, with any determinant in the place of the reference.
The matrix of ``n`` determinants takes ``n²`` parameter rows of one circuit.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from qiskit.circuit import ParameterVector

from qiskit_pqe.ansatz.bits import Elimination, unpack
from qiskit_pqe.ansatz.encoding import Encoding
from qiskit_pqe.ansatz.reference import Reference
from qiskit_pqe.ansatz.rotation import Rotation
from qiskit_pqe.arrays import Floats, Indices, Masks
from qiskit_pqe.ci.few_determinants import expectations
from qiskit_pqe.circuits.preparation import SuperpositionCircuit
from qiskit_pqe.circuits.synthesis import synthesize
from qiskit_pqe.engines.budget import Spend
from qiskit_pqe.engines.primitives.compiler import Compiler
from qiskit_pqe.engines.primitives.energy_differences import DifferenceEngine
from qiskit_pqe.engines.primitives.expectation.protocol import Request
from qiskit_pqe.engines.primitives.template import ANGLES, Template, combine
from qiskit_pqe.engines.protocol import Excitations
from qiskit_pqe.operators.hamiltonian import Hamiltonian
from qiskit_pqe.storage import digest

_THETAS = ANGLES["two-point"]


class PairTemplate(Template):
    """``U(t) (cos θ|Φμ> + sin θ|Φν>)`` for any two of some determinants, by parameters alone.

    The ``indices`` of its methods are ascending positions among those determinants. The first is
    that of μ, and the others those of each ν.

    Args:
        reference: The reference of the ansatz.
        excitations: The ansatz.
        determinants: Of one symmetry sector, which need not be the reference's.
        compiler: Transpiles the circuit.
    """

    is_of_residuals = False

    def __init__(
        self,
        reference: Reference,
        excitations: Excitations,
        determinants: Masks,
        compiler: Compiler,
    ) -> None:
        encoding = reference.encoding.in_sector_of(int(determinants[0]))
        self.excitations, self.label = excitations, digest([excitations, determinants.tolist()])
        self._states, self._phases = encoding.encode(determinants), encoding.phases(determinants)
        self._rotations = _rotations_in(encoding, reference, excitations)
        first, second = np.triu_indices(len(determinants), 1)
        self._pairs = np.zeros((len(determinants),) * 2, dtype=np.int64)
        self._pairs[first, second] = np.arange(len(first))
        flips = self._states[first] ^ self._states[second]
        self._superposition = SuperpositionCircuit(flips.tolist())

        width, chain = encoding.num_qubits, self._superposition.num_parameters
        angles = ParameterVector("a", chain + width + len(excitations))
        self._width, self.logical = width, self._superposition.circuit(width, angles[:chain])
        # RX(π) is an X gate but for a global phase, so these angles choose Φμ.
        for qubit in range(width):
            self.logical.rx(angles[chain + qubit], qubit)
        amplitudes = [angles[chain + width + k] for k in self._rotations]
        product = synthesize(list(self._rotations.values()), amplitudes, width)
        self.logical.compose(product, inplace=True)
        self._compile(compiler)

    def rows(
        self, amplitudes: Floats, thetas: Sequence[float], indices: Indices | slice = slice(None)
    ) -> Floats:
        """Return a row for ``U|Φμ>``, then one for each θ and each ν."""
        own, *others = np.arange(len(self._states))[indices]
        first, second = np.triu_indices(len(self._states), 1)
        signs, pairs = self._phases[first] * self._phases[second], self._pairs[own, others]
        blocks = [np.zeros((1, self._superposition.num_parameters))]
        blocks += [self._superposition.rows(theta * signs)[pairs] for theta in thetas]
        chain = np.concatenate(blocks)
        rest = np.append(np.pi * unpack(self._states[[own]], self._width), amplitudes)
        return np.hstack([chain, np.broadcast_to(rest, (len(chain), len(rest)))])

    def exact_energies(
        self,
        hamiltonian: Hamiltonian,
        amplitudes: Floats,
        thetas: Sequence[float],
        indices: Indices | slice,
    ) -> Floats:
        """Return the energy of each of :meth:`rows`, if only a few amplitudes are not zero."""
        own, *others = np.arange(len(self._states))[indices]
        state, kept = int(self._states[own]), [k for k in self._rotations if amplitudes[k]]
        rotations, angles = [self._rotations[k] for k in kept], amplitudes[kept]
        pauli = hamiltonian.pauli
        energies = [expectations([pauli], state, rotations, angles)]
        for theta in thetas:
            for other in others:
                # A superposition is one more rotation, which acts first.
                flip = state ^ int(self._states[other])
                qubit, sign = flip & -flip, int(self._phases[own] * self._phases[other])
                turn = Rotation(flip, ((qubit, int(state & qubit > 0)),), sign=sign)
                energies.append(
                    expectations([pauli], state, [turn, *rotations], np.append(theta, angles))
                )
        return np.concatenate(energies)


def _rotations_in(
    encoding: Encoding, reference: Reference, excitations: Excitations
) -> dict[int, Rotation]:
    """Return the generators that act in the sector which an encoding keeps, by their positions.

    Tapering makes some controls of a generator follow from the others. In a sector other than the
    reference's they may contradict each other, and the generator is then zero.
    """
    untapered = replace(reference, encoding=replace(encoding, tapers=()))
    acting = {}
    for position, rotation in enumerate(untapered.rotations(excitations)):
        flip, phase, odd, _ = encoding.reduce(rotation.flip, rotation.phase)
        system, controls = Elimination(), []
        for mask, value in rotation.controls:
            _, qubits, offset, _ = encoding.reduce(0, mask)
            independent, contradicts = system.add(qubits, value ^ offset)
            if independent:
                controls.append((qubits, value ^ offset))
            elif contradicts:
                break
        else:
            acting[position] = Rotation(flip, tuple(controls), phase, rotation.sign * (1 - 2 * odd))
    return acting


@dataclass(frozen=True, eq=False)
class MatrixElements:
    """Prices and measures the matrix of one sector.

    An estimator gives all rows of a request one precision, and a request holds the elements of one
    determinant with all later ones. So the most important determinants should come first.

    Attributes:
        engine: An engine whose Hamiltonian has one of the determinants as its reference.
        template: The circuit.
        determinants: Those of the template.
        precision: What to ask of an estimator where no variances are given.
    """

    engine: DifferenceEngine
    template: PairTemplate
    determinants: Masks
    precision: float | None

    def price(self, variances: Floats | None) -> Spend:
        """Return about what :meth:`measure` would spend."""
        requests = self._requests(np.zeros(len(self.template.excitations)), variances)
        price = self.engine.mitigation.price
        return sum((price(request, of_residuals=False) for _, request in requests), Spend())

    def measure(self, amplitudes: Floats, variances: Floats | None) -> tuple[Floats, Floats]:
        """Return the matrix, in hartree, and the variance of each element.

        Args:
            amplitudes: Those of the ansatz.
            variances: The variance to aim for in each element, of shape ``(n, n)``.

        Raises:
            Halt: The budget is spent, or noise leaves too little of the signal.
        """
        upper = np.zeros((2, len(self.determinants), len(self.determinants)))
        for indices, request in self._requests(amplitudes, variances):
            values, stds = self.engine.mitigation.energies(
                self.template, request, amplitudes, _THETAS, indices
            )
            couplings, errors, _ = combine("two-point", values, stds)
            upper[0, indices[0], indices] = np.append(values[0], couplings)
            upper[1, indices[0], indices] = np.append(stds[0], errors) ** 2
        matrix, found = upper + np.triu(upper, 1).swapaxes(1, 2)
        return matrix, found

    def _requests(
        self, amplitudes: Floats, variances: Floats | None
    ) -> Iterator[tuple[Indices, Request]]:
        count = len(self.determinants)
        for own in range(count):
            indices = np.arange(own, count)
            of_rows = np.concatenate([indices, indices[1:]])
            rows = self.template.rows(amplitudes, _THETAS, indices)
            request = Request(rows, self.determinants[of_rows], precision=self.precision)
            if variances is not None:
                # Half the difference of two rows has half the variance of each. Among rows that
                # vary alike, these weights give each the variance that is wanted.
                wanted = variances[own, of_rows] * np.where(of_rows == own, 1, 2)
                request = replace(request, weights=wanted**-2 / (1 / wanted).sum())
            yield indices, request
