"""The families of meshes that `gwgform verify` offers."""

# The dimension, and the code that makes the mesh with n cells to a side.
FAMILIES = {
    "triangle": (2, "PerturbedMesh(UnitSquareMesh(n, n))"),
    "quadrilateral": (2, 'UnitSquareMesh(n, n, "quadrilateral")'),
    "voronoi": (2, "VoronoiMesh(n**2)"),
    "nonconvex": (2, "NonConvexMesh(n)"),
    "tetrahedron": (3, "PerturbedMesh(UnitCubeMesh(n, n, n))"),
    "hexahedron": (3, 'UnitCubeMesh(n, n, n, "hexahedron")'),
    "voronoi3d": (3, "VoronoiMesh(n**3, dim=3)"),
}
