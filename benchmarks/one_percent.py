"""The cheapest run of each program that has a part within 1%. It needs CalculiX's `ccx`."""

import json
import os
import subprocess
import sys
import tempfile
from functools import cache
from pathlib import Path

import gmsh
import numpy as np

from part_programs import PARTS, name_of_face
from report import publish

DEGREES = {"gwgform": (4, 3), "calculix": (2,), "ngsolve": (4, 3)}
MOST_SECONDS = 15
ONE_THREAD = dict.fromkeys(["GWGFORM_NUM_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"], "1")


@cache
def meshed(name, size, order, folder):
    gmsh.clear()
    occ, quarter = gmsh.model.occ, np.pi / 2

    def cylinder(radius, low, high):
        return [(3, occ.addCylinder(0, 0, low, 0, 0, high - low, radius, angle=quarter))]

    def sphere(radius):
        return [(3, occ.addSphere(0, 0, 0, radius, angle1=0, angle3=quarter))]

    {
        "cylinder": lambda: occ.cut(cylinder(20, 0, 10), cylinder(10, 0, 10)),
        "sphere": lambda: occ.cut(sphere(20), sphere(10)),
        "thin plate": lambda: occ.addBox(0, 0, 0, 100, 100, 0.1),
        "rubber pad": lambda: occ.fragment(
            cylinder(25, 0, 3), cylinder(25, 3, 13) + cylinder(25, 13, 16)
        ),
    }[name]()
    occ.synchronize()
    corners, groups = (
        np.array([gmsh.model.getValue(0, tag, []) for _, tag in occ.getEntities(0)]),
        {},
    )
    for dim, tag in occ.getEntities(2) + occ.getEntities(3):
        centre = occ.getCenterOfMass(dim, tag)
        is_plane = gmsh.model.getType(dim, tag) == "Plane"
        solid = "rubber" if name == "rubber pad" and abs(centre[2] - 8) < 1 else "body"
        group = (
            solid if dim == 3 else name_of_face(centre, corners.min(0), corners.max(0), is_plane)
        )
        groups.setdefault((dim, group), []).append(tag)
    for (dim, group), tags in groups.items():
        gmsh.model.addPhysicalGroup(dim, tags, name=group)
    gmsh.option.setNumber("Mesh.MeshSizeMax", size)
    gmsh.option.setNumber("Mesh.MeshSizeFromPoints", 0)
    gmsh.option.setNumber("Mesh.MeshSizeMin", size)
    gmsh.model.mesh.generate(3)
    gmsh.model.mesh.setOrder(order)
    gmsh.write(path := str(Path(folder, f"{name[:4]}{round(10 * size)}_{order}.msh")))
    return path


def cheapest(program, name, folder):
    """The best run and its description; or None, and how near the last one came."""
    best, text = None, ""
    for degree in DEGREES[program]:
        for size in PARTS[name].sizes:
            order = 1 if (program, name) == ("gwgform", "thin plate") else min(degree, 3)
            path = "" if program == "ngsolve" else meshed(name, size, order, folder)
            script = Path(__file__).with_name("part_programs.py")
            command = [sys.executable, script, program, name, str(size), str(degree), path]
            try:
                limit = 1 + (1.2 * best["cpu_s"] if best else MOST_SECONDS)
                output = subprocess.check_output(
                    ["timeout", str(limit), *command], env=os.environ | ONE_THREAD
                )
            except subprocess.CalledProcessError as error:
                if error.returncode == 124:  # out of time
                    break
                continue  # a mesh that is too coarse for it
            run = json.loads(output.splitlines()[-1])
            pairs = zip(run["values"], PARTS[name].right, strict=False)
            error = max(abs(value / right - 1) for value, right in pairs)
            print(name, program, degree, size, f"{error:.1%} in {run['cpu_s']:.1f} s", flush=True)
            if not best:
                text = f"not within {MOST_SECONDS} s; {error:.1%} off after {run['cpu_s']:.1f} s"
            if error < 0.01:
                if not best or run["cpu_s"] < best["cpu_s"]:
                    best, text = (
                        run,
                        f"{run['cpu_s']:.2g} s, {run['peak_mb']:.0f} MB (k = {degree})",
                    )
                break
    return best, text


def main():
    gmsh.initialize()
    gmsh.option.setNumber("General.Terminal", 0)
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for name in PARTS:
            runs, texts = zip(
                *(cheapest(program, name, folder) for program in DEGREES), strict=True
            )
            ratios = [
                f"**{runs[0]['cpu_s'] / run['cpu_s']:.2f}**" if run and runs[0] else ""
                for run in runs[1:]
            ]
            rows.append([name, *texts, *ratios])
    header = ["Part", "gwgform", "CalculiX", "NGSolve", "Ours over CalculiX", "Over NGSolve"]
    publish("speed.md", "one percent", header, rows)


if __name__ == "__main__":
    main()
