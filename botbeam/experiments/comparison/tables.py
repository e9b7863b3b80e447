"""A comparison's tables, as Markdown that also reads well on a terminal."""

from collections.abc import Iterable, Mapping, Sequence

from botbeam.experiments.comparison.entrants import UNRIVALLED
from botbeam.experiments.comparison.results import Duel, Estimate, Row, duel, refusals, split
from botbeam.experiments.comparison.suite import Group
from botbeam.experiments.running.catalogue import WITH_A_SITE
from botbeam.experiments.scoring.report import format_figure
from botbeam.radio import Reporting, Sounding

# Each figure's title, its factor, its decimals, and whether its interval is shown.
_COLUMNS = {
    "useful": ("useful", 1, 3, True),
    "violations": ("violations %", 100, 1, True),
    "switches": ("switches", 1, 1, False),
    "silent": ("silent %", 100, 1, False),
    "overdraft": ("worst overdraft", 1, 1, False),
    "loss_db": ("loss dB", 1, 1, True),
    "within_1db": ("within 1 dB %", 100, 0, True),
    "within_3db": ("within 3 dB %", 100, 0, True),
    "measurements": ("beams read", 1, 1, False),
    "exploring": ("exploring %", 100, 0, False),
    "us_per_slot": ("us a slot", 1, 0, False),
}
Table = Mapping[str, Mapping[str, Estimate | None]]


def caption(group: Group) -> str:
    cases = ", ".join(group.cases) if len(group.cases) < 5 else f"{len(group.cases)} cases"
    length = f"; runs cut to {group.slots} slots" if group.slots else ""
    reason = f", for the slow {' and '.join(group.slow)}" if group.slow else ""
    budget = f", with {group.budget}" if group.budget else ""
    seeds = f"{group.seeds} seed{'s' * (group.seeds > 1)}"
    return f"{group.protocol} on {cases}{budget}; {seeds}{length}{reason}."


def policy_table(table: Table, has_victims: bool = True) -> str:
    """Silence and the overdraft are left out where no policy has any."""
    names = [
        name
        for name in _COLUMNS
        if name not in ("silent", "overdraft")
        or any(value and value.mean for value in (row[name] for row in table.values()))
    ]
    if not has_victims:
        names.remove("violations")
    rows = [
        [_as_text(policy), *(_cell(figures[name], name) for name in names)]
        for policy, figures in table.items()
    ]
    return _markdown(["policy", *(_COLUMNS[name][0] for name in names)], rows, {0})


def headline_table(groups: Sequence[Group], results: Mapping[str, Table]) -> str:
    """The tracker and the most useful rival of each full-length group; empty if there are none."""
    rows = []
    for group in groups:
        table = results[group.name]
        rival = next((name for name in table if name not in ("tracker", *UNRIVALLED)), None)
        if rival and "tracker" in table and not group.slow:
            theirs = f"{_brief(table[rival])} (`{rival}`)"
            plain = _brief(table["last-heard"]) if "last-heard" in table else "-"
            rows.append([_measures(group), _brief(table["tracker"]), theirs, plain])
            if WITH_A_SITE in table:
                rows.append(["the same, with a `Site`", _brief(table[WITH_A_SITE]), theirs, plain])
    header = ["The radio measures", "`BeamTracker`", "The best rival", "The last-heard beam"]
    return _markdown(header, rows, {0, 1, 2, 3}) if rows else ""


def losses(rows: Sequence[Row]) -> str:
    """The cases in which some rival's mean is better than the tracker's, clearly or not."""
    lines = []
    for figure, claim in (("useful", "more useful signal"), ("violations", "fewer violations")):
        duels = {
            f"{group}/{case}": found
            for group, of_group in split(rows, "group").items()
            for case, of_case in split(of_group, "case").items()
            if (found := duel(of_case, figure))
        }
        ahead = {case: found for case, found in duels.items() if found.lead.mean < 0}
        clear = [f"`{case}` (`{d.rival}`)" for case, d in ahead.items() if d.verdict == "loses"]
        lines.append(
            f"- Some rival has {claim} than the tracker in {len(ahead)} of {len(duels)} cases, "
            f"and clearly so in {', '.join(clear) or 'none'}."
        )
    return "\n".join(lines)


