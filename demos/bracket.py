"""A steel bracket from Gmsh, in millimetres and megapascals, with 1 kN hanging from its hole."""

from pathlib import Path

from gwgform import *

MESH_FILE = Path(__file__).parent / "data" / "bracket.msh"


def solution(mesh, E=210e3, force=1000.0):
    model = Elasticity(mesh, {"steel": Material(E, nu=0.3)})
    model.fix("wall")
    model.traction("hole", (0, 0, -force / assemble(1 * ds("hole", domain=mesh))))
    return model.solve()


if __name__ == "__main__":
    result = solution(read_mesh(MESH_FILE))
    print(f"the tip sinks by {-evaluate(result.displacement, (80, 20, 5))[0, 2]:.4f} mm")
    print(f"the wall pushes back with {result.reaction('wall').round(6)} N")
    result.write("bracket.vtu")
    plot(result.von_mises, "bracket.png", deformation=result.displacement, title="von Mises, MPa")
