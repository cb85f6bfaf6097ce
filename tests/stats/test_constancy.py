import itertools

import numpy as np
import pytest
import scipy.linalg
from numpy.testing import assert_allclose
from scipy.signal import lfilter
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import make_pipeline

from examples.benchmarks.constancy_size import run_batch
from skgarch import CCC, DCC, GJRGARCH, STCC, TreeGARCH, TwoStepGARCH
from skgarch.datasets import make_dcc, make_tree_dcc
from skgarch.preprocessing import Winsorizer
from skgarch.stats import constant_correlation_test, partial_constancy_test, rank_transitions
from tests.correlation import plain


@pytest.fixture(scope="module")
def X():
    return make_tree_dcc(1000, 3, random_state=0)


@pytest.fixture(scope="module")
def model(X):
    return TwoStepGARCH(correlation=CCC()).fit(X)


@pytest.mark.parametrize(("constant", "kept"), [(None, [0, 1, 2]), ([("A", "C")], [0, 2])])
def test_lm_statistic_matches_the_textbook_information_matrix(X, model, constant, kept):
    returns, z = X.to_numpy(), model.volatility_.transform(X)
    variable = X["A"].abs().shift(fill_value=X["A"].abs().mean()).to_numpy()[:, None, None]

    def covariances(theta):
        sd = np.empty(returns.shape)
        for i, (mu, omega, alpha, beta) in enumerate(theta[:12].reshape(3, 4)):
            squares = (returns[:, i] - mu) ** 2
            news = omega + alpha * np.append(squares.mean(), squares[:-1])
            sd[:, i] = np.sqrt(lfilter([1], [1, -beta], news, zi=[beta * squares.mean()])[0])
        slopes = np.zeros(3)
        slopes[kept] = theta[15:]
        r = plain.matrix(*theta[12:15]) + variable * (plain.matrix(*slopes) - np.eye(3))
        return r * sd[:, :, None] * sd[:, None]

    theta = np.append(model.params_, np.zeros(len(kept)))
    assert_allclose(plain.matrix(*theta[12:15]), plain.unit_diagonal(z.T @ z))
    precision, means = np.linalg.inv(covariances(theta)), [0, 4, 8]
    change = np.einsum("tij,tjkp->tikp", precision, plain.jacobian(covariances, theta))
    information = 0.5 * np.einsum("tijp,tjiq->pq", change, change)
    information[np.ix_(means, means)] += precision.sum(axis=0)
    score = plain.jacobian(
        lambda t: plain.normal_loglik(returns - t[means], covariances(t)).sum(), theta
    )
    whole = score @ np.linalg.solve(information, score)
    nuisance = score[:15] @ np.linalg.solve(information[:15, :15], score[:15])

    alternative = STCC(transition="A", transition_transform="abs", constant_pairs=constant)
    result = constant_correlation_test(model, alternative)
    assert result.statistic == pytest.approx(whole - nuisance, rel=1e-5)
    assert result.df == len(kept)


def test_engle_sheppard_statistic_matches_the_stacked_regression(X, model):
    z = model.volatility_.transform(X)
    z /= np.sqrt((z**2).mean(axis=0))
    u = z @ np.linalg.inv(scipy.linalg.sqrtm(z.T @ z / len(z)))
    products = [u[:, i] * u[:, j] for i, j in itertools.combinations(range(3), 2)]
    stacked = np.vstack([np.lib.stride_tricks.sliding_window_view(p, 4) for p in products])
    past, present = stacked[:, :3], stacked[:, 3]
    slopes, (squares,) = np.linalg.lstsq(past, present)[:2]
    expected = slopes @ past.T @ past @ slopes / (squares / (len(present) - 3))
    result = constant_correlation_test(model, DCC(), lags=3)
    assert (result.statistic, result.df) == (pytest.approx(expected), 3)


@pytest.mark.parametrize("n_assets", [2, 5])
def test_size(n_assets):
    pvalues = run_batch("constant", n_assets, 1000, 100, seed=0)
    assert ((pvalues < 0.05).mean() <= 0.11).all()
    assert pvalues.mean().between(0.41, 0.59).all()


def test_power():
    assert (run_batch("STCC", 5, 2500, 10, seed=0).filter(like="LM") < 0.05).all(axis=None)
    assert (run_batch("DCC", 5, 2500, 10, seed=0).filter(like="Engle") < 0.05).all(axis=None)


def test_wald_size_and_power():
    assert (run_batch("one pair constant", 3, 2500, 15, seed=0)["Wald"] < 0.05).sum() <= 2
    assert (run_batch("all pairs move", 3, 2500, 8, seed=0)["Wald"] < 0.05).sum() >= 6


