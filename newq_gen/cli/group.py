"""The top of the command line: the list of subcommands, each imported only when it is used."""

import difflib
import importlib
import os

import click

from .._version import __version__

# Kept here so that the help page need not import any of them.
_SUMMARIES = {
    "solve": "Find a minimum, or solve equations.",
    "search": "Look for the global minimum from many starts.",
    "fit": "Fit a formula to a table of data.",
    "roots": "Find complex roots, near a point or in a box.",
    "generate": "Write a standalone solver in Python or C.",
    "compare": "Run every method side by side.",
    "basins": "Draw which start leads to which minimum.",
    "check": "Test the derivatives against high-precision differences.",
}


def _load(name: str) -> click.Command:
    return importlib.import_module(f"{__package__}.{name}").command


class _Program(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_SUMMARIES)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        return _load(cmd_name) if cmd_name in _SUMMARIES else None

    def resolve_command(self, ctx: click.Context, args: list[str]) -> tuple[str, click.Command, list[str]]:
        first = args[0]
        if first in _SUMMARIES:
            return first, _load(first), args[1:]
        if first.startswith("-") and (misplaced := [word for word in args if word in _SUMMARIES]):
            ctx.fail(f"Options go after the command: newq-gen {misplaced[0]} {first} ...")
        if any(word.startswith(("-e", "--formula")) for word in args):
            return "solve", _load("solve"), args
        if first.isalpha() and not os.path.exists(first):
            near = difflib.get_close_matches(first, _SUMMARIES, n=1)
            ctx.fail(f"{first!r} is neither a command nor a file." + (f" Did you mean {near[0]!r}?" if near else ""))
        return "FILE", _load("run"), args

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(_SUMMARIES.items()))


@click.group(
    cls=_Program,
    invoke_without_command=True,
    options_metavar="",
    subcommand_metavar="(FILE | COMMAND) [OPTIONS]",
    context_settings={"help_option_names": ["-h", "--help"], "ignore_unknown_options": True, "max_content_width": 100},
    epilog="Exit codes: 0 solved, 1 ran but did not succeed, 2 bad input.",
)
@click.version_option(__version__, message="%(prog)s %(version)s")
@click.pass_context
def program(context: click.Context) -> int:
    """From a formula to exact derivatives, a standalone solver and a minimum.

    Given a FILE that defines `problem`, write its solver to generated/, solve it and print the result.

    \b
    Examples:
      newq-gen problems/protein_abbba.py
      newq-gen solve -e "(1-x)^2 + 100*(y-x^2)^2" --start x=-1.2 --start y=1
      newq-gen search --help
    """
    if context.invoked_subcommand is None:
        click.echo(context.get_help())
    return 0
