"""The card as the user holds it: a DataFrame that can score rows."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from largemargin.exceptions import ArgumentError, DataError, listing, show
from largemargin.export.cards.card import Card
from largemargin.export.cards.printing import card_summary
from largemargin.runtime.aliases import Label, TableLike
from largemargin.runtime.arrays import Vector
from largemargin.runtime.checks import check_flag
from largemargin.runtime.choices import Dialect
from largemargin.tables.layout import Summary


class Scorecard(pd.DataFrame):
    """A table of ``points`` by ``variable`` and ``value``. Made by ``scorecard``.

    It is a DataFrame that prints with its table of probabilities, and scores rows with
    no need of the model. It can be sorted, copied and pickled. If you change its
    points, it prints and scores with the new ones. A card with bins also has each
    row's ``share`` of the training sample and its ``event_rate``.

    ``attrs["offset"]`` and ``attrs["scale"]`` give the decision value as
    ``offset + scale * total``. ``attrs["max_error"]`` is the largest difference from
    the model's probability: for any row that the card covers, or with bins for the
    training rows. With bins, ``attrs`` also has ``auc``, ``model_auc``, ``auc_cost``,
    ``gini`` and ``ks``, all on the training rows.

    Examples
    --------
    >>> import largemargin as lm
    >>> fit = lm.fit_classifier("selector ~ sgot + sgpt", lm.datasets.load_liver())
    >>> float(fit.scorecard()["points"].max())
    100.0
    """

    # pandas hands this on to each table that is made from the card.
    _metadata = ["_card"]  # noqa: RUF012
    _card: Card | None = None

    @property
    def _constructor(self) -> type["Scorecard"]:
        return Scorecard

    def _places(self) -> list[tuple[int, int]] | None:
        """Each row's scale and position in it; None unless the card is all there."""
        if self._card is None or list(self.columns).count("points") != 1:
            return None
        known = {
            (scale.name, row.value): (at, position)
            for at, scale in enumerate(self._card.scales)
            for position, row in enumerate(scale.rows)
        }
        if len(self) != len(known) or set(self.index) != set(known):
            return None
        return [known[label] for label in self.index]

    def _whole(self) -> tuple[Card, list[tuple[int, int]]]:
        if self._card is None or (places := self._places()) is None:
            raise DataError(
                "This table is no longer a whole scorecard, since its rows, its index "
                "or its column of points have changed. Use the card that scorecard() "
                "returned, which you may sort or give other points."
            )
        return self._card, places

    def _current(self) -> Card:
        """The card with the points that the table has now."""
        card, places = self._whole()
        points = pd.to_numeric(self["points"], errors="coerce").to_numpy(float)
        if not np.isfinite(points).all():
            label = self.index[np.isfinite(points).argmin()]
            raise DataError(f"The points of {show(label)} must be a finite number.")
        ordered = points[sorted(range(len(places)), key=places.__getitem__)]
        ends = np.cumsum([len(scale.rows) for scale in card.scales])
        pairs = zip(card.scales, np.split(ordered, ends[:-1]), strict=True)
        return replace(card, scales=[scale.with_points(own) for scale, own in pairs])

    @property
    def probabilities(self) -> pd.Series:
        """The positive class's probability, at round numbers of ``total`` points."""
        totals, probabilities = self.attrs["probabilities"]
        return pd.Series(
            probabilities, pd.Index(totals, name="total"), name="probability"
        )

    @property
    def cuts(self) -> dict[str, list[Label]]:
        """The cuts of each variable that has ranges, to pass as ``bins`` on a refit.

        There each range includes its lower cut, unless the model steps at that cut and
        puts it in the range below, as ``I(x > 36)`` does.
        """
        scales = self._whole()[0].scales
        return {s.name: list(s.cuts) for s in scales if s.kind == "ranges"}

    def score(
        self, data: TableLike, *, unseen: Literal["raise", "missing"] = "raise"
    ) -> pd.DataFrame:
        """Add up each row's points, from the card alone.

        A row gets NaN if the card has no points for one of its values: a missing value
        without a row of its own, or a number that the card does not cover. The second
        also gives a warning. So do values that get points without support from the
        data: a number far outside the training range, and a bin, a special code or a
        missing value that no training row had.

        Parameters
        ----------
        data : DataFrame or dict of columns
            Rows with the card's variables.
        unseen : {"raise", "missing"}, default "raise"
            Whether a level that is not on the card is an error, or gives NaN.

        Returns
        -------
        DataFrame
            The total ``points`` and the ``probability`` of the positive class, with
            the index of `data`.

        Examples
        --------
        >>> import largemargin as lm
        >>> liver = lm.datasets.load_liver()
        >>> fit = lm.fit_classifier("selector ~ sgpt + sgot", liver)
        >>> fit.scorecard(bins=4, pdo=20, base=(600, 50)).score(liver).shape
        (345, 2)
        """
        return self._current().score(data, unseen)

    def reasons(
        self,
        data: TableLike,
        top: int = 4,
        *,
        unseen: Literal["raise", "missing"] = "raise",
    ) -> pd.DataFrame:
        """The variables on which each row lost the most points, the worst first.

        The loss is counted from the variable's best row on the card, which is the one
        with the lowest probability of the positive class, among those that occurred in
        training. So the positive class should be the bad outcome. Equal losses are in
        the order of the formula.

        Parameters
        ----------
        data : DataFrame or dict of columns
            Rows with the card's variables.
        top : int, default 4
            The number of reasons.
        unseen : {"raise", "missing"}, default "raise"
            As in `score`.

        Returns
        -------
        DataFrame
            The names of variables, in the columns ``reason_1``, ``reason_2`` and so
            on. A variable that lost no points is not a reason, so a row may end with
            missing values. A row that has no score has no reasons.

        Examples
        --------
        >>> import largemargin as lm
        >>> liver = lm.datasets.load_liver()
        >>> card = lm.fit_classifier("selector ~ sgpt + sgot", liver).scorecard(bins=4)
        >>> card.reasons({"sgpt": 150, "sgot": 80}, top=2).iloc[0].tolist()
        ['sgot', None]
        """
        return self._current().reasons(data, top, unseen)

    def to_sql(
        self,
        table: str | Sequence[str] | None = None,
        con: Any = None,
        *,
        dialect: Dialect = "duckdb",
        keep: str | Iterable[str] = (),
        explain: bool = False,
        **options: Any,
    ) -> Any:
        """One SELECT that gives what `score` does. It needs the ``sql`` extra.

        A row that has no points on the card gets NULL.

        Parameters
        ----------
        table : str or tuple of str
            The table to score, such as ``"loans"`` or ``"bank.loans"``.
        con : connection, optional
            With a connection, this is pandas' own ``to_sql``, which stores the card's
            rows as a table.
        dialect : {"duckdb", "sqlite", "postgres", "spark", "bigquery", "snowflake"}
            The engine that will run the query.
        keep : str or list of str, optional
            Columns to pass through, such as an id.
        explain : bool, default False
            Add a last column, ``null_reason``, that names a variable for which a row
            has no points, and says why.
        **options
            For pandas' ``to_sql``, with `con`.

        Returns
        -------
        str
            The query. Its columns are those of `keep`, ``points`` and ``probability``.

        Examples
        --------
        >>> import duckdb
        >>> import largemargin as lm
        >>> liver = lm.datasets.load_liver()
        >>> card = lm.fit_classifier("selector ~ sgpt + sgot", liver).scorecard(bins=4)
        >>> duckdb.sql(card.to_sql("liver", keep="mcv")).columns
        ['mcv', 'points', 'probability']
        """
        if con is not None:
            name = options.pop("name", table)
            return pd.DataFrame(self).to_sql(name, con, **options)
        if options:
            raise ArgumentError(
                "to_sql takes table, dialect, keep and explain; got "
                f"{listing(options)}."
            )
        if table is None:
            raise ArgumentError("to_sql needs the name of the table to score.")
        explain = check_flag("explain", explain)
        from largemargin.export.sql import require_sqlglot

        require_sqlglot()
        from largemargin.export.sql.cards import card_query

        return card_query(self._current(), table, dialect, keep, explain)

    def summary(self) -> Summary:
        """The points, the table of probabilities, and how close they are to the model.

        Returns
        -------
        Summary
            It prints in 80 columns, shows as HTML in a notebook, and has ``as_latex``.

        Examples
        --------
        >>> import largemargin as lm
        >>> fit = lm.fit_classifier("selector ~ sgpt + sgot", lm.datasets.load_liver())
        >>> fit.scorecard().summary().title
        'Scorecard'
        """
        card, places = self._whole()
        return card_summary(card, self, places)

    def as_text(self) -> str:
        """As plain text.

        Returns
        -------
        str
            Lines of at most 80 characters.

        Examples
        --------
        >>> import largemargin as lm
        >>> fit = lm.fit_classifier("selector ~ sgpt + sgot", lm.datasets.load_liver())
        >>> "sgot" in fit.scorecard().as_text()
        True
        """
        return self.summary().as_text()

    def as_html(self) -> str:
        """As HTML.

        Returns
        -------
        str
            A fragment that needs no style sheet.

        Examples
        --------
        >>> import largemargin as lm
        >>> fit = lm.fit_classifier("selector ~ sgpt + sgot", lm.datasets.load_liver())
        >>> fit.scorecard().as_html().startswith("<div")
        True
        """
        return self.summary().as_html()

    def as_latex(self) -> str:
        """As LaTeX.

        Returns
        -------
        str
            A fragment that needs no packages. Names in scripts other than Latin need an
            engine and a font that have them.

        Examples
        --------
        >>> import largemargin as lm
        >>> fit = lm.fit_classifier("selector ~ sgpt + sgot", lm.datasets.load_liver())
        >>> "tabular" in fit.scorecard().as_latex()
        True
        """
        return self.summary().as_latex()

    @property
    def _prints_as_card(self) -> bool:
        """A part of a card, or one with other columns, prints as any table does."""
        if self._card is None or self._places() is None:
            return False
        columns = ["points", "share", "event_rate"]
        is_binned = self._card.discrimination is not None
        return list(self.columns) == columns[: 3 if is_binned else 1] and all(
            dtype.kind in "iuf" for dtype in self.dtypes
        )

    def __repr__(self) -> str:
        return self.as_text() if self._prints_as_card else super().__repr__()

    def _repr_html_(self) -> str | None:
        return self.as_html() if self._prints_as_card else super()._repr_html_()


