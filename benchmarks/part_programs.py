"""One part in one program: `part_programs.py PROGRAM PART SIZE DEGREE MESH` prints a line of JSON.

It has the displacement at the probe, the peak stress, and the costs.
"""

import json
import resource
import subprocess
import sys
from pathlib import Path
from time import process_time
from typing import NamedTuple

import numpy as np

from jobs import peak_megabytes

STEEL = 210e3, 0.3


class Part(NamedTuple):
    """Faces are named for their place. `probe` is a vertex, and an axis."""

    materials: dict
    supports: dict
    pressure: tuple
    probe: tuple
    right: tuple
    sizes: tuple


SYMMETRY = {"x0": "x", "y0": "y"}
PARTS = {
    "cylinder": Part(
        {"body": STEEL},
        SYMMETRY | {"z0": "z", "z1": "z"},
        ("inner", 100),
        ((10, 0, 0), 0),
        (0.00907937, 231.325),
        (10, 7, 5, 3.5, 2.5, 1.8),
    ),
    "sphere": Part(
        {"body": (210e3, 0.4999)},
        SYMMETRY | {"z0": "z"},
        ("inner", 100),
        ((10, 0, 0), 0),
        (0.0040815, 171.429),
        (7, 5, 3.5, 2.5, 1.8, 1.3),
    ),
    "thin plate": Part(
        {"body": STEEL},
        {"x0": "xyz", "y0": "xyz", "x1": "x", "y1": "y"},
        ("z1", 1e-5),
        ((100, 100, 0), 2),
        (-1.0527, 10.95),
        (35, 25, 17, 12, 6, 3, 1.5),
    ),
    "rubber pad": Part(
        {"body": STEEL, "rubber": (3, 0.4999)},
        SYMMETRY | {"z0": "xyz"},
        ("z1", 1),
        ((0, 0, 16), 2),
        (-0.82482,),
        (10, 7, 5, 3.5, 2.5, 1.8),
    ),
}


def name_of_face(centre, low, high, is_plane):
    """From its centre of mass, and the part's box."""
    for axis, (at, first, last) in zip("xyz", zip(centre, low, high, strict=True), strict=True):
        if is_plane and min(abs(at - first), abs(at - last)) < 1e-4:
            return axis + "01"[int(abs(at - last) < 1e-4)]
    return "inner" if not is_plane and np.hypot(*centre[:2]) < 10 else "other"


def gwgform(name, part, size, degree, path):
    from gwgform import Elasticity, Material, evaluate, read_mesh

    materials = {group: Material(*constants) for group, constants in part.materials.items()}
    model = Elasticity(read_mesh(path), materials, degree=degree)
    for face, axes in part.supports.items():
        model.fix(face, direction=None if axes == "xyz" else axes)
    model.pressure(*part.pressure)
    solution = model.solve()
    move = evaluate(solution.smoothed(solution.displacement), part.probe[0])[0, part.probe[1]]
    return (move, solution.peak.value), process_time(), peak_megabytes()


def calculix(name, part, size, degree, path):
    import meshio

    mesh = meshio.gmsh.read(path)
    tets, faces = (mesh.cells_dict[kind] + 1 for kind in ("tetra10", "triangle6"))
    lines = ["*NODE, NSET=NALL"]
    lines += [f"{i},{x:.12e},{y:.12e},{z:.12e}" for i, (x, y, z) in enumerate(mesh.points, 1)]
    for group, (modulus, ratio) in part.materials.items():
        lines.append(f"*ELEMENT, TYPE=C3D10, ELSET={group}")
        lines += [
            f"{i + 1}," + ",".join(map(str, tets[i])) for i in mesh.cell_sets_dict[group]["tetra10"]
        ]
        lines += [f"*MATERIAL, NAME={group}", "*ELASTIC", f"{modulus},{ratio}"]
        lines.append(f"*SOLID SECTION, ELSET={group}, MATERIAL={group}")
    lines += ["*STEP", "*STATIC", "*BOUNDARY"]
    for face, axes in part.supports.items():
        nodes = np.unique(faces[mesh.cell_sets_dict[face]["triangle6"]])
        lines += [f"{node},{'xyz'.index(axis) + 1}" for node in nodes for axis in axes]
    loaded = set(map(frozenset, faces[mesh.cell_sets_dict[part.pressure[0]]["triangle6"], :3]))
    lines.append("*DLOAD")
    for side, corners in enumerate([[0, 1, 2], [0, 1, 3], [1, 2, 3], [0, 2, 3]], 1):
        found = (i for i, face in enumerate(tets[:, corners], 1) if frozenset(face) in loaded)
        lines += [f"{i},P{side},{part.pressure[1]}" for i in found]
    Path(path).with_suffix(".inp").write_text(
        "\n".join([*lines, "*NODE FILE", "U", "*EL FILE", "S", "*END STEP", ""])
    )
    subprocess.run(["ccx", Path(path).stem], cwd=Path(path).parent, capture_output=True, check=True)
    usage, text = (
        resource.getrusage(resource.RUSAGE_CHILDREN),
        Path(path).with_suffix(".frd").read_text(),
    )

    def table(title, width):
        rows = text.partition(f" -4  {title}")[2].partition("\n -3")[0].split("\n -1")[1:]
        return np.array(
            [[row[10 + 12 * i : 22 + 12 * i] for i in range(width)] for row in rows], float
        )

    moves, stresses = table("DISP", 3), table("STRESS", 6)
    move = moves[np.linalg.norm(mesh.points - part.probe[0], axis=1).argmin(), part.probe[1]]
    squares = ((stresses[:, :3] - stresses[:, [1, 2, 0]]) ** 2).sum(1) / 2 + 3 * (
        stresses[:, 3:] ** 2
    ).sum(1)
    # A child's peak counts its parent's at the fork, so small figures are too high.
    return (move, np.sqrt(squares.max())), usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def netgen_mesh(name, size):
    from netgen import occ

    def cylinder(radius, low, high, material="body"):
        return (occ.Cylinder((0, 0, low), occ.Z, radius, high - low) * corner).mat(material)

    corner = occ.Box((0, 0, 0), (100, 100, 0.1 if name == "thin plate" else 100))
    shape = {
        "cylinder": lambda: cylinder(20, 0, 10) - cylinder(10, 0, 10),
        "sphere": lambda: (occ.Sphere((0, 0, 0), 20) - occ.Sphere((0, 0, 0), 10)) * corner,
        "thin plate": lambda: corner,
        "rubber pad": lambda: occ.Glue(
            [cylinder(25, 0, 3), cylinder(25, 3, 13, "rubber"), cylinder(25, 13, 16)]
        ),
    }[name]()
    corners = np.array([tuple(vertex.p) for vertex in shape.vertices])
    for face in shape.faces:
        is_plane = np.ptp([tuple(vertex.p) for vertex in face.vertices], axis=0).min() < 1e-6
        face.name = name_of_face(tuple(face.center), corners.min(0), corners.max(0), is_plane)
    return occ.OCCGeometry(shape).GenerateMesh(maxh=size, curvaturesafety=0.5, segmentsperedge=0.2)


