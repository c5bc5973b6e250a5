"""A rubber tube whose bore grows by half under a pressure that follows the wall."""

from pathlib import Path

import numpy as np

from gwgform import *


def exact_pressure(stretch):
    """For an incompressible neo-Hookean tube with radii 1 and 2 and mu = 1, in plane strain."""
    outside = np.sqrt(1 + (stretch**2 - 1) / 4)
    return np.log(stretch / outside) + (outside**-2 - stretch**-2) / 2


def inflate(pressure, mu=1, lam=1e6):
    mesh = read_mesh(Path(__file__).parent / "data" / "tube.msh")
    model = Hyperelasticity(mesh, Material(mu=mu, lam=lam))
    model.fix("x0", direction="x")
    model.fix("y0", direction="y")
    model.pressure("inner", pressure)
    return model.solve()


if __name__ == "__main__":
    solution = inflate(exact_pressure(1.5))
    print("the bore grows by", evaluate(solution.displacement, (1, 0))[0, 0])
    plot(solution.von_mises, "tube.png", deformation=solution.displacement, magnify=1)