def card_table(
    card: Card, error: float, positive: str, more: Mapping[str, Vector] | None = None
) -> Scorecard:
    labels: list[tuple[str, Label]] = [
        (scale.name, row.value) for scale in card.scales for row in scale.rows
    ]
    # As objects, so that numbers and text stay as they are.
    (name_codes, names), (value_codes, values) = (
        pd.factorize(pd.Index(level, dtype=object, tupleize_cols=False))
        for level in zip(*labels, strict=True)
    )
    index = pd.MultiIndex(
        [names, values], [name_codes, value_codes], names=["variable", "value"]
    )
    points = np.concatenate([scale.points for scale in card.scales])
    table = Scorecard({"points": points, **(more or {})}, index, copy=True)
    table._card = card
    table.attrs = {
        "offset": float(card.decision.offset),
        "scale": float(card.decision.slope),
        "max_error": error,
        "probabilities": tuple(column.tolist() for column in card.lookup),
        "positive": positive,
        "decimals": card.decimals,
        "interpolated": [s.name for s in card.scales if s.kind == "interpolated"],
        "notes": list(card.notes),
    }
    if (found := card.discrimination) is not None:
        table.attrs |= {
            **found._asdict(),
            "auc_cost": found.model_auc - found.auc,
            "gini": 2 * found.auc - 1,
        }
    return table
