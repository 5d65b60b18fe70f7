"""Several curves from each subject."""

import numpy as np
import xarray as xr

import fdaxr

from ..report import covered, rmse, runs, table

FIXED, MIXED = "dose + group", "dose + group + (1 | subject)"


def _effects(fit, data):
    """The bands of the intercept at dose 0, and of the effects within and between subjects; with their truths."""
    bands = fit.band({"dose": 0.0, "group": "control"}), fit.effect("dose"), fit.effect("group").squeeze("group")
    return list(zip(bands, (data.intercept, data.dose_effect, data.group_effect), strict=True))


def _errors(fit, data):
    return [rmse(band.estimate, truth) for band, truth in _effects(fit, data)]


def _design(data):
    return np.stack(np.broadcast_arrays(1.0, data.dose.values, (data.group.values == "treated")[:, None]), axis=-1)


def _pointwise(data):
    coef = np.linalg.lstsq(_design(data).reshape(-1, 3), data.y.values.reshape(-1, data.sizes["t"]), rcond=None)[0]
    return [rmse(*pair) for pair in zip(coef, (data.intercept, data.dose_effect, data.group_effect), strict=True)]


def mixed():
    def one(subjects, seed):
        data = fdaxr.simulate.mixed(subjects=subjects, seed=seed)
        fit, clustered = data.y.fda.pffr(MIXED, dim="t"), data.y.fda.pffr(FIXED, dim="t", cluster="subject")
        shares = [100 * covered(*pair).mean() for pair in _effects(fit, data)]
        own = 100 * covered(fit.random("subject"), data.between.T).mean()
        return [*_errors(fit, data), *_errors(clustered, data), *_pointwise(data), *shares, own]

    rows = []
    for subjects in (12, 40, 100):
        found = runs("mixed", 200, lambda seed, n=subjects: one(n, seed)).mean(axis=0)
        triples = [", ".join(f"{error:.3f}" for error in part) for part in found[:9].reshape(3, 3)]
        rows.append([str(subjects), *triples, ", ".join(f"{share:.1f}" for share in found[9:12]), found[12]])
    header = ["Subjects", "`(1 \\| subject)`", "`cluster=`", "Least squares", "Coverage, %", "Of `random`, %"]
    table("Intercept, effect within subjects, effect between them: RMSE over 200 runs", header, rows)


def sizes():
    def one(subjects, seed):
        data = fdaxr.simulate.mixed(subjects=subjects, seed=seed)
        fit = (data.y - data.dose * data.dose_effect - (data.group == "treated") * data.group_effect).fda.pffr(
            MIXED, dim="t"
        )
        return [100 * (fit.test(term).p_value < 0.05) for term in ("dose", "group")]

    rows = [[str(n), *runs("sizes", 600, lambda seed, n=n: one(n, seed)).mean(axis=0)] for n in (12, 40, 100)]
    table("Null effects rejected at 5%, over 600 runs", ["Subjects", "Within", "Between"], rows)


def needless():
    def one(smooth, seed):
        data = fdaxr.simulate.mixed(subjects=40, subject_sd=0, seed=seed)
        y = data.y if smooth else data.y - data.within
        return [_errors(y.fda.pffr(formula, dim="t"), data) for formula in (MIXED, FIXED)]

    rows = []
    for label, smooth in (("smooth, with noise", True), ("noise alone", False)):
        found = runs("needless", 200, lambda seed, smooth=smooth: one(smooth, seed)).mean(axis=0)
        rows.append([label, *(found[0] / found[1])])
    table("No subject effect: RMSE with the term over that without", ["Errors", "Intercept", "Within", "Between"], rows)


def _component_error(level, truth):
    found = np.pad(level.components.values, ((0, 4), (0, 0)))[:4]
    return rmse(found * np.where((found * truth.values).sum(axis=1, keepdims=True) < 0, -1, 1), truth)


