"""A whole comparison: playing it, and writing its tables and its plot."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from botbeam import __version__
from botbeam.experiments.comparison import tables
from botbeam.experiments.comparison.entrants import CEILING, Entrant, best_settings, has_xopt
from botbeam.experiments.comparison.results import Row, by_policy, refusals, split
from botbeam.experiments.comparison.suite import SUITE, Group
from botbeam.experiments.comparison.trials import Trial, may_play, play_trials
from botbeam.experiments.plots.style import save_figure
from botbeam.experiments.plots.trade_off import trade_off_figure
from botbeam.experiments.running.catalogue import TWO_ALGORITHMS, WITH_A_SITE
from botbeam.experiments.running.results import as_csv
from botbeam.experiments.scoring.report import write_json
from botbeam.io.atomic import write_atomically

_PROTOCOLS = {"probing", "sounding", "reporting"}


def run_contest(
    out: Path,
    groups: Sequence[Group],
    entrants: Mapping[str, Entrant],
    placement: dict[str, Any],
    **workers: Any,
) -> str:
    """Write `table.md`, which is returned, `headline.md`, the figures as data, and their plot.

    Short runs are played only for the sake of the slow policy that comes last in their group.
    """
    groups = [group for group in groups if not group.slow or group.slow[-1] in entrants]
    trials = [
        Trial(group, case, seed, name, entrant, best_settings(name, entrant.grid_for(group)))
        for group in groups
        for case in group.cases
        for seed in range(group.seeds)
        for name, entrant in entrants.items()
        if may_play(name, entrant, group)
    ]
    if not trials:
        raise ValueError("none of these policies plays any of these cases")
    rows = [
        {"group": t.group.name, "case": t.case, "policy": t.policy, "seed": t.seed} | figures
        for t, figures in zip(trials, play_trials(trials, out, placement, **workers), strict=True)
    ]
    write_atomically(out / "results.csv", as_csv(rows))
    parts = split(rows, "group")
    groups = [group for group in groups if group.name in parts]
    results = {group.name: by_policy(parts[group.name]) for group in groups}
    save_figure(trade_off_figure(results, CEILING), out / "trade-off.png")
    headline = [tables.headline_table(groups, results), tables.losses(rows)]
    write_atomically(out / "headline.md", ("\n\n".join(headline) + "\n").encode())
    if set(parts) >= _PROTOCOLS:
        results = {"all": by_policy(row for row in rows if row["group"] in _PROTOCOLS)} | results
    write_json(out / "summary.json", _summary(groups, parts, results))
    text = _text(
        groups,
        parts,
        results,
        [k for k, entrant in entrants.items() if not entrant.slow and k != WITH_A_SITE],
    )
    write_atomically(out / "table.md", text.encode())
    return text


def _summary(
    groups: Sequence[Group], rows: Mapping[str, list[Row]], results: Mapping[str, tables.Table]
) -> dict[str, Any]:
    return {
        "suite": SUITE,
        "version": __version__,
        "groups": {
            g.name: {
                "protocol": repr(g.protocol),
                "cases": list(g.cases),
                "seeds": g.seeds,
                "slots": g.slots,
                "slow": list(g.slow),
                "refusals": refusals(rows[g.name]),
                **(g.budget.keywords() if g.budget else {}),
            }
            for g in groups
        },
        "results": {
            name: {
                policy: {figure: value and value._asdict() for figure, value in figures.items()}
                for policy, figures in table.items()
            }
            for name, table in results.items()
        },
    }


def _text(
    groups: Sequence[Group],
    rows: Mapping[str, list[Row]],
    results: Mapping[str, tables.Table],
    entered: Sequence[str],
) -> str:
    blocks = [f"botbeam {__version__} on {SUITE}. Means, with 95% intervals over the seeds."]
    if not has_xopt():
        blocks[0] += " Xopt is not installed, so it does not play."
    if {"restart-gp-ucb", "practical-gp-ucb"} <= set(entered):
        blocks.append(TWO_ALGORITHMS)
    if results.get("all"):
        blocks += [
            "### All",
            "The cases of all three protocols, for the policies that play them all.",
            tables.policy_table(results["all"]),
        ]
    for group in groups:
        blocks += [
            f"### {group.name.capitalize()}",
            f"{tables.caption(group)} {tables.absentees(rows[group.name], entered)}".strip(),
            tables.policy_table(results[group.name], group.has_victims),
        ]
    if duels := tables.duel_table(row for group in groups for row in rows[group.name]):
        blocks += [
            "### Where the tracker wins and loses",
            "Against the best rival of each case. A verdict is unclear where the 95% interval of "
            "the difference, paired by seed, holds zero.",
            duels,
        ]
    return "\n\n".join(blocks) + "\n"
