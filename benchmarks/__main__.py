"""Run every benchmark, or those named, and print a Markdown table for each."""

import importlib
import os
import platform
import re
import sys
import traceback
from pathlib import Path

import click

from .harness import markdown

TOPICS = sorted(
    path.stem
    for path in Path(__file__).parent.glob("*.py")
    if re.search(r"^def run\(\)", path.read_text(encoding="utf-8"), re.MULTILINE)
)


@click.command(help=__doc__)
@click.argument("topics", nargs=-1, type=click.Choice(TOPICS))
def main(topics: tuple[str, ...]) -> None:
    print(f"{platform.system()} {platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    failed = []
    for topic in topics or TOPICS:
        print(f"\n## {topic}\n", flush=True)
        try:
            print(markdown(importlib.import_module(f"benchmarks.{topic}").run()), flush=True)
        except ModuleNotFoundError as error:
            print(f'{error.name} is missing: pip install ".[bench]"', file=sys.stderr)
            failed.append(topic)
        except Exception:  # the other topics are still worth their minutes
            traceback.print_exc()
            failed.append(topic)
    if failed:
        sys.exit(f"\nFailed: {', '.join(failed)}")


if __name__ == "__main__":
    main()
