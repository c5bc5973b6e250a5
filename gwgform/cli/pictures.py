"""The picture and the page of `gwgform elasticity`."""

import argparse
from itertools import combinations_with_replacement

from gwgform.io.pictures.page import write_page
from gwgform.io.pictures.plot import plot
from gwgform.language.functions import Function
from gwgform.models.solution import Solution


def draw_results(
    solution: Solution, modes: dict[str, Function], options: argparse.Namespace, text: list[str]
) -> None:
    if not (options.png or options.html):
        return
    move, stress, equivalent = map(
        solution.smoothed, (solution.displacement, solution.stress, solution.von_mises)
    )
    if options.png:
        title, scale = (
            f"von Mises stress, peak {solution.peak.value:.4g}",
            1 if options.large_strain else None,
        )
        plot(
            equivalent,
            options.png,
            deformation=move,
            magnify=scale,
            title=title,
            mark=solution.peak.at,
        )
    if options.html:
        pairs = combinations_with_replacement(range(solution.mesh.dim), 2)
        fields = {"von Mises stress": equivalent, "displacement": move}
        fields |= {f"stress {'xyz'[i]}{'xyz'[j]}": stress[i, j] for i, j in pairs} | modes
        write_page(
            options.html,
            solution.mesh,
            fields,
            solution.peak.at,
            options.mesh.name,
            "\n".join(text),
        )
