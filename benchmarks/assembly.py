"""Time P1 | P1 assembly on 131,072 perturbed triangles beside a peer's script."""

import json
import os
import subprocess
import sys
from time import perf_counter

from gwgform import *

mesh = PerturbedMesh(UnitSquareMesh(256, 256))
start = perf_counter()
V = WeakSpace(mesh, P(1), P(1), shape=(2,))
u, v, (x, y) = TrialFunction(V), TestFunction(V), SpatialCoordinate(mesh)
mu, lam, exact = Constant(0.5), Constant(1), as_vector([sin(x) * sin(y), 1])
f = -div(2 * mu * sym(grad(exact)) + lam * div(exact) * Identity(2))
a = (2 * mu * inner(sym(weak_grad(u)), sym(weak_grad(v))) + lam * weak_div(u) * weak_div(v)) * dx
s = 2 * mu / CellDiameter(mesh) * inner(weak_gap(u), weak_gap(v)) * ds_cell
problem = LinearProblem(a + s, dot(f, v.interior) * dx, DirichletBC(V, exact))
problem.assemble()
ours = perf_counter() - start
print(f"gwgform {ours:.2f} s, error {errornorm(exact, problem.solve()):.2e}")
if len(sys.argv) > 1:
    os.environ["PATH"] = os.path.dirname(sys.executable) + os.pathsep + os.environ["PATH"]
    output = subprocess.check_output([sys.executable, sys.argv[1], "2", "256", "--jit"], text=True)
    theirs = json.loads(output.splitlines()[-1])["assembly_s"]
    print(f"NGSolve {theirs:.2f} s, ratio {ours / theirs:.2f}")
