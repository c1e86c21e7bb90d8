"""The luminosity function."""

from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator
from pandas import DataFrame, concat

from zunfold.plots import style
from zunfold.plots.style import COLOURS, MAGNITUDE, MARKERS, REDSHIFT, Words

_SLICE = ["z_lo", "z_hi"]
_MOST_ITERATED_SLICES = 3


def by_slice(
    binned: DataFrame,
    curves: DataFrame | None = None,
    truth: DataFrame | None = None,
    words: Words = REDSHIFT,
    *,
    published: DataFrame | None = None,
    published_label: str = "published",
    note: str | None = None,
) -> Figure:
    """A panel for each slice, with every method in `binned` and every fit in `curves`."""
    figure, panels = _slice_panels(binned, words, [truth])
    for axes, edges, rows in panels:
        for method, fit in _within(curves, edges).groupby("method", sort=False):
            axes.plot(fit["M"], fit["phi"], label=f"{method} fit", **style.line(method))
        for method, estimate in rows.groupby("method", sort=False):
            look = style.points(method, len(estimate))
            look["zorder"] = 3 if estimate["recommended"].any() else 2
            _symbols(axes, estimate, style.label(method, estimate), look)
        _truth(axes, _within(truth, edges), "phi")
        if published is not None:
            _published(axes, published, edges, style.plain(published_label), words)
    _finish(figure, binned, note)
    return figure


def by_type(table: DataFrame, words: Words = REDSHIFT, *, note: str | None = None) -> Figure:
    """The recommended function of each type."""
    table = table[table["recommended"]]
    looks = dict(zip(table["type"].unique(), zip(cycle(COLOURS), cycle(MARKERS)), strict=False))
    figure, panels = _slice_panels(table, words, [])
    for axes, _, rows in panels:
        for name, estimate in rows.groupby("type", sort=False):
            look = style.points("", len(estimate))
            look["color"], look["marker"] = looks[name]
            _symbols(axes, estimate, f"type {style.plain(name, 24)}", look)
    _finish(figure, table, note)
    return figure


def iterations(
    steps: DataFrame, binned: DataFrame, truth: DataFrame | None = None, words: Words = REDSHIFT
) -> Figure:
    """N(M) and phi(M) as 1/Vmax iterates (Sheth 2007, Figures 3 and 5), in the fullest slices."""
    raw = binned[binned["method"] == "raw"]
    fullest = sorted(raw.groupby(_SLICE)["count"].sum().nlargest(_MOST_ITERATED_SLICES).index)
    figure, panels = style.new_figure(len(fullest), 2, height=0.7 + 3 * len(fullest), sharex=True)
    for edges, left, right in zip(fullest, panels[::2], panels[1::2], strict=True):
        start, true = _within(raw, edges), _within(truth, edges)
        _frame(right, concat([start, true, _within(steps, edges)]))
        for axes, column in (left, "count"), (right, "phi"):
            look = style.points("raw", len(start), markerfacecolor="white")
            axes.plot(style.middle(start, "M"), _per_magnitude(start, column), label="raw", **look)
            _truth(axes, true, column)
            for rows, look in style.iterations(_within(steps, edges)):
                axes.plot(style.middle(rows, "M"), _per_magnitude(rows, column), **look)
            axes.set_title(words.between(*edges), fontsize=9)
        left.set(ylabel="$N(M)$ [mag$^{-1}$]", ylim=(0, None))
        right.set_ylabel(words.phi)
    for axes in panels[-2:]:
        axes.set_xlabel(MAGNITUDE)
    style.legend(figure)
    return figure


