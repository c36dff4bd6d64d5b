"""The test of a root, on a device whose energies move between jobs."""

from dataclasses import replace

import numpy as np
import pytest

from qiskit_pqe import DIIS
from tests.updates.test_root import Dense

MATRIX = [[0.0, 0.1], [0.1, 1.0]]


class Recalibrated(Dense):
    """All energies rise by 0.05 after the second job."""

    def evaluate(self, amplitudes, precision):
        found = super().evaluate(amplitudes, precision)
        return replace(found, energy=found.energy + 0.05 * (len(self.energies) > 2), biased=True)


@pytest.mark.parametrize("update", [None, DIIS()])
def test_a_recalibration_is_not_taken_for_a_lower_state(update):
    equations = Recalibrated(MATRIX)
    root = equations.solve(update=update)
    assert (root.status, root.notes) == ("converged", ())
    assert equations.error(root) == pytest.approx(0, abs=1e-12)


def test_an_excited_root_is_still_rejected_on_such_a_device():
    upper = np.pi / 2 - np.arctan(0.2) / 2
    equations = Recalibrated(MATRIX)
    root = equations.solve([upper])
    assert root.status == "converged" and "excited state" in root.notes[0].text
    assert equations.error(root) == pytest.approx(0, abs=1e-12)
