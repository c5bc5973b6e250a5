"""Write the meshes and jobs.json: make_jobs.py FOLDER, after references.py FOLDER."""

import json
import shlex
import sys
from pathlib import Path

import gmsh

from parts import PARTS


def is_tangled(dimension):
    _, cells, _ = gmsh.model.mesh.getElements(dimension)
    return any(gmsh.model.mesh.getElementQualities(tags, "minSJ").min() <= 0 for tags in cells)


def write_mesh(part, path):
    """Mesh the part at Gmsh's default sizes, or write it as a CAD file."""
    dimension = part.build()
    if part.suffix == ".msh":
        for dim, groups in (dimension - 1, part.side_groups()), (dimension, part.bodies):
            tags = [tag for _, tag in gmsh.model.getEntities(dim)]
            centroids = {tag: gmsh.model.occ.getCenterOfMass(dim, tag) for tag in tags}
            for name, condition in groups.items():
                members = [tag for tag in tags if part.holds(condition, centroids[tag])]
                gmsh.model.addPhysicalGroup(dim, members, name=name)
        gmsh.option.setNumber("Mesh.RecombineAll", part.quadrilaterals)
        gmsh.option.setNumber("Mesh.ElementOrder", part.order)
        gmsh.model.mesh.generate(dimension)
        # Do what a user does when Gmsh warns of inverted curved cells.
        if is_tangled(dimension):
            gmsh.model.mesh.optimize("HighOrder")
        if is_tangled(dimension):
            raise RuntimeError(f"The mesh of {part.name} has inverted cells.")
    gmsh.write(str(path))


def job(part):
    words = shlex.split(part.options)
    if part.suffix != ".msh":
        # A CAD file has no names for its faces, so the conditions stand in for them.
        words = [part.side_groups().get(word, word) for word in words]
    entry = {"name": part.name, "mesh": part.name + part.suffix, "options": shlex.join(words)}
    return entry | ({"shape": "first order"} if part.order == 1 else {})


def main(folder):
    references = json.loads((folder / "references.json").read_text())
    gmsh.initialize()
    gmsh.option.setNumber("General.Verbosity", 2)
    for part in PARTS:
        write_mesh(part, folder / job(part)["mesh"])
    lines = [json.dumps(job(part) | references.get(part.name, {})) for part in PARTS]
    (folder / "jobs.json").write_text("[\n" + ",\n".join(lines) + "\n]\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
