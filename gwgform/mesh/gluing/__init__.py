"""Join bodies that were meshed apart, by intersecting their facets. `glue.py` lists the stages."""
