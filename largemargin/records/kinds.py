"""The three kinds of record, behind one face."""

from collections.abc import Sequence
from dataclasses import replace

from largemargin.design.sample import Sample
from largemargin.evaluation.recalibration import Recalibration
from largemargin.options.settings import AverageOptions, Options
from largemargin.records.average import Average, average
from largemargin.records.cross_validated import CrossValidated, FitSummaries
from largemargin.records.fitted import Fitted
from largemargin.records.recalibrated import Recalibrated
from largemargin.records.selection import LossFit, Selection, select
from largemargin.runtime.workers import Workers

Record = LossFit | Selection | Average


def run(sample: Sample, options: Options, workers: Workers) -> Selection | Average:
    if isinstance(options, AverageOptions):
        return average(sample, options, workers)
    return select(sample, options, workers)


def own_classifier(record: Record) -> CrossValidated:
    """The one that the procedure chose or made."""
    return record.winner if isinstance(record, Selection) else record


def classifier_of(record: Record, recalibration: Recalibration | None = None) -> Fitted:
    """The one that predicts."""
    fit = own_classifier(record)
    return fit if recalibration is None else Recalibrated.of(fit, recalibration)


def fits_of(record: Record) -> list[CrossValidated]:
    return list(record.fits.values()) if isinstance(record, Selection) else [record]


def with_fit_summaries(record: Record, summaries: Sequence[FitSummaries]) -> Record:
    """The record with these stored values for `fits_of(record)`, in their order."""
    if len(summaries) != len(fits_of(record)):
        raise ValueError("it summarises other fits than it holds")
    if isinstance(record, Selection):
        return replace(record, stored_of_fits=tuple(summaries))
    return replace(record, stored=summaries[0])
