"""The whole query: the decision values, and the probabilities and class they give."""

from collections.abc import Iterable, Sequence

from sqlglot import exp

from largemargin.evaluation.calibration import Calibration
from largemargin.exceptions import ArgumentError
from largemargin.export.sql import nodes as sql
from largemargin.export.sql.design import Design
from largemargin.export.sql.nodes import FAR, Sql
from largemargin.export.sql.steps import Steps
from largemargin.losses import LUM
from largemargin.records.fitted import Fitted
from largemargin.runtime.aliases import Label


def model_query(
    fit: Fitted,
    table: str | Sequence[str],
    dialect: str,
    keep: str | Iterable[str],
    threshold: float | None,
    explain: bool,
) -> str:
    steps = Steps(table, dialect, keep)
    if (kernel_map := fit.coding.features.kernel_map) is not None:
        raise ArgumentError(
            f"A fit with a kernel ({kernel_map.kernel}) cannot be written in SQL. Use "
            "curves, with s(), and interactions."
        )
    fit.coding.encoder.check_repeatable()
    design = Design(fit.coding.encoder, fit.coefficients, steps)
    decisions = [steps.named(design.decision(row)) for row in fit.coefficients]
    labels = [f"_{c}" for c in fit.coding.boundaries] if fit.coding.multiclass else [""]
    names = [kind + label for kind in ("decision", "probability") for label in labels]
    values = [*decisions, *_default_probabilities(fit, decisions, steps)]
    outputs = dict(zip(names, values, strict=True))
    comment = 'probability is that of predict_proba(method="auto"). '
    if threshold is None:
        outputs["prediction"] = _prediction(fit, decisions, 0, steps)
        comment += (
            "prediction is the class with the greatest decision value."
            if fit.coding.multiclass
            else "prediction is the positive class where decision > 0."
        )
    else:
        (calibrated,) = _probabilities(fit.calibrations["calibrated"], decisions, steps)
        calibrated = steps.named(calibrated)
        outputs["prediction"] = _prediction(fit, [calibrated], threshold, steps)
        outputs["calibrated"] = calibrated
        comment += f"prediction is the positive class where calibrated > {threshold}."
    if explain:
        outputs["null_reason"] = design.null_reason(decisions[0])
    return steps.select(outputs, comment)


def _default_probabilities(
    fit: Fitted, decisions: list[Sql], steps: Steps
) -> list[Sql]:
    if fit.log_odds_line is not None:
        return _probabilities(fit.log_odds_line, decisions, steps)
    if fit.link != LUM(0) or fit.coding.multiclass:
        raise ArgumentError(
            f"The probabilities of the {fit.label} loss cannot be written in SQL. "
            "Use a built-in loss, or recalibrate() the result."
        )
    # The odds are (1 + |f|) squared, for the class that f points to.
    (value,) = decisions
    growth = sql.times(2, sql.call("LN", sql.plus(1, sql.call("ABS", value))))
    return [sql.logistic(steps.named(sql.times(growth, sql.call("SIGN", value))))]


def _probabilities(line: Calibration, decisions: list[Sql], steps: Steps) -> list[Sql]:
    """Of the positive class, or of each of several classes."""
    odds = [
        steps.named(sql.plus(sql.times(value, slope), offset))
        for value, slope, offset in zip(decisions, line.slope, line.offset, strict=True)
    ]
    if len(odds) == 1:
        return [sql.logistic(odds[0])]
    if not line.joint:
        odds = [steps.named(_log_logistic(each)) for each in odds]
    top = steps.named(_greatest(odds, steps.dialect))
    powers = [steps.named(_small_exp(sql.minus(each, top))) for each in odds]
    total = steps.named(sql.total(powers))
    return [sql.double(sql.over(power, total)) for power in powers]


def _small_exp(x: Sql) -> Sql:
    """Of a value that is at most 0, with no underflow."""
    return sql.case([(sql.below(x, -FAR), 0)], sql.call("EXP", x))


def _log_logistic(odds: Sql) -> Sql:
    small = _small_exp(sql.minus(0, sql.call("ABS", odds)))
    least = sql.case([(sql.above(odds, 0), 0)], odds)
    return sql.minus(least, sql.call("LN", sql.plus(1, small)))


def _greatest(values: list[Sql], dialect: str) -> Sql:
    return sql.call("MAX" if dialect == "sqlite" else "GREATEST", *values)


def _prediction(fit: Fitted, decisions: list[Sql], cut: float, steps: Steps) -> Sql:
    classes = list(map(_label, fit.coding.response.classes.tolist()))
    if len(decisions) == 1:
        (value,) = decisions
        return sql.case(
            [(sql.above(value, cut), classes[1]), (sql.at_most(value, cut), classes[0])]
        )
    top = steps.named(_greatest(decisions, steps.dialect))
    return sql.case(
        [(sql.at_least(d, top), c) for d, c in zip(decisions, classes, strict=True)]
    )


def _label(label: Label) -> Sql:
    if isinstance(label, bool):
        return exp.Boolean(this=label)
    if isinstance(label, int):
        return exp.Literal.number(label)
    return sql.double(label) if isinstance(label, float) else sql.text(str(label))
