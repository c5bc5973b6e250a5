"""Curved cells: straight polytopes whose facets bulge. Bases stay in physical space."""
