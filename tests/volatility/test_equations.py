"""Each variance equation against a plain transcription, and its gradient against differences."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from skgarch import DAGARCH, EGARCH, FIGARCH, GARCH, GJRGARCH, TARCH
from skgarch._numeric import search
from skgarch.datasets import make_garch

X = make_garch(400, 2, gamma=0.06, nu=7, random_state=0) + 0.05
X["V"] = X["B"] ** 2
MEAN = {"Const": 0.04, "A[1]": 0.1, "A[2]": -0.05, "B[1]": 0.08}
SHAPES = {"normal": {}, "t": {"nu": 6}, "skewt": {"eta": 6, "lambda": -0.2}, "ged": {"nu": 1.5}}


def lag(name, *values):
    return {f"{name}[{i + 1}]": value for i, value in enumerate(values)}


def linear(p, e, start, exog):
    square, negative, h = [start] * 3, [start / 2] * 3, [start] * 3
    for shock, x in zip(e, exog):
        total = p["omega"] + p.get("delta[V]", 0) * x
        for name, past in {"alpha": square, "gamma": negative, "beta": h}.items():
            total += sum(p.get(f"{name}[{i}]", 0) * past[-i] for i in (1, 2, 3))
        h.append(total)
        square.append(total if np.isnan(shock) else shock**2)
        negative.append(total / 2 if np.isnan(shock) else min(shock, 0) ** 2)
    return h[3:]


def tarch(p, e, start, exog):
    sd = [start**0.5]
    size, negative = sd[0], 0.5
    for shock in e:
        sd.append(p["omega"] + (p["alpha[1]"] + p["gamma[1]"] * negative) * size)
        sd[-1] += p["beta[1]"] * sd[-2]
        size, negative = abs(shock), shock < 0
        if np.isnan(shock):
            size, negative = sd[-1] * (2 / np.pi) ** 0.5, 0.5
    return np.square(sd[1:])


def egarch(p, e, start, exog):
    log_h, news = [np.log(start)], 0.0
    for shock, x in zip(e, exog):
        log_h.append(p["omega"] + news + p["beta[1]"] * log_h[-1] + p["delta[V]"] * x)
        z = shock / np.exp(log_h[-1] / 2)
        news = np.nan_to_num(p["alpha[1]"] * (abs(z) - (2 / np.pi) ** 0.5) + p["gamma[1]"] * z)
    return np.exp(log_h[1:])


def figarch(p, e, start, exog):
    """The lag polynomials, multiplied out as power series."""
    powers = np.arange(51)
    difference = np.cumprod(np.append(1, (powers[:-1] - p["d"]) / powers[1:]))
    weights = -np.convolve(np.convolve(difference, [1, -p["phi"]]), p["beta"] ** powers)[1:51]
    square, h = [start] * 50, []
    for shock in e:
        h.append(p["omega"] / (1 - p["beta"]) + weights @ square[:-51:-1])
        square.append(h[-1] if np.isnan(shock) else shock**2)
    return h


def dagarch(p, e, start, exog):
    """Footnote 9 of Caporin and McAleer (2009), with the timing of their equation (3)."""
    d = stats.norm.ppf([0.05, 0.5, 0.5, 0.95])
    gamma, phi = (np.array([p[f"{name}[{j}]"] for j in (1, 2, 3, 4)]) for name in ("gamma", "phi"))
    chance = np.array([0.05, 0.5, 0.5, 0.05])
    mean_square = np.array([stats.norm.expect(lambda z, c=c: (z - c) ** 2, lb=c) for c in abs(d)])
    h, g = [start], 0.0
    for shock in [np.nan, *e[:-1]]:
        sd, coefficient = h[-1] ** 0.5, gamma + phi * g
        inside = np.append(shock / sd < d[:2], shock / sd > d[2:])
        square = inside * (shock - d * sd) ** 2
        if np.isnan(shock):
            inside, square = chance, mean_square * h[-1]
        h.append(p["omega"] + p["beta[1]"] * h[-1] + coefficient @ square)
        g = coefficient @ inside
    return h[1:]


ONE = {"omega": 0.06, "alpha[1]": 0.06, "beta[1]": 0.85}
CASES = {
    "GARCH": (GARCH(), linear, ONE),
    "ARCH(3)": (GARCH(p=3, q=0), linear, {"omega": 0.5, **lag("alpha", 0.2, 0.1, 0.15)}),
    "GJR": (GJRGARCH(variance_exog="V"), linear, {**ONE, "gamma[1]": 0.08, "delta[V]": 0.02}),
    "GJR(2,3,2)": (
        GJRGARCH(p=2, o=3, q=2),
        linear,
        {
            "omega": 0.1,
            **lag("alpha", 0.05, 0.03),
            **lag("gamma", -0.02, 0.05, 0.04),
            **lag("beta", 0.5, 0.3),
        },
    ),
    "TARCH": (TARCH(), tarch, {**ONE, "gamma[1]": 0.08}),
    "EGARCH": (EGARCH(variance_exog="V"), egarch, {**ONE, "gamma[1]": -0.08, "delta[V]": -0.02}),
    "FIGARCH": (FIGARCH(truncation=50), figarch, {"omega": 0.1, "phi": 0.2, "d": 0.4, "beta": 0.5}),
    "DAGARCH": (
        DAGARCH(),
        dagarch,
        {
            "omega": 0.06,
            "beta[1]": 0.8,
            **lag("gamma", 0.1, 0.08, 0.03, 0.05),
            **lag("phi", 0.3, 0.2, 0.1, 0.4),
        },
    ),
}


def evaluate(name, gaps, dist="normal", variance_init="sample"):
    model, _, params = CASES[name]
    data = X.copy()
    if gaps:
        data.iloc[[0, 30, 31, 32, 200, 399], 0] = np.nan
    options = {
        **model.get_params(),
        **{"targets": "A", "ar_lags": 2, "mean_exog": "B", "variance_init": variance_init},
        **{"dist": dist, "fixed_params": {**MEAN, **params, **SHAPES[dist]}},
    }
    return type(model)(**options).fit(data), data


@pytest.mark.parametrize("gaps", [False, True])
@pytest.mark.parametrize("name", CASES)
def test_variances_match_a_transcription(name, gaps):
    model, data = evaluate(name, gaps)

    def lagged(column, by=1):
        return data[column].shift(by).fillna(data[column].mean()).to_numpy()

    mean = 0.04 + 0.1 * lagged("A") - 0.05 * lagged("A", 2) + 0.08 * lagged("B")
    e = data["A"].to_numpy() - mean
    _, transcription, params = CASES[name]
    h = np.array(transcription(params, e, np.nanmean(e**2), lagged("V")))
    assert_allclose(model.predict(data)[:, 0], h, rtol=1e-8)
    assert model.loglik_ == pytest.approx(np.nansum(stats.norm.logpdf(e, scale=h**0.5)))


@pytest.mark.parametrize("variance_init", ["sample", "backcast"])
@pytest.mark.parametrize("gaps", [False, True])
@pytest.mark.parametrize("dist", SHAPES)
@pytest.mark.parametrize("name", CASES)
def test_gradients_match_finite_differences(name, dist, gaps, variance_init):
    model, _ = evaluate(name, gaps, dist, variance_init)
    margin = model._model.margins[0]
    likelihood, theta = margin.likelihood(model._fitted.training_rows), margin.theta

    def rows_and_residuals(at):
        loglik, path = likelihood.scores(at)[0], likelihood.work.path
        return np.array([loglik, path.residual / np.sqrt(path.variance[:-1])])

    moves = 1e-6 * np.eye(len(theta))
    slopes = [(rows_and_residuals(theta + m) - rows_and_residuals(theta - m)) / 2e-6 for m in moves]
    by_row, of_residuals = np.transpose(slopes, (1, 2, 0))
    seen = ~np.isnan(of_residuals)
    close = {"rtol": 1e-5, "atol": 1e-6}
    assert_allclose(likelihood.scores(theta)[1], by_row, **close)
    assert_allclose(likelihood.residual_slopes(theta)[0][seen], of_residuals[seen], **close)
    for request in (search.SCORING, search.SECANT):  # forward, and by the adjoint
        gradient = likelihood.differentiate(theta, request).gradient
        assert_allclose(-gradient, by_row.sum(axis=0), rtol=1e-5, atol=1e-5)
    assert likelihood.value(theta) == pytest.approx(model.loglik_)


def test_dagarch_contains_gjr():
    returns = make_garch(3000, alpha=0.03, gamma=0.1, random_state=1)
    gjr = GJRGARCH().fit(returns)
    held = {**lag("phi", 0, 0, 0, 0), "gamma[1]": 0, "gamma[4]": 0}
    for nested in (
        DAGARCH(fixed_params=held),
        DAGARCH(quantiles=[], fixed_params=lag("phi", 0, 0)),
    ):
        assert_allclose(nested.fit(returns).predict(returns), gjr.predict(returns), rtol=1e-4)
    assert DAGARCH().fit(returns).loglik_ >= gjr.loglik_
