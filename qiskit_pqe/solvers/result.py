"""What a run returns, and how it is stored."""

from collections.abc import Sequence
from dataclasses import InitVar, asdict, dataclass, field, fields, replace
from typing import Any, NamedTuple

import numpy as np
from qiskit.circuit import QuantumCircuit

from qiskit_pqe.ansatz.excitations import Excitation
from qiskit_pqe.ansatz.parameters import ParameterMap
from qiskit_pqe.ansatz.product import Ansatz
from qiskit_pqe.arrays import Floats
from qiskit_pqe.chemistry.densities import blocks_over, spin_sum, vector_over
from qiskit_pqe.diagnostics import Diagnostic
from qiskit_pqe.engines.protocol import Truncation
from qiskit_pqe.exceptions import ConvergenceWarning
from qiskit_pqe.solvers.algorithm_result import Combinable, RootFinderResult
from qiskit_pqe.solvers.candidate import Candidate
from qiskit_pqe.solvers.density import Densities, Observer
from qiskit_pqe.solvers.excited.eigenstate import Eigenstate
from qiskit_pqe.solvers.records import Iteration, Round
from qiskit_pqe.solvers.result_file import (
    dump_ansatz,
    from_texts,
    json_key,
    load_ansatz,
    load_diagnostics,
    load_source,
    rebuilt_circuit,
)
from qiskit_pqe.solvers.result_text import as_html, as_text
from qiskit_pqe.storage import FilePath, Json, read_document, tuples, write_document

_VERSION = 3

#: A value and its metadata for each auxiliary operator, as a list or a dict.
AuxValues = list[tuple[float, dict[str, float]]] | dict[object, tuple[float, dict[str, float]]]


class FinalState(NamedTuple):
    """What a result holds in the fields of ``VQEResult``, and how to learn more of that state.

    Attributes:
        observe: Measures in the state, if the run's answer came from primitives.
        parameters: How ``point`` sets the amplitudes, if not by the signs of the ansatz alone.
        densities: Those of a result that this one is made from.
    """

    ansatz: Ansatz
    circuit: QuantumCircuit
    point: Floats
    energy: float
    aux_values: AuxValues | None
    seconds: float
    observe: Observer | None = None
    parameters: ParameterMap | None = None
    densities: Densities | None = None


