"""Record the supports and loads of a model, to repeat them on another mesh or degree."""

from collections.abc import Callable
from functools import wraps
from inspect import signature
from typing import Any, Concatenate, ParamSpec, Self, TypeVar

from gwgform.assembly.conditions.dirichlet import DirichletBC
from gwgform.errors import FormError
from gwgform.language.forms import Form
from gwgform.mesh.mesh import Mesh

Model = TypeVar("Model", bound="Recording")
Arguments = ParamSpec("Arguments")


class Recording:
    """A model that remembers the `calls` of its `recorded` methods.

    Args:
        alike: makes such a model, without supports and loads, from a mesh and `degree=`.
        load: the work of the loads on a test function.
        supports: the Dirichlet conditions.
    """

    def __init__(self, alike: Callable[..., Any], load: Form, supports: list[DirichletBC]) -> None:
        self._alike, self.load, self.supports = alike, load, supports
        self.calls: list[tuple[str, dict[str, Any]]] = []
        self.recorded_state = load, len(supports)

    @property
    def is_as_recorded(self) -> bool:
        """Whether `load` and `supports` have been changed by recorded calls only."""
        return self.recorded_state[0] is self.load and self.recorded_state[1] == len(self.supports)

    def bare(self, mesh: Mesh, degree: int, **options: object) -> Self:
        """Return a model of the same materials and options, without supports and loads."""
        return self._alike(mesh, degree=degree, **options)

    def repeated(
        self,
        mesh: Mesh,
        degree: int,
        convert: Callable[[Any], Any] = lambda value: value,
        **options: object,
    ) -> Self:
        """Return a `bare` model with the same calls, whose arguments are converted."""
        if not self.is_as_recorded:
            raise FormError("its load or supports were changed directly, and cannot be repeated")
        model = self.bare(mesh, degree, **options)
        for name, arguments in self.calls:
            values = {key: v if key == "where" else convert(v) for key, v in arguments.items()}
            getattr(model, name)(**values)
        return model


def recorded(
    method: Callable[Concatenate[Model, Arguments], None],
) -> Callable[Concatenate[Model, Arguments], None]:
    """Mark a method that adds a support or a load, so that `repeated` calls it again."""

    @wraps(method)
    def call(model: Model, /, *arguments: Arguments.args, **options: Arguments.kwargs) -> None:
        earlier, is_known = model.calls, model.is_as_recorded
        method(model, *arguments, **options)
        if is_known:
            model.recorded_state = model.load, len(model.supports)
        _, *named = signature(method).bind(model, *arguments, **options).arguments.items()
        # Without the calls that the method has made itself.
        model.calls = [*earlier, (method.__name__, dict(named))]

    return call
