"""Local refinement, in which unmarked neighbours only gain facets."""
