"""What a manager needs to know, for the top of the report and the end of the terminal's output."""

from collections import defaultdict
from typing import NamedTuple

from .analysis import Analysis, Check
from .rounding import rounded
from .text import duration

_WHOLE_FLEET = "Whole fleet"
#: Of groups that are named in one sentence, and of cautions. The groups' own sections have them all.
_MOST_LISTED = 5
_DOUBTS = {
    "backtest": "the forecast fails its backtest",
    "fit": "the model does not fit the records",
    "retirements": "the answer depends on why units were retired",
}
_PASSES = {
    "fit": "Fit to the ages of the failures",
    "backtest": "Backtest of earlier forecasts",
    "retirements": "Sensitivity to retirements",
}


class Finding(NamedTuple):
    headline: str
    failed: list[str]  #: a paragraph for the failed checks that share each piece of advice
    cautions: list[str]
    other_checks: list[str]  #: one line for each kind


def finding(analysis: Analysis) -> Finding:
    headline = " ".join([_forecast(analysis), *_doubts(analysis)])
    return Finding(headline, failed_checks(analysis), _cautions(analysis), _other_checks(analysis))


def _forecast(analysis: Analysis) -> str:
    if not analysis.fitted:
        return "No group has enough failures for an estimate, so there is no forecast."
    if not analysis.n_running:
        return "There is no forecast, as no unit" + " of a group with an estimate" * bool(analysis.left_out) + " runs."
    if not len(analysis.total.forecast):
        return "This model describes the ages on record, and gives no forecast."
    total = rounded(analysis.total.forecast.iloc[-1])
    horizon = duration(analysis.horizons[-1], analysis.register.time_unit)
    sentence = (
        f"Of {analysis.n_running:,} units in service{' that have an estimate' * bool(analysis.left_out)}, about "
        f"{total.estimate} are expected to fail within {horizon} ({100 * analysis.level:g}% bounds: {total.span})."
    )
    worst = max(analysis.fitted, key=lambda group: group.forecast.expected.iloc[-1])
    if len(analysis.fitted) == 1 or not worst.forecast.expected.iloc[-1]:
        return sentence
    share = rounded(worst.forecast.iloc[-1]).estimate
    return f"{sentence} The largest share is in {worst.title}: {share} of {worst.tally['running']:,}."


def _titled_checks(analysis: Analysis) -> list[tuple[str, Check]]:
    checks = [(_WHOLE_FLEET, check) for check in analysis.total.checks]
    return checks + [(group.title, check) for group in analysis.groups for check in group.checks]


def _doubts(analysis: Analysis) -> list[str]:
    doubts = []
    for name, doubt in _DOUBTS.items():
        failing = [group.title for group in analysis.groups for one in group.checks if one.name == name and one.failed]
        fleet_fails = any(check.name == name and check.failed for check in analysis.total.checks)
        if fleet_fails or (failing and len(analysis.groups) == 1):
            doubts.append(doubt)
        elif failing:
            doubts.append(f"{doubt} for {_some(failing)}")
    return [f"Do not rely on this as it stands: {'; '.join(doubts)}."] if doubts else []


def failed_checks(analysis: Analysis) -> list[str]:
    by_advice = defaultdict(list)
    for name in _DOUBTS:
        for title, check in _titled_checks(analysis):
            if check.name == name and check.failed:
                by_advice[check.advice].append((title, check.verdict))
    paragraphs = []
    for advice, verdicts in by_advice.items():
        sentences = [f"{title}: " * (len(analysis.groups) > 1) + verdict for title, verdict in verdicts]
        if others := [title for title, _ in verdicts[_MOST_LISTED:]]:
            sentences[_MOST_LISTED:] = [f"It also failed for {', '.join(others)}."]
        paragraphs.append(" ".join([*sentences, advice]))
    return paragraphs


def _cautions(analysis: Analysis) -> list[str]:
    cautions = list(analysis.total.warnings)
    if refused := [group for group in analysis.groups if group.refusal]:
        running = sum(group.tally["running"] for group in refused)
        cautions.append(
            f"Left out, with too few failures: {_some([group.title for group in refused])} ({running:,} units in "
            "service)." + " --pool would give each an answer." * any("--pool" in (one.refusal or "") for one in refused)
        )
    if left_out := len(analysis.register.skipped):
        cautions.append(f"{left_out:,} row(s) of the file were left out; see how the file was read.")
    titles_of = defaultdict(list)
    for group in analysis.fitted:
        for warning in group.warnings:
            titles_of[warning].append(group.title)
    warnings = list(titles_of.items())
    cautions += [f"{_some(titles)}: " * (len(analysis.groups) > 1) + text for text, titles in warnings[:_MOST_LISTED]]
    if others := list(dict.fromkeys(title for _, titles in warnings[_MOST_LISTED:] for title in titles)):
        cautions.append(f"There are more cautions under {_some(others)}.")
    return cautions


def _other_checks(analysis: Analysis) -> list[str]:
    """The groups that passed are counted, unless there is only one check to quote."""
    lines = []
    for name, subject in _PASSES.items():
        checks = [check for _, check in _titled_checks(analysis) if check.name == name]
        of_groups = [check.passed for group in analysis.groups for check in group.checks if check.name == name]
        if all(check.failed for check in checks):
            continue
        if len(analysis.groups) == 1:
            lines.append(checks[0].message)
            continue
        outcomes = ["passed for the whole fleet" for one in analysis.total.checks if one.name == name and one.passed]
        counts = {"passed for": of_groups.count(True), "too little to tell for": of_groups.count(None)}
        outcomes += [f"{words} {count} group{'s' * (count > 1)}" for words, count in counts.items() if count]
        lines += [f"{subject}: {'; '.join(outcomes)}."] * bool(outcomes)
    if analysis.register.age_now is None and len(analysis.total.forecast):
        lines.append("There is no backtest, as that needs dates of installation and an as-of date.")
    return lines


def _some(titles: list[str]) -> str:
    more = len(titles) - _MOST_LISTED
    return ", ".join(titles[:_MOST_LISTED]) + f" and {more} more" * (more > 0)
