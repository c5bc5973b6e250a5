"""Files that keep functions whole, with their meshes and spaces."""
