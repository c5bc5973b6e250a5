"""A slow, direct evaluation of forms, as a check on generated kernels.

It goes cell by cell, evaluates integrands as they are written at every pair of basis functions,
solves local problems densely, and has its own quadrature. Of the product it takes only the mesh,
the forms, and the definition of each basis function.

In a form with sides, the columns of a trial or test function are all its unknowns in the mesh.
"""

from functools import cache
from itertools import product
from math import factorial

import numpy as np
import sympy

from gwgform.algebra.named import Named, terminals_of
from gwgform.algebra.sides import Sided
from gwgform.algebra.terminals import CellValues
from gwgform.language.constants import ConstantValue
from gwgform.language.fields import Argument, FieldValue, KnownField, LocalSolution
from gwgform.mesh.geometry.curved.patches import lattice
from gwgform_codegen.description import COORDINATES, Kind, input_symbol, local_symbol


def evaluate_form(form, order=5):
    """The number, vector or dense matrix of a form, with `order` Gauss points each way."""
    arguments = form.arguments()
    total = np.zeros([a.space.size for a in arguments] + [1] * (2 - len(arguments)))
    cells = []
    for index in range(form.mesh.num_cells):
        cells.append(Cell(form.mesh, index, order, cells if has_sides(form.integrals) else None))
    for cell in cells:
        places = [cell.columns(a) for a in arguments] + [[0]] * (2 - len(arguments))
        total[np.ix_(*places)] += cell.integrate(form.integrals, *arguments)
    active = [a.space.active for a in arguments] + [[True]] * (2 - len(arguments))
    return total[np.ix_(*active)].squeeze(axis=tuple(range(len(arguments), 2)))


def has_sides(integrals):
    symbols = {symbol for integral in integrals for symbol in terminals_of(integral.integrand)}
    fields = {getattr(symbol, "field", None) for symbol in symbols}
    return any(isinstance(symbol, Sided) for symbol in symbols) or any(
        has_sides(field.lhs + field.rhs) for field in fields if isinstance(field, LocalSolution)
    )


def gauss_on_simplex(corners, order):
    """Collapsed Gauss points (n, space dimension), and weights that sum to one."""
    nodes, weights = np.polynomial.legendre.leggauss(order)
    points, shares = corners[:1], np.ones(1)
    for step, corner in enumerate(corners[1:], start=1):
        t, w = (nodes + 1) / 2, weights / 2
        points = np.concatenate([s * points + (1 - s) * corner for s in t])
        shares = np.outer(step * w * t ** (step - 1), shares).ravel()
    return points, shares


def on_patches(mesh, facet, order):
    """Gauss points on a facet of a curved mesh, and for each its weight times its normal."""
    patches, dim = mesh.curved_shape.patches, mesh.dim
    powers = np.array([p for p in product(range(9), repeat=dim - 1) if sum(p) <= patches.degree])
    parameters, shares = gauss_on_simplex(np.eye(dim)[:, 1:], order)
    nodes, found = lattice(dim, patches.degree), []

    def monomials(at):
        return (at[:, None] ** powers).prod(axis=2)

    for simplex in mesh.facets.simplex_sizes.positions(np.array([facet])):
        places = nodes @ mesh.points[mesh.facets.simplices[:, simplex]]
        places += patches.bulges[:, :, patches.columns[simplex]].T
        fit = np.linalg.solve(monomials(nodes[:, 1:]), places)
        along = [(monomials(parameters + 1e-30j * e) @ fit).imag * 1e30 for e in np.eye(dim - 1)]
        areas = np.cross(*along) / 2 if dim == 3 else along[0][:, ::-1] * [1, -1]
        found.append((monomials(parameters) @ fit, areas * shares[:, None]))
    return map(np.concatenate, zip(*found, strict=True))