@pytest.mark.parametrize("method", ["robust", "hessian"])
@pytest.mark.parametrize("joint", [None, False, True])
def test_wald_against_a_zero_state_is_a_squared_t_ratio(X, model, joint, method):
    fitted = STCC(transition=0, structure_high="identity")
    if joint is None:
        fitted.fit(model.volatility_.transform(X))
    else:
        fitted = TwoStepGARCH(correlation=fitted, joint=joint).fit(X)
    ratio = (fitted.params_ / fitted.std_errors(method))["correlation"].iloc[1]
    result = partial_constancy_test(fitted, [(0, 2)], method=method)
    assert (result.statistic, result.df) == (pytest.approx(ratio**2), 1)
    assert result.details["difference"].item() == -fitted.params_["correlation"].iloc[1]


def test_ranking(model):
    table = rank_transitions(model, [{"transition": ["B", "A"], "transition_lag": [2, 1]}, {}])
    assert table.iloc[0, :2].tolist() == ["A", 1] and table["pvalue"].is_monotonic_increasing
    assert table.loc[4, "statistic"] == constant_correlation_test(model, STCC()).statistic


@pytest.mark.parametrize("alternative", [STCC(transition="A"), DCC()])
def test_units_gaps_and_other_fits(X, model, alternative):
    def run(data, **options):
        fitted = TwoStepGARCH(correlation=CCC(), **options).fit(data)
        return constant_correlation_test(fitted, alternative)

    statistic = constant_correlation_test(model, alternative).statistic
    assert run(X * [1e-3, 1, 1e3]).statistic == pytest.approx(statistic, rel=1e-4)
    assert run(X, joint=True).statistic == pytest.approx(statistic, rel=0.2)
    assert run(X, volatility=TreeGARCH()).statistic == pytest.approx(statistic, rel=0.2)
    assert run(X.assign(B=X["B"][100:])).details["n_rows"] == 900


def test_refusals(X, model):
    stcc = TwoStepGARCH(correlation=STCC(transition="A", constant_pairs=[("A", "B")])).fit(X)
    single = TwoStepGARCH(correlation=CCC()).fit(make_dcc(200, 2, random_state=0)[["A"]])
    for error, message, function, arguments in [
        (TypeError, "CCC", constant_correlation_test, (stcc, DCC())),
        (TypeError, "alternative", constant_correlation_test, (model, "dcc")),
        (NotFittedError, "fit", constant_correlation_test, (TwoStepGARCH(None, CCC()), DCC())),
        (ValueError, "no variant", constant_correlation_test, (model, DCC(asymmetric=True))),
        (ValueError, "structure", constant_correlation_test, (model, STCC(structure_low="equal"))),
        (ValueError, "2 assets", constant_correlation_test, (single, DCC())),
        (TypeError, "STCC", partial_constancy_test, (model, [("A", "B")])),
        (ValueError, "constant already", partial_constancy_test, (stcc, [("A", "B")])),
        (ValueError, "not identified", partial_constancy_test, (stcc, [("A", "C"), ("B", "C")])),
        (ValueError, "empty", partial_constancy_test, (stcc, [])),
        (ValueError, "window", rank_transitions, (model, {"window": [1]})),
    ]:
        with pytest.raises(error, match=message):
            function(*arguments)


@pytest.mark.parametrize("pair", [["GM", "HPQ"], ["GM", "IBM"], ["HPQ", "IBM"]])
def test_market_turbulence_moves_the_correlations_of_stocks(dow, pair):
    X = Winsorizer().fit_transform(dow[pair]).assign(SP500=dow["SP500"])
    model = TwoStepGARCH(GJRGARCH(targets=pair), CCC()).fit(X)
    alternative = STCC(transition="SP500", transition_window=10, transition_transform="abs")
    assert constant_correlation_test(model, alternative).pvalue < 0.01


def test_a_pipeline_is_tested_by_its_last_model():
    X = make_tree_dcc(500, 3, random_state=0)
    constant = make_pipeline(Winsorizer(), TwoStepGARCH(correlation=CCC())).fit(X)
    expected = constant_correlation_test(constant[-1], STCC(transition="A"))
    assert constant_correlation_test(constant, STCC(transition="A")) == expected
    assert rank_transitions(constant, {"transition": ["A"]})["pvalue"][0] == expected.pvalue
    moving = make_pipeline(Winsorizer(), TwoStepGARCH(correlation=STCC(transition="A"))).fit(X)
    found, alone = (partial_constancy_test(m, [("B", "C")]) for m in (moving, moving[-1]))
    assert found.statistic == alone.statistic
