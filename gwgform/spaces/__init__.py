"""Elements, their orthonormal bases on a mesh, and the spaces built from them."""
