"""Pick the columns that go with ages: a second list, the tallies of a life table, and marks of failure or removal."""

import numpy as np

from .._values.names import words_of
from .contents import Contents
from .roles import TALLIES, Roles


def two_lists(roles: Roles) -> tuple[Contents, Contents] | None:
    """Such as "Failures" and "Suspensions". If nothing else could be the ages, their numbers are, and not counts."""
    numeric = [found for found in roles.free if found.name.is_clear and found.holds_numbers]
    failures = [found for found in numeric if found.name.suggests("failure")]
    survivors = [found for found in numeric if found.name.suggests("survival") and found not in failures]
    if not len(failures) == len(survivors) == 1:
        return None
    pair = failures[0], survivors[0]
    has_other_ages = any(found.starts_with_digits for found in roles.unused if found not in pair)
    has_zeros = any((found.numbers == 0).any() for found in pair)
    return None if has_other_ages or has_zeros else pair


def take_ages(roles: Roles, all_failed: bool) -> None:
    times = roles.candidates("time") or roles.candidates("end")
    if "time" not in roles and not times:
        status = roles.chosen.pop("event") if "event" in roles and "event" not in roles.given else None
        if lists := two_lists(roles):
            roles.chosen["time"], roles.chosen["survivor_time"] = lists
        elif status is not None:
            roles.chosen["event"] = status
    at_failure = [found for found in times if found.name.suggests("failure") and not found.column.filled.all()]
    if len(times) == 2 and len(at_failure) == 1:  # "Age at failure" for those that failed, beside "Age" for all
        roles.take("time", at_failure)
    roles.require("time", "end")
    ages = roles["time"]
    has_gaps = not ages.column.filled.all()
    is_of_failures = ages.name.suggests("failure")
    if not all_failed and (has_gaps or (is_of_failures and "event" not in roles)):
        roles.take("survivor_time")
    if not all_failed and has_gaps and is_of_failures:
        roles.take("survivor_time", roles.guessed("time"))
    if ages.name.suggests("end"):  # Weibull++ has "Last Inspected" and "State End Time" for a failure's interval
        roles.take("inspected")


def take_tallies(roles: Roles, has_labels: bool) -> None:
    """A life table has numbers of failures where a register has a status."""
    if not has_labels:
        _recast_status(roles)
    if roles.has_any("event", "survivor_time"):
        return
    _recast_events(roles)
    failures = roles.candidates("n_failed")
    is_histogram = "id" not in roles and all((found.numbers > 0).all() for found in failures)
    if _has_other_tally(roles) or roles.layout == "intervals" or is_histogram:
        roles.take("n_failed", failures)
    else:
        roles.take("event", [found for found in failures if found.holds_flags])
    if "n_failed" in roles:
        survivors = roles.candidates("n_survived") or _survival_flags(roles)
        removals = [found for found in survivors if found.name.suggests("removal")]
        roles.take("removed", removals)
        roles.take("n_survived", [found for found in survivors if found not in removals])
        roles.take("at_risk")
    elif "event" not in roles:
        _take_second_list(roles)


def _has_other_tally(roles: Roles) -> bool:
    candidates = roles.candidates("n_survived") + roles.candidates("at_risk") + _survival_flags(roles)
    return roles.has_any("count", *TALLIES) or bool(candidates)


def _survival_flags(roles: Roles) -> list[Contents]:
    """In a life table, "Censored" counts units, even if it never counts more than one."""
    return [found for found in roles.guessed("event") if found.name.suggests("survival") and found.holds_whole_numbers]


def _recast_status(roles: Roles) -> None:
    """What was taken for a status may be a tally that happens to be small."""
    if "event" not in roles or not roles["event"].holds_whole_numbers:
        return
    status = roles["event"]
    is_guess = "event" not in roles.given
    beside_failures = status.name.suggests("survival") and bool(roles.candidates("n_failed"))
    if is_guess and ("n_failed" in roles or beside_failures):
        del roles.chosen["event"]
        return
    survivors = roles.candidates("n_survived") + _survival_flags(roles)
    # One unit cannot both fail and survive.
    shares_a_row = any(((found.numbers > 0) & (status.numbers > 0)).any() for found in survivors)
    has_batches = any(np.nanmax(found.numbers) > 1 for found in survivors + roles.candidates("at_risk"))
    is_beside_tally = (shares_a_row or has_batches or roles.has_any(*TALLIES)) and not roles.rows_are_units
    counts_past_one = not status.holds_flags and _has_other_tally(roles)
    if status.name.suggests("failure") and (is_beside_tally or counts_past_one):
        roles.chosen["n_failed"] = roles.chosen.pop("event")


def _recast_events(roles: Roles) -> None:
    """Beside the numbers at risk or censored, as in R's tables, "n.event" counts failures and not units."""
    if "count" not in roles or "count" in roles.given or "n_failed" in roles or roles.candidates("n_failed"):
        return
    counts_events = any(word.startswith("event") for word in words_of(roles["count"].column.name))
    if counts_events and (roles.candidates("at_risk") or roles.candidates("n_survived")):
        roles.chosen["n_failed"] = roles.chosen.pop("count")


def _take_second_list(roles: Roles) -> None:
    """Suspensions that are about as large as the failure times beside them are times too."""
    if "time" not in roles or not (roles["time"].name.suggests("failure") and roles["time"].holds_numbers):
        return
    least = np.nanmedian(roles["time"].sampled_numbers) / 4
    roles.take("survivor_time", [found for found in roles.candidates("n_survived") if np.nanmin(found.numbers) > least])


def take_marks(roles: Roles) -> None:
    """Beside ages, a date of failure or removal still tells which units left."""
    if roles.has_any("n_failed", "survivor_time"):
        return
    dated = [found for found in roles.candidates("ended") if found.name.suggests("failure") and not found.is_empty]
    roles.take("ended", dated[:1])
    roles.take("removed", roles.candidates("removed")[:1])
