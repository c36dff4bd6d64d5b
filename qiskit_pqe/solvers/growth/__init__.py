"""The ways in which SPQE grows its ansatz. Each is one file, and one line here."""

from qiskit_pqe.solvers.growth.compact import CompactGrowth
from qiskit_pqe.solvers.growth.fast import FastGrowth
from qiskit_pqe.solvers.growth.paper import PaperGrowth
from qiskit_pqe.solvers.growth.rule import GrowthRule

RULES: dict[str, type[GrowthRule]] = {
    "paper": PaperGrowth,
    "fast": FastGrowth,
    "compact": CompactGrowth,
}
