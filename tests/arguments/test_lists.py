"""Whatever stands in for a list gives what the list gives, or a clear error."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure

import rtfit
from tests.helpers import TYPICAL, trials

pytestmark = pytest.mark.filterwarnings("ignore::rtfit.FitWarning")
GROUPS = ["subj", "cond"]
FRAME = trials(subjects=3, n=40).assign(x=lambda rows: rows.trial % 5, yes=lambda rows: rows.rt < 420 + 40 * rows.x)


def as_objects(items):
    return np.fromiter(items, object)


FORMS = {
    "tuple": tuple,
    "generator": lambda items: (item for item in items),
    "iterator": iter,
    "dict values": lambda items: dict(enumerate(items)).values(),
    "dict keys": lambda items: dict.fromkeys(items).keys(),
    "array": np.array,
    "array of objects": as_objects,
    "Index": pd.Index,
    "Series": pd.Series,
    "range": lambda items: range(items[0], 2 * items[1] - items[0], items[1] - items[0]),
    "set": set,
}
#: Each call has its lists marked `L(...)`.
ORDERED = [
    "df.rt.fit(L(GROUPS))",
    "rtfit.fit(df, groups=L(GROUPS))",
    "df.rt.fit(truncate=L([300, 700]))",
    "df.rt.fit(contaminant=L([100, 2000]))",
    "df.rt.fit(bounds={'tau': L([10, 50])})",
    "df.rt.quantiles(GROUPS).rt.fit_quantiles(L(GROUPS), n=40, prob='prob')",
    "rtfit.fit_quantiles([400, 450, 520, 640], n=90, truncate=L([300, 700]), bounds={'tau': L([10, 50])})",
    "df.rt.fit_psychometric('x', 'yes', groups=L(GROUPS))",
    "df.rt.fit_psychometric('x', 'yes', bounds={'mu': L([3, 4])})",
    "df.rt.summary(L(GROUPS))",
    "df.rt.summary(over=L(GROUPS))",
    "df.rt.quantiles(L(['cond', 'x']), over=L(['subj', 'yes']))",
    "df.rt.vincentiles(L(['cond', 'x']), over=L(['subj', 'yes']))",
    "fit.tidy(params=L(['tau', 'mean']))",
    "fit.compare('cond', params=L(['tau', 'mean']))",
    "fit.compare_across('cond', 'subj', params=L(['tau', 'mean']), n=50, seed=0)",
    "fit.anova('subj', between=L(['cond']), params=L(['tau', 'mean']))",
    "fit.averages('subj', between=L(['cond']), params=L(['tau', 'mean']))",
    "fit.matched('subj', between=L(['cond']), params=L(['tau', 'mean']))",
    "fit.profile(L(['tau', 'mu']), points=3)",
    "fit.curves(L([400, 500]))",
    "curves.curves(L([1, 2]))",
    "by_number.trace(L([1, 2]))",
    "by_number.distribution(L([1, 2])).params",
    "rtfit.lr_test(held, fit, by=L(GROUPS), n=0)",
    "rtfit.rank_fits(L([held, fit]), by=L(GROUPS))",
    "rtfit.simulate({'mu': L([400, 500]), 'sigma': 40, 'tau': 90}, 2, seed=0)",
    "rtfit.recovery(TRUTH, L([20, 30]), samples=3, seed=0)",
    "rtfit.recovery(TRUTH, 20, methods=L(['qmp', 'cml']), samples=3, seed=0)",
    "rtfit.recovery(TRUTH | {'mu': L([400, 500])}, 20, samples=3, seed=0)",
    "rtfit.recovery(TRUTH, 20, methods={'held': {'bounds': {'tau': L([10, 50])}}}, samples=3, seed=0)",
    "rtfit.read(L(['b.csv', 'a.csv']))",
    "rtfit.distribution('gumbel', mu=L([400, 500]), sigma=50).mean()",
    "[getattr(one, name)(L([400, 500])) for name in ('pdf', 'cdf', 'sf', 'logpdf', 'logcdf', 'logsf', 'hazard')]",
    "one.ppf(L([0.9, 0.1]))",
    "one.rvs(L([2, 3]), seed=0)",
    "df.rt.fit('cond', rtfit.family(normal, {'mu': L([0, 450]), 'sd_': (0, None)}, L([400, 90])))",
    "fit.plot_curves(xlim=L([300, 700]), panels=[])",
    "fit.plot_curves(overlay=L([held, fit]), panels=[])",
    "fit.plot_curves(color=L(GROUPS))",
    "fit.plot_qq(panels=L(GROUPS), per_page=1)",
    "fit.plot_params(L(['tau', 'mu']), x=L(GROUPS))",
    "fit.plot_comparisons('cond', params=L(['tau', 'mu']))",
    "fit.plot_profile(L(['tau', 'mu']), where={'subj': 0})",
    "fit.plot_bootstrap(L(['tau', 'mu']), where={'subj': 0})",
    "curves.plot_thresholds(x=L(GROUPS))",
    "rtfit.plot_recovery(study, L(['sd', 'bias']))",
]
ANY_ORDER = [
    "df.rt.fit(method='qmp', quantiles=L([0.1, 0.3, 0.6, 0.9]))",
    "df.rt.fit([*GROUPS, 'yes'], shared={'tau': L(['cond', 'subj'])})",
    "rtfit.fit_quantiles([400, 450, 520, 640], n=90, prob=L([0.1, 0.3, 0.6, 0.9]))",
    "df.rt.fit_psychometric('x', 'yes', prob=L([0.3, 0.6])).thresholds",
    "df.rt.fit_psychometric('x', 'yes', groups=GROUPS, shared={'sigma': L(['cond'])})",
    "df.rt.quantiles(prob=L([0.1, 0.3, 0.6, 0.9]))",
    "fit.profile('tau', points=3, where={'subj': L([0, 2])})",
    "rtfit.read('a.csv', text=L(['subj', 'trial']))",
    "fit.plot_curves(where={'subj': L([0, 2])})",
    "fit.plot_delta('cond', over=L(['subj']), prob=L([0.1, 0.3, 0.6, 0.9]))",
    "curves.plot_curves(where={'subj': L([0, 2])})",
    "rtfit.plot_recovery(study, 'bias', where={'set': L([1, 2])})",
]


class NoSuchForm(Exception):
    """Only two whole numbers make a range."""


@pytest.fixture(scope="module")
def names():
    given = {"df": FRAME, "GROUPS": GROUPS, "rtfit": rtfit, "TRUTH": TYPICAL["exgauss"]}
    made = {
        "fit": "df.rt.fit(GROUPS).bootstrap(20, seed=0)",
        "held": "df.rt.fit(GROUPS, fixed={'tau': 100})",
        "by_number": "df.rt.fit(['subj', 'x'])",
        "curves": "df.rt.fit_psychometric('x', 'yes', groups=GROUPS)",
        "one": "rtfit.distribution('exgauss', **TRUTH)",
        "study": "rtfit.recovery(TRUTH | {'mu': [400, 500], 'set': [1, 2]}, [20, 30], samples=3, seed=0)",
        "normal": "lambda x, mu, sd: -((x - mu) / sd) ** 2 / 2 - np.log(sd * 2.5066)",
    }
    return given | {name: eval(code, given | {"np": np}) for name, code in made.items()}


def outcome(call, names, form):
    def stand_in(items):
        if form == "range" and [type(item) for item in items] != [int, int]:
            raise NoSuchForm
        return FORMS.get(form, list)(items)

    found = eval(call, names | {"L": stand_in})
    if isinstance(found, Figure):
        pyplot.close(found)
        return [
            (panel.get_title(), panel.get_ylabel(), panel.get_xlim(), [str(line.get_xydata()) for line in panel.lines])
            for panel in found.axes
        ]
    found = found.params if isinstance(found, rtfit.Fit | rtfit.PsychometricFit) else found
    return (repr(list(found)), found.to_csv()) if isinstance(found, pd.DataFrame) else repr(found)


def refusal(call, form):
    """Return what the error says, for the forms that cannot mean the list."""
    if form == "set" and call in ORDERED:
        return "a set has none. Give a list"
    if form == "tuple" and "where={" in call and call in ANY_ORDER:  # A tuple can be one group's label.
        return r"There is no \w+ \("
    if form == "Series" and any(f"{verb}L(" in call for verb in ("fit(", "groups=", "summary(", "tiles(")):
        return "must be column names, not a Series"
    if form == "Series" and "by_number" in call:
        return "one value for each of"
    if form == "Series" and "rtfit.family" in call:  # A Series of start values is read by name.
        return "start must give a value for each of"
    return None


@pytest.mark.parametrize("call", ORDERED + ANY_ORDER)
def test_every_form_of_a_list(call, names, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("a.csv").write_text("subj,trial,rt\n1,1,500\n")
    Path("b.csv").write_text("subj,trial,rt\n2,1,600\n")
    expected = outcome(call, names, "list")
    # Figures are slow to make, and the other forms take the same ways as these.
    for form in ("generator", "array", "set") if "plot" in call else FORMS:
        try:
            if message := refusal(call, form):
                with pytest.raises((TypeError, ValueError), match=message):
                    outcome(call, names, form)
            else:
                assert outcome(call, names, form) == expected, form
        except NoSuchForm:
            continue


def test_a_generator_that_was_used_up_is_not_taken_for_no_groups():
    groups = (name for name in GROUPS)
    assert len(FRAME.rt.fit(groups).params) == 6
    with pytest.raises(ValueError, match="in groups is empty. It can be read only once"):
        FRAME.rt.fit(groups)


def test_times_in_an_array_select_their_groups():
    days = pd.to_datetime(FRAME.subj, unit="D").astype("datetime64[ns]")
    found = FRAME.assign(day=days).rt.fit("day").profile("tau", points=3, where={"day": days.to_numpy()[:1]})
    assert set(found.day) == {days[0]}


def test_lists_where_something_else_belongs(names):
    with pytest.raises(TypeError, match="as separate arguments"):
        rtfit.mixture(name for name in ("gumbel", "exgauss"))
    with pytest.raises(TypeError, match="where= must be a dict"):
        names["fit"].profile(where=["subj"])
