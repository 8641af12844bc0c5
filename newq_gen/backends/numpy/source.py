"""A program as NumPy source, which runs on top of the names in ``runtime``."""

import itertools
import math
from collections.abc import Callable, Iterable, Sequence

from ...graph.nodes import Array, Node, walk
from ...program.checks import suspects
from ...program.program import Block, Check, Pipeline, Program, Stage
from ...runtime.loops import LONGEST_STRETCH
from ..names import comment_text
from ..statements import indent, longest_runs, program_names, program_nodes, tables_of
from .printer import NumpyPrinter, assignment, bracketed, quoted


class NumpySource:
    """Each public method returns the source of some top-level functions. They read the constants in ``tables``."""

    def __init__(self, program: Program) -> None:
        self.program, self.names = program, program_names(program)
        self.tables: dict[str, Array] = {
            self.names(table, f"TABLE{k}"): table for k, table in enumerate(tables_of(program_nodes(program)), 1)
        }

    def kernels(self) -> str:
        """``_objective(parameters)`` and, for least squares, ``_residuals(parameters)``: each returns a chain."""
        program, blocks = self.program, self.program.objective.blocks
        is_straight = program.objective.is_straight and not program.is_sparse
        functions = [self._straight(blocks[0][1])] if is_straight else self._chain(program.objective, "_objective")
        if program.residuals:
            functions += self._chain(program.residuals, "_residuals")
        return "\n\n\n".join(functions)

    def rounding(self) -> str:
        """``_rounding(parameters)``, which returns a function from a point to the bounds on its rounding errors."""
        pipeline = self.program.rounding
        if not pipeline.is_straight:
            return "\n\n\n".join(self._chain(pipeline, "_rounding"))
        printer, terms = NumpyPrinter(self.names.scope()), [term for _, term in pipeline.blocks[0][1].terms]
        lines = _hoisted(printer, terms, [])
        lines += _inner("bounds(point)", printer, terms, lambda: bracketed("return [", [*map(printer, terms)], "]"))
        return self._function(
            "_rounding(parameters)", "A bound on the rounding error.", printer, [*lines, "", "return bounds"]
        )

    def index_faults(self) -> str:
        return self._faults("_index_faults(parameters)", "Indices that leave their arrays.", self.program.index_checks)

    def value_faults(self, most: int | None = None) -> str:
        checks = itertools.chain.from_iterable(suspects(block) for _, block in self.program.objective.blocks)
        purpose = "Operations that are the first to give NaN or infinity."
        return self._faults("_value_faults(point, cells, parameters)", purpose, list(itertools.islice(checks, most)))

    def _chain(self, pipeline: Pipeline, name: str) -> list[str]:
        printer = NumpyPrinter(self.names.scope())
        functions, stages = [], []
        for stage in pipeline.stages:
            stem = f"{name}_{'terms' if stage is pipeline.stages[-1] else stage.array.name}"
            titles = [f"{stem}_{k}" for k in range(1, len(stage.blocks) + 1)] if len(stage.blocks) > 1 else [stem]
            functions += [self._block(title, stage, block) for title, block in zip(titles, stage.blocks, strict=True)]
            fields = [quoted(stage.array.name), printer(stage.size)]
            stars = ["*" * _is_stretched(stage, block) for block in stage.blocks]
            calls = [f"{star}{title}(parameters)" for star, title in zip(stars, titles, strict=True)]
            fields += ["\n".join(bracketed("[", calls, "]", 90))]
            fields += [f'op="{stage.op}"'] * (stage.op != "sum")
            fields += [f"run={printer(stage.array.shape[-1])}"] if stage.is_running else []
            fields += [f'jacobian="{stage.jacobian}"'] * bool(stage.jacobian)
            fields += ["is_partly_used=True"] * (stage.is_partly_used and stage.array.active)
            stages += "\n".join(bracketed("Stage(", fields, "),")).splitlines()
        chain = f"{'Sparse' if self.program.is_sparse else 'Dense'}Chain({self.program.formula.size}, stages)"
        if pipeline is self.program.rounding:
            chain = f"Chain({self.program.formula.size}, stages).output"
        lines = ["stages = [", *indent(stages), "]", f"return {chain}"]
        return [*functions, self._function(f"{name}(parameters)", "", printer, lines)]

    def _block(self, title: str, stage: Stage, block: Block) -> str:
        printer = NumpyPrinter(self.names.scope())
        cells, terms = zip(*block.terms, strict=True)
        guards = {k: read.guard for k, read in enumerate(block.reads) if read.source and read.guard.op != "const"}
        parts = {
            "terms": terms,
            "slopes": [r.slope for r in block.reads],
            "curvatures": [c[2] for c in block.curvatures],
        }
        derivatives = [*itertools.chain(*parts.values()), *guards.values()]
        nest, indices = printer.nest(block.loops), [printer(loop.index) for loop in block.loops]
        lines = _hoisted(printer, derivatives, [*cells, *(read.position for read in block.reads)])

        fields = _list("indices", indices) + _list("cells", map(printer, cells))
        fields += ["terms=terms,", "local=local,"][: 1 + bool(block.reads)]
        if block.reads:
            sources = (quoted(read.source.array.name) if read.source else "VARIABLES" for read in block.reads)
            fields += _list(
                "reads", (f"({s}, {printer(r.position)})" for s, r in zip(sources, block.reads, strict=True))
            )
        if block.curvatures:
            fields += _list("pairs", (f"({a}, {b})" for a, b, _ in block.curvatures))
        if len(cells) > 1 and block.reads:
            fields += _list("owners", (str(read.cell.data) for read in block.reads))

        def local() -> list[str]:
            lists = [line for label, part in parts.items() if part for line in _list(label, map(printer, part))]
            lists += _list("guards", (f"({k}, {printer(guard)})" for k, guard in guards.items())) if guards else []
            return ["return Local(", *indent(lists), ")"]

        lines += _inner(
            "terms(point, cells)", printer, terms, lambda: bracketed("return [", [*map(printer, terms)], "]")
        )
        lines += _inner("local(point, cells)", printer, derivatives, local) if block.reads else []
        lines += ["", "return Block(", *indent(fields), ")"]
        if _is_stretched(stage, block):
            names = ", ".join(indices)
            lines = ["", f"def _stretch({names}):", *indent(lines[not lines[0] :])]
            lines += ["", f"return Block.in_stretches(_stretch, {names})"]
        return self._function(f"{title}(parameters)", block.summary(stage), printer, nest + lines)

    def _straight(self, block: Block) -> str:
        printer, size = NumpyPrinter(self.names.scope()), self.program.formula.size
        term = block.terms[0][1]
        roots = [term, *(read.slope for read in block.reads), *(value for *_, value in block.curvatures)]

        def results() -> list[str]:
            if self.program.formula.is_complex:  # plain lists, so that the point may be an array of points
                slope, bend = [*map(printer, roots[1:]), "0.0", "0.0"][:2]
                return bracketed("return (", [printer(term), f"[{slope}]", f"[[{bend}]]"], ")")
            places = [read.position.data for read in block.reads]
            lines = ["", f"gradient = np.zeros({size})"]
            for place, read in zip(places, block.reads, strict=True):
                lines += assignment(f"gradient[{place}]", printer(read.slope))
            lines += ["", f"hessian = np.zeros(({size}, {size}))"]
            for a, b, value in block.curvatures:
                targets = dict.fromkeys(f"hessian[{places[i]}, {places[j]}]" for i, j in ((a, b), (b, a)))
                lines += assignment(" = ".join(targets), printer(value))
            return [*lines, f"return {printer(term)}, gradient, hessian"]

        lines = _hoisted(printer, roots, [])
        lines += _inner("value(point)", printer, [term], lambda: [f"return {printer(term)}"])
        lines += _inner("derivatives(point)", printer, roots, results)
        return self._function(
            "_objective(parameters)", "", printer, [*lines, "", "return Straight(value, derivatives)"]
        )

    def _faults(self, signature: str, purpose: str, checks: Sequence[Check]) -> str:
        printer, lines = NumpyPrinter(self.names.scope()), []
        for loops, group in itertools.groupby(checks, key=lambda check: check.loops):
            nested = list(group)
            printer.forget()
            lines += printer.nest(loops)
            lines += printer.statements(node for check in nested for node in (check.condition, check.value))
            indices = "{" + ", ".join(f"{quoted(printer(loop.index))}: {printer(loop.index)}" for loop in loops) + "}"
            for check in nested:
                texts = [quoted(text) for text in (check.before, check.after) if text]
                lines += bracketed(
                    "yield Fault(", [printer(check.condition), printer(check.value), indices, *texts], ")"
                )
        lines = printer.unpacking("variable", "stage") + (lines or ["yield from ()"])
        return self._function(signature, purpose, printer, lines)

    def _function(self, signature: str, purpose: str, printer: NumpyPrinter, lines: list[str]) -> str:
        """A top-level function, which first fetches the parameters and sizes that ``lines`` use."""
        extents = []
        for size in [size for size in printer.sizes if size.data != "rows"]:
            printer.forget()
            extents += printer.nest(size.data.loops)
            extents += assignment(printer(size), f"np.max({printer(size.data.length)}, initial=1)")
        if (rows := self.program.formula.rows) and rows.stop in printer.sizes:
            column = next(array for array in self.program.formula.parameters if array.shape[:1] == (rows.stop,))
            extents.insert(0, f"rows = np.int64(len(parameters[{quoted(column.name)}]))")
        body = [f'"""{comment_text(purpose)}"""'] * bool(purpose) + printer.unpacking("parameter") + extents + lines
        return "\n".join([f"def {signature}:", *indent(body[not body[0] :])])


