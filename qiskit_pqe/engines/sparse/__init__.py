"""The sparse simulator, which solves the PQE equations in a selected set of determinants.

Its kernels are compiled on first use, so nothing imports them unless a run has chosen it. Results
are the same to the last bit with any number of threads: work is cut into tasks by its size alone,
and the tasks' results are combined in a fixed order.
"""
