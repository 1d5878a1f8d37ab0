"""One figure style, applied without touching matplotlib's global settings."""

import html
import io
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Okabe and Ito's colours, which stay distinct for colour-blind readers.
PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#555555")

_STYLE: dict[Any, Any] = {
    "font.size": 9.5,
    "axes.titlesize": 10.5,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": "#888888",
    "axes.axisbelow": True,
    "legend.frameon": False,
    "text.parse_math": False,  # a `$` in a user's label must not start mathtext
    "svg.fonttype": "none",  # the browser picks fonts, so any script is legible
    "svg.hashsalt": "infrajax",
}


@contextmanager
def _style() -> Iterator[None]:
    from matplotlib import rc_context
    from matplotlib.rcsetup import cycler

    style: dict[Any, Any] = {**_STYLE, "axes.prop_cycle": cycler(color=PALETTE)}
    with rc_context(style):
        yield


@contextmanager
def figure(
    rows: int = 1, columns: int = 1, *, size: tuple[float, float] = (7.5, 4.2), **options: Any
) -> Iterator[tuple["Figure", Any]]:
    """Yield a figure and its axes to draw on. `options` go to `Figure.subplots`."""
    from matplotlib.figure import Figure

    with _style():
        drawing = Figure(figsize=size, layout="constrained")
        # Notebooks display a figure made without pyplot only if it can render itself.
        drawing._repr_svg_ = lambda: to_svg(drawing)  # type: ignore[attr-defined]
        yield drawing, drawing.subplots(rows, columns, **options)
        for axes in drawing.axes:
            for label in (*axes.get_xticklabels(), *axes.get_yticklabels()):
                label.set_parse_math(False)


def log_scale(axes: Any, which: str = "x") -> None:
    """A logarithmic axis with plain labels, since the style turns mathtext off."""
    from matplotlib.ticker import FuncFormatter, NullFormatter

    getattr(axes, f"set_{which}scale")("log")
    axis = getattr(axes, f"{which}axis")
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(NullFormatter())


def whole_years(axes: Any, count: int = 8) -> None:
    from matplotlib.ticker import MaxNLocator

    axes.xaxis.set_major_locator(
        MaxNLocator(count, integer=True, steps=[1, 2, 5, 10], min_n_ticks=1)
    )


def percent_axis(axis: Any) -> None:
    """Label an axis of fractions in per cent."""
    from matplotlib.ticker import FuncFormatter

    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{100 * value:.6g}%"))


def to_svg(drawing: "Figure", description: str = "") -> str:
    """The figure as an SVG element that can be inlined in HTML."""
    buffer = io.StringIO()
    with _style(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the browser supplies them
        # With a layout engine, saving draws everything twice, which is slow on a large map.
        if (engine := drawing.get_layout_engine()) is not None:
            engine.execute(drawing)
        drawing.set_layout_engine(None)
        try:
            drawing.savefig(
                buffer, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type"))
            )
        finally:
            drawing.set_layout_engine(engine)
    element = buffer.getvalue()[buffer.getvalue().index("<svg") + len("<svg") :]
    # Three decimals of a point are finer than any screen; the rest only fills the file.
    element = re.sub(
        r'<path d="[^"]*"', lambda path: re.sub(r"(\.\d{3})\d+", r"\1", path[0]), element
    )
    return f'<svg role="img" aria-label="{html.escape(description)}"{element}'