def duel_table(rows: Iterable[Row]) -> str:
    """The tracker against the best rival of each case; empty if either is absent."""
    lines = []
    for group, of_group in split(rows, "group").items():
        for case, of_case in split(of_group, "case").items():
            useful = duel(of_case, "useful")
            violations = duel(of_case, "violations")
            if useful and violations:
                cells = [*_duel(useful, "useful"), *_duel(violations, "violations")]
                lines.append([group, case, *cells])
    header = [
        *("group", "case", "useful", "best rival", "its useful", "tracker"),
        *("violations %", "safest rival", "its violations %", "tracker"),
    ]
    return _markdown(header, lines, {0, 1, 3, 5, 7, 9}) if lines else ""


def absentees(rows: Sequence[Row], entered: Iterable[str]) -> str:
    """Who is missing from these rows' table, and why."""
    reasons = refusals(rows)
    notes = [f"{_as_text(name)} did not play: {_as_text(why)}." for name, why in reasons.items()]
    absent = [name for name in entered if name not in split(rows, "policy")]
    if absent:
        notes.append(f"Not made for this protocol: {', '.join(absent)}.")
    return " ".join(notes)


def _measures(group: Group) -> str:
    match protocol := group.protocol:
        case Sounding():
            text = f"{protocol.probes} pilots a slot"
        case Reporting():
            text = f"reports every {protocol.every} slots, {protocol.delay} slots late"
        case _:
            text = "the beam that carries the data"
    case = next(iter(group.cases.values()))
    if case.slot_seconds and len(group.cases) == 1:
        length = 1e3 * case.slot_seconds
        text += (
            f", with {length:g} ms slots" if length >= 1 else f", with {1e3 * length:g} us slots"
        )
    if group.name == "drive-by":
        text += ", as a car passes"
    if group.budget:
        steps = " and power steps" * (len(group.budget.backoffs_db) > 1)
        text += f", with a {100 * group.budget.rate:g}% budget{steps}"
    return f"{text} (your recording)" if group.name == "recording" else text


def _brief(figures: Mapping[str, Estimate | None]) -> str:
    means = {name: value and value.mean for name, value in figures.items()}
    specs = {"useful": ".2f", "violations": ".1%", "switches": ".1f"}
    return " / ".join(format_figure(means[name], spec) for name, spec in specs.items())


def _duel(result: Duel, figure: str) -> list[str]:
    ours, theirs = (_cell(Estimate(mean, None), figure) for mean in (result.tracker, result.theirs))
    return [ours, _as_text(result.rival), theirs, result.verdict]


def _cell(value: Estimate | None, figure: str) -> str:
    _, factor, decimals, with_interval = _COLUMNS[figure]
    if value is None:
        return "-"
    shown = value if with_interval and value.half is not None else value[:1]
    return " +- ".join(f"{factor * (number or 0):,.{decimals}f}" for number in shown)


def _as_text(name: str) -> str:
    return "".join(f"\\{c}" if c in "\\|*_<[`" else c for c in " ".join(name.split()))


def _markdown(header: Sequence[str], rows: Sequence[Sequence[str]], text: set[int]) -> str:
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    rule = ["-" * (width - 1) + ("-" if i in text else ":") for i, width in enumerate(widths)]
    return "\n".join(
        "| "
        + " | ".join(
            cell.ljust(width) if index in text else cell.rjust(width)
            for index, (cell, width) in enumerate(zip(row, widths, strict=True))
        )
        + " |"
        for row in (header, rule, *rows)
    )
