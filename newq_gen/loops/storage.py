"""The arrays in which one kernel keeps its stages and their derivatives."""

from collections.abc import Hashable
from typing import Literal

from ..graph.nodes import Array, Node
from ..program.program import Stage
from .tree import Listed

Part = Literal["adjoint", "used", "links", "curvature", "jacobian", "product", "tangent", "flow"]


class Storage:
    """An array is laid out when it is first asked for."""

    def __init__(self, variables: Node) -> None:
        self.variables = variables
        self.shapes: dict[Array, tuple[Node, ...]] = {}
        self.listed: dict[Stage, Listed] = {}
        self._arrays: dict[Hashable, Array] = {}

    def cells(self, stage: Stage) -> Array:
        self.shapes[stage.array] = (stage.size,)
        return stage.array

    def array(self, key: Hashable, name: str, *shape: Node) -> Array:
        if key not in self._arrays:
            self._arrays[key] = Array(name, shape, "stage")
            self.shapes[self._arrays[key]] = shape
        return self._arrays[key]

    def of(self, stage: Stage, part: Part) -> Array:
        """An array with one entry, or one dense row, for each cell of ``stage``."""
        width = [self.variables] * (part in ("jacobian", "product"))
        return self.array((stage, part), f"{stage.array.name}_{part}", stage.size, *width)

    def has(self, stage: Stage, part: Part) -> bool:
        return (stage, part) in self._arrays

    def rows(self, stage: Stage) -> Listed:
        """A listed Jacobian."""
        assert stage.pool
        return self.listed.setdefault(stage, Listed(f"{stage.array.name}_rows", stage.size, self.variables, stage.pool))

    def jacobian(self, stage: Stage) -> Array | Listed:
        return self.of(stage, "jacobian") if stage.jacobian == "dense" else self.rows(stage)
