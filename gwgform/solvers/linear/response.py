"""Solve a problem once more, for another load alone."""

import numpy as np

from gwgform.assembly.assemble import assemble
from gwgform.language.forms import Form
from gwgform.language.functions import Function
from gwgform.parallel import one_blas_thread
from gwgform.solvers.linear.problem import LinearProblem


class RespondingProblem(LinearProblem):
    """A `LinearProblem` without constraints, whose matrix serves further loads."""

    def response_to(self, load: Form) -> Function:
        """Return z to a few digits, with a(z, v) = load(v) and homogeneous conditions."""
        forces, response = Function(self.space), Function(self.space, "response")
        forces.vector = assemble(load)
        constrained = self._driver.constrained_space()
        with one_blas_thread():
            rotated = constrained.rotate(forces.stored())
            solution = self._driver.solve_roughly(rotated, np.zeros(self.space.size))
        response.store(constrained.rotate(solution, back=True))
        return response
