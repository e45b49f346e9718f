"""HTML in which text stays text."""

import html
from collections.abc import Iterable, Sequence

from . import text


class Html(str):
    """Markup that is already safe. Anything else is escaped on its way into the page."""


def tag(name: str, *content: object, css: str | None = None) -> Html:
    inside = "".join(part if isinstance(part, Html) else html.escape(text.printable(str(part))) for part in content)
    return Html(f"<{name}{f' class={css}' if css else ''}>{inside}</{name}>\n")


def bullets(items: Iterable[str], css: str | None = None) -> Html:
    return tag("ul", *(tag("li", item) for item in items), css=css)


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> Html:
    body = (tag("tr", *(tag("td", cell) for cell in row)) for row in rows)
    return tag("div", tag("table", tag("tr", *(tag("th", name) for name in header)), *body), css="scroll")
