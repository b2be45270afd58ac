"""The closing lines of a campaign, and of a run through many storms."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

from edge.cli.options import console
from edge.cli.scoreboard import number, print_scores


def print_campaign(document: Mapping[str, Any]) -> None:
    runs, spread = document["runs"], document["spread"]["kpi"]
    if not runs:
        return
    words = ("mean", "std", "min", "median", "max")
    columns = {word: {name: figures[word] for name, figures in spread.items()} for word in words}
    title = f"{document['site']}, scenario {document['scenario']}, {len(runs)} seeds (simulated)"
    print_scores(title, {**columns, "baseline": document["baseline"]})
    out = console()
    resumed = f"; {document['resumed']} runs came from the journal" if document["resumed"] else ""
    out.print(f"{document['missed_deadlines']} missed deadlines{resumed}.")
    failed: dict[str, list[str]] = defaultdict(list)
    for run in runs:
        for verdict in run["criteria"]:
            failed[verdict["criterion"]] += [] if verdict["passed"] else [str(run["seed"])]
    for criterion, seeds in failed.items():
        line = f"FAIL  {criterion}: seeds {', '.join(seeds)}" if seeds else f"pass  {criterion}"
        out.print(line, style="bold red" if seeds else None)
    print_storms(document)


def print_storms(document: Mapping[str, Any]) -> None:
    """The storm that went worst against the baseline, which the totals can hide."""
    kpi, baseline = document["kpi"], document["baseline"]
    storms = [name for name in kpi if name.startswith("storm_") and (kpi[name] or baseline.get(name))]
    if len(storms) < 2:
        return
    excess = {name: (kpi[name] or 0) - (baseline.get(name) or 0) for name in storms}
    worst, worse = max(excess, key=excess.__getitem__), sum(value > 0 for value in excess.values())
    console().print(
        f"{len(storms)} storms spilt, {worse} of them more than under the baseline. The least gain was in "
        f"{worst}: {number(kpi[worst])} against {number(baseline.get(worst))}."
    )
