"""`gwgform elasticity MESH`: from a mesh file to stresses and a picture."""

from __future__ import annotations

import argparse
from typing import Any

import numpy as np

from gwgform.algebra.formulas import parse_formula
from gwgform.arrays import Array
from gwgform.assembly.sampling import Sampler
from gwgform.cli.arguments import CONSTANTS
from gwgform.errors import GwgError
from gwgform.io.atomic import OutputError, check_output
from gwgform.io.evaluate import evaluate
from gwgform.io.pictures.figures import PICTURE_SUFFIXES, new_figure
from gwgform.io.pictures.plot import plot
from gwgform.io.readers.read import read_mesh
from gwgform.mesh.mesh import Mesh
from gwgform.mesh.probes import as_points, locate
from gwgform.mesh.topology.groups import GroupKey, Groups
from gwgform.models.elasticity import Elasticity, ElasticSolution
from gwgform.models.materials import Material
from gwgform.progress import Progress


def run(options: argparse.Namespace) -> int:
    output = check_output(options.output or f"{options.mesh.stem}-result.vtu", ".vtu")
    if output.resolve() == options.mesh.resolve():
        raise OutputError(f"The output {output} would replace the mesh. Choose another name.")
    if options.png:
        check_output(options.png, *PICTURE_SUFFIXES)
        new_figure(for_file=True)  # fails now if matplotlib is missing

    with Progress() as progress:
        progress.update(0, "reading")
        mesh = read_mesh(options.mesh, merge=options.merge)
        model, supported = _model(mesh, options)
        probes = [_numbers(text) for (text,) in options.probe]
        locate(mesh, as_points(probes, mesh.dim))
        progress.update(0.1, f"solving on {mesh.num_cells} cells", 0.8)
        solution = model.solve(solver=options.solver)
        progress.update(0.8, "writing")
        summary = _summary(model, solution, supported, probes)
        solution.write(output)
        if options.png:
            progress.update(0.9, "drawing")
            plot(
                solution.von_mises,
                options.png,
                deformation=solution.displacement,
                title="von Mises stress",
            )
    print(
        *summary, "wrote " + " and ".join(map(str, filter(None, [output, options.png]))), sep="\n"
    )
    return 0


def _model(mesh: Mesh, options: argparse.Namespace) -> tuple[Elasticity, list[GroupKey]]:
    """The model, and the groups that have supports."""
    whole = {name: text for name in CONSTANTS if (text := getattr(options, name)) is not None}
    materials: dict[Any, Material] = {None: _material(whole)} if whole else {}
    for group, constants in options.material:
        pairs = (part.partition("=") for part in constants.split(","))
        materials[_key(group, mesh.cell_groups)] = _material(
            {k.strip(): text for k, _, text in pairs}
        )
    if not materials:
        raise GwgError("No material is given. Use --E and --nu, --mu and --lam, or --material.")
    model = Elasticity(mesh, materials, plane=options.plane, degree=options.degree)

    def facets(text: str) -> GroupKey:
        return _key(text, mesh.facet_groups)

    supports = [(facets(group), text, direction) for group, text, direction in options.supports]
    for group, text, direction in supports:
        model.fix(group, parse_formula(text), direction)
    for group, text in options.traction:
        model.traction(facets(group), parse_formula(text))
    for group, text in options.pressure:
        model.pressure(facets(group), parse_formula(text))
    for (text,) in options.body_force:
        model.body_force(parse_formula(text))
    return model, list(dict.fromkeys(group for group, _, _ in supports))


def _summary(
    model: Elasticity, solution: ElasticSolution, supported: list[GroupKey], probes: list[Array]
) -> list[str]:
    mesh, vertices = model.mesh, model.mesh.cells.vertices
    kind = f"plane {model.plane}" if mesh.dim == 2 else "3D"
    lines = [f"{mesh.num_cells} cells, {kind}, {model.space.facet.num_dofs} facet unknowns"]
    for name, field in (
        ("displacement", solution.displacement),
        ("von Mises stress", solution.von_mises),
    ):
        values = Sampler(field).at_vertices(np.arange(mesh.num_cells), vertices)
        sizes = np.linalg.norm(values.reshape(len(values), -1), axis=1)
        place = mesh.points[vertices.values[sizes.argmax()]]
        lines.append(f"largest {name}: {sizes.max():.5g} at {_vector(place)}")
    lines.append(f"strain energy: {solution.energy():.5g}")
    reactions = np.array([solution.reaction(group) for group in supported])
    reactions[np.abs(reactions) < 1e-9 * np.abs(reactions).max()] = 0
    lines += [f"reaction on {g}: {_vector(r)}" for g, r in zip(supported, reactions, strict=True)]
    for point in probes:
        move, stress = (evaluate(f, point)[0] for f in (solution.displacement, solution.von_mises))
        lines.append(f"at {_vector(point)}: displacement {_vector(move)}, von Mises {stress:.5g}")
    return lines


def _material(texts: dict[str, str]) -> Material:
    numbers = {name: _numbers(text) for name, text in texts.items() if name in CONSTANTS}
    if len(numbers) < len(texts) or any(number.shape for number in numbers.values()):
        raise GwgError('A material has single numbers, as in "E=210e9, nu=0.3" or "mu=1, lam=2".')
    return Material(**{name: float(number) for name, number in numbers.items()})


def _numbers(text: str) -> Array:
    try:
        return parse_formula(text).entries.astype(float)
    except TypeError as error:
        raise GwgError(f"{text!r} must be made of real numbers, without x, y or z.") from error


def _key(text: str, groups: Groups) -> GroupKey:
    text = text.removeprefix(" ") if text.startswith(" -") else text
    return int(text) if text.removeprefix("-").isdecimal() and text not in groups else text


def _vector(values: Array) -> str:
    return "(" + ", ".join(f"{value:.5g}" for value in values) + ")"
