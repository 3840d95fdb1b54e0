"""The table of a learning curve, its extrapolation to more rows, and its plot."""

from typing import Self

import numpy as np
import pandas as pd

from largemargin.exceptions import DataError
from largemargin.plots.canvas import (
    COLOURS,
    Axes,
    AxesLike,
    Canvas,
    Figure,
    add_legend,
    label_axes,
    tick_label,
)
from largemargin.runtime.checks import check_positive, check_share
from largemargin.tables.layout import NotedFrame

# In large samples a coefficient's standard error falls as n to this power, and so does
# the share of the rows that lie between two samples' boundaries.
_LIMITING_POWER = -0.5
# The extrapolation starts from this many of the largest sizes.
_N_ANCHORS = 2
# A curve has not begun to fall if its log-log slope is above the first of these, and
# two samples still differ on more than the second times as many rows as by chance.
_FLATTEST_SLOPE, _NEAR_CHANCE = -0.1, 0.5
# If fewer rows than this get a class other than the most common one, the decisions are
# stable only because they are nearly all the same.
_LEAST_MINORITY = 0.02
_USUAL_TARGET = 0.05


class LearningCurve(NotedFrame):
    """Accuracy and stability by sample size. Made by ``learning_curve``.

    It is a DataFrame indexed by ``rows``. ``error`` and ``auc`` are means over the
    samples of that size, on rows that they did not include. ``changed`` is the share of
    those rows that two samples classify differently. The ``_se`` columns are Monte
    Carlo standard errors: they fall with more repetitions, and do not say how the curve
    would differ on other data.

    Examples
    --------
    >>> import largemargin as lm
    >>> fit = lm.fit_classifier("y ~ x1 + x2", lm.studies.simulate("toy", 500))
    >>> fit.learning_curve(n_repetitions=2).columns.tolist()
    ['error', 'auc', 'changed', 'error_se', 'auc_se', 'changed_se']
    """

    @classmethod
    def _of(
        cls,
        table: pd.DataFrame,
        n_rows: int,
        response: str,
        minority: float,
        notes: list[str],
    ) -> Self:
        """`minority` is the share of decisions outside the most common class."""
        curve, obstacle = cls(table), _obstacle(table["changed"], minority)
        curve.attrs.update(nobs=n_rows, response=response, obstacle=obstacle)
        curve.attrs["notes"] = [obstacle or curve._outlook(), *notes]
        return curve

    def changed_at(self, rows: float) -> float:
        """The share of decisions on which two samples of this size would differ.

        Beyond the table this is an extrapolation from its two largest sizes. The share
        is taken to fall as ``rows ** -0.5``, as it does in large samples. If the table
        falls more slowly, the power is halfway between that and the table's own.

        Parameters
        ----------
        rows : int
            The size of each sample; at least the smallest in the table.

        Returns
        -------
        float
            A share from 0 to 1.

        Examples
        --------
        >>> import largemargin as lm
        >>> fit = lm.fit_classifier("y ~ x1 + x2", lm.studies.simulate("toy", 500))
        >>> curve = fit.learning_curve([50, 200], n_repetitions=4)
        >>> curve.changed_at(2000) < curve.changed_at(500)
        True
        """
        if check_positive("rows", rows) > self.index[-1]:
            scale, power = self._power_law()
            return scale * rows**power
        if rows < self.index[0]:
            raise DataError(
                f"The curve starts at {self.index[0]:,} rows; got rows={rows:g}. Pass "
                "smaller sizes to learning_curve(rows=...)."
            )
        return float(np.interp(np.log(rows), np.log(self.index), self["changed"]))

    def rows_needed(self, changed: float = _USUAL_TARGET) -> int:
        """About how many rows would bring the share of changed decisions down to this.

        It is an extrapolation, as in `changed_at`, so read it as an order of magnitude.
        If a size in the table already meets the target, that size is returned.

        Parameters
        ----------
        changed : float, default 0.05
            The share of decisions on which two samples may differ.

        Returns
        -------
        int
            The number of rows; to two significant digits, if it is extrapolated.

        Examples
        --------
        >>> import largemargin as lm
        >>> fit = lm.fit_classifier("y ~ x1 + x2", lm.studies.simulate("toy", 500))
        >>> fit.learning_curve([50, 200], n_repetitions=4).rows_needed(0.01) > 500
        True
        """
        target, (scale, power) = check_share("changed", changed), self._power_law()
        worst_from_here = self["changed"].iloc[::-1].cummax()
        if (worst_from_here <= target).any():
            return int(worst_from_here.index[worst_from_here <= target].min())
        rows = (target / scale) ** (1 / power)
        return max(int(float(f"{rows:.2g}")), int(self.index[-1]) + 1)

    def plot(self, axes: AxesLike | None = None) -> Figure:
        """The error, the AUC and the changed decisions, with the extrapolation.

        For the plots of pandas, select columns first, as in ``curve["auc"].plot()``.

        Parameters
        ----------
        axes : array of matplotlib Axes, optional
            One for each panel. The default is a new figure.

        Returns
        -------
        matplotlib Figure
            Three panels. The bars are two Monte Carlo standard errors to either side.

        Examples
        --------
        >>> import largemargin as lm
        >>> fit = lm.fit_classifier("y ~ x1 + x2", lm.studies.simulate("toy", 500))
        >>> len(fit.learning_curve([50, 200], n_repetitions=2).plot().axes)
        3
        """
        figure, panels = Canvas(axes).grid(3, (9.6, 3.4))
        response = self.attrs["response"]
        labels = {
            "error": ("error rate on other rows", f"Error for {response}"),
            "auc": ("AUC on other rows", f"AUC for {response}"),
            "changed": ("share on which two samples differ", "Decisions that change"),
        }
        for ax, (name, words) in zip(panels, labels.items(), strict=True):
            bars = 2 * self[f"{name}_se"]
            ax.errorbar(self.index, self[name], bars, fmt="o-", color=COLOURS[0])
            label_axes(ax, "rows in the sample (log scale)", *words)
            ax.set_xscale("log")
            ax.locator_params("y", nbins=5)
            _mark_sizes(ax, self.index.tolist())
        self._draw_extrapolation(panels[2])
        return figure

    def _draw_extrapolation(self, ax: Axes) -> None:
        n_rows, sizes = self.attrs["nobs"], self.index.tolist()
        lines = {"your sample": ax.axvline(n_rows, color="black", linestyle=":")}
        ticks = [sizes[0], sizes[-1], n_rows]
        if not self.attrs["obstacle"]:
            rows = np.geomspace(sizes[-1], 4 * n_rows, 30)
            scale, power = self._power_law()
            shares = scale * rows**power
            (lines["extrapolation"],) = ax.plot(rows, shares, "--", color=COLOURS[1])
            ticks.append(4 * n_rows)
        _mark_sizes(ax, ticks)
        ax.set_ylim(bottom=0)
        add_legend(
            ax,
            list(lines.values()),
            list(lines),
            loc="upper right",
            fontsize=9,
            frameon=True,
        )

    def _power_law(self) -> tuple[float, float]:
        """The scale and power of ``changed = scale * rows**power``."""
        if self.attrs["obstacle"]:
            raise DataError(self.attrs["obstacle"])
        observed = np.clip(_log_log_slope(self["changed"]), _LIMITING_POWER, 0.0)
        power = float(observed + _LIMITING_POWER) / 2
        last = self["changed"].iloc[-_N_ANCHORS:]
        rows = last.index.to_numpy(dtype=float)
        # The larger size is nearer to the limit in which the rule holds.
        return float(np.average(last / rows**power, weights=rows)), power

    def _outlook(self) -> str:
        n_rows, needed = self.attrs["nobs"], self.rows_needed()
        reach = f"About {needed:,} rows would reduce that to {_USUAL_TARGET:.0%}"
        if needed <= n_rows:
            reach = f"About {needed:,} rows are enough for {_USUAL_TARGET:.0%}"
        doubt = ""
        if _log_log_slope(self["changed"]) > _FLATTEST_SLOPE:
            doubt = (
                " The measured share hardly falls, so that may not hold. Raise "
                "n_repetitions to see whether this is noise."
            )
        return (
            f"Two samples as large as yours ({n_rows:,} rows) would differ on about "
            f"{self.changed_at(n_rows):.1%} of decisions. {reach}; see rows_needed() "
            f"for other targets. Beyond {self.index[-1]:,} rows this is an "
            "extrapolation, which assumes that the share keeps falling as a power of "
            f"the sample size.{doubt}"
        )


