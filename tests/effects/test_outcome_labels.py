"""Tables and plots of effects name the outcome, and the probability that they show."""

from samples import frame, quick_fit, three_classes


def words(text):
    return " ".join(str(text).split())


def test_tables_and_axes_name_the_outcome_and_the_probability():
    fit = quick_fit("y ~ x + z", frame(200), positive=0, n_resamples=3)
    for result, name in [(fit, "the"), (fit.recalibrate(), "calibrated")]:
        for table in (result.effects(), result.effect_curve("x")):
            assert f"{name} probability of y = 0" in words(table)
    assert words(fit.plot_effects().axes[0].get_ylabel()) == "mean probability of y = 0"
    assert "log odds of y = 0" in words(fit.effects("decision", debias=True))


def test_the_legend_of_several_classes_names_the_response():
    fit = quick_fit("kind ~ .", three_classes(), n_resamples=3)
    labels = [text.get_text() for text in fit.plot_effects().legends[0].get_texts()]
    assert labels == [f"kind = {label}" for label in fit.predict_proba().columns]
