"""Where the stress of linear elasticity has no finite value, found without a solution.

`ridges` finds the wedges of material round the vertices or edges where something changes, and
`rays` what holds and loads them. `wedge` solves Williams' problem, and `verdicts` names the result.
`places` joins the ridges to lines, and adds the `points` that are no wedges.
"""

from gwgform.models.singular_places.place import SingularPlace
from gwgform.models.singular_places.places import singular_places

__all__ = ["SingularPlace", "singular_places"]
