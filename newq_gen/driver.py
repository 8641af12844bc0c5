"""Pickles name their classes by module. These are the modules of earlier releases whose classes have moved."""

import sys

from . import errors, fit_result, layout, result

_MOVED = {"errors": errors, "fit_result": fit_result, "layout": layout, "outcomes": result, "result": result}
__path__: list[str] = []
sys.modules.update({f"{__name__}.{name}": module for name, module in _MOVED.items()})
