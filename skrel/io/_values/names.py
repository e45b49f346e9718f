"""What the name of a column suggests. Its values have the last word: see `Contents`."""

import re
import unicodedata
from dataclasses import dataclass
from functools import lru_cache

#: Words for units of time or use, and the name by which each is reported.
_UNITS = {
    word: spellings.split()[0]
    for spellings in (
        "years year yrs yr y",
        "months month",
        "weeks",
        "days day d",
        "hours hour hrs hr h",
        "minutes min",
        "seconds sec",
        "cycles",
        "operations",
        "km",
        "miles",
    )
    for word in spellings.split()
}
_PREFIXED_UNIT = re.compile(r"(kilo|mega|k)(cycles|hours|hrs|h|operations|miles)")
#: How a name says that it counts in multiples of its unit.
_MULTIPLES = {
    "millions": re.compile(r"million|\bmio\b|\bmega|1[, ]?000[, ]?000|10\^6|1e6|\bm ?cycles|[(\[]m[)\]]"),
    "thousands": re.compile(r"thousand|(?<![\d,])1?[, ]?000(?!\d)|10\^3|1e3|\bk(ilo)? ?(cycl|h|op|mi|km|[)\]])"),
    "hundreds": re.compile(r"hundred|(?<!\d)100(?!\d)"),
}
#: As in "Hours at 1000 V", whose number is no multiple.
_CONDITION = re.compile(r"(\bat|@) ?[\d., ]+|[\d.,]+ ?(k?v|°? ?[cf]|hz|rpm|%|[km]?pa|psi|k?a|[km]va)\b")
_POWERS = str.maketrans({"\N{SUPERSCRIPT THREE}": "^3", "\N{SUPERSCRIPT SIX}": "^6"})
_OTHER_MULTIPLE = re.compile(r"\btens\b|billion|milli(?!on)|\bx ?\d|\d ?x\b|\d ?\^|\de\d|\b10+s?\b")
#: Longer text is a whole row, read with the wrong delimiter.
_LONGEST_NAME = 200
_FILLERS = {"in", "of", "at", "on", "the", "to"}

#: Names that say a column's role outright.
_FAMILIAR_NAMES = {
    "time": "age, time, duration, life, lifetime, service, service age, service life, service time, time service, "
    "operating, operating time, running time, time failure, failure time, failure age, age failure, ttf, exit age",
    "event": "event, status, state, failed, failure, fail, has failed, is failed, outcome, event "
    "observed, failure flag",
    "entry": "entry, entry age, age entry, entry time, truncation age",
    "count": "count, counts, quantity, qty, units, number units, n units, unit count",
    "lower": "lower, lower age, age lower, lower bound, interval start",
    "upper": "upper, upper age, age upper, upper bound, interval end",
    "id": "id, unit, unit id, unit no, unit number, asset, asset id, asset no, asset number, asset tag, serial, "
    "serial no, serial number, equipment id, tag",
    "installed": "installed, install date, installed date, installation, installation date, date installed, date "
    "installation, install year, installed year, installation year, year installed, year installation, commissioned, "
    "commission date, commissioning date, date commissioned, commissioning year, year commissioned, service date, "
    "start date, energised, energized",
    "ended": "failure date, date failure, fail date, failed date, date failed, failure year, year failure, year "
    "failed, fail year, failed year, ended, end, end date, date ended, end year, exit date, out service date",
    "removed": "removed, removal date, removed date, date removed, removal year, year removed, retired, retired date, "
    "retirement date, date retired, retirement year, year retired, decommissioned, decommission date, "
    "decommissioning date",
}
_FAMILIAR = {name.replace(" ", ""): role for role, names in _FAMILIAR_NAMES.items() for name in names.split(", ")}

