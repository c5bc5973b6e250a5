"""Solve in NGSolve the problem that the options of `gwgform elasticity` state."""

import shlex

import ngsolve as ng

# Rollers on slanted sides are springs, so many times stiffer than a cell.
ROLLER_STIFFNESS = 1e7
# Nearer to the axis than this, the hoop strain u / r is replaced by its limit.
AXIS_RADIUS = 1e-9


def read_options(text):
    """For each option, the lists of words that follow it."""
    options = {}
    for piece in f" {text}".split(" --")[1:]:
        name, *words = shlex.split(piece)
        options.setdefault(name, []).append(words)
    return options


def formula(text):
    return ng.CF(eval(text.replace("^", "**"), {"x": ng.x, "y": ng.y, "z": ng.z, "exp": ng.exp}))


class Problem:
    def __init__(self, mesh, options):
        self.mesh, self.options = mesh, read_options(options)
        self.plane = self.word("plane", "")
        self.weight = 2 * ng.pi * ng.x if self.plane == "axisymmetric" else ng.CF(1)
        young, nu = self.constant("E"), self.constant("nu")
        self.mu, self.lam = young / (2 + 2 * nu), young * nu / ((1 + nu) * (1 - 2 * nu))
        self.expansion = self.constant("expansion") * formula(self.word("temperature", "0"))

    def all(self, option):
        return self.options.get(option, [])

    def word(self, option, default):
        return self.options[option][0][0] if option in self.options else default

    def constant(self, name):
        by_group = {
            group: float(dict(pair.split("=") for pair in constants.split(","))[name])
            for group, constants in self.all("material")
        }
        return self.mesh.MaterialCF(by_group) if by_group else float(self.word(name, "0"))

    def strain(self, u, expansion=0):
        """The elastic strain, always 3 x 3, where the thermal strain is `expansion`."""
        e = ng.Sym(ng.Grad(u))
        if self.mesh.dim == 2:
            across = 0
            if self.plane == "axisymmetric":
                across = ng.IfPos(ng.x - AXIS_RADIUS, u[0] / ng.x, e[0, 0])
            if self.plane == "stress":
                ratio = self.lam / (self.lam + 2 * self.mu)
                across = expansion - ratio * (ng.Trace(e) - 2 * expansion)
            e = ng.CF((e[0, 0], e[0, 1], 0, e[0, 1], e[1, 1], 0, 0, 0, across), dims=(3, 3))
        return e - expansion * ng.Id(3)

    def stress(self, strain):
        return 2 * self.mu * strain + self.lam * ng.Trace(strain) * ng.Id(3)

    def von_mises(self, u):
        deviator = ng.Deviator(self.stress(self.strain(u, self.expansion)))
        return ng.sqrt(1.5 * ng.InnerProduct(deviator, deviator)).Compile()

    def supports(self, axis):
        """The prescribed values of one component, by group."""
        values = {group: ng.CF(0) for (group,) in self.all("fix") + self.all(f"fix-{axis}")}
        if self.plane == "axisymmetric" and axis == "x" and "x0" in self.mesh.GetBoundaries():
            values["x0"] = ng.CF(0)
        return values | {group: formula(text) for group, text in self.all(f"displace-{axis}")}

    def loads(self, v):
        dx, weight = ng.dx(bonus_intorder=4), self.weight
        thermal_stress = self.stress(self.expansion * ng.Id(3))
        yield (ng.InnerProduct(thermal_stress, self.strain(v)) * weight).Compile() * dx
        for (text,) in self.all("body-force"):
            yield formula(text) * v * weight * dx
        for (text,) in self.all("gravity"):
            yield self.constant("density") * formula(text) * v * weight * dx
        for group, text in self.all("traction"):
            yield formula(text) * v * weight * ng.ds(group, bonus_intorder=4)
        for group, text in self.all("pressure"):
            # Seen from the cell, the normal points outward however the CAD face is oriented.
            ds = ng.ds(skeleton=True, definedon=self.mesh.Boundaries(group), bonus_intorder=4)
            yield -formula(text) * (ng.specialcf.normal(self.mesh.dim) * v) * weight * ds

    def solve(self, order):
        """The displacement, in continuous elements of this order."""
        mesh = self.mesh
        supports = {axis: self.supports(axis) for axis in "xyz"[: mesh.dim]}
        held = {f"dirichlet{axis}": "|".join(values) for axis, values in supports.items()}
        space = ng.VectorH1(mesh, order=order, **held)
        u, v = space.TnT()

        stiffness = ng.BilinearForm(space, symmetric=True, condense=True)
        work = ng.InnerProduct(self.stress(self.strain(u)), self.strain(v)) * self.weight
        stiffness += work.Compile() * ng.dx(bonus_intorder=2)
        normal = ng.specialcf.normal(mesh.dim)
        for (group,) in self.all("fix-normal"):
            spring = ROLLER_STIFFNESS * self.mu / ng.specialcf.mesh_size
            stiffness += spring * (u * normal) * (v * normal) * ng.ds(group)
        bddc = ng.Preconditioner(stiffness, "bddc") if mesh.dim == 3 else None
        stiffness.Assemble()
        load = ng.LinearForm(space)
        for term in self.loads(v):
            load += term
        load.Assemble()

        solution = ng.GridFunction(space)
        for component, values in zip(solution.components, supports.values(), strict=True):
            if values:
                component.Set(mesh.BoundaryCF(values), definedon=mesh.Boundaries("|".join(values)))
        if bddc:
            inverse = ng.CGSolver(stiffness.mat, bddc.mat, tol=1e-9, maxiter=2000)
        else:
            inverse = stiffness.mat.Inverse(space.FreeDofs(True), inverse="sparsecholesky")
        condensed = (load.vec + stiffness.harmonic_extension_trans * load.vec).Evaluate()
        solution.vec.data += inverse * (condensed - stiffness.mat * solution.vec).Evaluate()
        solution.vec.data += (stiffness.harmonic_extension * solution.vec).Evaluate()
        solution.vec.data += stiffness.inner_solve * load.vec
        return solution
