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
STRICT = [DAMGARCH(common_dynamics=True), VARMAGARCH(asymmetric=True), FlexGARCH()]
LENIENT = [EWMA(), EWMA(decay="fit", shrinkage=0), OGARCH(), OGARCH(decomposition=FastICA())]

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def assert_usable(model, X):
    assert np.linalg.eigvalsh(model.filter(X).correlation).min() > 0
    assert np.isfinite(model.score(X)) and np.isfinite(model.simulate(3, 2, 0)).all()
    assert type(model).__name__ in str(model.summary())


@pytest.mark.parametrize("cause", SINGULAR)
@pytest.mark.parametrize("estimator", STRICT, ids=repr)
def test_singular_returns_are_refused(estimator, cause):
    with pytest.raises(ValueError, match=f"full rank.*{cause}"):
        clone(estimator).fit(SINGULAR[cause])


@pytest.mark.parametrize("cause", SINGULAR)
@pytest.mark.parametrize("estimator", LENIENT, ids=repr)
def test_singular_returns_warn_and_stay_definite(estimator, cause):
    with pytest.warns(UserWarning, match=cause):
        model = clone(estimator).fit(SINGULAR[cause])
    assert_usable(model, SINGULAR[cause])


@pytest.mark.parametrize("flaw", ["bad tick", "stale prices", "near duplicate"])
@pytest.mark.parametrize("estimator", STRICT + LENIENT[:3], ids=repr)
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


@pytest.mark.parametrize("estimator", [*STRICT, OGARCH()], ids=repr)
def test_missing_values_are_refused(estimator):
    X = RETURNS.copy()
    X.iloc[5, 1] = np.nan
    with pytest.raises(ValueError, match="column 'B'"):
        clone(estimator).fit(X)