#: What single words hint at, so that names which nobody listed can be understood from their parts.
_HINT_WORDS = {
    "failure": r"fail\w*|fault(s|ed)?|broken|breakdowns?|dead|deaths?|died|defaill\w*|pannes?|ausfall\w*|fall[oa]s?",
    "removal": r"remov\w*|retire\w*|decom\w*|dispos(als?|ed)|scrap\w*|withdraw\w*|replace\w*|dismantl\w*|demoli\w*"
    r"|abandon\w*|sold|[du][en]install\w*|disconnect\w*|deenergi\w*|shutdown|disposition|clos(ed|ure)",
    "replacement": r"replace\w*",
    "censoring": r"cens(or\w*)?|zensiert",
    "truncation": r"trun(c\w*)?",
    "in service": r"inservice",
    "survival": r"susp(en\w*)?|cens(or\w*)?|zensiert|surviv\w*|unfailed|running|(in)?active|alive|working|runouts?"
    r"|inservice",
    "status": r"status|state|event|outcome|fate|disposition|indicator|etat|statut|zustand|estado|stato|stav",
    "reason": r"reasons?|causes?|modes?",
    "count": r"counts?|freq\w*|qty|quantity|n|nr|no|num|number|units|events|cases|obs\w*|weights?|total|population"
    r"|pcs|pieces|wt|replicates|anzahl|nombre|cantidad|pocet|liczba|aantal",
    "size": r"batchsize|tested",
    "risk": r"risk|exposed|entering",
    "time": r"times?|ages?|life|lives|lifetimes?|duration|ttf|futime",
    "date": r"dates?|dt|datum|year|when",
    "installation": r"install\w*|commission\w*|energi[sz]\w*",
    "start": r"t?start|begin|from|left",
    "lower": r"lower",
    "upper": r"upper",
    "end": r"end|ended|t?stop(ped)?|right",
    "inspection": r"inspect\w*",
    # A plan, an estimate or a price is not a record of what happened.
    "not a record": r"plan(ned)?|expect\w*|due|next|target|forecast|estimat\w*|predict\w*|schedul\w*|design|rates?"
    r"|probability|costs?|price|value|score|index|warranty|limit",
    # What registers commonly say about a unit besides its life. This only ever spares a question.
    "ordinary": r"makers?|make|manufactur\w*|brand|vendor|supplier|oem|model|type|class|category|group|subset|family"
    r"|batch|lot|sample|case|series|material|insulation|cooling|oil|fluid|rat(ing|ed)|load\w*|capacity|power|size"
    r"|length|mass|kg|[km]?v|volt\w*|[km]va|[km]w|k?a|amps?|hz|stress|temp\w*|humidity|pressure|site|location|region"
    r"|area|zone|district|country|city|(sub)?station|plant|feeder|circuits?|owner\w*|operator|customers?|phases?|poles"
    r"|taps?|cores?|bushings?|windings?|built|purchas\w*|maint\w*|overhaul\w*|refurb\w*|updat\w*|modified"
    r"|created|criticality|name|environment|indoor|outdoor|repair\w*|rewound|relocat\w*|serviced|town|colou?r"
    r"|contractor|hersteller|fabricante?",
    # What is noted about a unit. It is mostly beside the point, but may be all that says whether the unit failed.
    "observation": r"tests?|condition|health|description|results?|remarks?|notes?|comments?|alarms?",
}
_HINTS = {hint: re.compile(words) for hint, words in _HINT_WORDS.items()}
_EQUIPMENT = (
    r"asset|unit|item|equipment|device|transformer|cable|breaker|engine|system|machine|vehicle|pump|motor|turbine|generator"
    r"|compressor|pipe|locomotive|truck|car|aircraft|plane|subject|patient|boiler|inverter|train|tractor|ship"
)
#: After "Last". Of the second kind only with no other subject, as a "Last oil report" says little of the unit.
_SIGHTINGS = (
    r"(\w+ )?(seen|sight|obs|contact|known|heard|alive|working|ok\b|good|inserv)"
    r"|(meter )?(report|read(ings?)?\b|communic|comms?\b|signal|transmi|telemetr|heartbeat|ping|online|activ|running)"
    r"|(data|record)\b"
)
#: Hints that are not enough to make a name clear.
_PHRASES = {
    "unit number": rf"^({_EQUIPMENT}) ?(serial )?(number|num|no|nr|id|serial)$",
    "equipment": rf"^({_EQUIPMENT})$",
    "label": rf" (number|num|no|nr|id)$|^({_EQUIPMENT})$",
    "numbering": r"^(n|no|nr|num|number|obs)$",
    "left censoring": r"\b(left|interval) ?cens",
    "last seen": rf"(?<!since )\b(last|latest|most recent) ?({_SIGHTINGS})|follow ?up"
    r"|\bobserv\w* (until|to|end)\b|\bend of (obs|record|stud)",
    "entry": r"\b(entry|enter(ed)?|enrol\w*)\b|\bfirst (seen|obs)|\b(observ|record|monitor)\w* (start|since|from|beg)"
    r"|\b(start|beginning) of (obs|record|stud|monitor)|\binitial (age|hours|time|cycles|mile|km)",
    "kind of failure": r"(?=.*(fail|\bfault))(?=.*(type|kind|code|mechanism|categ|class|descr|component))",
    "discovery": r"\b(found|detect|discover)",
    "incident": r"\b(incident|outage|break|event|trip|leak)\b",
}
_ALL_HINTS = frozenset([*_HINTS, *_PHRASES])
_GENERIC = re.compile(
    r"assets?|unit|equipment|items?|specimens?|devices?|transformers?|cables?|breakers?|parts?|current|actual"
    r"|final|first|last|lifecycle|cycle|operat(ing|ion|ional)|service|code|flag|bound|id|is|has|was|still"
    r"|since|for|by|or|and|f|s|c|yes|true|false|de|du|d|la|thousands?|millions?|hundreds?|k|\d+"
)
_COLLECTIVE = "(sample|group|lot|batch|fleet|cohort)"
#: Phrases whose words would mislead one by one. In "Failed (Y/N)", the "N" does not stand for "number".
_IDIOMS = {
    r"\b(y(es)? (\d |or )?no?|no? (\d |or )?y(es)?)\b": "flag",
    r"\b(not|non|no|without|never) fail\w*": "unfailed",
    r"\bin (service|operation|use)\b": "inservice",
    r"\brun outs?\b": "runout",
    r"\b(delayed|late) entry\b": "truncation",
    r"\bout of (service|operation|use)\b": "inactive end",
    rf"\b({_COLLECTIVE} size|(number|no|n|units|qty) (in|per) {_COLLECTIVE}|(number|no|n) of samples)\b": "batchsize",
    r"\b(running|working|active) (?=hours|hrs|cycles|days|km|miles)": "operating ",
    r"\b(number|no|n|units|qty) (of units )?inspected$": "number of units",
    r"^to$": "end",
}


