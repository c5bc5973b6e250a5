"""Polytopal meshes: topology, geometry, groups, quadrature and generators."""
