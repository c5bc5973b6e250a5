"""Kirsch's plate: a hole of radius 1 under a tension of 1 along x triples the stress."""

from gwgform import *
from quarter_ring import quarter_ring

r, theta = polar_coordinates(bisector=pi / 4)
near, nearer = 1 / r**2, 3 / (2 * r**4)
shear = -near * (sin(2 * theta) / 2 + sin(4 * theta)) + nearer * sin(4 * theta)
exact_stress = as_matrix(
    [
        [1 - near * (3 * cos(2 * theta) / 2 + cos(4 * theta)) + nearer * cos(4 * theta), shear],
        [shear, -near * (cos(2 * theta) / 2 - cos(4 * theta)) - nearer * cos(4 * theta)],
    ]
)


def stresses_at_the_hole(across=32, around=64, **options):
    """sigma_xx(0, 1) and sigma_yy(1, 0)."""
    mesh = quarter_ring((1, 1), (4, 4), across, around)
    model = Elasticity(mesh, Material(E=1, nu=0.3), **options)
    model.fix("axes", direction="normal")
    model.traction("outer", dot(exact_stress, FacetNormal(mesh)))
    above, beside = evaluate(model.solve().stress, [(0, 1), (1, 0)])
    return above[0, 0], beside[1, 1]


if __name__ == "__main__":
    print(
        "sigma_xx = {:.4f} (exact 3), sigma_yy = {:.4f} (exact -1)".format(*stresses_at_the_hole())
    )