def _obstacle(changed: pd.Series, minority: float) -> str:
    """Why the curve cannot be extrapolated, if it cannot."""
    start = "No extrapolation is made, because"
    if minority < _LEAST_MINORITY:
        return (
            f"{start} nearly every row gets the same class, so few decisions could "
            "change. With two classes, pass the threshold at which you would decide."
        )
    if len(changed) < 2:
        return f"{start} it needs at least two sizes. Give more values in rows."
    by_chance = 2 * minority * (1 - minority)
    is_near_chance = changed.iloc[-1] > _NEAR_CHANCE * by_chance
    if is_near_chance and _log_log_slope(changed) > _FLATTEST_SLOPE:
        return (
            f"{start} the share of changed decisions is not yet falling as the samples "
            "grow. The signal may be weak, or a class rare. If so, many more rows are "
            "needed; for a rare class, also pass the threshold at which you would "
            "decide."
        )
    return ""


def _log_log_slope(changed: pd.Series) -> float:
    if not changed.all():
        return _LIMITING_POWER
    return float(np.polyfit(np.log(changed.index), np.log(changed), 1)[0])


def _mark_sizes(ax: Axes, sizes: list[int]) -> None:
    ax.set_xticks(sizes, [tick_label(size) for size in sizes])
    ax.set_xticks([], minor=True)
