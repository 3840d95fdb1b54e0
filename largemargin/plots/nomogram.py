"""A model drawn as scales to read with a ruler, in the manner of rms.

It has fewer values than a scorecard, and its stated error is for the marks as drawn.
"""

import math
from collections.abc import Callable, Iterable

import numpy as np

from largemargin.effects.contrasts import chosen_variables
from largemargin.export.cards.building import (
    Additive,
    count_curves,
    in_points,
    slack,
    totals_to_check,
    usual_width,
    whole_values,
    widest,
)
from largemargin.export.cards.card import Line
from largemargin.export.cards.interpolation import Profile
from largemargin.export.cards.parts import Part
from largemargin.export.cards.probabilities import (
    largest_error,
    probability_text,
    useful_totals,
)
from largemargin.export.cards.rounding import Rounding
from largemargin.export.cards.scales import Scale
from largemargin.plots.canvas import Axes, Canvas, shortened
from largemargin.plots.rulers import (
    POINTS,
    Mark,
    Ruler,
    draw_rulers,
    level_ruler,
    number_rulers,
)
from largemargin.records.fitted import Fitted
from largemargin.runtime.arrays import Vector
from largemargin.runtime.limits import check_size

_MOST_VARIABLES = 30
# In log odds: the error between two marks, which three or more curves share.
_CURVE_ERROR = 0.12
# In points: what a ruler cannot tell apart, and the room that an optional mark needs.
_FINEST, _LEAST_GAP = 0.2, 4.0
# A number is cut short if outliers make its scale this many times the usual widest.
_SQUEEZE = 2.0
_LOW_RISKS = (1e-5, 1e-4, 0.001, 0.003, 0.01, 0.02, 0.05, 0.1, 0.15, 0.2, 0.3, 0.4)
_RISKS = np.array([*_LOW_RISKS, 0.5, *(1 - risk for risk in _LOW_RISKS[::-1])])


def nomogram_figure(
    fit: Fitted, canvas: Canvas, names: str | Iterable[str] | None
) -> Axes:
    model = Additive(fit)
    wanted = [variable.name for variable in chosen_variables(fit, names)]
    remedy = "Name the most important in variables=, or use scorecard()."
    check_size(len(wanted), _MOST_VARIABLES, "The variables of a nomogram", remedy)
    others = {part.name: part for part in model.parts}
    parts, link = [others.pop(name) for name in wanted], model.link
    profiles, cut_short = _without_outliers(model, parts)
    exact = _scales(parts, profiles, _CURVE_ERROR / link.slope)
    unit = widest(exact) / POINTS
    scales = in_points(exact, unit, 12)
    held = sum(model.weights @ part.on_rows for part in others.values())
    excess = model.intercept + held + slack(profiles, exact, scales, unit)
    decision = Line(float(excess.mean()), unit)

    def probability(totals: Vector) -> Vector:
        return link(decision.at(totals))

    most = sum(scale.points.max() for scale in scales)
    useful = useful_totals(probability, 0, most, link(model.decisions))
    steps = next(each for each in Rounding().multiples(*useful) if len(each) > 8)
    low, high = steps[[0, -1]]
    risks = _risk_marks(probability, low, high)
    at, printed = np.array([(mark.at, float(mark.text)) for mark in risks]).T
    totals = totals_to_check(at, 0, most)
    readings = [np.interp(totals, at, printed)]
    error = largest_error(link, decision, excess - decision.offset, totals, readings)
    ticks = [Mark(t, f"{t:.12g}") for t in steps]

    def on_total_axis(marks: list[Mark]) -> list[Ruler]:
        return number_rulers(
            [Mark(POINTS * (t - low) / (high - low), text) for t, text in marks]
        )

    if names is None:
        scales.sort(key=lambda scale: -scale.points.max())
    rows = [
        ("Points", number_rulers([Mark(p, str(p)) for p in range(0, POINTS + 1, 10)])),
        *((scale.name, _rulers(scale)) for scale in scales),
        ("Total points", on_total_axis(ticks)),
        (link.heading, on_total_axis(risks)),
    ]
    caption = [
        "Read each variable's points off the top scale, add them up, and read the "
        "probability under the total. Between two marks, interpolate.",
        "A variable's scale continues on another line where it turns, jumps or is "
        "crowded." * any(len(rulers) > 1 for _, rulers in rows[1:-2]),
        "A total beyond its scale has the probability at that end."
        * bool(low > 0 or high < most),
        link.description(),
        f"An exact reading is within {math.ceil(1000 * error) / 1000:.3f} of the "
        f"model's probability.{whole_values(profiles, exact, link.slope)}",
        f"The other {len(others)} variable(s) are held at their mean points."
        * bool(others),
        *cut_short,
    ]
    return draw_rulers(rows, " ".join(filter(None, caption)), canvas)


