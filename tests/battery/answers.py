"""Solve a case, and give its answer as numbers that have no units and no orientation."""

import pickle
from dataclasses import dataclass, field, replace
from functools import partial

from battery import part
from battery.equations import Equations, Units
from battery.features import CELLS, CONDITIONS, ELEMENTS, FIELDS, SHAPES
from gwgform import *


@dataclass(frozen=True)
class Setting:
    """All that an answer must not depend on.

    With a `history`, the same objects first solve for other data. If it `is_pickled`, a copy of
    the problem is solved.
    """

    frame: part.Frame = field(default_factory=part.Frame)
    units: Units = field(default_factory=Units)
    has_history: bool = False
    is_pickled: bool = False


class Run:
    """A case in a setting. `solve` leaves a `function`, and for eigenvalues their `values`."""

    def __init__(self, case, setting, folder):
        self.case, self.setting, frame, units = case, setting, setting.frame, setting.units
        mesh = SHAPES[case.shape](part.faceted(CELLS[case.cells](), frame), frame, folder)
        if case.problem == "eigenvalues":  # the forms must stay symmetric
            units = replace(units, equations=units.equations[:1] * 2)
        spaces = spaces_on(mesh, case, frame)
        self.equations = Equations(spaces, (FIELDS[case.fields] or [0, None])[1], frame, units)
        self.function = self.values = None

    def solve(self, load=1.0):
        e, problem = self.equations, globals()[self.case.problem](self.equations, self.case)
        if self.setting.has_history:
            e.load.assign(0.3), e.stiffness.assign(2.0)
            problem()
            e.stiffness.assign(1.0)
        e.load.assign(load)
        result = (pickle.loads(pickle.dumps(problem)) if self.setting.is_pickled else problem)()
        self.values, self.function = result if isinstance(result, tuple) else (None, result)
        return self

    def answer(self):
        """A list of arrays, each of which has one scale."""
        return self.samples(self.function) if self.values is None else [self.values]

    def samples(self, function):
        """The values of each field at the sample points, in reference units and axes."""
        frame, dim = self.setting.frame, function.space.mesh.dim
        points, sizes = frame.placed(part.SAMPLE_POINTS[:, :dim]), self.setting.units.fields
        values = [
            evaluate(f, points) / size for f, size in zip(split(function), sizes, strict=False)
        ]
        return [values[0] @ frame.rotation(dim), *values[1:]]


def spaces_on(mesh, case, frame):
    elements, second = ELEMENTS[case.element], FIELDS[case.fields]
    if callable(elements):
        elements = elements(frame.reference(mesh.cells.centroid.T))
    V = WeakSpace(mesh, elements.interior, elements.facet, (mesh.dim,))
    return [V, second[0](mesh, elements)] if second else [V]


def _options(e, case):
    return CONDITIONS[case.condition](e, TrialFunctions(e.space)[0]) | {"solver": case.solver}


# Each of these gives something that can be pickled, and that solves when it is called.


def linear(e, case):
    F = e.residual(TrialFunction(e.space))
    return LinearProblem(lhs(F), rhs(F), **_options(e, case)).solve


def newton(e, case):
    w = Function(e.space)
    return NonlinearProblem(e.residual(w, is_nonlinear=True), w, **_options(e, case)).solve


def eigenvalues(e, case):
    stiffness = e.residual(TrialFunction(e.space), is_loaded=False)
    return partial(_lowest, stiffness, e.mass(), _options(e, case))


def projection(e, case):
    data = e.turn + e.load * e.X[0] ** 2 * e.force, e.load * e.X[0] * e.X[1] ** 2
    data = [size * each for size, each in zip(e.sizes, data[: len(e.parts)], strict=False)]
    return partial(project, tuple(data) if len(data) > 1 else data[0], e.space)


def _lowest(stiffness, mass, options):
    values, functions = eigensolve(stiffness, mass, count=2, **options)
    return values, functions[-1]