def ngsolve(name, part, size, degree, path):
    import ngsolve as ng

    start = process_time()
    mesh = ng.Mesh(netgen_mesh(name, size))
    meshing = process_time() - start
    mesh.Curve(degree)
    held = {
        f"dirichlet{x}": "|".join(f for f, axes in part.supports.items() if x in axes)
        for x in "xyz"
    }
    modulus, ratio = (
        mesh.MaterialCF(
            {group: its[i] for group, its in part.materials.items()}, part.materials["body"][i]
        )
        for i in (0, 1)
    )
    mu, lam = modulus / (2 + 2 * ratio), modulus * ratio / ((1 + ratio) * (1 - 2 * ratio))
    space = ng.VectorH1(mesh, order=degree, **held)
    is_mixed = any(its[1] > 0.49 for its in part.materials.values())
    if is_mixed:  # Taylor and Hood's, with a pressure only in the rubber
        soft = "rubber" if "rubber" in part.materials else ".*"
        space *= ng.Compress(ng.H1(mesh, order=degree - 1, definedon=soft))
        (u, p), (v, q) = space.TnT()
        volume = (p * ng.div(v) + q * ng.div(u) - p * q / lam) * ng.dx(soft)
        volume += lam * ng.div(u) * ng.div(v) * ng.dx("body" if soft == "rubber" else "none")
    else:
        u, v = space.TnT()
        volume = lam * ng.div(u) * ng.div(v) * ng.dx
    shear = 2 * mu * ng.InnerProduct(ng.Sym(ng.Grad(u)), ng.Sym(ng.Grad(v))) * ng.dx
    matrix = ng.BilinearForm(shear + volume, symmetric=True).Assemble().mat
    load = ng.LinearForm(-part.pressure[1] * ng.specialcf.normal(3) * v * ng.ds(part.pressure[0]))
    solution = ng.GridFunction(space)
    solution.vec.data = matrix.Inverse(space.FreeDofs(), "sparsecholesky") * load.Assemble().vec
    move = solution.components[0] if is_mixed else solution
    field = ng.GridFunction(ng.H1(mesh, order=max(degree - 1, 1), dim=9))
    field.Set(1.5**0.5 * 2 * mu * ng.Deviator(ng.Sym(ng.Grad(move))).Reshape((9,)))
    lattice = [(i / 2, j / 2, k / 2) for i, j, k in np.ndindex(3, 3, 3) if i + j + k < 3]
    nodes = mesh.MapToAllElements(ng.IntegrationRule(lattice, [0] * 10), ng.VOL)
    nearest = np.linalg.norm(ng.CF((ng.x, ng.y, ng.z))(nodes) - part.probe[0], axis=1).argmin()
    values = move(nodes)[nearest, part.probe[1]], np.linalg.norm(field(nodes), axis=1).max()
    return values, process_time() - meshing, peak_megabytes()


if __name__ == "__main__":
    program, name, size, degree, path = sys.argv[1:]
    values, seconds, megabytes = globals()[program](
        name, PARTS[name], float(size), int(degree), path
    )
    print(json.dumps({"values": list(map(float, values)), "cpu_s": seconds, "peak_mb": megabytes}))
