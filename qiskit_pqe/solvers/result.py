"""What a run returns, and how it is printed and stored."""

from dataclasses import InitVar, asdict, dataclass, field, fields, replace
from html import escape
from typing import Any, NamedTuple

import numpy as np
from qiskit.circuit import QuantumCircuit
from qiskit_algorithms import VQEResult
from qiskit_algorithms.optimizers import OptimizerResult

from qiskit_pqe.ansatz.encoding import Encoding, Taper
from qiskit_pqe.ansatz.excitations import Excitation
from qiskit_pqe.ansatz.product import Ansatz
from qiskit_pqe.ansatz.reference import Reference
from qiskit_pqe.arrays import Floats
from qiskit_pqe.circuits.ducc import AnsatzCircuit
from qiskit_pqe.solvers.candidate import Candidate
from qiskit_pqe.storage import FilePath, read_document, write_document

_VERSION = 2

#: A value and its metadata for each auxiliary operator, as a list or a dict.
AuxValues = list[tuple[float, dict[str, float]]] | dict[object, tuple[float, dict[str, float]]]


@dataclass(frozen=True)
class Iteration:
    """One residual vector.

    Attributes:
        energy: The energy at its amplitudes, without the problem's constants.
        energy_std: The standard error of that energy.
        residual_norm: The 2-norm of the residuals.
        residual_std: The 2-norm of their standard errors: the noise floor.
        num_amplitudes: The length of the vector.
    """

    energy: float
    energy_std: float
    residual_norm: float
    residual_std: float
    num_amplitudes: int


@dataclass(frozen=True)
class Round:
    """One round of SPQE: the operators were chosen, and then their amplitudes solved for.

    Attributes:
        added: How many operators the round added.
        num_amplitudes: How many the ansatz then had.
        energy: The energy that it reached, without the problem's constants.
        residual_evals: The residual vectors that this took.
        converged: Whether the amplitudes converged.
        left_out_norm: The 2-norm of the residual outside the ansatz when they were chosen.
        shots: The samples that they were chosen from; 0 for exact selection.
        discarded_shots: How many of those were outside the reference's sector.
    """

    added: int
    num_amplitudes: int
    energy: float
    residual_evals: int
    converged: bool
    left_out_norm: float
    shots: int
    discarded_shots: int


class FinalState(NamedTuple):
    """What a result holds in the fields of ``VQEResult``."""

    ansatz: Ansatz
    circuit: QuantumCircuit
    point: Floats
    energy: float
    aux_values: AuxValues | None
    seconds: float


