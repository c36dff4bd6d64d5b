"""What the measurements of one run have shown, beside its energy."""

from dataclasses import dataclass, field

from qiskit_pqe.diagnostics import Diagnostic
from qiskit_pqe.updates.jacobian import Distance, Jacobian


@dataclass
class Findings:
    """The record that an engine, its shot policy and its mitigation all write to.

    Attributes:
        fidelity: The share of the signal that noise leaves in the latest ansatz, if it is known.
        fidelity_std: Its standard error.
        raw_energy: The final energy before mitigation, if there was any, in hartree.
        classical_energy: What the mitigation would give without the device, in hartree.
        distance: By how much the answer's energy may lie above the root's, in hartree.
        jacobian: That of the answer, if the answer is a root of all its residuals.
        diagnostics: The reasons why the energy may be less accurate than was asked for.
    """

    fidelity: float | None = None
    fidelity_std: float = 0.0
    raw_energy: float | None = None
    classical_energy: float | None = None
    distance: Distance = field(default_factory=Distance)
    jacobian: Jacobian | None = None
    diagnostics: list[Diagnostic] = field(default_factory=list)

    def report(self, diagnostic: Diagnostic) -> None:
        """Add a diagnostic, in place of an earlier one of its kind."""
        self.withdraw(diagnostic.code)
        self.diagnostics.append(diagnostic)

    def withdraw(self, code: str) -> None:
        """Remove a diagnostic that no longer holds."""
        self.diagnostics = [item for item in self.diagnostics if item.code != code]
