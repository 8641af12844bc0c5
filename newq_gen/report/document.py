"""Results as strict JSON."""

import json
import math
from collections.abc import Mapping
from typing import Any

import numpy as np


def result_document(result: Any, trace: bool = False, **more: Any) -> dict[str, Any]:
    document = {name: getattr(result, name) for name in ("status", "success", "fun", "x", "values", "nit", "message")}
    for name in "errors", "covariance", "hits":
        if getattr(result, name, None) is not None:
            document[name] = getattr(result, name)
    if trace:
        document["trace"] = [step._asdict() for step in result.trace]
    return document | more


def to_json(document: Any) -> str:
    """Numbers that are not finite become null, and complex ones [re, im]."""
    return json.dumps(_plain(document), allow_nan=False)


def _plain(item: Any) -> Any:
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
