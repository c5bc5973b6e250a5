"""NAFEMS LE1: an elliptic membrane, pulled outwards on its outer edge by 10 MPa."""

from gwgform import *
from quarter_ring import quarter_ring


def stress_at_d(across=32, around=96, **options):
    """sigma_yy at the point D = (2, 0), in MPa."""
    mesh = quarter_ring((2, 1), (3.25, 2.75), across, around)
    model = Elasticity(mesh, Material(E=210e9, nu=0.3), plane="stress", **options)
    model.fix("axes", direction="normal")
    model.pressure("outer", -10e6)
    return evaluate(model.solve().stress, (2, 0))[0, 1, 1] / 1e6


if __name__ == "__main__":
    print(f"sigma_yy = {stress_at_d():.2f} MPa (reference 92.7)")
