"""The benchmark problem in scikit-fem, with conforming triangles."""

import numpy as np
import skfem
from skfem.helpers import ddot, div, dot, sym_grad

from jobs import exact_and_load, perturbed_box
from report import timed


def conforming(dim, n, k, lam):
    points, cells, _ = perturbed_box(dim, n)

    def data(x):
        return np.array(exact_and_load(x, lam, np.sin, np.cos))

    def whole():
        mesh = skfem.MeshTri(points.T.copy(), cells.T.copy())
        basis = skfem.Basis(mesh, skfem.ElementVector(getattr(skfem, f"ElementTriP{k}")()))
        a = skfem.BilinearForm(
            lambda u, v, _: ddot(sym_grad(u), sym_grad(v)) + lam * div(u) * div(v)
        )
        load = skfem.LinearForm(lambda v, w: dot(data(w.x)[1], v))
        values = basis.zeros()
        for axis, own in enumerate(basis.split_indices()):
            values[own] = data(basis.doflocs[:, own])[0, axis]
        system = skfem.condense(a.assemble(basis), load.assemble(basis), values, D=basis.get_dofs())
        return basis, skfem.solve(*system)

    (basis, solution), seconds = timed(whole)
    finer = skfem.Basis(basis.mesh, basis.elem, intorder=2 * k + 4)
    square = skfem.Functional(lambda w: ((w.u - data(w.x)[0]) ** 2).sum(axis=0))
    return {"whole_s": seconds, "error": square.assemble(finer, u=solution) ** 0.5}
