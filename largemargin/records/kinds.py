"""The three kinds of record, behind one face."""

from largemargin.design.sample import Sample
from largemargin.evaluation.recalibration import Recalibration
from largemargin.options.settings import AverageOptions, Options
from largemargin.records.average import Average, average
from largemargin.records.fitted import Fitted
from largemargin.records.recalibrated import Recalibrated
from largemargin.records.selection import LossFit, Selection, select
from largemargin.runtime.workers import Workers

Record = LossFit | Selection | Average


def run(sample: Sample, options: Options, workers: Workers) -> Selection | Average:
    if isinstance(options, AverageOptions):
        return average(sample, options, workers)
    return select(sample, options, workers)


def classifier_of(record: Record, recalibration: Recalibration | None = None) -> Fitted:
    """The one that predicts."""
    fit = record.winner if isinstance(record, Selection) else record
    return fit if recalibration is None else Recalibrated.of(fit, recalibration)


def fits_of(record: Record) -> list[Fitted]:
    return list(record.fits.values()) if isinstance(record, Selection) else [record]
