"""The default solver, behind ``auto`` and ``fast``. docs/solver.md tells how it works."""
