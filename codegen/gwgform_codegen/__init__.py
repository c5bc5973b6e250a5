"""Sympy integrands in, numpy source out. `compiler.py` is the place to start reading."""

__all__: list[str] = []
