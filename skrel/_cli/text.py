"""The results in words, for the terminal and the report."""

import unicodedata

import numpy as np

from ..io._faults import at_lines
from .analysis import Analysis, Group
from .rounding import count, number, rounded, with_bounds

SIMULATED = "SIMULATED DATA: this register was generated to show the program, and describes no real equipment."


def printable(text: str) -> str:
    """Control characters spelt out, so that text from a file can neither steer a terminal nor reorder a line."""
    return "".join(
        repr(letter)[1:-1] if unicodedata.category(letter) in ("Cc", "Cf", "Cs", "Zl", "Zp") else letter
        for letter in text
    )


def duration(value: float, unit: str | None, digits: int = 4) -> str:
    return f"{number(value, digits)} {(unit or 'time units').removesuffix('s' if value == 1 else '')}"


def tally(group: Group) -> str:
    counts = group.tally
    return (
        f"{count(counts['units'])} units: {count(counts['failed'])} failed, {count(counts['running'])} running, "
        f"{count(counts['retired'])} retired"
    )


def population(analysis: Analysis) -> list[str]:
    """How alike the pooled groups proved to be."""
    if analysis.pool is None:
        return []
    table = analysis.pool.population
    life, shape = (rounded(np.exp(table.loc[name])) for name in ("scale_spread", "shape_spread"))
    return [
        f"The typical group has a shape of {with_bounds(table.loc['shape'])}. "
        f"Groups typically differ from it by a factor of {life.estimate} in life ({life.span}), "
        f"and of {shape.estimate} in shape ({shape.span})."
    ]


def model_name(analysis: Analysis) -> str:
    if analysis.pool is not None:
        return "weibull, pooled over the groups"
    shape = "" if analysis.shape is None else f" with shape fixed at {analysis.shape:g}"
    return analysis.model + shape + ", for each cause" * ("cause" in analysis.register.choices)


def causes(group: Group) -> list[str]:
    """What designing out each cause would do."""
    sentences = []
    for cause, (failures, estimate, lower, upper) in group.causes.iterrows():
        life = with_bounds({"estimate": estimate, "lower": lower, "upper": upper})
        without = f" Without it, B10 life would be {life}." * (len(group.causes) > 1)
        sentences.append(f"Cause {cause!r}: {failures:g} failed.{without}")
    return sentences


def choices(analysis: Analysis) -> list[str]:
    return [
        f"{name}: {value}" if value.startswith(("'", '"')) else f"{name}: {value!r}"
        for name, value in analysis.register.choices.items()
    ]


def skipped(analysis: Analysis) -> list[str]:
    """The rows that were left out, by reason."""
    by_reason = analysis.register.skipped.groupby("reason", sort=False).line
    return [f"Left out {at_lines(lines.to_numpy())}: {reason}." for reason, lines in by_reason]


def heading(analysis: Analysis) -> list[str]:
    """How the register was read, and what was fitted."""
    unit = analysis.register.time_unit
    lines = [SIMULATED] * analysis.simulated + [
        f"Register: {analysis.source}",
        f"Read as   {'; '.join(choices(analysis))}",
    ]
    lines += [f"Note: {note}" for note in analysis.register.notes]
    lines += skipped(analysis)
    lines.append(
        f"Model: {model_name(analysis)}. Ages in {unit or 'the unit of the file'}. Bounds are "
        f"{100 * analysis.level:g}%."
    )
    return lines + population(analysis)
