"""A prepared problem together with the options that it was prepared for."""

from dataclasses import dataclass
from functools import cached_property
from importlib import import_module
from typing import Any

from qiskit_pqe.ansatz.excitations import Excitation
from qiskit_pqe.chemistry.problem import Problem
from qiskit_pqe.circuits.ducc import AnsatzCircuit
from qiskit_pqe.workflows.reference import ansatz_circuit


@dataclass(frozen=True, eq=False, kw_only=True)
class Prepared(Problem):
    """A problem that knows its ansatz."""

    request: Any

    @cached_property
    def ansatz(self) -> AnsatzCircuit:
        """The circuit; for SPQE, only its reference."""
        return ansatz_circuit(self, self.request)

    @property
    def excitations(self) -> tuple[Excitation, ...]:
        """The operators of a fixed ansatz."""
        return self.ansatz.ansatz.excitations

    @property
    def problem(self) -> Any:
        """Nature's problem, which interprets the result."""
        return import_module("qiskit_pqe.interop.problems").to_nature(self)
