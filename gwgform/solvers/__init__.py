"""Linear problems, and the sparse solvers behind them."""
