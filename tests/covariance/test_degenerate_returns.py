import numpy as np
import pytest
from sklearn.base import clone
from sklearn.decomposition import FastICA

from skgarch import DAMGARCH, EWMA, OGARCH, VARMAGARCH, FlexGARCH
from skgarch.datasets import make_dcc

RETURNS = make_dcc(500, 3, random_state=0)
SINGULAR = {
    "duplicates": RETURNS.assign(D=RETURNS["A"]),
    "collinear": RETURNS.assign(D=RETURNS["A"] - 2 * RETURNS["B"]),
    "only 8 rows": make_dcc(8, 9, random_state=0),
}
SEARCHED = [DAMGARCH(common_dynamics=True), VARMAGARCH(asymmetric=True), FlexGARCH()]
DIRECT = [EWMA(), EWMA(decay="fit", shrinkage=0), OGARCH(), OGARCH(decomposition=FastICA())]

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def assert_usable(model, X):
    assert np.linalg.eigvalsh(model.filter(X).correlation).min() > 0
    assert np.isfinite(model.score(X)) and np.isfinite(model.simulate(3, 2, 0)).all()
    assert type(model).__name__ in str(model.summary())


@pytest.mark.parametrize("cause", SINGULAR)
@pytest.mark.parametrize("estimator", SEARCHED + DIRECT, ids=repr)
def test_singular_returns_warn_and_stay_definite(estimator, cause):
    with pytest.warns(UserWarning, match=cause):
        model = clone(estimator).fit(SINGULAR[cause])
    assert_usable(model, SINGULAR[cause])


@pytest.mark.parametrize("estimator", SEARCHED, ids=repr)
def test_a_duplicate_is_shrunk_and_leaves_the_variances_unbiased(estimator):
    X = RETURNS[["A", "B"]].assign(D=RETURNS["A"])
    forecast = clone(estimator).fit(X).filter(X)
    assert np.abs((forecast.std_residuals**2).mean() - 1).max() < 0.05
    assert np.linalg.eigvalsh(forecast.correlation).min() > 1e-3
    assert forecast.correlation[:, 0, 2].min() > 0.95


@pytest.mark.parametrize("flaw", ["bad tick", "stale prices", "near duplicate"])
@pytest.mark.parametrize("estimator", SEARCHED + DIRECT[:3], ids=repr)
def test_flawed_returns_stay_definite(estimator, flaw):
    X = RETURNS.to_numpy().copy()
    if flaw == "bad tick":
        X[300, 1] = 1e4
    elif flaw == "stale prices":
        X[100:400, 1] = 0.0
    else:
        X[:, 1] = X[:, 0] + 0.003 * X[:, 1]
    assert_usable(clone(estimator).fit(X), X)
    assert_usable(clone(estimator).fit(RETURNS.to_numpy()), X)


@pytest.mark.parametrize("estimator", [*SEARCHED, OGARCH()], ids=repr)
def test_missing_values_are_refused(estimator):
    X = RETURNS.copy()
    X.iloc[5, 1] = np.nan
    with pytest.raises(ValueError, match="column 'B'"):
        clone(estimator).fit(X)