def _without_outliers(
    model: Additive, parts: list[Part]
) -> tuple[list[Profile | None], list[str]]:
    """Each number's profile, as far as it leaves the other scales their room."""
    width, profiles, sentences = usual_width(parts), [], []
    for part in parts:
        profile = model.profile(part)
        if (
            profile
            and not profile.steps
            and np.ptp(part.heights) > _SQUEEZE * width > 0
        ):
            low, high = np.add(part.bulk, [-width / 2, width / 2])
            near = part.numbers[(low <= part.heights) & (part.heights <= high)]
            if np.ptp(near):
                profile = Profile.of(part, (near.min(), near.max()))
            beyond = part.numbers != part.numbers.clip(*profile.numbers[[0, -1]])
            if beyond.any():
                sentences.append(
                    f"The scale of {part.name} leaves out {beyond.sum():,} training "
                    "row(s) with extreme values, which scorecard() covers."
                )
        profiles.append(profile)
    return profiles, sentences


def _scales(
    parts: list[Part], profiles: list[Profile | None], total_error: float
) -> list[Scale]:
    """With heights for points."""
    point = (
        max(
            np.ptp(part.on_rows if profile is None else profile.heights)
            for part, profile in zip(parts, profiles, strict=True)
        )
        / POINTS
    )
    tolerance = max(total_error / max(count_curves(profiles), 3), _FINEST * point)
    return [
        part.level_scale()
        if profile is None
        else profile.scale(tolerance, _LEAST_GAP * point)
        for part, profile in zip(parts, profiles, strict=True)
    ]


def _risk_marks(
    probability: Callable[[Vector], Vector], low: float, high: float
) -> list[Mark]:
    """Round probabilities at their totals, and the probability at each end."""
    totals = np.linspace(low, high, 4001)
    found = probability(totals)
    risks = _RISKS[(found[0] < _RISKS) & (found[-1] > _RISKS)]
    if len(risks) < 4 and found[0] < found[-1]:
        risks = Rounding().evenly(found[0], found[-1])
    places = np.interp(risks, found, totals)
    inner = [
        Mark(place, np.format_float_positional(round(risk, 12)))
        for place, risk in zip(places, risks, strict=True)
        if min(place - low, high - place) > 0.015 * (high - low)
    ]
    digits = max(2, 1 - math.floor(math.log10(max(found[-1] - found[0], 1e-9) / 5)))
    first, last = (
        Mark(total, probability_text(risk, digits))
        for total, risk in ((low, found[0]), (high, found[-1]))
    )
    return [first, *inner, last]


def _rulers(scale: Scale) -> list[Ruler]:
    """A number gets a ruler for each stretch on which its points rise or fall steadily.

    Missing values and special codes have another, so that they interrupt no stretch.
    """
    labels = [row.label for row in scale.rows]
    labels = shortened(labels, 44) if scale.kind == "levels" else labels
    marks = list(map(Mark, scale.points.tolist(), labels))
    if scale.kind != "interpolated":
        return [level_ruler(marks)]
    stretches: list[list[int]] = []
    direction = 0.0
    for piece in scale.pieces:
        rise = np.sign(round(marks[piece.last_row].at - marks[piece.first_row].at, 9))
        goes_on = stretches and stretches[-1][-1] == piece.first_row
        if not goes_on or rise * direction < 0:
            stretches.append([piece.first_row])
            direction = 0.0
        stretches[-1] += [piece.last_row] * (piece.last_row != piece.first_row)
        direction = rise or direction
    rulers = [
        r for rows in stretches for r in number_rulers([marks[at] for at in rows])
    ]
    extra = marks[scale.n_ordinary :]
    return [*rulers, level_ruler(extra)] if extra else rulers
