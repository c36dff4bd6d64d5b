"""VQE by BFGS with exact gradients, on the operators that PQE solves for, in the same order."""

from dataclasses import dataclass, field

import numpy as np
from scipy.optimize import OptimizeResult, minimize

from benchmarks.model import Model
from qiskit_pqe.arrays import Floats


@dataclass
class Descent:
    """The course of one minimisation. Energies are exact totals.

    Attributes:
        energies: The energy at each point at which a gradient was asked for.
        norms: The 2-norm of that gradient, without noise.
        iterations: For each iteration of BFGS, how many gradients it had taken by its end.
        energy: The energy at the point returned.
    """

    energies: list[float] = field(default_factory=list)
    norms: list[float] = field(default_factory=list)
    iterations: list[int] = field(default_factory=list)
    energy: float = np.nan


def bfgs(
    model: Model, *, scaled: bool = False, norm: float = np.inf, noise: float = 0.0, seed: int = 0
) -> Descent:
    """Minimise from zero amplitudes until the gradient is below 1e-5.

    Args:
        model: The ansatz and the Hamiltonian.
        scaled: Give BFGS what PQE knows, by starting it from the Hessian ``2 |Δ|``.
        norm: The order of the gradient's norm. SciPy's default reproduces the paper.
        noise: The standard deviation of Gaussian noise on each gradient element.
        seed: That of the noise.
    """
    rng, descent = np.random.default_rng(seed), Descent()

    def gradient(amplitudes: Floats) -> Floats:
        exact = model.gradient(amplitudes)
        descent.energies.append(model.energy(amplitudes))
        descent.norms.append(float(np.linalg.norm(exact)))
        return exact + rng.normal(scale=noise, size=len(exact))

    def count(intermediate_result: OptimizeResult) -> None:
        descent.iterations.append(len(descent.energies))

    first = np.diag(0.5 / np.abs(model.denominators)) if scaled else None
    options = {"gtol": 1e-5, "norm": norm, "hess_inv0": first}
    descent.energy = minimize(
        model.energy, model.start, jac=gradient, method="BFGS", callback=count, options=options
    ).fun
    return descent