@dataclass(eq=False, repr=False, kw_only=True)
class PQEResult(VQEResult):
    """The outcome of PQE or SPQE, with all the fields of ``VQEResult``.

    Attributes:
        method: ``"pqe"`` or ``"spqe"``.
        converged: Whether the equations were solved, to ``tol`` or to the noise floor.
        termination: Why the run ended. If converged: ``"converged"``, ``"noise_floor"`` or
            ``"max_rank"``. If not: ``"maxiter"``, ``"no_root"``, ``"excited_state"``,
            ``"budget"``, ``"too_noisy"``, ``"max_operators"`` or ``"max_rounds"``.
        message: The same in words, and anything unusual that happened on the way.
        energy_std: The standard error of ``eigenvalue``. It covers shot noise, not device bias.
        energy_offset: The constants that :func:`solve` adds for :attr:`total_energy`.
        reference_energy: The energy of the reference determinant, without those.
        residual_norm: The 2-norm of the residuals that were solved for.
        error_radius: The 2-norm of the full residual. The Hamiltonian has an eigenvalue this
            close to the energy, but not necessarily its lowest. Estimated if sampled, and None
            with an estimator and no sampler.
        correction: The second-order estimate of what the ansatz leaves out, if asked for.
        residual_evals: The number of residual vectors.
        residual_element_evals: The sum of their lengths.
        circuit_evals: The circuits given to primitives, each counted once for all its bases.
        shots: The shots of samplers, plus an estimate of those of estimators.
        excitations: The excitations solved for, in the order in which they act.
        history: A row for each residual vector.
        rounds: A row for each round of SPQE.
        orbitals: For a lattice model, the α and β orbitals of the circuit, as columns over sites.
        raw_eigenvalue: With ``mitigation``, what ``eigenvalue`` would be without it.
        fidelity: The share of the signal that a device's noise left, where that is known.
        corrections: Both kinds of ``correction`` by name, if one was asked for.
        candidates: The states that a search considered.
        warnings: The text of each warning that the run gave.
    """

    method: str
    converged: bool
    termination: str
    message: str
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
    raw_eigenvalue: float | None = None
    fidelity: float | None = None
    corrections: dict[str, float] = field(default_factory=dict)
    candidates: list[Candidate] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    state: InitVar[FinalState | None] = None

    def __post_init__(self, state: FinalState | None) -> None:
        VQEResult.__init__(self)
        if state is None:
            return
        self._ansatz, circuit, point, energy, aux_values, self.optimizer_time = state
        self.aux_operators_evaluated = aux_values
        self.eigenvalue = self.optimal_value = energy
        self.optimal_circuit, self.optimal_point = circuit, point
        self.optimal_parameters = dict(zip(circuit.parameters, point.tolist(), strict=True))
        self.cost_function_evals = self.optimizer_evals = self.residual_evals
        self.optimizer_result = outcome = OptimizerResult()
        outcome.x, outcome.fun = point, energy
        outcome.nfev = outcome.nit = self.residual_evals

    def replace(self, **changes: object) -> "PQEResult":
        """Return a copy with some fields changed."""
        state = FinalState(
            self._ansatz,
            self.optimal_circuit,
            self.optimal_point,
            self.eigenvalue,
            self.aux_operators_evaluated,
            self.optimizer_time,
        )
        return replace(self, state=state, **changes)  # type: ignore[arg-type]

    @property
    def ansatz(self) -> Ansatz:
        """The reference and the excitations, apart from any gates."""
        return self._ansatz

    @property
    def raw_energy(self) -> float | None:
        """With ``mitigation``, what :attr:`total_energy` would be without it."""
        return None if self.raw_eigenvalue is None else self.raw_eigenvalue + self.energy_offset

    @property
    def total_energy(self) -> float:
        """The variational energy, with :attr:`energy_offset`."""
        return self.eigenvalue + self.energy_offset

    @property
    def corrected_energy(self) -> float | None:
        """:attr:`total_energy` plus :attr:`correction`. It is no upper bound."""
        return None if self.correction is None else self.total_energy + self.correction

    @property
    def amplitudes(self) -> dict[Excitation, float]:
        """The amplitude of ``a†a a†b ... aj ai`` for each excitation, whatever the mapper."""
        values = (self._ansatz.signs * self.optimal_point).tolist()
        by_excitation = dict(zip(self._ansatz.excitations, values, strict=True))
        return {excitation: by_excitation[excitation] for excitation in self.excitations}

    def to_dict(self) -> dict[str, Any]:
        """Return everything as lists, dicts and numbers."""
        aux = self.aux_operators_evaluated
        content = {entry.name: getattr(self, entry.name) for entry in fields(self)}
        return content | {
            "history": [asdict(row) for row in self.history],
            "rounds": [asdict(row) for row in self.rounds],
            "candidates": [asdict(row) for row in self.candidates],
            "raw_energy": self.raw_energy,
            "orbitals": None if self.orbitals is None else self.orbitals.tolist(),
            "eigenvalue": self.eigenvalue,
            "total_energy": self.total_energy,
            "corrected_energy": self.corrected_energy,
            "optimal_point": self.optimal_point.tolist(),
            "optimizer_time": self.optimizer_time,
            "aux_keys": [_json_key(key) for key in aux] if isinstance(aux, dict) else None,
            "aux_values": list(aux.values()) if isinstance(aux, dict) else aux,
            "ansatz": {
                "reference": asdict(self._ansatz.reference),
                "excitations": self._ansatz.excitations,
                "signs": self._ansatz.signs.tolist(),
            },
        }

    @classmethod
    def from_dict(cls, content: dict[str, Any]) -> "PQEResult":
        """Undo :meth:`to_dict`. The circuit is rebuilt, with new parameter objects."""
        # Fields that version 1 lacks keep their defaults.
        stored = {entry.name: content[entry.name] for entry in fields(cls) if entry.name in content}
        stored |= {
            "excitations": list(_tuples(content["excitations"])),
            "history": [Iteration(**row) for row in content["history"]],
            "rounds": [Round(**row) for row in content["rounds"]],
            "candidates": [Candidate.from_dict(row) for row in content.get("candidates", ())],
            "orbitals": None if content["orbitals"] is None else np.array(content["orbitals"]),
        }
        if (aux := content["aux_values"]) is not None:
            aux, keys = [tuple(value) for value in aux], content["aux_keys"]
            aux = aux if keys is None else dict(zip(_tuples(keys), aux, strict=True))
        ansatz = _load_ansatz(content["ansatz"])
        point = np.array(content["optimal_point"], dtype=float)
        energy, seconds = content["eigenvalue"], content["optimizer_time"]
        state = FinalState(ansatz, AnsatzCircuit(ansatz), point, energy, aux, seconds)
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

    def _rows(self) -> list[tuple[str, str]]:
        noise = f" ± {self.energy_std:.2g}" if self.energy_std else ""
        rows = [
            ("Energy", f"{self.total_energy:.10f}{noise}"),
            ("Corrected energy", self.correction is not None and f"{self.corrected_energy:.10f}"),
            ("Raw energy", self.raw_energy is not None and f"{self.raw_energy:.10f}"),
            ("Fidelity", self.fidelity is not None and f"{self.fidelity:.2f}"),
            ("Reference energy", f"{self.reference_energy + self.energy_offset:.10f}"),
            ("Residual norm", f"{self.residual_norm:.2e}"),
            ("Error radius", self.error_radius is not None and f"{self.error_radius:.2e}"),
            ("Amplitudes", f"{len(self.excitations):,}"),
            ("Rounds", self.method == "spqe" and f"{len(self.rounds)}"),
            ("Iterations", f"{self.residual_evals:,}"),
            ("Circuits", self.circuit_evals and f"{self.circuit_evals:,}"),
            ("Shots", self.shots and f"{self.shots:,}"),
        ]
        return [(name, text) for name, text in rows if isinstance(text, str)]

    def __str__(self) -> str:
        lines = [f"  {name:<18}{text}" for name, text in self._rows()]
        return "\n".join([f"{self.method.upper()}: {self.message}", *lines])

    def __repr__(self) -> str:
        return f"<PQEResult {self.method} {self.termination}: {self.total_energy:.10f}>"

    def _repr_html_(self) -> str:
        row = '<tr><th style="text-align: left; padding-right: 1em">{}</th><td>{}</td></tr>'
        cells = "".join(row.format(*pair) for pair in self._rows())
        return f"<p><b>{self.method.upper()}</b>: {escape(self.message)}</p><table>{cells}</table>"


def _json_key(key: Any) -> Any:
    if isinstance(key, tuple):
        return [_json_key(part) for part in key]
    return key if isinstance(key, str | int | float) else str(key)


def _tuples(value: Any) -> Any:
    """Turn JSON's nested lists back into tuples."""
    return tuple(_tuples(item) for item in value) if isinstance(value, list | tuple) else value


def _load_ansatz(content: dict[str, Any]) -> Ansatz:
    stored = content["reference"]
    tables = {name: tuple(stored["encoding"][name]) for name in ("flips", "strings", "numbers")}
    tapers = tuple(Taper(**taper) for taper in stored["encoding"]["tapers"])
    reference = Reference(
        Encoding(**tables, tapers=tapers), stored["determinant"], stored["generators"]
    )
    return Ansatz(reference, _tuples(content["excitations"]), np.array(content["signs"], float))
