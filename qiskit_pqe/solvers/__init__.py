"""PQE and SPQE."""
