"""Nests that multiply matrices become operations on whole arrays.

What a nest adds up is split into products of factors (``monomials``). Each may be read as a product of matrices
(``plans``), alone or together with others (``sharing``). An operand that is a formula, or that BLAS cannot read where
it lies, is put in an array of its own first, and so is a product that cannot be added where it belongs.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from ..graph.integers import Loop
from ..graph.nodes import Array, Node
from .accesses import access_of, arrays_read
from .boxes import Axis, index_steps, length_of, place_of_pass, view_at
from .dense_products import with_dense_products
from .monomials import Monomial, Term, monomials, summands
from .plans import Plan, in_place, strides_in
from .sharing import Group, groups_of
from .tree import Add, Kernel, Mark, Nest, Operation, Place, Statement, Step, Store, Target, View, nodes_of

LEAST_PASSES = 2**14  # a shorter nest is left as it was written

_Parts = list[tuple[Node, list[Term]]]  # the summands of an amount, and the terms of each


def contracted(kernel: Kernel, target: Target) -> Kernel:
    if not target.contracts:
        return kernel
    if any(_is_box(nest) and length_of(nest.loops) >= LEAST_PASSES for nest in kernel.nests):
        kernel = _Writer(kernel).kernel()
    return with_dense_products(kernel)


def _is_box(nest: Nest) -> bool:
    return len(nest.loops) > 1 and all(loop.is_fixed for loop in nest.loops) and length_of(nest.loops) > 0


class _Temporary:
    """An array over three axes, laid out in the order in which some other array with these ``strides`` is."""

    def __init__(self, array: Array, axes: Sequence[Axis], strides: dict[Node, int]) -> None:
        self.array = array
        self._order = sorted(range(3), key=lambda k: -max((strides.get(loop.index, 0) for loop in axes[k]), default=0))
        view = view_at(self.array, place_of_pass(self.loops(axes)), axes)
        assert view
        self.view = view

    def loops(self, axes: Sequence[Axis]) -> tuple[Loop, ...]:
        return tuple(loop for k in self._order for loop in axes[k])


class _Writer:
    def __init__(self, kernel: Kernel) -> None:
        self._kernel, self._arrays = kernel, dict(kernel.arrays)
        self._steps: list[Step] = []
        self._shared: dict[Group, _Temporary] = {}
        self._accesses = [access_of(step) for step in kernel.steps]

    def kernel(self) -> Kernel:
        steps = self._kernel.steps
        split = [self._split(number, step) if isinstance(step, Nest) else [] for number, step in enumerate(steps)]
        terms = [term for nest in split for _, parts in nest for _, part in parts for term in part]
        chosen = groups_of(terms, self._accesses, LEAST_PASSES)
        for step, statements in zip(steps, split, strict=True):
            gone = [term for _, parts in statements for _, part in parts for term in part if term in chosen]
            if not (gone and isinstance(step, Nest)):
                self._steps.append(step)
                continue
            rest = step.doing(each for statement in statements for each in _left_of(*statement, frozenset(gone)))
            self._steps.append(_without_idle_loops(rest) if rest.body else Nest((), step.title))
            for plan, group in sorted((chosen[term] for term in gone), key=lambda way: way[1].plans.index(way[0])):
                (self._add_to_sum if group.is_summed else self._multiply)(plan, group)
        return replace(self._kernel, steps=self._steps, arrays=self._arrays)

    def _split(self, number: int, nest: Nest) -> list[tuple[Statement, _Parts]]:
        """Each statement, with the terms of each summand of what it adds."""
        body = nest.body
        if (
            not _is_box(nest)
            or arrays_read(n for each in body for n in nodes_of(each)) & self._accesses[number].changed
        ):
            return []
        return [(statement, list(_terms(number, nest, statement))) for statement in body]

    def _multiply(self, plan: Plan, group: Group) -> None:
        graph = plan.term.position.graph
        if group not in self._shared:
            left, used = self._left(plan)
            right, _ = self._operand(plan.right, plan.right_axes)
            if plan.target and len(group.plans) == 1:
                self._steps.append(Operation("contract", (plan.target, left, right, graph.number(plan.outer.scale))))
                return
            self._shared[group] = product = self._product(plan, left, right)
            if used and not plan.term.is_count:
                self._steps.append(Operation("mend_product", (product.view, left, right, replace(left, array=used))))
        self._add_outer(plan, self._shared[group], plan.outer)

    def _add_to_sum(self, plan: Plan, group: Group) -> None:
        graph, guide = plan.term.position.graph, next(each for each in group.plans if not each.term.gathered)
        if group not in self._shared:
            self._shared[group] = self._temporary("operand", guide.right_axes, strides_in(guide.right.factors))
        right = self._shared[group]
        loops, amount = right.loops(plan.right_axes), replace(plan.right, scale=plan.outer.scale)
        self._add(plan.term, loops, right.array, (place_of_pass(loops),), amount)
        if plan is group.plans[-1]:
            left, _ = self._left(guide)
            if guide.target:
                self._steps.append(Operation("contract", (guide.target, left, right.view, graph.one)))
            else:
                self._add_outer(guide, self._product(guide, left, right.view), Monomial())

    def _product(self, plan: Plan, left: View, right: View) -> _Temporary:
        strides = index_steps(plan.term.position) or strides_in(plan.outer.factors)
        product = self._temporary("product", plan.product_axes, strides)
        self._steps.append(Operation("contract", (product.view, left, right, plan.term.position.graph.one)))
        return product

    def _add_outer(self, plan: Plan, product: _Temporary, outer: Monomial) -> None:
        term = plan.term
        entry = term.position.graph.item(product.array, place_of_pass(product.loops(plan.product_axes)))
        self._add(term, plan.outer_loops, term.array, term.place, outer * Monomial(factors=(entry,)))

    def _add(self, term: Term, loops: Axis, array: Array, place: Place, amount: Monomial) -> None:
        graph, loops = term.position.graph, term.own_loops(loops)
        amount = Monomial(amount.scale, term.own_nodes(amount.factors), amount.guards)
        if amount.guards:
            self._fill(copy := self._array("term", loops), loops, amount)
            amount = Monomial(factors=(graph.item(copy, place_of_pass(loops)),))
        self._steps.append(Nest(loops).doing([Add(array, term.own_nodes(place), amount.node(graph))]))

    def _left(self, plan: Plan) -> tuple[View, Array | None]:
        return (plan.left_view, None) if plan.left_view else self._operand(plan.left, plan.left_axes)

    def _operand(self, operand: Monomial, axes: Sequence[Axis]) -> tuple[View, Array | None]:
        if view := in_place(operand, axes):
            return view, None
        copy = self._temporary("operand", axes, strides_in(operand.factors + operand.guards))
        return copy.view, self._fill(copy.array, copy.loops(axes), operand)

    def _fill(self, array: Array, loops: Axis, amount: Monomial) -> Array | None:
        """If the amount has guards, this returns an array that is 1 where they hold and 0 elsewhere.

        No read is made to wait for a guard: GCC 12 vectorises such reads wrongly when it unrolls a short inner loop.
        """
        graph, places = loops[0].index.graph, ((place_of_pass(loops),),)
        self._steps.append(nest := Nest(loops))
        nest.do(Store(array, places, replace(amount, guards=()).node(graph)))
        if not amount.guards:
            return None
        used = self._array("used", loops)
        nest.do(Store(used, places, graph.mul(*(graph.select(each, graph.one, graph.zero) for each in amount.guards))))
        self._steps.append(Operation("clear_unused", (array, used)))
        return used

    def _temporary(self, stem: str, axes: Sequence[Axis], strides: dict[Node, int]) -> _Temporary:
        return _Temporary(self._array(stem, sum(axes, ())), axes, strides)

    def _array(self, stem: str, loops: Axis) -> Array:
        name = f"{stem}{len(self._arrays) - len(self._kernel.arrays) + 1}"
        array = Array(name, (loops[0].index.graph.integer(length_of(loops)),), "stage")
        self._arrays[array] = array.shape
        return array


def _terms(number: int, nest: Nest, statement: Statement) -> Iterator[tuple[Node, list[Term]]]:
    only_if = Monomial(guards=(nest.only_if,) if nest.only_if else ())
    match statement:
        case Add(array, place, amount):
            for summand in summands(amount):
                parts = monomials(summand, min(len(nest.loops), 3))
                yield summand, [Term(number, nest.loops, array, place, only_if * part) for part in parts]
        case Mark(array, place, condition):
            count = only_if * Monomial(guards=(condition,) * (condition is not condition.graph.true))
            yield condition, [Term(number, nest.loops, array, place, count, is_count=True)]


def _without_idle_loops(nest: Nest) -> Nest:
    """To mark an entry again changes nothing."""
    if nest.counter or not all(isinstance(statement, Mark) for statement in nest.body):
        return nest
    nodes = [*(node for statement in nest.body for node in nodes_of(statement)), *filter(None, [nest.only_if])]
    return replace(nest, loops=tuple(loop for loop in nest.loops if any(loop.index in node.free for node in nodes)))


def _left_of(statement: Statement, parts: _Parts, gone: frozenset[Term]) -> Iterator[Statement]:
    """What stays in the nest."""
    if not any(term in gone for _, terms in parts for term in terms):
        yield statement
    elif isinstance(statement, Add):
        for summand, terms in parts:
            kept = [term.amount.node(summand.graph) for term in terms if term not in gone]
            yield from (replace(statement, amount=each) for each in ([summand] if len(kept) == len(terms) else kept))
