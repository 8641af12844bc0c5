"""``Function``: a vector function, with nothing to solve."""

from ..layout import ByName, listing
from ..result import for_console
from .arguments import Definitions, Variables
from .specification import Specification


class Function(Specification):
    """Outputs whose values and Jacobian are wanted. ``compile`` and ``generate`` take one.

    ``outputs`` is an expression, a formula string, a matrix, a family, or a list of those. ``parameters`` maps the
    symbols that are not ``variables`` to their default values, and ``where`` defines named quantities.
    """

    def __init__(
        self,
        outputs: object,
        variables: Variables,
        *,
        parameters: ByName | None = None,
        where: Definitions | None = None,
        name: str | None = None,
    ) -> None:
        usage, self.shape = self._begin_rows("function", outputs, parameters, where, name)
        self._settle(usage, variables, None, parameters, None)

    def __repr__(self) -> str:
        title = f" {self.name!r}" if self.name else ""
        return for_console(f"<Function{title} of {listing(self.layout.shapes)}>")