@dataclass(eq=False, repr=False, kw_only=True)
class PQEResult(Combinable):
    """The outcome of PQE or SPQE, which counts as a ``VQEResult`` and has all its fields.

    Attributes:
        method: ``"pqe"`` or ``"spqe"``.
        converged: Whether the equations were solved, to ``tol`` or to the noise floor.
        termination: Why the run ended. If converged: ``"converged"``, ``"noise_floor"`` or
            ``"max_rank"``. If not: ``"maxiter"``, ``"no_root"``, ``"excited_state"``,
            ``"budget"``, ``"too_noisy"``, ``"out_of_memory"``, ``"max_operators"`` or
            ``"max_rounds"``.
        source: Where the energy came from: ``"simulator"``, the built-in one, ``"estimator"`` or
            ``"sampler"``. In a file of release 0.1 or 0.2, either of the last is ``"primitive"``.
        energy_std: The standard error of ``eigenvalue``. It covers shot noise, at an ``accuracy``
            the state's distance from the root, and with ``mitigation`` an estimate of the bias
            that is left. Without ``mitigation``, a device's bias is not in it. What the ansatz
            leaves out is in it only under ``rule="measured"``. On the sparse simulator it is the
            uncertainty of the extrapolation.
        energy_offset: The constants that :func:`solve` adds for :attr:`total_energy`.
        reference_energy: The energy of the reference determinant, without those.
        residual_norm: The 2-norm of the residuals that were solved for.
        error_radius: The 2-norm of the full residual. The Hamiltonian has an eigenvalue this
            close to the energy, but not necessarily its lowest. Estimated if sampled, and None
            with an estimator and no sampler.
        correction: The second-order estimate of what the ansatz leaves out, if asked for.
        residual_evals: The number of iterations.
        residual_element_evals: The residuals of all iterations together.
        circuit_evals: The circuits given to primitives, each counted once for all its bases.
        shots: The shots of samplers, plus an estimate of those of estimators.
        excitations: The excitations solved for, in the order in which they act.
        history: A row for each iteration.
        rounds: A row for each round of SPQE.
        orbitals: The α and β orbitals of the circuit, as columns over the sites of a lattice model
            or over the orbitals that were given. None if the circuit acts on those themselves.
        rotated: Whether density matrices and CI vectors are turned back from ``orbitals`` to those
            that were given. They are, except for a lattice model.
        raw_eigenvalue: With ``mitigation``, what ``eigenvalue`` would be without it.
        classical_eigenvalue: With ``mitigation="reference"``, the part of ``eigenvalue`` that
            was worked out classically. Only the rest comes from the device.
        fidelity: The share of the signal that a device's noise left, where that is known.
        corrections: Both kinds of ``correction`` by name, if one was asked for.
        candidates: The states that a search considered.
        states: With ``states`` or ``spin_sq``, an :class:`Eigenstate` for each, the lowest first.
            The energy, the auxiliary values and the densities are then those of the first.
        truncation: On the sparse simulator, the determinants that were selected and what they
            left out. It is None for every other run.
        remarks: The parts of :attr:`message`, of which the first says how the run ended.
        diagnostics: Each reason not to trust the energy, with a ``code`` and ``remedies``.
    """

    method: str
    converged: bool
    termination: str
    source: str
    energy_std: float
    reference_energy: float
    residual_norm: float
    residual_evals: int
    residual_element_evals: int
    circuit_evals: int
    shots: int
    excitations: list[Excitation]
    history: list[Iteration]
    rounds: list[Round] = field(default_factory=list)
    energy_offset: float = 0.0
    error_radius: float | None = None
    correction: float | None = None
    orbitals: Floats | None = None
    rotated: bool = False
    raw_eigenvalue: float | None = None
    fidelity: float | None = None
    classical_eigenvalue: float | None = None
    corrections: dict[str, float] = field(default_factory=dict)
    candidates: list[Candidate] = field(default_factory=list)
    states: list[Eigenstate] = field(default_factory=list)
    truncation: Truncation | None = None
    remarks: list[Diagnostic] = field(default_factory=list)
    diagnostics: list[Diagnostic] = field(default_factory=list)
    state: InitVar[FinalState]

    def __post_init__(self, state: FinalState) -> None:
        circuit, point, energy = state.circuit, state.point, state.energy
        self._ansatz, self.optimizer_time = state.ansatz, state.seconds
        self._parameters = state.parameters or ParameterMap.plain(state.ansatz.signs)
        self.aux_operators_evaluated = state.aux_values
        self.eigenvalue = self.optimal_value = energy
        self.optimal_circuit, self.optimal_point = circuit, point
        self.optimal_parameters = dict(zip(circuit.parameters, point.tolist(), strict=True))
        self.cost_function_evals = self.optimizer_evals = self.residual_evals
        self.optimizer_result = RootFinderResult(
            point, energy, nfev=self.residual_evals, nit=self.residual_evals
        )
        self._densities = state.densities or Densities(
            state.ansatz.reference, self.amplitudes, state.observe is not None, state.observe
        )
        self._densities.truncation = self.truncation

    def replace(self, **changes: Any) -> "PQEResult":
        """Return a copy with some fields changed, or with another ``message`` or ``warnings``."""
        texts = changes.pop("message", None), changes.pop("warnings", None)
        return replace(self, state=self._state(), **from_texts(self.termination, *texts) | changes)

    def with_findings(
        self, notes: Sequence[Diagnostic] = (), doubts: Sequence[Diagnostic] = ()
    ) -> "PQEResult":
        """Return a copy whose message goes on with these. The ``doubts`` are warnings too."""
        return self.replace(
            remarks=[*self.remarks, *notes, *doubts], diagnostics=[*self.diagnostics, *doubts]
        )

    def with_states(self, states: list[Eigenstate]) -> "PQEResult":
        """Return a copy that holds some states, and whose energy and values are the first one's."""
        states = [s if s.orbitals is not None else replace(s, orbitals=self._basis) for s in states]
        first, aux = states[0], self.aux_operators_evaluated
        if isinstance(aux, dict) and not self._is_own(first):
            aux = {key: (value, {"std": 0.0}) for key, value in first.properties.items()}
        state = self._state()._replace(energy=first.energy - self.energy_offset, aux_values=aux)
        radius = self.error_radius if self._is_own(first) else first.error_radius
        raw = self.raw_eigenvalue if self._is_own(first) else None
        figures: Json = {
            "energy_std": first.energy_std,
            "error_radius": radius,
            "raw_eigenvalue": raw,
        }
        return replace(self, state=state, states=states, **figures)

    def over(self, orbitals: Floats | None) -> "PQEResult":
        """Return a copy whose circuit acts on these orbitals, with its densities turned back."""
        states = [replace(state, orbitals=orbitals) for state in self.states]
        return self.replace(orbitals=orbitals, rotated=orbitals is not None, states=states)

    @property
    def _basis(self) -> Floats | None:
        return self.orbitals if self.rotated else None

    def _is_own(self, state: Eigenstate) -> bool:
        """Tell whether a state is the very one that the circuit prepares."""
        expansion, reference = state.expansion, self._ansatz.reference
        is_alone = expansion.determinants.tolist() == [reference.determinant]
        return is_alone and (expansion.reference, expansion.amplitudes) == (
            reference,
            self.amplitudes,
        )

    def _density_blocks(self, rank: int, simulate: bool) -> Floats:
        if not self.states or self._is_own(first := self.states[0]):
            return blocks_over(self._densities.blocks(rank, simulate), self._basis)
        return (first.rdm1 if rank == 1 else first.rdm2)(spin_summed=False, simulate=simulate)

    def warn(self, stacklevel: int = 1) -> None:
        """Give each of :attr:`diagnostics` as a :class:`ConvergenceWarning`."""
        for diagnostic in self.diagnostics:
            diagnostic.warn(ConvergenceWarning, stacklevel + 1)

    def on_circuit(self, circuit: QuantumCircuit, parameters: ParameterMap) -> "PQEResult":
        """Return a copy whose point is that of another circuit for the same ansatz."""
        point = parameters.parameters(self._parameters.amplitudes(self.optimal_point))
        state = self._state()._replace(circuit=circuit, point=point, parameters=parameters)
        return replace(self, state=state)

    def reconnected(self, circuit: QuantumCircuit, observe: Observer | None) -> "PQEResult":
        """Return a copy of a loaded result that has a run's circuit and measures on its engine."""
        state = self._state()._replace(circuit=circuit, observe=observe, densities=None)
        return replace(self, state=state)

    def _state(self) -> FinalState:
        return FinalState(
            self._ansatz,
            self.optimal_circuit,
            self.optimal_point,
            self.eigenvalue,
            self.aux_operators_evaluated,
            self.optimizer_time,
            parameters=self._parameters,
            densities=self._densities,
        )

    @property
    def message(self) -> str:
        """How the run ended, in words, and anything unusual that happened on the way."""
        return " ".join(map(str, self.remarks))

    @property
    def warnings(self) -> list[str]:
        """The text of each of :attr:`diagnostics`."""
        return list(map(str, self.diagnostics))

    @property
    def ansatz(self) -> Ansatz:
        """The reference and the excitations, apart from any gates."""
        return self._ansatz

    @property
    def raw_energy(self) -> float | None:
        """With ``mitigation``, what :attr:`total_energy` would be without it."""
        return None if self.raw_eigenvalue is None else self.raw_eigenvalue + self.energy_offset

    @property
    def classical_energy(self) -> float | None:
        """With ``mitigation="reference"``, :attr:`total_energy` without the device's share."""
        known = self.classical_eigenvalue
        return None if known is None else known + self.energy_offset

    @property
    def total_energy(self) -> float:
        """The energy of the circuit, with :attr:`energy_offset`."""
        return self.eigenvalue + self.energy_offset

    @property
    def variational_energy(self) -> float | None:
        """On the sparse simulator, the upper bound that :attr:`total_energy` extrapolates."""
        found = self.truncation
        return None if found is None else found.variational_energy + self.energy_offset

    @property
    def corrected_energy(self) -> float | None:
        """:attr:`total_energy` plus :attr:`correction`. It is no upper bound."""
        return None if self.correction is None else self.total_energy + self.correction

    @property
    def amplitudes(self) -> dict[Excitation, float]:
        """The amplitude of ``a†a a†b ... aj ai`` for each excitation, whatever the mapper."""
        values = self._parameters.amplitudes(self.optimal_point).tolist()
        by_excitation = dict(zip(self._ansatz.excitations, values, strict=True))
        return {excitation: by_excitation[excitation] for excitation in self.excitations}

    @property
    def on_primitives(self) -> bool:
        """Whether the energy was measured on a primitive, and not found by the exact simulator."""
        return self.source != "simulator"

    @property
    def density_std(self) -> dict[int, float]:
        """The largest standard error of an element of each density matrix that has been measured.

        The key is 1 for :meth:`rdm1` and 2 for :meth:`rdm2`, both summed over spin. The error is
        that of measuring the run's state, and leaves out that state's distance from the exact one.
        """
        return dict(self._densities.errors)

    def rdm1(self, *, spin_summed: bool = True, simulate: bool = False) -> Floats:
        r"""Return the one-electron density matrix, over the orbitals of the problem.

        As in PySCF, :math:`\gamma_{pq} = \sum_\sigma \langle a^\dagger_{q\sigma} a_{p\sigma}
        \rangle`. For a run on primitives, the first call measures it there, within the run's
        budget, and :meth:`save` then stores it. :attr:`density_std` has its error.

        Args:
            spin_summed: Return shape ``(n, n)``, and not α and β with shape ``(2, n, n)``.
            simulate: For a run on primitives, simulate the state of its amplitudes instead.

        Raises:
            ValueError: The result is not of electrons, or its primitive or budget is gone.
        """
        blocks = self._density_blocks(1, simulate)
        return spin_sum(blocks) if spin_summed else blocks

    def rdm2(self, *, spin_summed: bool = True, simulate: bool = False) -> Floats:
        r"""Return the two-electron density matrix, in the same way as :meth:`rdm1`.

        As in PySCF, :math:`\Gamma_{pqrs} = \sum_{\sigma\tau} \langle a^\dagger_{p\sigma}
        a^\dagger_{r\tau} a_{s\tau} a_{q\sigma} \rangle`, so that the energy is
        :math:`\sum h_{pq} \gamma_{pq} + \frac12 \sum (pq|rs) \Gamma_{pqrs}`.

        Args:
            spin_summed: Return shape ``(n, n, n, n)``, and not the αα, αβ and ββ blocks with shape
                ``(3, n, n, n, n)``.
            simulate: As for :meth:`rdm1`.
        """
        blocks = self._density_blocks(2, simulate)
        return spin_sum(blocks) if spin_summed else blocks

    def ci_vector(self) -> Floats:
        """Simulate the state, even of a run on primitives, and return it as PySCF's FCI does.

        The shape is ``(comb(n, num_alpha), comb(n, num_beta))``.

        Raises:
            ValueError: The result is not of electrons, or the vector would not fit in memory.
        """
        if self.states:
            return self.states[0].ci_vector()
        vector = self._densities.ci_vector()
        return vector_over(vector, self._ansatz.reference.num_particles, self._basis)

    def to_dict(self) -> Json:
        """Return everything as lists, dicts and numbers."""
        aux = self.aux_operators_evaluated
        content = {entry.name: getattr(self, entry.name) for entry in fields(self)}
        return content | {
            "message": self.message,
            "warnings": self.warnings,
            "remarks": [row.to_dict() for row in self.remarks],
            "diagnostics": [row.to_dict() for row in self.diagnostics],
            "history": [asdict(row) for row in self.history],
            "rounds": [asdict(row) for row in self.rounds],
            "candidates": [asdict(row) for row in self.candidates],
            "states": [
                state.to_dict((self._ansatz.reference, self.amplitudes)) for state in self.states
            ],
            "raw_energy": self.raw_energy,
            "truncation": self.truncation and asdict(self.truncation),
            "orbitals": None if self.orbitals is None else self.orbitals.tolist(),
            "eigenvalue": self.eigenvalue,
            "total_energy": self.total_energy,
            "corrected_energy": self.corrected_energy,
            "optimal_point": self.optimal_point.tolist(),
            "optimizer_time": self.optimizer_time,
            "aux_keys": [json_key(key) for key in aux] if isinstance(aux, dict) else None,
            "aux_values": list(aux.values()) if isinstance(aux, dict) else aux,
            "ansatz": dump_ansatz(self._ansatz, self._parameters),
            "on_primitives": self.on_primitives,
            "measured_densities": [blocks.tolist() for blocks in self._densities.measured.values()],
            "density_std": list(map(list, self.density_std.items())),
        }

    @classmethod
    def from_dict(cls, content: Json) -> "PQEResult":
        """Undo :meth:`to_dict`. The circuit is rebuilt, with new parameter objects."""
        # Fields that version 1 lacks keep their defaults.
        stored = {entry.name: content[entry.name] for entry in fields(cls) if entry.name in content}
        stored |= load_diagnostics(content) | {
            "source": load_source(content),
            "truncation": content.get("truncation") and Truncation(**content["truncation"]),
            "excitations": list(tuples(content["excitations"])),
            "history": [Iteration(**row) for row in content["history"]],
            "rounds": [Round(**row) for row in content["rounds"]],
            "candidates": [Candidate.from_dict(row) for row in content.get("candidates", ())],
            "orbitals": None if content["orbitals"] is None else np.array(content["orbitals"]),
        }
        if (aux := content["aux_values"]) is not None:
            aux, keys = [tuple(value) for value in aux], content["aux_keys"]
            aux = aux if keys is None else dict(zip(tuples(keys), aux, strict=True))
        ansatz, parameters = load_ansatz(content["ansatz"])
        point = np.array(content["optimal_point"], dtype=float)
        energy, seconds = content["eigenvalue"], content["optimizer_time"]
        amplitudes = dict(
            zip(ansatz.excitations, parameters.amplitudes(point).tolist(), strict=True)
        )
        amplitudes = {excitation: amplitudes[excitation] for excitation in stored["excitations"]}
        stored["states"] = [
            Eigenstate.from_dict(row, ansatz.reference, amplitudes)
            for row in content.get("states", ())
        ]
        densities = Densities(
            ansatz.reference,
            amplitudes,
            stored["source"] != "simulator",
            # Rank 1 has two spin blocks, and rank 2 has three.
            measured={len(b) - 1: np.array(b) for b in content.get("measured_densities", ())},
            errors=dict(content.get("density_std", ())),
        )
        circuit = rebuilt_circuit(ansatz.only(stored["excitations"]), parameters)
        state = FinalState(
            ansatz, circuit, point, energy, aux, seconds, None, parameters, densities
        )
        return cls(**stored, state=state)

    def save(self, path: FilePath) -> None:
        """Write the result to a versioned JSON file."""
        write_document(path, "result", _VERSION, self.to_dict())

    @classmethod
    def load(cls, path: FilePath) -> "PQEResult":
        """Read a file that :meth:`save` wrote.

        Raises:
            ValueError: The file is damaged, of another kind, or from a later release.
        """
        return cls.from_dict(read_document(path, "result", _VERSION))

    def __str__(self) -> str:
        return as_text(self)

    def __repr__(self) -> str:
        return f"<PQEResult {self.method} {self.termination}: {self.total_energy:.10f}>"

    def _repr_html_(self) -> str:
        return as_html(self)
