"""Reading meshes, and writing and showing results."""
