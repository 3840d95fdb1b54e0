"""One contract for every result: each method agrees with the others, or refuses.

`cases.py` builds about thirty small results in which every pair of features meets.
`test_coverage.py` fails until every public member of a result, every argument of a
method and every option of an entry point has a check. To enter one, write a check in
any `test_*.py` of this folder. A new file needs no registration, so prefer one of your
own to a busy one.

A method, or a new argument of an old one (a method may have many checks)::

    @check("metrics", "data threshold", refused="several_classes")
    def test_metrics_at_a_threshold(case, result):
        found = result.metrics(case.new, threshold=0.3)
        assert ...  # against predict, scikit-learn, algebra or another method

An option of the entry points::

    @option("monotone", on="not loaded and not no_rows", refused="kernel")
    def test_monotone(case):
        result = case.refit(monotone={"x": "increasing"})
        assert ...

The check runs on every result that has the member or option. These narrow it, each by a
condition on the names in `cases.FEATURES` and "plain", such as "lasso and not average":

on       Run on these results only.
refused  Exactly these results must raise an InputError from the member, whose message
         names the cause (see `registry.CAUSES`; for another cause, pass `says=`).
fails    {condition: fault}. A strict expected failure: remove it with the fault.

The check must really call the member, and pass the arguments that it names. Several
members in the first string share one check, which then takes `name`. For a result
loaded with its rows, any table that the member returns is also compared with that of
the result before saving.

Run one method with `pytest tests/contract -k metrics`, or one kind of result with
`-k "lasso and average"`. Add `test_coverage.py` to see what is still to be entered.
"""
