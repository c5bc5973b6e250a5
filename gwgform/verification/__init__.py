"""Error norms, manufactured solutions and convergence studies."""