def _is_stretched(stage: Stage, block: Block) -> bool:
    """Whether the nest may be long, and can be cut into several blocks at no cost."""
    if stage.is_running or math.prod(longest_runs(block.loops)) <= LONGEST_STRETCH:
        return False
    # Each block multiplies out its own coupling between dense stages, which must not outweigh a stretch.
    dense = [read.source for read in block.reads if read.source and read.source.jacobian == "dense"]
    dense += [stage] if dense and stage.jacobian == "dense" else []
    return all(each.cells**2 <= LONGEST_STRETCH for each in dense)


def _hoisted(printer: NumpyPrinter, roots: Sequence[Node], constants: Sequence[Node]) -> list[str]:
    """What does not change with the variables is computed once, when the parameters are bound."""
    frontier = [node for node in walk(roots, lambda node: node.varies) if not node.varies]
    return printer.statements([*frontier, *frontier, *constants])


def _inner(signature: str, printer: NumpyPrinter, roots: Sequence[Node], ending: Callable[[], list[str]]) -> list[str]:
    """A nested function, whose names end with it."""
    outer_names, outer_identifiers = list(printer.names), printer.identifiers
    printer.identifiers = outer_identifiers.scope()
    body = printer.statements(roots) + ending()
    body = printer.unpacking("variable", "stage") + body
    printer.forget(keep=outer_names)
    printer.identifiers = outer_identifiers
    return ["", f"def {signature}:", *indent(body[not body[0] :])]


def _list(label: str, items: Iterable[str]) -> list[str]:
    return bracketed(f"{label}=[", list(items), "],", 100)
