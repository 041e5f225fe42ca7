"""Small dense solvers. At five unknowns a LAPACK call costs more than the whole solve."""
