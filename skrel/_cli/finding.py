"""What a manager needs to know, for the top of the report and the end of the terminal's output."""

import re
from collections import defaultdict
from typing import NamedTuple

from .analysis import Analysis, Check
from .rounding import count, rounded
from .text import duration

_WHOLE_FLEET = "Whole fleet"
#: Of groups that are named in one sentence, or quoted on one check. The groups' own sections have them all.
_MOST_LISTED = 5
_DOUBTS = {"backtest": "the forecast fails its backtest", "fit": "the model does not fit the records"}
_PASSES = {
    "fit": "Fit to the ages of the failures",
    "backtest": "Backtest of earlier forecasts",
    "retirements": "Sensitivity to retirements",
}


class Finding(NamedTuple):
    headline: str
    failed: list[list[str]]  #: for each piece of advice, the verdicts that lead to it, and then itself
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
        f"Of {count(analysis.n_running)} units in service{' that have an estimate' * bool(analysis.left_out)}, about "
        f"{total.estimate} are expected to fail within {horizon} ({100 * analysis.level:g}% bounds: {total.span})."
    )
    worst = max(analysis.fitted, key=lambda group: group.forecast.expected.iloc[-1])
    if len(analysis.fitted) == 1 or not worst.forecast.expected.iloc[-1]:
        return sentence
    share = rounded(worst.forecast.iloc[-1]).estimate
    return f"{sentence} The largest share is in {worst.title}: {share} of {count(worst.tally['running'])}."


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


def failed_checks(analysis: Analysis) -> list[list[str]]:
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
        paragraphs.append([*sentences, advice])
    return paragraphs


def failed_lines(analysis: Analysis) -> list[str]:
    """For a terminal."""
    lines = []
    for first, *rest in failed_checks(analysis):
        lines += [f"CHECK FAILED. {first}", *(f"  {sentence}" for sentence in rest)]
    return lines


def _cautions(analysis: Analysis) -> list[str]:
    cautions = [*analysis.total.warnings, *retirement_cautions(analysis)]
    if refused := [group for group in analysis.groups if group.refusal]:
        running = sum(group.tally["running"] for group in refused)
        cautions.append(
            f"Left out, with too few failures: {_some([group.title for group in refused])} ({count(running)} units in "
            "service)." + " --pool would give each an answer." * any("--pool" in (one.refusal or "") for one in refused)
        )
    if left_out := len(analysis.register.skipped):
        cautions.append(f"{left_out:,} row(s) of the file were left out; see how the file was read.")
    alike = defaultdict(list)  # those that differ only in their numbers
    # A group with nothing left in service has no bearing on a decision about the others.
    for group in [group for group in analysis.fitted if group.tally["running"]] or analysis.fitted:
        for warning in group.warnings:
            alike[re.sub(r"\d[\d.,e+-]*", "", warning)].append((group.title, warning))
    return cautions + [_likewise(analysis, titled) for titled in alike.values()]


def retirement_cautions(analysis: Analysis) -> list[str]:
    checks = [(title, one) for title, one in _titled_checks(analysis) if one.name == "retirements" and one.advice]
    if not checks:
        return []
    return [f"{_likewise(analysis, [(title, check.verdict) for title, check in checks])} {checks[0][1].advice}"]


def _likewise(analysis: Analysis, titled: list[tuple[str, str]]) -> str:
    """The first sentence in full, and only the titles of the rest."""
    (title, sentence), *rest = titled
    others = [other for other in dict.fromkeys(other for other, _ in rest) if other != title]
    return f"{title}: " * (len(analysis.groups) > 1) + sentence + f" Likewise for {_some(others)}." * bool(others)


def _other_checks(analysis: Analysis) -> list[str]:
    """The groups that passed are counted, unless there is only one check to quote."""
    lines = []
    for name, subject in _PASSES.items():
        checks = [check for _, check in _titled_checks(analysis) if check.name == name]
        of_groups = [check.passed for group in analysis.groups for check in group.checks if check.name == name]
        if all(check.advice for check in checks):  # it has been said
            continue
        if len(analysis.groups) == 1:
            lines.append(checks[0].message)
            continue
        if name == "retirements" and (of_fleet := [one for one in analysis.total.checks if one.name == name]):
            lines += [check.verdict for check in of_fleet if not check.advice]
            continue
        outcomes = ["passed for the whole fleet" for one in analysis.total.checks if one.name == name and one.passed]
        counts = {"passed for": of_groups.count(True), "undecided for": of_groups.count(None)}
        outcomes += [f"{words} {size} group{'s' * (size > 1)}" for words, size in counts.items() if size]
        lines += [f"{subject}: {'; '.join(outcomes)}."] * bool(outcomes)
    if analysis.register.age_now is None and len(analysis.total.forecast):
        lines.append("There is no backtest, as that needs dates of installation and an as-of date.")
    return lines


def _some(titles: list[str]) -> str:
    more = len(titles) - _MOST_LISTED
    return ", ".join(titles[:_MOST_LISTED]) + f" and {more} more" * (more > 0)