def _slice_panels(
    table: DataFrame, words: Words, others: list[DataFrame | None]
) -> tuple[Figure, list[tuple[Axes, tuple[float, float], DataFrame]]]:
    slices = list(table.groupby(_SLICE))
    figure, panels = style.new_grid(len(slices), MAGNITUDE, words.phi, sharex=True, sharey=True)
    _frame(panels[0], concat([table, *others]))
    if len(slices) > 3:
        panels[0].yaxis.set_minor_locator(NullLocator())
        panels[0].locator_params("x", nbins=4)
    for axes, (edges, rows) in zip(panels, slices, strict=False):
        axes.set_title(words.between(*edges), fontsize=9, y=1, pad=4)
        if not (rows["phi"] > 0).any():
            axes.text(0.5, 0.5, "no estimate", ha="center", color="0.4", transform=axes.transAxes)
    return figure, [(axes, ends, rows) for axes, (ends, rows) in zip(panels, slices, strict=False)]


def _frame(axes: Axes, rows: DataFrame) -> None:
    """Fit the axes to bins that hold objects: fits and near-empty bins plunge by many decades."""
    shown = rows[(rows["phi"] > 0) & np.isfinite(rows["phi"])]
    if (shown["count"] >= 0.5).any():
        shown = shown[shown["count"] >= 0.5]
    axes.set_ylim((shown["phi"].min() / 3, shown["phi"].max() * 3) if len(shown) else (1e-6, 1))
    axes.set_yscale("log", nonpositive="clip")
    span = shown if len(shown) else rows
    axes.set_xlim(span["M_lo"].min() - 0.2, span["M_hi"].max() + 0.2)


def _within(table: DataFrame | None, edges: tuple[float, float]) -> DataFrame:
    if table is None:
        return DataFrame({"method": []})
    return table[np.isclose(table[_SLICE].to_numpy(float), edges).all(axis=1)]


def _per_magnitude(rows: DataFrame, column: str) -> Any:
    if column == "count":
        return rows["count"] / (rows["M_hi"] - rows["M_lo"])
    return rows["phi"].where(rows["phi"] > 0)


def _symbols(axes: Axes, rows: DataFrame, label: str, look: dict[str, Any]) -> None:
    """Filled symbols where the survey sees all of a bin, open ones where it sees a part."""
    rows = rows[rows["phi"] > 0]
    centre, phi, error = style.middle(rows, "M"), rows["phi"].to_numpy(), rows["phi_err"].to_numpy()
    filled = rows["filled"].to_numpy(bool)
    axes.vlines(centre, phi - error, phi + error, color=look["color"], linewidth=0.8)
    axes.plot(centre[filled], phi[filled], label=label, **look)
    axes.plot(centre[~filled], phi[~filled], markerfacecolor="white", mew=0.8, **look)


def _truth(axes: Axes, rows: DataFrame, column: str) -> None:
    if len(rows):
        look = style.line("truth", linewidth=0.8, label="truth", zorder=1.5)
        style.steps(axes, rows["M_lo"], rows["M_hi"], _per_magnitude(rows, column), **look)


def _published(
    axes: Axes, table: DataFrame, edges: tuple[float, float], label: str, words: Words
) -> None:
    """The published slice whose centre is in ours, with its own edges if they are not ours."""
    offset = np.abs(style.middle(table) - np.mean(edges))
    if not (offset < (edges[1] - edges[0]) / 2).any():
        return
    theirs = tuple(table[_SLICE].iloc[np.nanargmin(offset)])
    rows = _within(table, theirs)
    look = style.points("published", mew=0.8, elinewidth=0.6, zorder=4)
    axes.errorbar(rows["M"], rows["phi"], rows["phi_err"].abs(), label=label, **look)
    if not np.allclose(theirs, edges, rtol=0, atol=0.02 * (edges[1] - edges[0])):
        text = f"published: {words.between(*theirs)}"
        axes.text(0.96, 0.05, text, ha="right", fontsize=7, transform=axes.transAxes)


def _finish(figure: Figure, table: DataFrame, note: str | None) -> None:
    if ((table["phi"] > 0) & ~table["filled"]).any():
        look = style.points("", marker="o", markerfacecolor="white")
        figure.axes[-1].plot([], [], label="open: partly covered", **look)
    style.legend(figure, title=note and style.plain(note, 100, lines=4))
