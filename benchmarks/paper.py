"""Rerun the tables of the New Q-Newton paper, and print them as Markdown: python -m benchmarks.paper"""

import runpy
import time
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import newq_gen as nq
from newq_gen.baselines.methods import ALL_METHODS
from newq_gen.result import duration_text
from newq_gen.runtime.solving import METHODS

PROBLEMS = Path(__file__).parents[1] / "problems"
SETTINGS: dict[str, Any] = {"max_iterations": 1000, "seed": 0}
RIVALS = [method for method in ALL_METHODS if method not in METHODS]
SEARCH_TRIES = 200
# As the paper prints them, cut to four decimals.
PRINTED_GROUND_STATES = {
    "AAA": 0, "AAB": 6, "ABA": 0, "ABB": 6, "BAB": 2, "BBB": 2,
    "AAAA": -0.0615, "AAAB": 6.0322, "AABA": 5.3417, "AABB": 12.0322, "ABAB": 2.0322, "ABBA": 11.3417,
    "ABBB": 8.0322, "BAAB": 11.9697, "BABB": 7.9697, "BBBB": 3.9697, "AAAAA": -1.6763, "AAAAB": 5.4147,
    "AAABA": 4.549, "AAABB": 12.0672, "AABAA": 10.3236, "AABAB": 7.4147, "AABBA": 16.549, "AABBB": 14.0672,
    "ABAAB": 11.3506, "ABABA": 2.0589, "ABABB": 8.0047, "ABBAB": 13.3506, "ABBBA": 13.9638, "ABBBB": 10.0047,
    "BAAAB": 12.0617, "BAABB": 17.9992, "BABAB": 4.0617, "BABBB": 9.9992, "BBABB": 13.8602, "BBBBB": 5.8602,
}  # fmt: skip
# For one run of New Q-Newton, with numerical derivatives on the authors' laptop.
PRINTED_TIMES = {
    "protein_abbba": "0.3 to 0.6 s",
    "protein_10mer": "16 to 380 s",
    "griewank": "2 s",
    "rosenbrock_30": "114 s",
    "styblinski_tang_100": "497 s",
    "g6_zeta_1001": "60 s",
    "variance 1, batch 1000": "up to 19,000 s",
}
MAIN_PROBLEMS = ["protein_abbba", "protein_10mer", "griewank", "rosenbrock_30", "styblinski_tang_100"]

# The result of each method, for each experiment.
Races = dict[str, dict[str, nq.Result]]


def ground_states(model: str) -> dict[str, float]:
    """The lowest energy of each chain, in the model "paper" or "stillinger". Chains of one length share a build."""
    catalogue = runpy.run_path(str(PROBLEMS / "ab_chain.py"))
    models = {n: nq.compile(catalogue["ab_chain"]("A" * n, model)) for n in set(map(len, PRINTED_GROUND_STATES))}
    return {
        chain: models[len(chain)].search(SEARCH_TRIES, seed=0, parameters={"C": catalogue["coupling"](chain)})[0].fun
        for chain in PRINTED_GROUND_STATES
    }


def race(problems: Iterable[tuple[str, nq.Problem]]) -> Races:
    """Every method from every start."""
    races = {}
    for name, problem in problems:
        model = nq.compile(problem)
        for number, start in enumerate(problem.starts, 1):
            label = f"{name}, start {number}" if len(problem.starts) > 1 else name
            races[label] = {method: model.solve(start, method=method, **SETTINGS) for method in ALL_METHODS}
    return races


def loaded(paths: Iterable[Path]) -> Iterator[tuple[str, nq.Problem]]:
    return ((path.stem, nq.load(path)) for path in paths)


def random_objectives() -> Iterator[tuple[str, nq.Problem]]:
    griewank = runpy.run_path(str(PROBLEMS / "griewank_stochastic.py"))["stochastic_griewank"]
    for variance in 0.1, 1:
        for batch in 10, 100, 500, 1000:
            yield f"variance {variance}, batch {batch}", griewank(variance, batch)


def cell(result: nq.Result) -> str:
    """The value and the steps of a success, or the kind of failure."""
    value = "0" if result.success and abs(result.fun) < 1e-12 else f"{result.fun:.{6 if result.success else 4}g}"
    if result.success:
        return f"{value} ({result.nit})"
    if result.status in ("diverged", "not_finite"):
        return f"*{result.status}*"
    return f"*{'limit' if result.status == 'max_iterations' else result.status}* {value}"


def is_better(rival: nq.Result, default: nq.Result) -> bool:
    return rival.success and (not default.success or rival.fun < default.fun - 1e-6 * (1 + abs(default.fun)))


def print_table(title: str, headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    lines = [f"| {' | '.join(map(str, row))} |" for row in [headings, ["---"] * len(headings), *rows]]
    print(f"### {title}\n", *lines, "", sep="\n", flush=True)


def print_ground_states() -> None:
    paper, stillinger = ground_states("paper"), ground_states("stillinger")
    rows = []
    for chain, printed in PRINTED_GROUND_STATES.items():
        mark = "" if abs(paper[chain] - printed) < 1e-4 else "**"
        rows.append([chain, printed, f"{mark}{paper[chain]:z.6f}{mark}", f"{stillinger[chain]:z.6f}"])
    print_table("Protein ground states", ["chain", "printed", "ours", "ours, in Stillinger's model"], rows)


def print_summary(races: Races) -> None:
    totals = []
    for method in ALL_METHODS:
        ends = [(results[method], results.values()) for results in races.values()]
        lowest = sum(end.success and not any(is_better(other, end) for other in others) for end, others in ends)
        saddles = sum(end.status == "saddle" for end, _ in ends)
        totals.append([method, sum(end.success for end, _ in ends), lowest, saddles])
    print_table(f"Totals over {len(races)} runs", ["method", "successes", "at the lowest value", "saddles"], totals)

    losses = []
    for label, results in races.items():
        if better := [results[method] for method in RIVALS if is_better(results[method], results["newq-safe"])]:
            best = min(better, key=lambda result: (float(f"{result.fun:.6g}"), result.nit))
            losses.append([label, cell(results["newq-safe"]), best.method, cell(best)])
    print_table("Where a rival beats the default", ["problem", "newq-safe", "best rival", "its result"], losses)

    times = []
    for name, printed in PRINTED_TIMES.items():
        slowest = max(results["newq"].seconds for label, results in races.items() if label.split(", start")[0] == name)
        times.append([name, printed, duration_text(slowest)])
    print_table("Time for a run of newq", ["problem", "printed", "ours, from the slowest start"], times)


def main() -> None:
    began, everything = time.perf_counter(), {}
    print_ground_states()
    for title, problems in {
        "Proteins and large functions": loaded(PROBLEMS / f"{name}.py" for name in MAIN_PROBLEMS),
        "Stochastic Griewank": random_objectives(),
        "Complex roots": loaded(sorted(PROBLEMS.glob("roots/*.py"))),
        "The appendix": loaded(sorted(PROBLEMS.glob("appendix/*.py"))),
    }.items():
        everything |= (races := race(problems))
        rows = [[label, *map(cell, results.values())] for label, results in races.items()]
        print_table(title, ["problem", *ALL_METHODS], rows)
    print_summary(everything)
    print(f"All of this took {duration_text(time.perf_counter() - began)}.")


if __name__ == "__main__":
    main()
