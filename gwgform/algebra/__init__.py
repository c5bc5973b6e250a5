"""Tensors of sympy scalars and their operators. Nothing here knows of finite elements."""
