"""Lets ``python -m qiskit_pqe`` stand for the ``qiskit-pqe`` command."""

from qiskit_pqe.cli import main

raise SystemExit(main())
