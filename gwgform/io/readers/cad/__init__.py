"""CAD files and Gmsh's scripts, which Gmsh meshes in a process of its own."""