class Cell:
    def __init__(self, mesh, index, order, all_cells=None):
        self.all_cells = all_cells
        self.mesh, self.index, self.facets = mesh, index, list(mesh.cell_facets[index])
        self._solutions, self.facet_rules, self.normals, self.plane_normals = {}, [], [], []
        signs = mesh.cell_facets.with_values(mesh.facet_signs)[index]
        apex, cones = mesh.points[mesh.cells.vertices[index]].mean(axis=0), []
        for facet, sign in zip(self.facets, signs, strict=True):
            loop, normal = mesh.points[mesh.facets.vertices[facet]], mesh.facet_normals[:, facet]
            self.plane_normals.append(sign * normal)
            if mesh.cells.is_curved[index]:
                points, areas = on_patches(mesh, facet, 2 * order)
                sizes = np.linalg.norm(areas, axis=1)
                self.facet_rules.append((points, sizes))
                self.normals.append(sign * areas.T / sizes)
                volumes = sign * ((points - apex) * areas).sum(axis=1)
                for (t,), share in zip(*gauss_on_simplex(np.eye(2)[:, 1:], order), strict=True):
                    weights = share * t ** (mesh.dim - 1) * volumes
                    cones.append((apex + t * (points - apex), weights))
                continue
            fan = [loop[[0, i, i + 1]] for i in range(1, len(loop) - 1)] or [loop]
            pieces = []
            for corners in fan:
                points, shares = gauss_on_simplex(corners, order)
                area = np.linalg.det([normal, *(corners[1:] - corners[0])]) / factorial(
                    mesh.dim - 1
                )
                pieces.append((points, shares * area))
                points, shares = gauss_on_simplex(np.vstack([corners, apex]), order)
                height = sign * normal @ (corners[0] - apex)
                cones.append((points, shares * area * height / mesh.dim))
            self.facet_rules.append(tuple(map(np.concatenate, zip(*pieces, strict=True))))
            self.normals.append(sign * normal)
        self.rule = tuple(map(np.concatenate, zip(*cones, strict=True)))

    def unknowns(self, space):
        """Global numbers of the local unknowns: the cell's, then those of each facet."""
        numbers = np.arange(space.size)
        on_facets = space.by_entity(numbers, True)[self.facets].ravel()
        return np.concatenate([space.by_entity(numbers, False)[self.index], on_facets])

    def columns(self, argument):
        is_wide = self.all_cells is not None and not argument.is_local
        return np.arange(argument.space.size) if is_wide else self.unknowns(argument.space)

    def integrate(self, integrals, rows=None, columns=None):
        total = np.zeros([len(self.columns(a)) if a else 1 for a in (rows, columns)])
        for integrand, measure in integrals:
            symbols, function = _numerical(integrand)
            for side in self._sides(measure):
                points, weights = self.rule if side is None else self.facet_rules[side]
                values = [self._value(symbol, points, side, rows) for symbol in symbols]
                total += (function(*values) * weights).sum(axis=-1)
        return total

    def _sides(self, measure):
        if measure.kind == "dx":
            groups = measure.where
            return [None] * (
                groups is None or any(self.index in self.mesh.cell_groups[g] for g in groups)
            )
        sides = []
        for side, facet in enumerate(self.facets):
            first, second = self.mesh.facet_cells[:, facet]
            counts = {"ds_cell": True, "ds": second < 0, "dS": second >= 0 and first == self.index}
            groups = measure.where
            is_chosen = measure.cells is None or any(
                self.index in self.mesh.cell_groups[g] for g in measure.cells
            )
            if (
                is_chosen
                and counts[measure.kind]
                and (groups is None or any(facet in self.mesh.facet_groups[g] for g in groups))
            ):
                sides.append(side)
        return sides

    def _value(self, symbol, points, side, rows):
        """An array that broadcasts to (rows, columns, points)."""
        if isinstance(symbol, ConstantValue):
            return symbol.value
        if isinstance(symbol, Named):
            symbols, function = _numerical(symbol.definition)
            return function(*(self._value(inner, points, side, rows) for inner in symbols))
        if isinstance(symbol, Sided):
            return self._on_side(symbol, points, side, rows)
        if symbol.name == "is_interior":
            return float(self.mesh.facet_cells[1, self.facets[side]] >= 0)
        if isinstance(symbol, CellValues):
            return symbol.values[self.index]
        if isinstance(symbol, FieldValue):
            values = self._coefficients(symbol.field).T @ self._table(symbol, points, side)
            return values[:, None] if rows and symbol.argument is rows else values
        name = symbol.name
        if name in "xyz":
            return points[:, "xyz".index(name)]
        if name.startswith("normal"):
            return self.normals[side][int(name[-1])]
        if name.startswith("plane_normal"):
            return self.plane_normals[side][int(name[-1])]
        if name in ("cell_volume", "facet_area"):
            return (self.rule if name == "cell_volume" else self.facet_rules[side])[1].sum()
        vertices = self.mesh.cells.vertices[self.index]
        if name == "facet_diameter":
            vertices = self.mesh.facets.vertices[self.facets[side]]
        corners = self.mesh.points[vertices]
        return np.linalg.norm(corners[:, None] - corners, axis=2).max()

    def _on_side(self, symbol, points, side, rows):
        facet = self.facets[side]
        pair = [self.all_cells[i] for i in self.mesh.facet_cells[:, facet] if i >= 0]
        forwards = np.pi ** -np.arange(self.mesh.dim)
        pair.sort(key=lambda cell: -cell.plane_normals[cell.facets.index(facet)] @ forwards)
        other = pair[-1] if pair[0] is self else pair[0]
        cell = {"+": pair[0], "-": pair[-1], "across": other}[symbol.side]
        its_side = cell.facets.index(facet)
        if symbol.inner.name in "xyz":
            points = points - 1e-13 * cell.plane_normals[its_side]
        if symbol.inner.name.startswith("normal"):  # at this cell's points
            return self._value(symbol.inner, points, side, rows) * (1 if cell is self else -1)
        return cell._value(symbol.inner, points, its_side, rows)

    def _table(self, symbol, points, side):
        """The symbol's value for each local unknown of its own space."""
        space = symbol.field.space
        table = np.zeros((len(self.unknowns(space)), len(points)))
        basis, slots, leaf, columns = next(b for b in space.blocks if symbol.slot in b.slots)
        entity = self.facets[side] if basis.on_facets else self.index
        ((basis, _),) = basis.parts_on(np.array([entity]))
        element = space.leaves[leaf].element
        if element.varying and basis.family.is_complete:  # a facet has its cells' larger degree
            cells = self.mesh.facet_cells[:, entity] if basis.on_facets else [entity]
            degrees = [np.broadcast_to(p.degree, self.mesh.num_cells) for p in element.terms]
            assert basis.family.degree == max(k[c] for k in degrees for c in cells if c >= 0)
        frame, shift, transform, _ = (
            array[..., basis.places(entity) % array.shape[-1]] for array in basis.arrays()
        )
        functions = _raw(basis.family, slots.index(symbol.slot), symbol.axes, self.mesh.dim)
        offset = shift - frame @ basis.entities.centroid[:, entity]
        raw = np.broadcast_arrays(points[:, 0], *functions(*points.T, *frame.ravel(), *offset))[1:]
        start = space.widths[False] + side * space.widths[True] if basis.on_facets else 0
        table[start:][columns][: basis.size] = transform @ np.array(raw)
        return table

    def _coefficients(self, field):
        """(unknowns of the field's space, unknowns of its argument or 1)."""
        unknowns = self.unknowns(field.space)
        if isinstance(field, Argument):
            return (unknowns[:, None] == self.columns(field)).astype(float)
        if isinstance(field, KnownField):
            return field.vector[unknowns][:, None]
        if field not in self._solutions:
            matrix = self.integrate(field.lhs, field.test, field.trial)
            load = self.integrate(field.rhs, field.test, field.argument)
            self._solutions[field] = np.linalg.solve(
                matrix + np.diag(~field.space.active[unknowns]), load
            )
        return self._solutions[field]


@cache
def _numerical(integrand):
    symbols = list(integrand.free_symbols)
    plain = sympy.symbols(f"s:{len(symbols)}", real=True)
    return symbols, sympy.lambdify(
        plain, integrand.xreplace(dict(zip(symbols, plain, strict=True)))
    )


@cache
def _raw(family, component, axes, dim):
    x = sympy.Matrix(COORDINATES[:dim])
    frame = sympy.Matrix(family.frame_size, dim, sympy.symbols(f"f:{family.frame_size * dim}"))
    offset = sympy.Matrix(sympy.symbols(f"b:{family.frame_size}"))
    local = {local_symbol(i): xi for i, xi in enumerate(frame @ x + offset)}
    local |= {input_symbol(Kind.FRAME, *place): frame[place] for place in np.ndindex(frame.shape)}
    functions = [f.xreplace(local) for f in family.functions[component]]
    for axis in axes:
        functions = [f.diff(x[axis]) for f in functions]
    return sympy.lambdify([*x, *frame, *offset], functions)
