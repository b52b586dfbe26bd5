"""PETSc as a backend, on one process or many."""
