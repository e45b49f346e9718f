"""One line on the terminal that says what a long run is doing."""

import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TypeVar

from tqdm import tqdm

Item = TypeVar("Item")

#: In seconds: before the line appears, and between its updates.
DELAY = 3.0
TICK = 0.25

_stage = ""


def stage(description: str) -> None:
    """It goes to the terminal as it is, so it must hold no text from a file."""
    global _stage
    _stage = description


def counted(items: Sequence[Item], description: str) -> Iterator[Item]:
    for place, item in enumerate(items, 1):
        stage(f"{description} {place} of {len(items)}")
        yield item


@contextmanager
def showing_progress() -> Iterator[None]:
    """Only if standard error is a terminal. A thread draws the line, so that it appears within one long step too."""
    done = threading.Event()

    def draw(line: tqdm) -> None:
        while not done.wait(TICK):
            line.set_description_str(_stage, refresh=False)
            line.update(0)

    stage("Starting")
    # The size is fixed, because some terminals report none, and nothing would be drawn.
    looks = {"bar_format": "{desc} [{elapsed}]", "ncols": 60, "nrows": 24, "leave": False}
    with tqdm(delay=DELAY, miniters=0, disable=None, **looks) as line:
        drawing = threading.Thread(target=draw, args=[line], daemon=True)
        drawing.start()
        try:
            yield
        finally:
            done.set()
            drawing.join()
