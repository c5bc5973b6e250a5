"""The benchmark problem in gwgform, with the weak operators written out as a user would."""

from functools import partial
from time import process_time

from gwgform import *
from jobs import exact_and_load, peak_megabytes, perturbed_box
from report import timed


def make_mesh(dim, n, voronoi):
    """A call that connects the mesh."""
    if voronoi:
        return partial(VoronoiMesh, n**dim, dim, lloyd=3)
    return partial(Mesh, *perturbed_box(dim, n)[:2])


def problem(mesh, k, lam, facet_degree, activation, stabiliser, **options):
    d, n, h = mesh.dim, FacetNormal(mesh), CellDiameter(mesh)
    V = WeakSpace(mesh, Activation(activation) if activation else P(k), P(facet_degree), shape=(d,))
    u, v, mu, lam = TrialFunction(V), TestFunction(V), Constant(0.5), Constant(lam)
    exact, load = exact_and_load(SpatialCoordinate(mesh), lam, sin, cos)

    def gap(w):
        return local_project(w.facet - w.interior, V.facet)

    def grad_g(w):
        delta, psi = LocalFunctions(CellSpace(mesh, P(k - 1), shape=(d, d)))
        rhs = inner(gap(w), dot(psi, n)) * ds_cell
        return grad(w.interior) + local_solve(inner(delta, psi) * dx == rhs)

    def div_g(w):
        delta, phi = LocalFunctions(CellSpace(mesh, P(k - 1)))
        return div(w.interior) + local_solve(delta * phi * dx == dot(gap(w), n) * phi * ds_cell)

    a = (2 * mu * inner(sym(grad_g(u)), sym(grad_g(v))) + lam * div_g(u) * div_g(v)) * dx
    s = stabiliser * 2 * mu / h * inner(gap(u), gap(v)) * ds_cell
    return LinearProblem(a + s, dot(load, v.interior) * dx, DirichletBC(V, exact), **options), exact


def hybrid(
    dim,
    n,
    k=1,
    lam=1.0,
    facet_degree=None,
    activation=None,
    stabiliser=1,
    voronoi=False,
    mode="whole",
    start_together=lambda: None,
    has_input=True,
    **options,
):
    """The mode "whole" solves, and "assembly" only assembles."""
    form = (k, lam, k if facet_degree is None else facet_degree, activation, stabiliser)
    # Under MPI, partitioning counts as part of making the mesh.
    mesh, mesh_s = timed(make_mesh(dim, n, voronoi) if has_input else partial(Mesh, None, None))
    mesh_s += timed(lambda: mesh.cell_ranks)[1]
    (linear, exact), form_s = timed(lambda: problem(mesh, *form, **options))
    result = {"cells": mesh.num_cells, "compile_s": form_s}
    start_together()
    if mode == "assembly":
        # The first assembly on this mesh, so it includes the geometry and the bases.
        (matrix, _), seconds = timed(linear.assemble)
        result.update(assembly_s=seconds, entries=matrix.nnz, unknowns=matrix.shape[0])
        return {**result, "peak_mb": peak_megabytes()}
    uh, seconds = timed(linear.solve)
    result.update(whole_s=mesh_s + form_s + seconds, peak_mb=peak_megabytes())
    return {**result, "iterations": linear.iterations, "error": errornorm(exact, uh)}


def tangent(dim, n, k, degree=None):
    """Neo-Hooke at a bent state: a condensed tangent with its residual, as in a step of Newton."""
    mesh = make_mesh(dim, n, False)()
    V = WeakSpace(mesh, P(k), P(k), shape=(dim,))
    bent = as_vector(exact_and_load(SpatialCoordinate(mesh), 1, sin, cos)[0]) / 50
    w = project(bent, V)

    def write():
        F = Identity(dim) + weak_grad(w)
        energy = (inner(F, F) / 2 - ln(det(F)) + 5 * ln(det(F)) ** 2) * dx(degree=degree)
        residual = derivative(energy + 16 / CellDiameter(mesh) * weak_gap(w) ** 2 * ds_cell, w)
        return LinearProblem(derivative(residual, w), -residual, DirichletBC(V, 0))

    step, compile_s = timed(write)
    seconds = min(timed(step.assemble)[1] for _ in range(5))
    return {"compile_s": compile_s, "assembly_s": seconds, "unknowns": step.assemble()[0].shape[0]}


def distributed(split_mesh=False, **options):
    rank = use_mpi(split_mesh)
    from mpi4py import MPI

    has_input = rank == 0 or not split_mesh
    result = hybrid(start_together=MPI.COMM_WORLD.Barrier, has_input=has_input, **options)
    return {**result, "rank": rank}


def cube(n, k, nu):
    """The model on a clamped cube under its weight; the CPU time includes the imports."""
    model = Elasticity(PerturbedMesh(UnitCubeMesh(n, n, n)), Material(1, nu), degree=k)
    model.fix("left")
    model.body_force((0, 0, -1))
    solution = model.solve()
    result = {"cpu_s": process_time(), "peak_mb": peak_megabytes(), "cells": model.mesh.num_cells}
    return {**result, "energy": solution.energy()}


def stokes(dim, n, k=1, is_distributed=False):
    rank = use_mpi() if is_distributed else 0
    mesh = make_mesh(dim, n, False)()
    W = MixedSpace(WeakSpace(mesh, P(k), P(k), shape=(dim,)), CellSpace(mesh, P(k - 1)))
    (u, p), (v, q) = TrialFunctions(W), TestFunctions(W)
    a = (inner(weak_grad(u), weak_grad(v)) - p * weak_div(v) - q * weak_div(u)) * dx
    a += 8 / CellDiameter(mesh) * inner(weak_gap(u), weak_gap(v)) * ds_cell
    L = sin(4 * SpatialCoordinate(mesh)[1]) * v.interior[0] * dx
    options = {"constraints": [p * dx], "solver": "iterative", "tolerance": 1e-8}
    flow = LinearProblem(a, L, DirichletBC(W.sub(0), 0), **options)
    flow.solve()
    return {"iterations": flow.iterations, "rank": rank}
