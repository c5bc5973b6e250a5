"""The picture and the page of `gwgform elasticity`."""

import argparse
from itertools import combinations_with_replacement

from gwgform.algebra.expression import Expression
from gwgform.arrays import Array
from gwgform.assembly.sampling.sampler import Sampler
from gwgform.cli.load_symbols import symbols_of
from gwgform.cli.spot_symbols import spot_symbols
from gwgform.io.pictures.page import write_page
from gwgform.io.pictures.plot import plot_with_symbols, usual_magnification
from gwgform.models.solution import Solution

# The components of the stress in a body of revolution, whose mesh has x as the radius.
_OF_REVOLUTION = {
    "hoop stress": (2, 2),
    "radial stress": (0, 0),
    "axial stress": (1, 1),
    "shear stress rz": (0, 1),
}


def draw_results(
    solution: Solution, modes: dict[str, Expression], options: argparse.Namespace, text: list[str]
) -> None:
    if not (options.png or options.html):
        return
    # With an accuracy, this model is the last one, and has the solution's mesh.
    model, mesh, peak = solution._model, solution.mesh, solution.peak
    move, equivalent = map(solution.smoothed, (solution.displacement, solution.von_mises))
    if options.png:
        largest, sampler = solution.largest_displacement.value, Sampler(move, mesh)
        magnify = 1 if options.large_strain else usual_magnification(mesh, largest)

        def deformed(cells: Array, points: Array) -> Array:
            return points + magnify * sampler.table(cells, points, are_on_rim=True)

        symbols = [*symbols_of(model, deformed), *(spots := spot_symbols(solution, deformed))]
        title = f"von Mises stress, peak {peak.value:.4g}" + " (singular)" * bool(
            solution.singularity
        )
        # Beside singular places, the ring is at the highest finite spot, and a solid shows that.
        finite = [spot.at for spot in solution.hot_spots if spots and not spot.cause]
        ring = finite[0] if finite else peak.at
        plot_with_symbols(equivalent, options.png, move, magnify, title, ring, symbols)
    if options.html:
        fields = (
            {"von Mises stress": equivalent, "displacement": move} | _stresses(solution) | modes
        )
        title, symbols = options.mesh.name, [*symbols_of(model), *spot_symbols(solution)]
        write_page(options.html, mesh, fields, peak.at, title, "\n".join(text), symbols)


def _stresses(solution: Solution) -> dict[str, Expression]:
    """Return by name the components of the stress that do not vanish."""
    stress, plane = solution.smoothed(solution.stress_3d), solution._model.plane
    if plane == "axisymmetric":
        return {name: stress[i, j] for name, (i, j) in _OF_REVOLUTION.items()}
    pairs = list(combinations_with_replacement(range(solution.mesh.dim), 2))
    if solution.mesh.dim == 2 and plane == "strain":
        pairs.append((2, 2))
    return {f"stress {'xyz'[i]}{'xyz'[j]}": stress[i, j] for i, j in pairs}
