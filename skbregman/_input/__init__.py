"""From what users pass to what the solvers take."""
