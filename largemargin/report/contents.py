"""What the HTML report says, and in which order.

Its readers did not fit the model. So it leads with discrimination and calibration, then
says what drives the prediction and how stable that is, and ends with how it was fitted.
"""

from functools import partial

from largemargin.report import performance, sections
from largemargin.report.call import versions
from largemargin.report.fitting import Fitting
from largemargin.report.page import Part, Picture, attempt, render_page
from largemargin.report.samples import sample_table
from largemargin.report.subject import Subject
from largemargin.tables.layout import Summary


def report_page(subject: Subject, summary: Summary, fitting: Fitting) -> str:
    fit, explained = subject.fit, subject.explained
    facts, *estimates, notes = summary.blocks
    verdict = attempt(partial(performance.verdict, subject))
    contents: dict[str, list[Part]] = {
        "Verdict": [*verdict, performance.basis(subject), notes],
        "External validation": _external(subject),
        "Performance": _internal(subject),
        "Validation": performance.validation(subject),
        "Validation by group": performance.by_group(subject),
        "What drives the prediction": attempt(partial(sections.drivers, explained))
        + attempt(partial(sections.pairs, explained)),
        "Which columns": attempt(partial(sections.columns_chosen, fit)),
        "Scorecard": attempt(partial(sections.scorecard, explained)),
        "Stability": _stability(subject, fitting),
        "Data and settings": [facts, sample_table(fit, subject.new_rows)],
        "How it was fitted": [*estimates, *attempt(fitting.pictures)],
    }
    shown = {heading: parts for heading, parts in contents.items() if parts}
    title = f"{fitting.title} for {fit.coding.response.name}"
    return render_page(title, shown, fitting.call, versions())


def _internal(subject: Subject) -> list[Part]:
    if subject.fit.fold_fits is None:
        return []
    title = f"The {subject.fit.label} fit, out of fold"
    table = attempt(lambda: performance.measures_table(title, subject.out_of_fold))
    return table + attempt(partial(performance.pictures, subject, None))


def _external(subject: Subject) -> list[Part]:
    if subject.new_rows is None:
        return []
    title = f"The {subject.fit.label} fit, on new rows"
    table = attempt(lambda: performance.measures_table(title, subject.external))
    return table + attempt(partial(performance.pictures, subject, subject.new_rows))


def _stability(subject: Subject, fitting: Fitting) -> list[Part]:
    parts = attempt(partial(sections.agreement, subject.fit))
    if subject.validation is not None:
        parts += sections.row_stability(subject.validation, subject.cut)
    return parts + attempt(lambda: [Picture(fitting.boundaries(), sections.BUNDLE)])
