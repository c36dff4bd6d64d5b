"""Engines on a sampler that returns probabilities in place of shots."""

from types import SimpleNamespace

import numpy as np

from benchmarks.quick_sampler import QuickSampler
from qiskit_pqe.engines.budget import Budget
from qiskit_pqe.engines.checkpoint import Checkpoint
from qiskit_pqe.engines.primitives.jobs import counts, packing
from qiskit_pqe.solvers.assembly import residual_engine
from qiskit_pqe.solvers.options import RunOptions


class _Probabilities(QuickSampler):
    def _sample(self, pub):
        rows = pub.parameter_values.as_array(pub.circuit.parameters)
        weights = self.program(pub.circuit).probabilities(rows) * pub.shots
        bits = SimpleNamespace(weights=weights, shape=weights.shape[:1], num_shots=pub.shots)
        return SimpleNamespace(data=SimpleNamespace(state=bits))


def _tally(bits, rows):
    return np.arange(bits.weights.shape[1], dtype=np.uint64), bits.weights[rows].sum(axis=0)


def shot_free(monkeypatch, hamiltonian, **options):
    monkeypatch.setattr(counts, "tally", _tally)
    monkeypatch.setattr(packing, "_LOCAL_SHOTS", 10**18)
    options = RunOptions(sampler=_Probabilities(0), **options)
    return residual_engine(options, hamiltonian, Budget(), Checkpoint())
