"""Faults of a mesh that only its geometry shows."""
