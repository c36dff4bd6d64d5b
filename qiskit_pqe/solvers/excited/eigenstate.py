"""What a result holds for each of several states."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import NamedTuple

import numpy as np
from pyscf.data.nist import HARTREE2EV

from qiskit_pqe.ansatz.excitations import Excitation
from qiskit_pqe.ansatz.reference import Reference
from qiskit_pqe.arrays import Floats
from qiskit_pqe.chemistry.densities import (
    density_matrices,
    spin_sum,
    transition_matrices,
    vector_over,
)
from qiskit_pqe.chemistry.system import Occupied
from qiskit_pqe.diagnostics import Diagnostic
from qiskit_pqe.engines.dense.wavefunction import Expansion
from qiskit_pqe.solvers.candidate import state_label
from qiskit_pqe.solvers.result_file import load_reference
from qiskit_pqe.storage import Json, tuples

#: How far from a whole number 2S may be for a state to be named by its spin.
_PURE = 0.25
#: The same on primitives, where shot noise mixes states that lie close together.
_PURE_IF_MEASURED = 0.7


@dataclass(frozen=True, eq=False, kw_only=True)
class Eigenstate:
    """One of the states that ``states`` or ``spin_sq`` asked for.

    It is ``U Σ c[k]|Φk>``, where ``U`` is the ansatz of the run. The methods simulate that state,
    and raise a ``ValueError`` if it does not fit in memory. For a state that was measured on
    primitives, the density matrices are given only with ``simulate=True``.

    Attributes:
        energy: The total energy, in hartree.
        energy_std: Its standard error, which is 0 on the simulator.
        excitation_energy: How far it lies above the first state of the result, in hartree.
        spin_square: ``<S²>``, or None if the overlap of the α and β orbitals is not known. On
            primitives it is estimated from the measured coefficients.
        irrep: The name of its irrep, if the problem's orbitals have names.
        error_radius: ``|(H - E)ψ|``, in hartree. The Hamiltonian has an eigenvalue this close to
            the energy, and the actual error is usually far smaller. None if it was not measured.
        transition_dipole: ``<first|Σ r|this>`` in atomic units, with shape ``(3,)`` and an
            arbitrary sign. It is zero for the first state, and None without dipole integrals.
        leading: The main determinants, each as its α and β orbitals with its coefficient.
        properties: The value of each auxiliary operator, as far as it is known.
        on_primitives: Whether the energy was measured.
        expansion: The determinants ``Φk``, their coefficients, and the ansatz.
        orbitals: The orbitals that ``expansion`` and ``leading`` are in, as columns over those of
            the problem, if they are others. The methods return arrays over the problem's.
    """

    energy: float
    energy_std: float = 0.0
    excitation_energy: float
    spin_square: float | None
    irrep: str | None
    error_radius: float | None
    transition_dipole: Floats | None
    leading: tuple[tuple[Occupied, float], ...]
    properties: Mapping[str, float] = field(default_factory=dict)
    on_primitives: bool = False
    expansion: Expansion
    orbitals: Floats | None = None

    @property
    def excitation_ev(self) -> float:
        """The excitation energy in electronvolts."""
        return self.excitation_energy * HARTREE2EV

    @property
    def oscillator_strength(self) -> float | None:
        """``f = 2/3 ΔE |μ|²`` for absorption from the first state, if there are dipoles."""
        if self.transition_dipole is None:
            return None
        return 2 / 3 * self.excitation_energy * float(np.sum(self.transition_dipole**2))

    @property
    def spin(self) -> int | None:
        """2S, or None if the state has no clear spin."""
        if self.spin_square is None:
            return None
        lowest = sum(self.expansion.reference.num_particles) % 2
        spin = math.sqrt(1 + 4 * max(self.spin_square, 0)) - 1
        nearest = lowest + 2 * round((spin - lowest) / 2)
        tolerance = _PURE_IF_MEASURED if self.on_primitives else _PURE
        return nearest if abs(spin - nearest) < tolerance else None

    @property
    def label(self) -> str:
        """The spin and the irrep in words, such as ``"triplet B1"``."""
        return state_label(self.spin, self.irrep)

    def ci_vector(self) -> Floats:
        """Return the state as PySCF's FCI does, as a matrix over α and β strings."""
        return vector_over(self.expansion.ci_vector(), self._shape[1], self.orbitals)

    def rdm1(self, *, spin_summed: bool = True, simulate: bool = False) -> Floats:
        """Return the one-electron density matrix, as :meth:`PQEResult.rdm1` does."""
        blocks = density_matrices(self._simulated(simulate), *self._shape, 1)
        return spin_sum(blocks) if spin_summed else blocks

    def rdm2(self, *, spin_summed: bool = True, simulate: bool = False) -> Floats:
        """Return the two-electron density matrix, as :meth:`PQEResult.rdm2` does."""
        blocks = density_matrices(self._simulated(simulate), *self._shape, 2)
        return spin_sum(blocks) if spin_summed else blocks

    def transition_rdm1(
        self, ket: "Eigenstate", *, spin_summed: bool = True, simulate: bool = False
    ) -> Floats:
        """Return ``<self|a†q ap|ket>`` at ``[p, q]``, as PySCF's ``trans_rdm1`` does.

        Args:
            ket: A state with the same orbitals and electrons.
            spin_summed: Return shape ``(n, n)``, and not α and β with shape ``(2, n, n)``.
            simulate: As for :meth:`rdm1`.
        """
        return self._transition(ket, 1, spin_summed, simulate)

    def transition_rdm2(
        self, ket: "Eigenstate", *, spin_summed: bool = True, simulate: bool = False
    ) -> Floats:
        """Return ``<self|a†p a†r as aq|ket>`` at ``[p, q, r, s]``, as PySCF's ``trans_rdm12`` does.

        Args:
            ket: A state with the same orbitals and electrons.
            spin_summed: Return shape ``(n, n, n, n)``, and not the αα, αβ, βα and ββ blocks with
                shape ``(4, n, n, n, n)``.
            simulate: As for :meth:`rdm1`.
        """
        return self._transition(ket, 2, spin_summed, simulate)

    def _simulated(self, simulate: bool) -> Floats:
        if self.on_primitives and not simulate:
            raise ValueError(
                "This state comes from primitives, and its density matrices were not measured. "
                "Pass simulate=True to simulate the state of its coefficients."
            )
        return self.ci_vector()

    def _transition(
        self, ket: "Eigenstate", rank: int, spin_summed: bool, simulate: bool
    ) -> Floats:
        if ket._shape != self._shape:
            raise ValueError("The two states must have the same orbitals and α and β electrons.")
        blocks = transition_matrices(self._simulated(simulate), ket.ci_vector(), *self._shape, rank)
        return blocks.sum(axis=0) if spin_summed else blocks

    @property
    def _shape(self) -> tuple[int, tuple[int, ...]]:
        return self.expansion.reference.num_orbitals, self.expansion.reference.num_particles

    def to_dict(self, held: tuple[Reference, Mapping[Excitation, float]] | None = None) -> Json:
        """Return everything as lists, dicts and numbers, but for an ansatz ``held`` elsewhere."""
        dipole, expansion = self.transition_dipole, self.expansion
        stored: Json = {
            "determinants": expansion.determinants.tolist(),
            "coefficients": expansion.coefficients.tolist(),
        }
        # With PySCF's state_average_mix_, a result also has the states of other runs.
        if held not in (None, (expansion.reference, expansion.amplitudes)):
            stored["ansatz"] = [asdict(expansion.reference), list(expansion.amplitudes.items())]
        return vars(self) | {
            "transition_dipole": None if dipole is None else dipole.tolist(),
            "properties": dict(self.properties),
            "expansion": stored,
            "orbitals": None if self.orbitals is None else self.orbitals.tolist(),
        }

    @classmethod
    def from_dict(
        cls, content: Json, reference: Reference, amplitudes: Mapping[Excitation, float]
    ) -> "Eigenstate":
        """Undo :meth:`to_dict`, given the ansatz."""
        stored = content["expansion"]
        if (own := stored.get("ansatz")) is not None:
            reference, amplitudes = load_reference(own[0]), dict(tuples(own[1]))
        arrays = np.array(stored["determinants"], np.uint64), np.array(stored["coefficients"])
        converted: Json = {
            name: None if content[name] is None else np.array(content[name])
            for name in ("transition_dipole", "orbitals")
        }
        converted["leading"] = tuples(content["leading"])
        converted["expansion"] = Expansion(reference, amplitudes, *arrays)
        return cls(**content | converted)

    def __repr__(self) -> str:
        return f"<Eigenstate {self.label}: {self.energy:.10f}>"


class Spectrum(NamedTuple):
    """The states, lowest first, what there is to say of them, and the reasons to doubt them."""

    states: list[Eigenstate]
    notes: list[Diagnostic]
    doubts: list[Diagnostic]
