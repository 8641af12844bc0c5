"""Results as strict JSON."""

import json
import math
from collections.abc import Mapping

import numpy as np

from ..result import Result
from ..squares_result import SparseSquaresResult


def result_document(result: Result, trace: bool = False, **more: object) -> dict[str, object]:
    document = {name: getattr(result, name) for name in ("status", "success", "fun", "x", "values", "nit", "message")}
    is_large = isinstance(result, SparseSquaresResult)  # its covariance would be dense, where all else was sparse
    for name in ("errors", "hits") if is_large else ("errors", "covariance", "hits"):
        if getattr(result, name, None) is not None:
            document[name] = getattr(result, name)
    if result.multipliers is not None:
        document |= {"multipliers": result.multipliers, "violation": result.violation}
    if trace:
        document["trace"] = [step._asdict() for step in result.trace or ()]
    return document | more


def to_json(document: object) -> str:
    """Numbers that are not finite become null, and complex ones [re, im]."""
    return json.dumps(_plain(document), allow_nan=False)


def _plain(item: object) -> object:
    match item:
        case np.ndarray() | np.generic():
            return _plain(item.tolist())
        case Mapping():
            return {key: _plain(value) for key, value in item.items()}
        case list() | tuple():
            return [_plain(value) for value in item]
        case complex():
            return [_plain(item.real), _plain(item.imag)]
        case float() if not math.isfinite(item):
            return None
    return item
