import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import minimize
from scipy.special import expit
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit

from skgarch import GARCH, GJRGARCH, STCC, TwoStepGARCH
from skgarch.preprocessing import Winsorizer
from tests.correlation import plain

LOW, HIGH = plain.matrix(0.1, 0.3, -0.2), plain.matrix(0.7, 0.3, 0.4)


def blend(low, high, variable, location, slope, sd):
    share = expit(slope * (variable - location) / sd)[:, None, None]
    return (1 - share) * low + share * high


def fitted_blend(model, variable, sd):
    states = model.correlation_low_, model.correlation_high_
    return blend(*states, variable, model.transition_location_, model.transition_slope_, sd)


def sample(n, seed=0, low=LOW, high=HIGH):
    rng = np.random.default_rng([seed, 1])
    drivers = pd.DataFrame(rng.normal(1, 2, (n, 2)), columns=["s", "noise"])
    variable = drivers["s"].shift(fill_value=1).to_numpy()
    z = plain.draw(blend(low, high, variable, 1.5, 3, 2), seed)
    return pd.DataFrame(z, columns=list("ABC")[: len(low)]), drivers


def test_matches_its_equations():
    z, drivers = sample(600)
    options = {"transition_window": 3, "transition_decay": 0.5, "transition_lag": 2}
    model = STCC(transition="s", transition_transform="square", **options).fit(z, drivers=drivers)
    squares = drivers["s"] ** 2
    past = [squares.shift(lag, fill_value=squares.mean()) for lag in (2, 3, 4)]
    variable = np.average(past, axis=0, weights=[1, 0.5, 0.25])
    expected = fitted_blend(model, variable, variable.std())
    assert_allclose(model.predict(z, drivers=drivers), expected, atol=1e-12)
    assert model.loglik_ == pytest.approx(plain.normal_loglik(z.to_numpy(), expected).sum())


def test_recovers_simulated_parameters():
    z, drivers = sample(8000)
    model = STCC(transition="s").fit(z, drivers=drivers)
    plain.assert_recovers(model, [0.1, 0.3, -0.2, 0.7, 0.3, 0.4, 1.5, 3])
    assert (model.std_errors()[:6] < 0.05).all()


def test_reaches_the_maximum_that_scipy_finds():
    z, drivers = sample(2000, low=LOW[:2, :2], high=HIGH[:2, :2])
    variable = drivers["s"].shift(fill_value=drivers["s"].mean()).to_numpy()

    def loss(t):
        matrices = blend(plain.matrix(t[0]), plain.matrix(t[1]), variable, *t[2:], variable.std())
        return -plain.normal_loglik(z.to_numpy(), matrices).sum()

    bounds = [(-0.9, 0.9), (-0.9, 0.9), (-3, 5), (0.5, 50)]
    reference = minimize(loss, [0.1, 0.7, 1.5, 3], bounds=bounds)
    assert STCC(transition="s").fit(z, drivers=drivers).loglik_ > -reference.fun - 1e-3


def test_time_goes_on_past_the_training_rows():
    time = np.arange(1, 1201) / 1000
    z = plain.draw(blend(LOW, HIGH, time, 0.7, 2, 0.29), 0)
    model = STCC().fit(z[:1000])
    expected = fitted_blend(model, time, time[:1000].std())
    assert np.abs(expected[-1] - expected[1000]).max() > 1e-3
    assert_allclose(model.predict(z[1000:]), expected[1000:], atol=1e-12)
    assert_allclose(model.forecast(200).correlation, expected[1000:], atol=1e-12)
    model.partial_fit(z[1000:1100])
    assert_allclose(model.forecast(100).correlation, expected[1100:], atol=1e-12)


@pytest.mark.parametrize(
    ("options", "names", "low", "high"),
    [
        (
            {"constant_pairs": [("C", "A"), (1, 2)]},
            ["rho_low[A,B]", "rho[A,C]", "rho[B,C]", "rho_high[A,B]"],
            [0, 1, 2],
            [3, 1, 2],
        ),
        ({"structure_low": "identity", "structure_high": "equal"}, ["rho_high"], [-1] * 3, [0] * 3),
        (
            {"structure_high": "equal", "constant_pairs": [("A", "C")]},
            ["rho_low[A,B]", "rho_high", "rho_low[B,C]"],
            [0, 1, 2],
            [1, 1, 1],
        ),
    ],
)
def test_restrictions(options, names, low, high):
    z, drivers = sample(500)
    model = STCC(transition="s", **options).fit(z, drivers=drivers)
    assert list(model.params_["correlation"].index) == [*names, "location", "slope"]
    assert model.n_parameters_ == len(names) + 2
    values = np.append(model.params_[:-2], 0)
    assert_array_equal(model.correlation_low_, plain.matrix(*values[low]))
    assert_array_equal(model.correlation_high_, plain.matrix(*values[high]))
    plain.assert_scores_are_slopes(model, [*np.linspace(0.1, 0.4, len(names)), 1, 2])