@dataclass(frozen=True)
class Name:
    familiar: str | None  #: the role that it states outright
    hints: frozenset[str]
    is_clear: bool  #: it has no other subject: "Disposal date" has none, but "Bushing replacement date" has

    def suggests(self, *hints: str) -> bool:
        assert _ALL_HINTS.issuperset(hints), hints  # a misspelt hint would be false in silence
        return not self.hints.isdisjoint(hints)


@lru_cache(maxsize=4096)
def understand(name: str) -> Name:
    if len(name) > _LONGEST_NAME:
        return Name(None, frozenset(), False)
    phrase = " ".join(words_of(name))
    for idiom, word in _IDIOMS.items():
        phrase = re.sub(idiom, word, phrase)
    hints: set[str] = set()
    is_clear = True
    for word in phrase.split():
        found = {hint for hint, pattern in _HINTS.items() if pattern.fullmatch(word)}
        if is_unit(word) and len(word) > 1:
            found.add("time")
        hints |= found
        is_clear = is_clear and bool(found or word in _FILLERS or word in _UNITS or _GENERIC.fullmatch(word))
    is_clear = is_clear and bool(hints) and hints.isdisjoint(["ordinary", "observation", "not a record"])
    hints |= {hint for hint, pattern in _PHRASES.items() if re.search(pattern, phrase)}
    return Name(_familiar_role(name), frozenset(hints), is_clear)


def words_of(name: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold()
    unaccented = "".join(letter for letter in unicodedata.normalize("NFD", spaced) if not unicodedata.combining(letter))
    return re.findall(r"[^\W_]+", unaccented)


def _familiar_role(name: str) -> str | None:
    if words_of(name) in (["failed", "on"], ["failed", "at"]):
        return "ended"
    heading, remark = re.split(r"(?=[(\[])|$", name, maxsplit=1)
    remarks = understand(remark).hints - {"censoring", "in service"} if heading and remark else set()
    if remarks == {"survival"} and _familiar_role(heading) == "time":
        return "survivor_time"  # as in "Hours (not failed)"
    words = [word for word in words_of(heading) if word not in _FILLERS]
    plain = "".join(words)
    if plain in _FAMILIAR:
        return _FAMILIAR[plain]
    bare = "".join(word for word in words if word not in _UNITS)
    if not bare:  # "hours" is an age, but "year" or "day" may be a date
        return "time" if _UNITS.get(plain) == plain or plain == "hrs" else None
    takes_a_unit = _FAMILIAR.get(bare) in ("time", "entry", "lower", "upper") and plain != "serviceyear"
    return _FAMILIAR[bare] if takes_a_unit else None


def is_unit(word: str) -> bool:
    return word.casefold() in _UNITS or bool(_PREFIXED_UNIT.fullmatch(word.casefold()))


def unit_of(name: str) -> str | None:
    """Such as "hours" or "thousands of cycles". None if the name gives no unit, or a multiple that is not plain."""
    words = [re.sub(r"^\d+", "", word) for word in words_of(name)]
    units = [prefixed[2] if (prefixed := _PREFIXED_UNIT.fullmatch(word)) else word for word in words]
    unit = next((_UNITS[word] for word in units if word in _UNITS), None)
    spelt = _CONDITION.sub("", name.casefold().replace("_", " ").translate(_POWERS))
    multiple = next((word for word, pattern in _MULTIPLES.items() if pattern.search(spelt)), None)
    has_two_multiples = re.search(r"(tens?|hundreds?)( of)? (thousand|million)", spelt)
    if unit is None or has_two_multiples or (multiple is None and _OTHER_MULTIPLE.search(spelt)):
        return None
    return f"{multiple} of {unit}" if multiple else unit


def same_name(first: str, second: str) -> bool:
    return first.casefold() == second.casefold() or words_of(first) == words_of(second) != []


@dataclass(frozen=True)
class Wanted:
    """Tells a header from other rows."""

    given: tuple[str, ...]  #: the names in the options

    def is_known(self, name: str) -> bool:
        return understand(name).familiar is not None or any(same_name(name, given) for given in self.given)

    def is_telling(self, name: str) -> bool:
        return understand(name).is_clear
