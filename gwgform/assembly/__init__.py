"""Run kernels on chunks of cells; condense, constrain and scatter what they return."""
