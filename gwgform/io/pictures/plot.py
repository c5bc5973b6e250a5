"""Pictures of meshes and fields: 2D bodies whole, 3D bodies by their surface."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from gwgform.algebra.expression import Operand
from gwgform.arrays import TINY, Array, norm
from gwgform.assembly.sampling.sampler import Sampler, mesh_of
from gwgform.io.evaluate import evaluate
from gwgform.io.pictures.depth import USUAL_VIEW
from gwgform.io.pictures.drawing import Drawing, drawing_of, facet_pieces, feature_edges
from gwgform.io.pictures.figures import draw_lines, new_figure, save_figure
from gwgform.io.pictures.symbols import Symbol, draw_symbols, points_of
from gwgform.io.pictures.view import draw_mark, draw_solid
from gwgform.language.data import as_data
from gwgform.mesh.geometry.polygons import area_vectors
from gwgform.mesh.mesh import Mesh
from gwgform.mesh.probes import as_points

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.cm import ScalarMappable
    from matplotlib.figure import Figure
    from mpl_toolkits.mplot3d import Axes3D

# The outlines of more cells would hide the colours.
_MOST_OUTLINES = 5_000


def plot(
    item: Mesh | Operand,
    path: str | os.PathLike[str] | None = None,
    *,
    deformation: Operand | None = None,
    magnify: float | None = None,
    title: str | None = None,
    mark: ArrayLike | None = None,
) -> Figure:
    """Draw a mesh with its groups, or a field, with matplotlib.

    A 2D body is shown whole, and a 3D body by its surface. A solid's field is saved as a smooth
    picture, seen from the side of the mark.

    Args:
        item: a mesh, a function or an expression. A vector or tensor is shown by its magnitude.
        path: a .png, .pdf or .svg file to save to. Without one, the figure is one of pyplot's.
        deformation: a vector field u. Each point x is drawn at x + magnify * u(x).
        magnify: by default, the factor that moves the body by about a tenth of its size.
        title: the text above the picture.
        mark: a point (dim,) that gets a ring.

    Returns:
        The matplotlib figure.

    Raises:
        GwgError: if matplotlib is not installed, or the file cannot be written.

    Example:
        >>> figure = plot(UnitSquareMesh(2, 2), "mesh.svg", title="Eight triangles")
        >>> figure.axes[0].get_title()
        'Eight triangles'
    """
    return plot_with_symbols(item, path, deformation, magnify, title, mark, [])


def plot_with_symbols(
    item: Mesh | Operand,
    path: str | os.PathLike[str] | None,
    deformation: Operand | None,
    magnify: float | None,
    title: str | None,
    mark: ArrayLike | None,
    symbols: list[Symbol],
) -> Figure:
    """Do what `plot` does, and add symbols, which are given where the deformed body is."""
    mesh = mesh_of([item] if deformation is None else [item, deformation])
    mesh.part.require_whole("A plot")
    surface = drawing_of(mesh, is_refined=not isinstance(item, Mesh) or deformation is not None)
    figure = new_figure(path is not None)
    is_still = mesh.dim == 3 and path is not None and not isinstance(item, Mesh)
    axes = figure.add_subplot(projection="3d" if mesh.dim == 3 else None)
    point = None if mark is None else as_points(mark, mesh.dim)[0]
    towards = _view(mesh, point) if is_still else None

    corners, lines = surface.corners, surface.lines
    if deformation is not None:
        field = as_data(deformation, (mesh.dim,), False, "A deformation")
        sampler = Sampler(field, mesh)
        moves = sampler.table(surface.cells, corners, are_on_rim=True)
        if magnify is None:
            magnify = usual_magnification(mesh, norm(moves).max())
        corners = corners + magnify * moves
        lines = lines + magnify * sampler.table(surface.line_cells, lines, are_on_rim=True)
        point = None if point is None else point + magnify * evaluate(field, point)[0]
        title = f"{title + ', ' if title else ''}deformation \N{MULTIPLICATION SIGN} {magnify:g}"

    if isinstance(item, Mesh):
        _draw_groups(axes, mesh, surface._replace(corners=corners, lines=lines))
    else:
        shown = corner_values(item, mesh, surface)
        if towards is not None:
            still, colours = new_figure(for_file=True), _colour_scale(shown)
            view, edges = (
                still.add_subplot(title=title or ""),
                lines[:, :, feature_edges(mesh, surface)],
            )
            draw_solid(view, corners, colours.to_rgba(shown), edges, towards, point, symbols)
            still.colorbar(colours, ax=view, shrink=0.7)
            save_figure(still, path)
        _draw_field(figure, axes, corners, shown)
    if point is not None:
        draw_mark(axes, point)
    if mesh.dim == 2 and mesh.num_cells <= _MOST_OUTLINES:
        draw_lines(axes, lines, colors="black", linewidths=0.25, alpha=0.45)
    if mesh.dim == 2:
        draw_symbols(axes, symbols)
    _frame(axes, np.hstack([corners.reshape(mesh.dim, -1), points_of(symbols, mesh.dim)]), title)
    return figure if is_still else save_figure(figure, path)


def usual_magnification(mesh: Mesh, largest_move: float) -> float:
    """Return a round factor that moves the body by about a tenth of its size."""
    return float(f"{0.1 * mesh.cells.extent / (largest_move or 1):.1g}")


def corner_values(field: Operand, mesh: Mesh, surface: Drawing) -> Array:
    """Return a scalar field, or the magnitude of any other, at the corners (3, triangles)."""
    sampler = Sampler(field, mesh)
    values = sampler.table(surface.cells, surface.corners, are_on_rim=True)
    return np.linalg.norm(values, axis=0) if sampler.shape else values[0]


def _view(mesh: Mesh, point: Array | None) -> Array:
    """Return a direction from which the boundary around the point is seen."""
    if point is None:
        return USUAL_VIEW
    sides = mesh.cell_facets.positions(mesh.locator.touching(point[:, None])[1])
    facets = mesh.cell_facets.values[sides]
    normal = mesh.facet_normals[:, facets] @ (mesh.facet_signs[sides] * mesh.on_boundary[facets])
    return np.where(USUAL_VIEW * normal < -0.2 * np.abs(normal).max(), -USUAL_VIEW, USUAL_VIEW)


def _colour_scale(values: Array) -> ScalarMappable:
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import Normalize

    finite = values[np.isfinite(values)]
    limits = (finite.min(), finite.max()) if len(finite) else ()
    return ScalarMappable(Normalize(*limits), "viridis")


def _draw_field(figure: Figure, axes: Axes, corners: Array, values: Array) -> None:
    from matplotlib.tri import Triangulation

    colours = _colour_scale(values)
    if len(corners) == 2:
        x, y = corners.transpose(0, 2, 1).reshape(2, -1)
        triangles = Triangulation(x, y, np.arange(len(x)).reshape(-1, 3))
        shading = axes.tripcolor(triangles, values.T.ravel(), shading="gouraud")
        shading.set(norm=colours.norm, cmap=colours.cmap)
        figure.colorbar(
            colours, cax=axes.inset_axes((1.03, 0, 0.035 * max(1, np.ptp(y) / np.ptp(x)), 1))
        )
    else:
        _draw_shaded(
            axes, corners.T, area_vectors(corners), colours.to_rgba(values.mean(axis=0)), 1
        )
        figure.colorbar(colours, ax=axes, shrink=0.6, pad=0.12)


def _draw_groups(axes: Axes, mesh: Mesh, surface: Drawing) -> None:
    from matplotlib import colormaps
    from matplotlib.collections import PolyCollection
    from matplotlib.patches import Patch

    colours, legend = np.full((len(surface.cells), 4), [0.85, 0.85, 0.85, 1]), []
    for groups, palette, owners in (
        (mesh.cell_groups, colormaps["Pastel1"], surface.cells),
        (mesh.facet_groups, colormaps["tab10"], surface.facets),
    ):
        largest_first = sorted(groups.labelled().items(), key=lambda item: -len(item[1]))
        for index, (label, members) in enumerate(largest_first):
            colour = palette(index % palette.N)
            legend.append(Patch(color=colour, label=label.replace("$", r"\$")))
            if groups is mesh.facet_groups and mesh.dim == 2:
                draw_lines(
                    axes,
                    facet_pieces(mesh, members)[0],
                    colors=[colour],
                    linewidths=2.5,
                    zorder=3,
                )
            else:
                colours[np.isin(owners, members)] = colour
    if mesh.dim == 2:
        axes.add_collection(
            PolyCollection(list(surface.corners.T), facecolors=colours, edgecolors="face")
        )
    else:
        starts = np.flatnonzero(np.diff(surface.line_facets, prepend=-1))
        outlines, facets = np.split(surface.lines[:, 0].T, starts[1:]), surface.line_facets[starts]
        its_triangle = np.unique(surface.facets, return_index=True)[1]
        _draw_shaded(axes, outlines, mesh.facet_normals[:, facets], colours[its_triangle], 0.6)
    if legend:
        axes.legend(
            handles=legend[:20],
            loc="center left",
            bbox_to_anchor=(1.02 + 0.15 * (mesh.dim == 3), 0.5),
        )


def _draw_shaded(
    axes: Axes3D, polygons: Array | list[Array], normals: Array, colours: Array, edge_shade: float
) -> None:
    from mpl_toolkits.mplot3d.art3d import Poly3DCollection

    light = np.abs(np.array([0.3, -0.5, 0.81]) @ normals) / np.maximum(norm(normals), TINY)
    shaded = colours[:, :3] * (0.65 + 0.35 * light[:, None])
    axes.add_collection3d(
        Poly3DCollection(
            polygons, facecolors=shaded, edgecolors=edge_shade * shaded, linewidths=0.25
        )
    )


def _frame(axes: Axes, points: Array, title: str | None) -> None:
    low, high = points.min(axis=1), points.max(axis=1)
    margin = 0.02 * (high - low).max()
    for name, start, end in zip("xyz", low - margin, high + margin, strict=False):
        axes.set(**{f"{name}lim": (start, end), f"{name}label": name})
    axes.locator_params(nbins=5)
    axes.set(aspect="equal", title=title or "")
