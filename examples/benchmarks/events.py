"""What a calendar of earnings gains on 60 US stocks, fitted to 2,000 days and tested on 500.

    python examples/benchmarks/events.py

Gains are in Gaussian log-likelihood, on returns less their training mean.
"""

import time
import warnings

import numpy as np
import pandas as pd
from windows import read

from skgarch import EventGARCH, MultiscaleGARCH, PooledGARCH

N_TRAIN, WEEK = 2000, 5


def stocks_and_earnings():
    """Take every third stock that has about four reports a year and no gap."""
    earnings = read("us_earnings_dates.csv.gz").reset_index()
    returns = read("sp500_2026_returns.csv.gz")[:"2025-07-31"].dropna(axis=1)[-2500:]
    counts = earnings["asset"].value_counts().reindex(returns.columns)
    returns = returns[counts.index[counts.between(40, 46)][::3][:60]]
    return returns - returns[:N_TRAIN].mean(), earnings


def variance_model(events=None):
    inner = PooledGARCH(fit_intercept=False)
    return inner if events is None else EventGARCH(inner, events)


def variance_score(model, test):
    variance = model.predict(test)
    return -0.5 * (np.log(variance) + test.to_numpy() ** 2 / variance).sum(axis=0).mean()


def covariance_scores(model, test):
    """Return the log-likelihood of a day, and the minimum-variance portfolio's volatility."""
    matrices, x = model.predict(test), test.to_numpy()
    solved = np.linalg.solve(matrices, np.stack([x, np.ones_like(x)], axis=-1))
    loglik = -0.5 * (np.linalg.slogdet(matrices)[1] + (solved[..., 0] * x).sum(axis=1)).mean()
    return loglik, ((solved[..., 1] * x).sum(axis=1) / solved[..., 1].sum(axis=1)).std()


def timed_fit(model, train):
    start = time.process_time()
    model.fit(train)
    return time.process_time() - start


def random_calendars(returns, earnings):
    rng = np.random.default_rng(0)
    shuffled = earnings.assign(date=rng.choice(returns.index, len(earnings)))
    return {"firms": shuffled, "the market": rng.choice(returns.index, 80, replace=False)}


def main():
    returns, earnings = stocks_and_earnings()
    train, test = returns[:N_TRAIN], returns[N_TRAIN:]
    reported = pd.crosstab(earnings["date"], earnings["asset"]).reindex_like(returns) > 0
    on_event = reported | reported.shift(fill_value=False)
    after = (on_event.shift(fill_value=False).rolling(WEEK).sum() > 0) & ~on_event
    on_event, after = on_event.to_numpy()[N_TRAIN:], after.to_numpy()[N_TRAIN:]

    plain, model = variance_model().fit(train), variance_model(earnings).fit(train)
    base = variance_score(plain, test)
    for name, each in {"PooledGARCH": plain, "EventGARCH": model}.items():
        past = each.filter(test)
        breached = (test < -past.value_at_risk(0.01)).to_numpy()
        ratio = (test**2 / past.variance).to_numpy()[after].mean()
        print(
            f"{name}: {variance_score(each, test) - base:+.1f} per 500 days; 1% VaR breached on "
            f"{breached[on_event].mean():.2%} of event days and {breached[~on_event].mean():.2%} "
            f"of others; realized over forecast variance in the week after {ratio:.2f}; fit in "
            f"{min(timed_fit(each, train) for _ in range(2)):.2f} s"
        )
    for name, events in random_calendars(returns, earnings).items():
        gain = variance_score(variance_model(events).fit(train), test) - base
        print(f"Random dates for {name}: {gain:+.2f} per 500 days")

    (before, old_risk), (loglik, risk) = (
        covariance_scores(MultiscaleGARCH(first).fit(train), test)
        for first in (None, EventGARCH(events=earnings))
    )
    print(
        f"MultiscaleGARCH with events: {loglik - before:+.2f} a day, or "
        f"{(loglik - before) * len(test) / test.shape[1]:+.0f} a stock; the minimum-variance "
        f"portfolio's volatility goes from {old_risk:.4f} to {risk:.4f}"
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main()
