"""The team and the parts of a parallel run; `mesh.part` has their serial forms."""
