"""The colours of every report. Most hues are Okabe and Ito's, which colour-blind readers can tell apart."""

from typing import Any

INK = "#1c2430"
QUIET = "#5d6877"
LINE = "#e3e7ec"
BAD = "#c4132d"

PV = "#f0b429"
GENSET = "#6b7787"
GENSETS = (GENSET, "#332288", "#b5835a", "#882255", "#999933")
"""For a fleet. They differ in hue and in lightness, from each other and from the other sources."""
BATTERY = "#009e73"
GRID = "#cc79a7"
SOC = "#0072b2"
PLAN = "#d55e00"

RENEWABLES = {"pv": PV, "wind": "#56b4e9"}

SERIES = (SOC, PLAN, BATTERY, GRID, "#e69f00", "#56b4e9", GENSET)
"""For things that have no colour of their own, such as methods."""

_AXIS = {
    "gridcolor": LINE,
    "linecolor": LINE,
    "zerolinecolor": "#aab2bd",
    "automargin": True,
    "exponentformat": "none",
    "separatethousands": True,
    "tickfont": {"color": QUIET},
    "ticklabelstandoff": 5,
    "title": {"standoff": 8, "font": {"size": 12, "color": QUIET}},
}

LAYOUT: dict[str, Any] = {
    "font": {"family": "system-ui, sans-serif", "size": 12, "color": INK},
    "colorway": SERIES,
    "paper_bgcolor": "white",
    "plot_bgcolor": "white",
    "margin": {"l": 76, "r": 16, "t": 34, "b": 40},
    "legend": {
        "orientation": "h",
        "x": 0,
        "y": 1.02,
        "yanchor": "bottom",
        "traceorder": "normal",
        "maxheight": 1000,
    },
    "hoverlabel": {"bgcolor": "white", "bordercolor": LINE, "font": {"color": INK}, "namelength": -1},
    "xaxis": _AXIS,
    "yaxis": _AXIS,
}
"""The house style, which `page` lays under every figure's own layout."""


def faint(colour: str, opacity: float) -> str:
    """A `#rrggbb` colour made translucent."""
    red, green, blue = bytes.fromhex(colour[1:])
    return f"rgba({red},{green},{blue},{opacity})"
