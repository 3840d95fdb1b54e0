"""Make a card from a fit: one that follows the model closely, or one with bins."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from largemargin.design.matrix.special import code_label
from largemargin.evaluation.measures import auc
from largemargin.exceptions import (
    ArgumentError,
    DataError,
    DataWarning,
    FormulaError,
    Note,
    listing,
    show,
    warn_of,
)
from largemargin.export.cards.binning import best_cuts, binned_scale, merged, own_edges
from largemargin.export.cards.card import Card, Discrimination, Line
from largemargin.export.cards.interpolation import Profile
from largemargin.export.cards.parts import Part, missing_label, parts_of
from largemargin.export.cards.probabilities import (
    Link,
    largest_error,
    lookup_table,
    useful_totals,
)
from largemargin.export.cards.request import (
    Bins,
    OddsScale,
    checked_bins,
    checked_scale,
)
from largemargin.export.cards.scales import Row, Scale
from largemargin.export.cards.table import Scorecard, card_table
from largemargin.records.fitted import Fitted
from largemargin.runtime.arrays import Vector

# The largest error in probability that a card without bins should have.
_MOST_ERROR = 0.01
# In log odds, over all the variables: the error allowed between values, and in all.
_CURVE_ERROR, _TOTAL_ERROR = 0.022, 0.028
# More decimals are given only if they take this much off the error, in log odds.
_WORTH_A_DECIMAL = 0.004
# An outlier squeezes the other scales if it makes its own this many times the widest.
_SQUEEZE = 4.0
# A positive class with more than this share of the sample is hardly the bad outcome.
_MOST_BAD = 2 / 3


def scorecard_of(
    fit: Fitted,
    points: float = 100,
    bins: Bins | None = None,
    pdo: float | None = None,
    base: tuple[float, float] | None = None,
) -> Scorecard:
    scaling, model = checked_scale(points, pdo, base), Additive(fit)
    if isinstance(scaling, OddsScale) and model.link.log_odds is None:
        raise ArgumentError(
            "pdo and base need log odds that are additive in the variables, and those "
            f"of the {fit.label} loss are not. Call recalibrate() first, or leave out "
            "pdo and base."
        )
    if bins is None:
        return close_card(model, scaling)
    return _binned_card(model, scaling, checked_bins(bins, model.parts))


class Additive:
    """A fit as an intercept plus a part for each variable."""

    def __init__(self, fit: Fitted) -> None:
        self.fit, self.parts, self.link = fit, parts_of(fit), Link(fit)
        self.intercept = float(fit.coefficients[0, 0])
        self.decisions = self.intercept + np.sum([p.on_rows for p in self.parts], 0)
        weights = fit.training.sample.row_weights(None)
        self.weights = weights / weights.sum()
        self._profiles: dict[str, Profile] = {}

    def profile(self, part: Part) -> Profile | None:
        """None for a variable with levels."""
        if part.levels is None and part.name not in self._profiles:
            self._profiles[part.name] = Profile.of(part)
        return self._profiles.get(part.name)


class Scaled(NamedTuple):
    """Scales with points, from which the decision value is `decision` of the total."""

    scales: list[Scale]
    decision: Line
    decimals: int

    @property
    def limits(self) -> tuple[float, float]:
        """The lowest and the highest total."""
        ends = [(scale.points.min(), scale.points.max()) for scale in self.scales]
        low, high = np.sum(ends, axis=0)
        return float(low), float(high)


def in_points(scales: list[Scale], unit: float, decimals: int) -> list[Scale]:
    """From heights to points that start at 0, where a point is worth `unit`."""
    return [
        scale.with_points((steps - steps.min()).round(decimals))
        for scale in scales
        for steps in [scale.points / unit]
    ]


def widest(scales: list[Scale]) -> float:
    if not (width := max(float(np.ptp(scale.points)) for scale in scales)):
        raise DataError(
            "No variable affects the decision value, so there are no points."
        )
    return width


def _unit(model: Additive, scales: list[Scale], scaling: float | OddsScale) -> float:
    width = widest(scales)
    if isinstance(scaling, OddsScale):
        return -np.log(2) / scaling.pdo / model.link.slope
    return width / scaling


def _anchored(model: Additive, card: Scaled, scaling: float | OddsScale) -> Scaled:
    """With the base score shared out evenly, so that a total needs no constant."""
    log_odds = model.link.log_odds
    if not isinstance(scaling, OddsScale) or log_odds is None:
        return card
    unit = card.decision.slope
    at_base = (-np.log(scaling.odds) - log_odds.offset) / log_odds.slope
    decision = Line(at_base - unit * scaling.score, unit)
    constant = (card.decision.offset - decision.offset) / unit
    shares = np.diff(np.linspace(0, constant, len(card.scales) + 1).round())
    shares[0] += round(constant - shares.sum(), card.decimals)
    scales = [
        scale.with_points((scale.points + share).round(card.decimals) + 0.0)
        for scale, share in zip(card.scales, shares, strict=True)
    ]
    return Scaled(scales, decision, card.decimals)


def _fewest_decimals(scaling: float | OddsScale) -> int:
    """Rounding must not change the number of points that was asked for."""
    if isinstance(scaling, OddsScale):
        return 0
    return next((d for d in range(12) if round(scaling, d) == scaling), 12)


def _card(model: Additive, scaled: Scaled, scaling: float | OddsScale) -> Card:
    link, decision = model.link, scaled.decision

    def probability(totals: Vector) -> Vector:
        return link(decision.at(totals))

    low, high = useful_totals(probability, *scaled.limits, link(model.decisions))
    is_whole = not scaled.decimals and all(
        scale.kind != "interpolated" for scale in scaled.scales
    )
    statements, log_odds = [link.description()], link.log_odds
    event = model.fit.coding.outcome(-1)
    if isinstance(scaling, OddsScale):
        statements.append(
            f"At {scaling.score:g} points the odds against {event} are "
            f"{scaling.odds:g} to 1, and every {scaling.pdo:g} more points double them."
        )
    if log_odds is not None:
        offset = log_odds.offset + log_odds.slope * decision.offset
        log_odds = Line(offset, log_odds.slope * decision.slope)
        statements.append(
            f"The log odds of {event} are {log_odds.offset:.7g} "
            f"{'+' if log_odds.slope > 0 else '-'} {abs(log_odds.slope):.7g} * total."
        )
    notes = _direction_notes(model) if isinstance(scaling, OddsScale) else []
    warn_of(notes)
    ranges = model.fit.training.ranges
    return Card(
        scaled.scales,
        decision,
        log_odds,
        lookup_table(probability, low, high, is_whole),
        scaled.decimals,
        event,
        link.heading,
        statements,
        [note.text for note in notes],
        ranges={
            scale.name: ranges[scale.name]
            for scale in scaled.scales
            if scale.kind == "ranges" and scale.name in ranges
        },
        unestimated={
            scale.name: _unestimated_rows(part, scale)
            for part, scale in zip(model.parts, scaled.scales, strict=True)
        },
    )


def _direction_notes(model: Additive) -> list[Note]:
    """With the labels "bad" and "good", the default positive class is the wrong one."""
    coding = model.fit.coding
    share = model.weights @ (model.fit.training.sample.codes == 1)
    text = (
        f"More points mean a lower probability of {coding.outcome(-1)}, which is "
        f"{share:.0%} of the sample. If that is the good outcome, the card and its "
        "reasons are reversed: fit again, with the bad outcome as positive=."
    )
    return [Note("reversed_card", text, DataWarning)] if share > _MOST_BAD else []


def _unestimated_rows(part: Part, scale: Scale) -> list[int]:
    """The bins, special codes and missing value that no training row had."""
    others = range(0 if scale.is_binned else scale.n_ordinary, len(scale.rows))
    seen = np.unique(scale.rows_of(part.variable.column)) if others else ()
    return [at for at in others if at not in seen]


def _unestimated_notes(card: Card) -> list[str]:
    codes, has_missing = [], False
    for scale in card.scales:
        for at in card.unestimated[scale.name]:
            if at < scale.n_ordinary:
                continue
            if at < scale.n_ordinary + len(scale.codes):
                code = code_label(scale.codes[at - scale.n_ordinary])
                codes.append(f"{code} in {show(scale.name)}")
            else:
                has_missing = True
    of_codes = (
        "A special code that no training row had gets the points of the median: "
        f"{', '.join(codes)}."
    )
    of_missing = (
        "Where no training row was missing, a missing value gets the points of the "
        "value that the model imputes. For a factor that is its most common level, "
        "which may also be its best."
    )
    return [of_codes] * bool(codes) + [of_missing] * has_missing


def slack(
    profiles: list[Profile | None], exact: list[Scale], scales: list[Scale], unit: float
) -> Vector:
    """The least and the most by which the model's parts exceed the points' worth."""
    found = np.zeros(2)
    for profile, heights, scale in zip(profiles, exact, scales, strict=True):
        errors = heights.points - unit * scale.points
        if profile is not None and scale.kind == "interpolated":
            worth = scale.with_points(unit * scale.points)
            errors = np.r_[errors, profile.errors(worth)]
        found += errors.min(), errors.max()
    return found


def count_curves(profiles: list[Profile | None]) -> int:
    """How many scales share the error of interpolation; at least one."""
    exact = (p is None or p.steps or p.part.is_straight for p in profiles)
    return max(sum(not is_exact for is_exact in exact), 1)


def close_card(model: Additive, scaling: float | OddsScale) -> Scorecard:
    """The card, with the fewest decimals, that follows the model closely."""
    link, profiles = model.link, [model.profile(part) for part in model.parts]
    tolerance = _CURVE_ERROR / link.slope / count_curves(profiles)
    exact = [
        part.level_scale() if profile is None else profile.scale(tolerance)
        for part, profile in zip(model.parts, profiles, strict=True)
    ]
    unit = _unit(model, exact, scaling)
    unrounded = np.ptp(slack(profiles, exact, in_points(exact, unit, 12), unit)) / 2
    allowed = max(_TOTAL_ERROR, link.slope * unrounded + _WORTH_A_DECIMAL) / link.slope
    for decimals in range(_fewest_decimals(scaling), 13):
        scales = in_points(exact, unit, decimals)
        excess = model.intercept + slack(profiles, exact, scales, unit)
        rounded = Scaled(scales, Line(float(excess.mean()), unit), decimals)
        scaled = _anchored(model, rounded, scaling)
        excess = slack(profiles, exact, scaled.scales, unit)
        excess += model.intercept - scaled.decision.offset
        if np.abs(excess).max() <= allowed:
            break
    card = _card(model, scaled, scaling)
    totals = totals_to_check(card.lookup.totals, *scaled.limits)
    readings = [card.lookup.at(totals), card.probabilities(totals)]
    error = largest_error(link, card.decision, excess, totals, readings)
    statement = (
        f"For any row that the card covers, the probability read from it is within "
        f"{error:.4f} of the model's.{whole_values(profiles, exact, link.slope)}"
    )
    notes = [*card.notes, *_unestimated_notes(card)]
    notes += _squeeze_notes(model.parts, scaling)
    if error > _MOST_ERROR:
        notes.append(
            f"The error is above {_MOST_ERROR}, since a term changes too quickly for a "
            "table. Use the result's to_sql(), or a smoother term."
        )
    card = replace(card, statements=[*card.statements, statement], notes=notes)
    return card_table(card, error, str(model.fit.coding.boundaries[0]))


def totals_to_check(listed: Vector, low: float, high: float) -> Vector:
    """A fine grid of the totals from `low` to `high`, around those of a table."""
    ends = np.unique(np.r_[low, listed.clip(low, high), high])
    return np.linspace(ends[:-1], ends[1:], 41).ravel()


def whole_values(
    profiles: list[Profile | None], exact: list[Scale], slope: float
) -> str:
    """A proviso for counts, if the error would be larger between two whole values."""
    names = [
        scale.name
        for profile, scale in zip(profiles, exact, strict=True)
        if profile is not None
        and scale.kind == "interpolated"
        and np.ptp(profile.errors(scale, plausible=False))
        - np.ptp(profile.errors(scale))
        > 1e-4 / slope
    ]
    return f" This assumes whole values of {listing(names)}." if names else ""


def usual_width(parts: list[Part]) -> float:
    """The widest range of a part, without the outliers of any number."""
    return max(
        float(np.ptp(part.heights if part.levels else part.bulk)) for part in parts
    )


def _squeeze_notes(parts: list[Part], scaling: float | OddsScale) -> list[str]:
    width = usual_width(parts)
    names = [part.name for part in parts if np.ptp(part.heights) > _SQUEEZE * width > 0]
    if not names or isinstance(scaling, OddsScale) or len(parts) == 1:
        return []
    return [
        f"A few extreme values of {listing(names)} take up most of the {scaling:g} "
        "points, which leaves few for the other variables. With pdo= or bins=, the "
        "scale does not depend on them."
    ]


def _binned_card(
    model: Additive, scaling: float | OddsScale, bins: dict[str, int | Vector]
) -> Scorecard:
    exact = [_binned(model, part, bins.get(part.name)) for part in model.parts]
    unit, decimals = _unit(model, exact, scaling), _fewest_decimals(scaling)
    scales = in_points(exact, unit, decimals)
    # Rounding leaves the mean of the decision values as it is.
    lost = sum(
        model.weights @ (before.points - unit * after.points)[rows]
        for part, before, after in zip(model.parts, exact, scales, strict=True)
        for rows in [before.rows_of(part.variable.column)]
    )
    scales = [
        merged(part, scale) if isinstance(bins.get(part.name), int) else scale
        for part, scale in zip(model.parts, scales, strict=True)
    ]
    scales = _with_imputed_rows(model, exact, scales, unit, decimals)
    scales = [replace(scale, is_binned=True) for scale in scales]
    rounded = Scaled(scales, Line(float(model.intercept + lost), unit), decimals)
    return _measured(model, _card(model, _anchored(model, rounded, scaling), scaling))


def _binned(model: Additive, part: Part, wanted: int | Vector | None) -> Scale:
    if wanted is None:
        return part.level_scale()
    weights, slope = model.weights, model.link.slope
    if isinstance(wanted, int):
        return binned_scale(
            part, best_cuts(part, weights, wanted, slope), weights, slope
        )
    return binned_scale(part, own_edges(part, wanted), weights, slope)


def _with_imputed_rows(
    model: Additive, exact: list[Scale], scales: list[Scale], unit: float, decimals: int
) -> list[Scale]:
    """A model that imputes can score any missing value, and so its card can too."""
    encoder = model.fit.coding.encoder
    if encoder.imputation is None:
        return scales
    blank = model.fit.training.sample.frame[list(encoder.types)].iloc[:0].reindex([0])
    try:
        design = encoder.encode(blank)[0]
    except (DataError, FormulaError):
        # A term that handles missing values itself gives a level that was never seen.
        return scales
    completed = []
    for part, heights, scale in zip(model.parts, exact, scales, strict=True):
        (points,) = part.of_design(design) / unit - (heights.points / unit).min()
        if not scale.has_missing and np.isfinite(points):
            label = missing_label(scale)
            points = np.clip(points.round(decimals), 0, scale.points.max())
            rows, points = [*scale.rows, Row(label, label)], np.r_[scale.points, points]
            scale = replace(scale, rows=rows, points=points, has_missing=True)
        completed.append(scale)
    return completed


def _measured(model: Additive, card: Card) -> Scorecard:
    """The table of a binned card, with how it does on the training rows."""
    weights, is_event = model.weights, model.fit.training.sample.codes == 1
    totals, shares, events = np.zeros(len(weights)), [], []
    notes = list(card.notes)
    for part, scale in zip(model.parts, card.scales, strict=True):
        rows = scale.rows_of(part.variable.column)
        totals += scale.points[rows]
        shares.append(np.bincount(rows, weights, len(scale.rows)))
        events.append(np.bincount(rows, weights * is_event, len(scale.rows)))
        empty = [at for at in card.unestimated[scale.name] if at < scale.n_ordinary]
        if empty:
            notes.append(
                f"No training row has {listing(scale.rows[at].label for at in empty)} "
                f"for {show(scale.name)}, so those points are an extrapolation of the "
                "model."
            )
    notes += _unestimated_notes(card)
    share = np.concatenate(shares)
    rate = np.concatenate(events) / np.where(share > 0, share, np.nan)
    risks = np.sign(card.decision.slope) * totals.round(card.decimals)
    found = Discrimination(
        auc(risks, is_event, weights).value,
        auc(model.decisions.round(12), is_event, weights).value,
        _ks(risks, is_event, weights),
    )
    truth = model.link(model.decisions)
    errors = np.maximum(
        np.abs(card.lookup.at(totals) - truth),
        np.abs(card.probabilities(totals) - truth),
    )
    error = float(np.ceil(1e4 * errors.max()) / 1e4)
    statement = (
        f"On the training rows, the card's probability differs from the model's by "
        f"{weights @ errors:.3f} on average, and by {error:.4f} at most."
    )
    card = replace(
        card,
        statements=[*card.statements, statement],
        notes=notes,
        discrimination=found,
    )
    positive = str(model.fit.coding.boundaries[0])
    return card_table(card, error, positive, {"share": share, "event_rate": rate})


def _ks(risks: Vector, is_event: Vector, weights: Vector) -> float:
    """The largest gap between the two classes' distribution functions."""
    signed = np.where(is_event, 1 / (weights @ is_event), -1 / (weights @ ~is_event))
    gaps = np.bincount(np.unique(risks, return_inverse=True)[1], weights * signed)
    return float(np.abs(gaps.cumsum()).max())
