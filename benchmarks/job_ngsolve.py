"""The benchmark problem in NGSolve, with integrands compiled by its C++ compiler."""

import os
import sys

import ngsolve as ng
import numpy as np
from netgen import meshing

from jobs import exact_and_load, peak_megabytes, perturbed_box
from report import timed

os.environ["PATH"] = os.path.dirname(sys.executable) + os.pathsep + os.environ["PATH"]
ng.SetNumThreads(int(os.environ.get("GWGFORM_NUM_THREADS", os.cpu_count())))


def make_mesh(points, cells, sides):
    dim = points.shape[1]
    mesh = meshing.Mesh(dim=dim)
    mesh.AddPoints(np.pad(points, [(0, 0), (0, 3 - dim)]))
    for name, its_dim, table in (("body", dim, cells), ("wall", dim - 1, sides)):
        mesh.AddElements(its_dim, mesh.AddRegion(name, its_dim), table.astype(np.int32), base=0)
    return ng.Mesh(mesh)


def data(dim, lam):
    return (ng.CF(tuple(f)) for f in exact_and_load([ng.x, ng.y, ng.z][:dim], lam, ng.sin, ng.cos))


def stress(w, lam):
    return ng.Sym(ng.Grad(w)) + lam * ng.Trace(ng.Grad(w)) * ng.Id(w.dim)


def solve_condensed(matrix, load, solution):
    free = solution.space.FreeDofs(True)
    residual = (
        load.vec + matrix.harmonic_extension_trans * load.vec - matrix.mat * solution.vec
    ).Evaluate()
    solution.vec.data += matrix.mat.Inverse(free, inverse="sparsecholesky") * residual
    solution.vec.data += matrix.harmonic_extension * solution.vec + matrix.inner_solve * load.vec


def distance(field, exact, mesh, k):
    return ng.Integrate(ng.Norm(field - exact) ** 2, mesh, order=2 * k + 4) ** 0.5


class Hybrid:
    """Interior-penalty HDG with P_k in cells and on facets: the same global system as gWG."""

    def __init__(self, dim, n, k, lam):
        arrays, (self.exact, self.force) = perturbed_box(dim, n), data(dim, lam)
        self.mesh, mesh_s = timed(make_mesh, *arrays)
        self.space, space_s = timed(
            lambda: (
                ng.VectorL2(self.mesh, order=k)
                * ng.FacetFESpace(self.mesh, order=k, dirichlet="wall") ** dim
            )
        )
        self.k, self.setup_s = k, mesh_s + space_s
        (u, u_b), (v, v_b) = self.space.TnT()
        normal, penalty = ng.specialcf.normal(dim), 10 * k * k * (1 + lam) / ng.specialcf.mesh_size
        on_facets = (penalty * (u - u_b) - stress(u, lam) * normal) * (v - v_b)
        on_facets -= (stress(v, lam) * normal) * (u - u_b)
        self.v, self.terms = v, [ng.InnerProduct(stress(u, lam), ng.Grad(v)), on_facets]

    def compile(self):
        self.terms = [term.Compile(True, wait=True, maxderiv=0) for term in self.terms]

    def assemble(self):
        matrix = ng.BilinearForm(self.space, condense=True, symmetric=True)
        matrix += self.terms[0] * ng.dx(bonus_intorder=-2 * (self.k == 1)) + self.terms[1] * ng.dx(
            element_boundary=True
        )
        load = ng.LinearForm((self.force * self.v).Compile() * ng.dx(bonus_intorder=2))
        solution = ng.GridFunction(self.space)
        for axis, part in enumerate(solution.components[1].components):
            part.Set(self.exact[axis], ng.BND)
        return matrix.Assemble(), load.Assemble(), solution

    def solve(self):
        parts = self.assemble()
        solve_condensed(*parts)
        return parts[2].components[0]

    def error(self, solution):
        return distance(solution, self.exact, self.mesh, self.k)


def hybrid(dim, n, k=1, lam=1.0, mode="whole", check_on=None):
    """The mode "assembly" gives the best of six, and the error on the mesh `check_on`."""
    with ng.TaskManager():
        problem = Hybrid(dim, n, k, lam)
        result = {
            "compile_s": timed(problem.compile)[1],
            "unknowns": problem.space.FreeDofs(True).NumSet(),
        }
        if mode == "assembly":
            result["assembly_s"] = min(timed(problem.assemble)[1] for _ in range(6))
            problem = Hybrid(dim, check_on, k, lam)
        solution, seconds = timed(problem.solve)
        result.update(whole_s=problem.setup_s + seconds, peak_mb=peak_megabytes())
        return {**result, "error": problem.error(solution)}


def tangent(dim, n, k):
    """Neo-Hooke by HDG: `AssembleLinearization`, and `Apply` for the residual."""
    with ng.TaskManager():
        problem = Hybrid(dim, n, k, 1)
        (u, u_b), (v, v_b) = problem.space.TnT()
        F, normal = ng.Id(dim) + ng.Grad(u), ng.specialcf.normal(dim)
        piola = F + (10 * ng.log(ng.Det(F)) - 1) * ng.Inv(F).trans
        on_facets = (40 * k * k / ng.specialcf.mesh_size * (u - u_b) - piola * normal) * (v - v_b)
        on_facets -= (2 * stress(v, 5) * normal) * (u - u_b)
        terms = [ng.InnerProduct(piola, ng.Grad(v)), on_facets]
        terms, compile_s = timed(lambda: [t.Compile(True, wait=True, maxderiv=1) for t in terms])
        form = ng.BilinearForm(problem.space, condense=True)
        form += terms[0] * ng.dx + terms[1] * ng.dx(element_boundary=True)
        state = ng.GridFunction(problem.space)
        state.components[0].Set(problem.exact / 50)
        residual = state.vec.CreateVector()

        def step():
            form.AssembleLinearization(state.vec)
            form.Apply(state.vec, residual)

        seconds = min(timed(step)[1] for _ in range(5))
        unknowns = problem.space.FreeDofs(True).NumSet()
        return {"compile_s": compile_s, "assembly_s": seconds, "unknowns": unknowns}
