"""Small charts as inline SVG. They are drawn here because loading a plotting library would take the report's time."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from markupsafe import Markup, escape

from .text import short_number

WIDTH, HEIGHT = 520, 290
BLUE, ORANGE, GREY = "#1f5f99", "#d9731a", "#c9d0d8"
SERIES = (BLUE, ORANGE, "#2e8b62", "#a23b72", "#6b5ca5", "#8a6d1d")


def tag(name: str, content: object = "", **attributes: object) -> Markup:
    """An SVG element, with its text and attributes escaped."""
    own = "".join(
        f' {key.rstrip("_").replace("_", "-")}="{round(value, 1) if isinstance(value, float) else escape(value)}"'
        for key, value in attributes.items()
    )
    return Markup(f"<{name}{own}>{escape(content)}</{name}>")


def shade(share: float, warm: bool = False) -> str:
    """A colour on a scale from pale to deep blue, or to orange."""
    ends = ((254, 244), (246, 186), (236, 122)) if warm else ((236, 16), (243, 66), (250, 120))
    return "#" + "".join(f"{round(pale + share * (deep - pale)):02x}" for pale, deep in ends)


class Axis:
    """A chart's axis, which covers the finite values out to round numbers."""

    def __init__(self, values: Iterable[Any], title: str, log: bool = False, percent: bool = False) -> None:
        own = np.array(list(values), np.float64)
        own = own[np.isfinite(own) & ((own > 0) | (not log))]
        self.title, self._log = title, log and len(own) > 0 and own.max() > 30 * own.min()
        own = np.log10(own) if self._log else own
        low, high = (float(own.min()), float(own.max())) if len(own) else (0.0, 1.0)
        if high - low <= 1e-9 * max(abs(low), abs(high)):
            low, high = low - (abs(low) or 1) / 10, high + (abs(high) or 1) / 10
        power = 10.0 ** math.floor(math.log10((high - low) / 5))
        step = next(one * power for one in (1, 2, 5, 10) if (high - low) / (one * power) <= 6.5)
        step = max(step, 1) if self._log else step
        marks = [step * one for one in range(math.floor(low / step + 1e-9), math.ceil(high / step - 1e-9) + 1)]
        self.low, self.high = marks[0], marks[-1]
        values = [10.0**one for one in marks] if self._log else marks
        self.ticks: list[tuple[float, str]] = [
            (
                one,
                f"{100 * one:.4g}%" if percent else short_number(one, 6, 1e3 if max(map(abs, values)) >= 1e4 else 1e5),
            )
            for one in values
        ]

    @staticmethod
    def of_labels(labels: Sequence[str], title: str) -> "Axis":
        """An axis of labels, on which the i-th stands at i."""
        axis = Axis([], title)
        axis.low, axis.high, every = -0.5, len(labels) - 0.5, math.ceil(len(labels) / 24)
        axis.ticks = [(float(at), label if len(label) < 21 else label[:19] + "…") for at, label in enumerate(labels)][
            ::every
        ]
        return axis

    def share(self, value: float) -> float:
        value = math.log10(max(value, 1e-300)) if self._log else value
        return float(min(max((value - self.low) / (self.high - self.low), 0), 1))


class Chart:
    def __init__(self, x: Axis, y: Axis, left: int = 58) -> None:
        self._x, self._y, self._marks = x, y, list[Markup]()
        longest = max((len(label) for _, label in x.ticks), default=0)
        self._slanted = 6.2 * longest * len(x.ticks) > WIDTH - left - 30
        self._left, self._right, self._top = left, WIDTH - 18, 24
        self._bottom = HEIGHT - 38 - self._slanted * round(3.6 * longest)
        self._keys: list[tuple[str, str]] = []

    def _at(self, x: float, y: float) -> tuple[float, float]:
        across = self._left + self._x.share(x) * (self._right - self._left)
        return across, self._bottom - self._y.share(y) * (self._bottom - self._top)

    def key(self, label: str, colour: str) -> None:
        self._keys.append((label, colour))

    def dots(
        self, xs: Iterable[Any], ys: Iterable[Any], colour: str = BLUE, size: float = 4, opacity: float = 1
    ) -> None:
        points = [self._at(x, y) for x, y in zip(xs, ys, strict=True) if _known(x, y)]
        dots = Markup("").join(tag("circle", cx=x, cy=y, r=size / 2) for x, y in points)
        self._marks.append(tag("g", dots, fill=colour, fill_opacity=str(opacity)))

    def line(
        self, xs: Iterable[Any], ys: Iterable[Any], colour: str = BLUE, dashed: bool = False, width: float = 1.6
    ) -> None:
        points = " ".join("{:.1f},{:.1f}".format(*self._at(x, y)) for x, y in zip(xs, ys, strict=True) if _known(x, y))
        dashes = "4 3" if dashed else "none"
        self._marks.append(
            tag("polyline", points=points, fill="none", stroke=colour, stroke_width=width, stroke_dasharray=dashes)
        )

    def box(self, xs: tuple[float, float], ys: tuple[float, float], colour: str = BLUE, note: str = "") -> None:
        if _known(*xs, *ys):
            (left, low), (right, high) = self._at(min(xs), min(ys)), self._at(max(xs), max(ys))
            tip = tag("title", note) if note else ""
            self._marks.append(tag("rect", tip, x=left, y=high, width=right - left, height=low - high, fill=colour))

    def svg(self) -> Markup:
        frame = []
        for value, label in self._y.ticks:
            y = self._at(self._x.ticks[0][0], value)[1]
            frame.append(tag("line", x1=self._left, x2=self._right, y1=y, y2=y, class_="grid"))
            frame.append(tag("text", label, x=self._left - 6, y=y + 3.5, text_anchor="end"))
        for value, label in self._x.ticks:
            x, y = self._at(value, self._y.ticks[0][0])[0], self._bottom + 14
            turn = {"text_anchor": "end", "transform": f"rotate(-35 {x:.1f} {y})"}
            frame.append(tag("text", label, x=x, y=y, **(turn if self._slanted else {"text_anchor": "middle"})))
        frame.append(
            tag(
                "text",
                self._x.title,
                x=(self._left + self._right) / 2,
                y=HEIGHT - 5,
                class_="title",
                text_anchor="middle",
            )
        )
        frame.append(tag("text", self._y.title, x=2, y=11, class_="title"))
        keys = [tag("span", tag("i", style=f"background:{colour}") + label) for label, colour in self._keys]
        drawing = tag("svg", Markup("").join([*frame, *self._marks]), viewBox=f"0 0 {WIDTH} {HEIGHT}", role="img")
        return drawing + (tag("p", Markup(" ").join(keys), class_="keys") if keys else "")


def _known(*values: Any) -> bool:
    return all(value is not None and math.isfinite(value) for value in values)
