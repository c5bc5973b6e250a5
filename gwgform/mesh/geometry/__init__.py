"""The shapes of cells and facets, and quadrature on them."""