def multilevel():
    def one(share, seed):
        data = fdaxr.simulate.multilevel(seed=seed)
        y = data.y.where(np.random.default_rng(seed).random(data.y.shape) < share)
        fit = y.fda.fpca("t", cluster="subject")
        errors = [rmse(own.fitted, data.truth) for own in (fit, y.fda.fpca("t"))]
        errors += [_component_error(getattr(fit, name), data[f"{name}_components"]) for name in ("between", "within")]
        return [*errors, float(fit.icc), 100 * covered(fit.band(), data.truth).mean()]

    rows = [
        [f"{100 * share:.0f}", *runs("multilevel", 20, lambda seed, share=share: one(share, seed)).mean(axis=0)]
        for share in (1, 0.2, 0.06)
    ]
    header = ["Points a curve", "Curves", "Without `cluster`", "Between", "Within", "`icc` (0.5)", "Coverage, %"]
    table("Multilevel components: RMSE over 20 runs", header, rows)


def scans(seed, people=30, visits=4, years=1.0):
    """A linear effect of age. Each person's curve matters more at one end than at the other."""
    rng, s = np.random.default_rng(seed), np.linspace(0, 1, 40)
    counts = np.resize(visits, people)
    person = np.repeat(np.arange(people), counts)
    age = rng.uniform(20, 80, people)[person] + years * np.concatenate([np.arange(count) for count in counts])
    truth = np.sin(3 * s) + (age[:, None] - 50) / 30 * np.cos(2 * s)
    own = rng.normal(size=(people, 2)) @ np.array([1 - 0.8 * s, 0.5 * np.sin(5 * s)])
    coords = {"s": s, "age": ("scan", age), "person": ("scan", person)}
    y = truth + own[person] + rng.normal(0, 0.2, (len(age), 1)) + rng.normal(0, 0.3, truth.shape)
    return xr.Dataset({"y": (("scan", "s"), y), "truth": (("scan", "s"), truth)}, coords)


def repeated_scans():
    def one(design, seed):
        data, found = scans(seed, **design), []
        for cluster in ("person", None):
            fit = data.y.fda.varying_smoother("age", "s", cluster=cluster)
            rejected = (fit.linearity_test().p_value < 0.05).mean()
            found += [fit.pointwise_df().median(), 100 * rejected, 100 * covered(fit.band(), data.truth).mean()]
        return found

    designs = {
        "4 scans, a year apart": {},
        "1 to 8 scans, a year apart": {"visits": (1, 2, 8, 3)},
        "4 scans, 15 years apart": {"years": 15},
    }
    rows = [
        [name, *runs(name, 400, lambda seed, own=own: one(own, seed)).mean(axis=0)] for name, own in designs.items()
    ]
    header = ["30 people", "Median df", "Rejected, %", "Coverage, %", "Without `cluster`: df", "Rejected", "Coverage"]
    table("A linear effect of age, over 400 runs", header, rows)


def last_scans():
    data = fdaxr.datasets.dti()
    visits = data.visit.to_series().groupby(data.id.values)
    last = ((visits.transform("max") == data.visit.values) & (visits.transform("size") > 1)).values
    known, hidden = data.isel(scan=~last), data.isel(scan=last)
    formulas = "case + sex", "case + sex + (1 | id)", "case + sex + visit_days + (1 + visit_days | id)"
    rows = [
        [f"`{own}`".replace("|", "\\|"), rmse(known.cca.fda.pffr(own, dim="cca_position").predict(hidden), hidden.cca)]
        for own in formulas
    ]
    rows.append(
        ["The mean of the person's other scans", rmse(known.cca.groupby("id").mean().sel(id=hidden.id), hidden.cca)]
    )
    table(f"DTI: RMSE on the last scans of {last.sum()} people", ["", "RMSE"], rows)


PARTS = {own.__name__: own for own in (mixed, needless, multilevel, repeated_scans, last_scans)} | {
    "mixed-sizes": sizes
}
