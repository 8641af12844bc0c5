"""One kernel as a function of the parameters, which works out what they decide and returns a function of the point."""

import math
from collections import Counter
from collections.abc import Iterable

from ...graph.formula import Formula
from ...graph.integers import Loop
from ...graph.nodes import Array, Node, walk
from ...loops.products import LINEARISED, PRODUCT_KERNELS
from ...loops.tree import AddOuter, AddRow, Enter, Kernel, Nest, Sparse, array_of
from ..names import comment_text, identifier
from ..statements import indent, longest_runs
from .printer import NumpyPrinter, assignment, bracketed, quoted
from .statements import Statements, name_of, operation_lines

Loops = tuple[Loop, ...]


class KernelWriter:
    """A value keeps its name in later nests: in all if it depends on no index, and else in those with its loops.

    If the kernel ``is_batched``, its results end in the further axes of the point. A nest that may have more than
    ``longest`` passes runs in stretches.
    """

    def __init__(self, formula: Formula, printer: NumpyPrinter, kernel: Kernel, is_batched: bool, longest: int) -> None:
        self.formula, self.printer, self.kernel, self.is_batched = formula, printer, kernel, is_batched
        self.is_pattern = bool(kernel.sparse) and not kernel.reads_point
        self.nests = {
            nest: Statements(printer, nest, kernel.reads_point and math.prod(longest_runs(nest.loops)) > longest)
            for nest in kernel.nests
        }
        self._known: dict[Loops, dict[Node, str]] = {(): {}}
        self._repeats: Counter[str] = Counter()
        self._cuts: list[str] = []  # lines that cut nests into stretches
        self._views: dict[str, str] = {}  # what such nests read anew at each point, by the names of their stretches
        self._is_one_formula = len(kernel.results) == 1 and not array_of(kernel.results[0]).shape and kernel.overwritten
        for statements in self.nests.values():
            statements.returns = bool(self._is_one_formula)

    def function(self) -> str:
        printer, kernel = self.printer, self.kernel
        setup, indices = self._slots(), self._indices()
        operands = {nest: statements.operands() for nest, statements in self.nests.items()}
        setup += [line for nest in self.nests for line in self._hoisted(nest, operands[nest])]
        setup += [f"{printer.identifiers((rows, 0), f'{rows.name}_listings')} = {{}}" for rows in kernel.listed]
        body = self._arrays() + self._steps(operands) + self._ending()
        body = printer.unpacking("variable") + body
        if kernel.reads_point:
            inner = printer.identifiers("kernel", "at_point")
            taken = [*map(printer.array_name, kernel.inputs)]
            taken += [self._kept()] if kernel.inputs and kernel.name in PRODUCT_KERNELS else []
            body = ["", f"def {inner}({', '.join(['point', *taken])}):", *indent(_trimmed(body)), "", f"return {inner}"]
        setup = [line for names, lines in indices if names & printer.printed for line in lines] + setup + self._cuts
        setup += [line for name, text in printer.constants.items() for line in assignment(name, text)]
        sizes = self._sizes()
        lines = [f'"""{comment_text(kernel.purpose)}"""', *printer.unpacking("parameter"), *sizes, *setup, *body]
        return "\n".join([f"def _{kernel.name}(parameters):", *indent(lines)])

    def _slots(self) -> list[str]:
        if not (sparse := self.kernel.sparse) or self.is_pattern:
            return []
        lines = [f"pattern = _{sparse.output}_pattern(parameters)"]
        entering = [own for own in self.nests.values() if any(isinstance(each, Enter) for each in own.body)]
        for k, own in enumerate(entering):
            own.slots = [self.printer.identifiers.numbered("slot") for each in own.body if isinstance(each, Enter)]
            lines += bracketed("[", own.slots, f"] = pattern.slots[{k}]")
        return lines

    def _indices(self) -> list[tuple[set[str], list[str]]]:
        """For each set of loops, the names of its indices and the lines that make them. Slices may leave them idle."""
        found = []
        for loops in dict.fromkeys(nest.loops for nest in self.nests):
            self._recall(loops)
            lines = self.printer.nest(loops, self._repeats)
            found.append(({self.printer.names[loop.index] for loop in loops}, lines))
            self._remember(loops)
        return found

    def _hoisted(self, nest: Nest, operands: list[Node]) -> list[str]:
        """What does not change with the variables."""
        printer, statements, lines = self.printer, self.nests[nest], []
        self._recall(nest.loops)
        if nest.counter and nest.counter not in printer.names:
            printer.names[nest.counter] = printer.identifiers.numbered("count")
            lines.append(f"{printer(nest.counter)} = numbered({statements.indices()})")
        for item in (node for node in self._unnamed(operands) if node.op == "item" and node.free):
            if view := statements.view_of(item):
                printer.names[item] = (
                    printer.identifiers.numbered(f"{identifier(item.data.name)}_") if statements.is_cut else view
                )
                if statements.is_cut and item.varies:
                    self._views[printer.names[item]] = view
                elif statements.is_cut:
                    lines += assignment(printer.names[item], view)
        reached = walk(operands, lambda node: node.varies and node not in printer.names)
        constants = [node for node in reached if not node.varies] if self.kernel.reads_point else []
        lines += printer.statements(constants * 2)
        self._remember(nest.loops)
        return lines

    def _steps(self, operands: dict[Nest, list[Node]]) -> list[str]:
        printer, lines, shared = self.printer, list[str](), self._shared(operands)
        for step in self.kernel.steps:
            if not isinstance(step, Nest):
                self._recall(())
                lines += operation_lines(printer, step)
                continue
            statements = self.nests[step]
            self._recall(step.loops)
            whole, printer.printed = printer.printed, set()
            body = printer.statements([*operands[step], *shared[step] * 2])
            body += statements.pattern_lines() if self.is_pattern else statements.lines()
            used = [name for name in self._known[step.loops].values() if name in printer.printed]
            printer.printed |= whole
            if statements.is_cut:
                body = self._in_stretches(statements, used + statements.slots, body)
            else:
                self._remember(step.loops)
            lines += ["", f"# {comment_text(step.title)}", *body] if step.title else body
        return lines

    def _in_stretches(self, statements: Statements, names: list[str], body: list[str]) -> list[str]:
        """``names`` are those of the arrays over the nest that ``body`` uses."""
        parts, fixed = self.printer.identifiers.numbered("stretches"), [n for n in names if n not in self._views]
        views = {name: self._views[name] for name in names if name in self._views} | statements.targets
        self._cuts += bracketed(f"{parts} = stretches(", [statements.indices(), *fixed], ")")
        *head, last = bracketed("for [", [*fixed, *views], f"] in {parts}(")
        return [*head, *bracketed(last, [*views.values()], "):"), *indent(body)]

    def _shared(self, operands: dict[Nest, list[Node]]) -> dict[Nest, list[Node]]:
        """For each nest, its values that later ones use."""
        shared: dict[Nest, list[Node]] = {nest: [] for nest in self.nests}
        homes: dict[Loops, dict[Node, Nest]] = {(): {}}
        for nest, roots in operands.items():
            self._recall(nest.loops)
            known = homes[()] | homes.setdefault(nest.loops, {})
            for node in self._unnamed(roots, known):
                if node in known:
                    shared[known[node]].append(node)
                elif node.op != "neg" and not self.nests[nest].is_cut:
                    homes[nest.loops if node.free else ()][node] = nest
        return shared

    def _unnamed(self, roots: Iterable[Node], leaves: Iterable[Node] = ()) -> list[Node]:
        names = self.printer.names
        return [
            node for node in walk(roots, lambda node: node not in names and node not in leaves) if node not in names
        ]

    def _recall(self, loops: Loops) -> None:
        self.printer.forget(but=self._known[()] | self._known.get(loops, {}))

    def _remember(self, loops: Loops) -> None:
        own = self._known.setdefault(loops, {})
        for node, name in self.printer.names.items():
            (own if node.free else self._known[()])[node] = name

    def _arrays(self) -> list[str]:
        printer, kernel, lines = self.printer, self.kernel, []
        self._recall(())
        for result in kernel.results:
            array = array_of(result)
            if isinstance(result, Sparse):
                lines += [] if self.is_pattern else [f"{array.name} = np.zeros(len(pattern.indices))"]
                if self._has_products() or self.is_pattern:
                    shape = f"({printer(result.height)}, {printer(result.width)})"
                    maker = "PatternDraft" if self.is_pattern else "OuterProducts"
                    lines.append(f"{name_of(printer, result)} = {maker}({shape}, is_symmetric={result.is_symmetric})")
            elif array.shape:
                lines.append(self._new(array, array.shape, "empty" if array in kernel.overwritten else "zeros"))
            elif array not in kernel.overwritten:
                lines.append(f"{array.name} = 0.0")
        made = kernel.arrays if kernel.inputs else kernel.kept | kernel.arrays
        lines += [self._new(array, shape, "zeros") for array, shape in made.items()]
        if kernel.inputs and kernel.kept:
            lines += bracketed("[", [*map(printer.array_name, kernel.kept)], f"] = {self._kept()}")
        for rows in kernel.listed:
            arguments = printer(rows.height), printer(rows.width), printer.identifiers((rows, 0))
            lines.append(f"{name_of(printer, rows)} = ListedRows({', '.join(arguments)})")
        return lines

    def _kept(self) -> str:
        return self.printer.identifiers("kept", "kept")

    def _new(self, array: Array, shape: tuple[Node, ...], maker: str) -> str:
        lengths = [*map(self.printer, shape), *["*point.shape[1:]"] * self.is_batched]
        dimensions = lengths[0] if len(lengths) == 1 else f"({', '.join(lengths)})"
        return f"{self.printer.array_name(array)} = np.{maker}({dimensions}{', complex' * self.formula.is_complex})"

    def _has_products(self) -> bool:
        statements = (each for own in self.nests.values() for each in own.body if isinstance(each, AddRow | AddOuter))
        return any(isinstance(each.target, Sparse) for each in statements)

    def _ending(self) -> list[str]:
        printer, results = self.printer, []
        for result in [] if self._is_one_formula else self.kernel.results:
            if not isinstance(result, Sparse) or self.is_pattern:
                results.append(name_of(printer, result))
            else:
                parts = [result.entries.name, *[name_of(printer, result)] * self._has_products()]
                results.append(f"pattern.matrix({', '.join(parts)})")
        if self.kernel.name == LINEARISED:
            kept = bracketed(f"{self._kept()} = [", [*map(printer.array_name, self.kernel.kept)], "]")
            return [*kept, f"return {', '.join(results)}, {self._kept()}"]
        return [f"return {', '.join(results)}"] if results else ["yield from ()"] * (not self.nests)

    def _sizes(self) -> list[str]:
        printer, lines = self.printer, []
        for size in [size for size in printer.sizes if size.data != "rows"]:
            printer.forget()
            lines += printer.nest(size.data.loops, self._repeats)
            lines += assignment(printer(size), f"np.max({printer(size.data.length)}, initial=1)")
        if (rows := self.formula.rows) and rows.stop in printer.sizes:
            lines.insert(0, f"rows = np.int64(len(parameters[{quoted(self.formula.column)}]))")
        return lines


def _trimmed(lines: list[str]) -> list[str]:
    return lines[not lines[0] :]
