"""A node's value at numbers. It is slow, and serves only for samples taken while a model is built."""

from collections.abc import Mapping

import numpy as np

from .nodes import REDUCTIONS, Array, Kind, Node, transform


def interpret(root: Node, values: Mapping[Array, np.ndarray], indices: Mapping[Node, int]) -> Node:
    """The constant that ``root`` folds to. Arrays that are not in ``values`` have their own."""
    graph = root.graph

    def fold(node: Node) -> Node:
        if node.op in ("index", "size"):
            return graph.integer(indices[node])
        if node.op == "item":
            array = values.get(node.data, node.data.values)
            lengths = array.shape if len(node.args) == array.ndim else (array.size,) * len(node.args)
            place = tuple(min(max(arg.data, 0), n - 1) for arg, n in zip(node.args, lengths, strict=True))
            number = array.reshape(lengths)[place].item()
            return graph.integer(number) if node.kind is Kind.INT else graph.number(number)
        if node.op in REDUCTIONS:
            index, start, stop, body = node.args
            steps = range(*(interpret(limit, values, indices).data for limit in (start, stop)))
            parts = [interpret(body, values, {**indices, index: k}) for k in steps]
            return graph.add(*parts) if node.op == "sum" else graph.mul(*parts)
        return node

    return transform([root], fold, enter=lambda node: node.op not in REDUCTIONS)[0]