def test_missing_values():
    z, drivers = sample(4000)
    z.iloc[:1000, 1] = z.iloc[::7, 2] = drivers.iloc[::50, 0] = np.nan
    model = STCC(transition="s").fit(z, drivers=drivers)
    plain.assert_recovers(model, [0.1, 0.3, -0.2, 0.7, 0.3, 0.4, 1.5, 3])
    plain.assert_scores_are_slopes(model, model.params_ * 0.9)


def test_a_dummy_can_be_the_transition():
    event = (np.random.default_rng(1).random(3000) < 0.2).astype(float)
    z = plain.draw(np.where(np.roll(event, 1)[:, None, None], HIGH, LOW), 0)
    model = STCC(transition=0).fit(z, drivers=event)
    predicted = model.predict(z, drivers=event)[1:]
    assert_allclose(predicted, np.where(event[:-1, None, None], HIGH, LOW), atol=0.1)


def test_grid_search_finds_the_transition():
    z, drivers = sample(1500)
    model = TwoStepGARCH(GARCH(targets=list("ABC")), STCC())
    grid = {"correlation__transition": [None, "noise", "s"]}
    search = GridSearchCV(model, grid, cv=TimeSeriesSplit(2)).fit(z.join(drivers))
    assert search.best_params_ == {"correlation__transition": "s"}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"transition": "vix"}, "transition names the column 'vix'"),
        ({"transition": "flat"}, "'flat' is empty or constant"),
        ({"transition": "empty"}, "'empty' is empty or constant"),
        ({"transition_window": 5}, "means time"),
        ({"transition": "s", "transition_lag": 0}, "transition_lag must be"),
        ({"constant_pairs": ("A", "B")}, "list of pairs"),
        ({"constant_pairs": [("A", "A")]}, "twice"),
        ({"constant_pairs": [(0, 1), (0, 2), (1, 2)]}, "no correlation that can change"),
        ({"structure_low": "identity", "structure_high": "identity"}, "no correlation that can"),
    ],
)
def test_bad_options(options, message):
    z, drivers = sample(200)
    with pytest.raises(ValueError, match=message):
        STCC(**options).fit(z, drivers=drivers.assign(flat=0.1, empty=np.nan))


def test_too_many_assets():
    with pytest.raises(ValueError, match="2,450 parameters"):
        STCC().fit(np.random.default_rng(0).standard_normal((200, 50)))


@pytest.mark.parametrize("joint", [False, True])
def test_hpq_and_ibm(dow, joint):
    X = Winsorizer().fit_transform(dow[["HPQ", "IBM"]]).assign(SP500=dow["SP500"])
    stcc = STCC(transition="SP500", transition_window=10, transition_transform="abs")
    stcc = TwoStepGARCH(GJRGARCH(targets=["HPQ", "IBM"]), stcc, joint=joint).fit(X).correlation_
    assert stcc.correlation_low_[0, 1] == pytest.approx(0.413, abs=0.02)
    assert stcc.correlation_high_[0, 1] == pytest.approx(0.639, abs=0.02)
    assert stcc.transition_location_ == pytest.approx(1.217, abs=0.05)
    assert stcc.transition_slope_ == 1000


def test_a_state_that_the_data_do_not_reach_draws_a_warning():
    rng = np.random.default_rng(0)
    drivers = pd.DataFrame({"s": rng.exponential(size=3000)})
    variable = drivers["s"].shift(fill_value=1).to_numpy()
    z = plain.draw(blend(plain.matrix(-0.9), plain.matrix(0.9), variable, -0.2, 1.5, 1), 0)
    with pytest.warns(UserWarning, match="edge of the data.*correlation_low_ is an extrapolation"):
        STCC(transition="s").fit(z, drivers=drivers)


@pytest.mark.filterwarnings("error")
def test_a_transition_inside_the_data_draws_no_warning():
    z, drivers = sample(600)
    assert 0 < STCC(transition="s").fit(z, drivers=drivers).transition_location_ < 3
