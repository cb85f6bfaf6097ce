"""The risk scoreboard: MultiscaleGARCH's value at risk and shortfall against common best practice.

    python examples/benchmarks/risk.py [PANEL ...] [--model PooledGARCH] [--method density]

Each panel is walked through whole: 2,000 rows to fit and 500 to forecast, and then on by 500. There
are 16 books: five long, five hedged, five single assets, and one short. The rival is a GJR of each
book's own returns, with filtered historical simulation. The gain is 100 times the fall in the FZ0
loss of the 2.5% value at risk and shortfall. Breaches are of the 1% value at risk, in percent.
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scoreboard_windows import PANELS
from windows import N_TEST, N_TRAIN, percent_returns, read

import skgarch

HORIZONS, N_PATHS = (1, 10), 1000
KINDS = ["long"] * 5 + ["hedged"] * 5 + ["single"] * 5 + ["short"]


def mostly_complete(name, most_missing):
    returns = read(f"{name}_returns.csv.gz")
    return returns.loc[:, returns.isna().mean() < most_missing].dropna()


SCOREBOARD = {name: load for name, (load, _) in PANELS.items()}
OTHERS = {
    "futures": lambda: mostly_complete("futures31", 0.08),
    "india": lambda: mostly_complete("india", 0.01).iloc[:, :20],
    "dow": lambda: read("dow30_returns.csv.gz").iloc[:, :30:2],
    "four_indices": lambda: percent_returns(
        read("indices.csv.gz")[["SP500", "FTSE", "DAX", "NIKKEI"]].dropna()
    ),
}


def make_books(n_assets):
    """The books of KINDS; for under five assets, only the first, which has equal weights."""
    rng, books = np.random.default_rng(0), [np.full(n_assets, 1 / n_assets)]
    if n_assets < 5:
        return np.array(books)
    for _ in range(4):
        book, held = np.zeros(n_assets), rng.choice(n_assets, max(3, n_assets // 4), replace=False)
        book[held] = rng.dirichlet(np.full(len(held), 2.0))
        books.append(book)
    for _ in range(5):
        book = rng.standard_normal(n_assets)
        books.append((book - book.mean()) / np.abs(book - book.mean()).sum())
    return np.array([*books, *np.eye(n_assets)[rng.choice(n_assets, 5, replace=False)], -books[0]])


def rival(returns, horizon):
    """The 1% and 2.5% value at risk and the 2.5% shortfall (3, rows, books) of the test periods."""
    model = skgarch.GJRGARCH().fit(returns[:N_TRAIN])
    params = model.params_.unstack()[["mu", "omega", "alpha[1]", "gamma[1]", "beta[1]"]]
    mu, omega, alpha, gamma, beta = params.to_numpy().T
    variance = model.predict(returns)
    pool = ((returns.to_numpy() - mu) / np.sqrt(variance))[100:N_TRAIN]
    pool, rng, total = pool - pool.mean(axis=0), np.random.default_rng(0), 0.0
    variance = variance[N_TRAIN : len(returns) - horizon + 1]
    for _ in range(horizon):
        draws = pool if horizon == 1 else pool[rng.integers(len(pool), size=N_PATHS)]
        shock = np.sqrt(variance) * draws[:, None]
        total = total + shock
        variance = omega + (alpha + gamma * (shock < 0)) * shock**2 + beta * variance
    quantiles = np.quantile(total, [0.01, 0.025], axis=0, method="weibull")
    shortfall = total.mean(axis=0, where=total <= quantiles[1])
    return -horizon * mu - np.array([*quantiles, shortfall])


def ours(model, X, books, horizon, method):
    past = model.filter(X[N_TRAIN:], horizon, cumulative=horizon > 1)
    found = [
        [
            past.value_at_risk(0.01, book, method=method),
            past.value_at_risk(0.025, book, method=method),
            past.expected_shortfall(0.025, book, method=method),
        ]
        for book in books
    ]
    return np.moveaxis(np.array(found), 0, -1)[:, horizon - 1 :]


def fz0(losses, value_at_risk, shortfall):
    beyond = np.maximum(losses - value_at_risk, 0) / 0.025
    return ((beyond + value_at_risk) / shortfall + np.log(shortfall) - 1).mean(axis=0)


def score_window(X, model_name, method):
    warnings.simplefilter("ignore")  # of crashes, which are real
    books, model = make_books(X.shape[1]), getattr(skgarch, model_name)().fit(X[:N_TRAIN])
    returns = pd.DataFrame(X.to_numpy() @ books.T, X.index)
    rows = []
    for horizon in HORIZONS if method != "density" else HORIZONS[:1]:  # ten days would take hours
        losses = -returns.rolling(horizon).sum().to_numpy()[N_TRAIN + horizon - 1 :]
        own, theirs = ours(model, X, books, horizon, method), rival(returns, horizon)
        gains = 100 * (fz0(losses, *theirs[1:]) - fz0(losses, *own[1:]))
        breaches = 100 * (losses >= own[0]).mean(axis=0)
        rows += [(horizon, *each) for each in zip(KINDS, gains, breaches)]
    return pd.DataFrame(rows, columns=["days", "kind", "gain", "breaches"])


def score_panel(returns, *options):
    starts = range(0, len(returns) - N_TRAIN - N_TEST // 2, N_TEST)
    windows = (returns[start : start + N_TRAIN + N_TEST] for start in starts)
    table = pd.concat(Parallel(-1)(delayed(score_window)(X, *options) for X in windows))
    breaches = table.pivot_table("breaches", "days", "kind")
    return breaches.assign(gain=table.groupby("days")["gain"].mean())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("panels", nargs="*", default=[*SCOREBOARD, *OTHERS])
    parser.add_argument("--model", default="MultiscaleGARCH")
    parser.add_argument("--method", default="auto")
    asked = parser.parse_args()
    loaders = SCOREBOARD | OTHERS
    found = {name: score_panel(loaders[name](), asked.model, asked.method) for name in asked.panels}
    if found.keys() >= SCOREBOARD.keys():
        found["mean of five"] = sum(found[name] for name in SCOREBOARD) / len(SCOREBOARD)
    print(pd.concat(found).swaplevel().sort_index(level=0, sort_remaining=False).round(2))
