"""Look for absurd forecasts: every model and density, on windows of all the market data.

    python examples/benchmarks/sweep.py [--windows 5] [--rows 40 250 1000] [--models EGARCH ...]

`--quick` takes one window of each file and length, on all cores.

A forecast of 60 steps is astray if a volatility is not finite, or leaves 1/50 to 5 times the larger
of the sample's and step 1's. A backtest of the last rows, 20 steps ahead, is astray if a volatility
or a historical value at risk is not finite, or is 50 times the sample's. Either is silent if no
warning then says so, with the cause. The sweep fails on a silent or non-finite forecast, on an
error, and if 1% or more of the ordinary stock and index windows of 1,000 rows go astray.
"""

import argparse
import functools
import sys
import warnings
import zlib

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from sklearn.base import clone

import skgarch
from skgarch.base._forecaster import BaseForecaster
from skgarch.correlation._base import BaseCorrelation
from skgarch.volatility._base import BaseVolatility

HORIZON, N_PATHS, N_ASSETS = 60, 1000, 3
BACKTEST_HORIZON, BACKTEST_ROWS = 20, 3
LEAST, MOST = 1 / 50, 5.0
DENSITIES = ("normal", "t", "skewt", "ged", "jsu")
ORDINARY = ("dow30_returns", "sp500_returns", "boyd_stocks25", "ff10_industries", "indices")
ORDINARY += ("dow10_returns", "sp500ret", "nikkei_laurent", "smi_msgarch")
OTHER = ("bitcoin_returns", "etf37_returns", "dem_gbp_returns", "global_indices_weekly")
OTHER += ("bekks_gold_stocks_bonds", "eurostoxx50_prices", "ecb_fx", "us_zero_yields")
OTHER += ("intraday_5min_sp100", "pegs")
MEASURED = ("oxford_man_31", "spyreal")
PRICES = ("indices", "eurostoxx50_prices", "ecb_fx", "intraday_5min_sp100")
PEGS = ["DKK", "CHF", "CZK"]


def estimators(names=()):
    """Each exported model under each density; a correlation model gets GARCH margins."""
    for name in names or skgarch.__all__:
        kind = getattr(skgarch, name)
        if not issubclass(kind, BaseForecaster):
            continue
        if name == "TwoStepGARCH":  # its plain forms come with the correlation models
            yield kind(skgarch.GARCH(dist="t"), skgarch.DCC(dist="t"), copula=True)
            continue
        if name == "GARCH":
            yield from (kind(ar_lags=1, ma_lags=1), kind(variance_in_mean="variance"))
        if issubclass(kind, BaseVolatility):
            yield from (
                kind(dist=dist) for dist in (("normal", "t") if name == "GAS" else DENSITIES)
            )
            continue
        forms = [kind(), kind(dist="t")] if "dist" in kind().get_params() else [kind()]
        for form in forms:
            is_step = isinstance(form, BaseCorrelation)
            yield skgarch.TwoStepGARCH(correlation=form) if is_step else form


def needs_measures(estimator):
    """Whether it is a model of realized measures. PooledGARCH only takes them if they are there."""
    pools = isinstance(estimator, skgarch.PooledGARCH)
    return not pools and estimator.get_params().get("realized") is not None


def n_columns(estimator):
    pools = isinstance(estimator, skgarch.PooledGARCH)
    return 1 if isinstance(estimator, BaseVolatility) and not pools else N_ASSETS


def judge(estimator, X):
    """Fit one window, and say how its forecast went: "sound", "warned", or what failed."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            model = clone(estimator).fit(X)
            volatility = model.forecast(HORIZON, n_paths=N_PATHS, future="resample").volatility
            past = model.filter(X[-BACKTEST_ROWS:], BACKTEST_HORIZON, n_paths=N_PATHS // 10)
            risk = past.value_at_risk(cumulative=True, method="historical").abs()
            backtest = pd.concat([past.volatility, risk / (3 * BACKTEST_HORIZON**0.5)])
        except Exception as error:
            return f"{type(error).__name__}: {error}"[:120]
    ratio = volatility / np.maximum(X[volatility.columns].std(ddof=0), volatility.iloc[0])
    backtest = backtest / X[volatility.columns].std(ddof=0)
    if not np.isfinite(pd.concat([ratio, backtest])).all(axis=None):
        return "not finite"
    if ((ratio >= LEAST) & (ratio <= MOST)).all(axis=None) and (backtest < 1 / LEAST).all(
        axis=None
    ):
        return "sound"
    return "warned" if any(", because " in str(each.message) for each in caught) else "silent"


@functools.cache
def load(name):
    """The returns of one file. Those with measures are one series after another."""
    from windows import data_file, percent_returns, read

    if name == "pegs":
        return load("ecb_fx")[PEGS]
    if name == "dem_gbp_returns":
        return pd.read_csv(data_file(f"{name}.csv")).iloc[:, -1:]
    table = read(f"{name}.csv.gz").select_dtypes("number").reset_index(drop=True)
    if name == "spyreal":
        return pd.DataFrame({"r": table.iloc[:, 0], "r_rv": table.iloc[:, 1] ** 2})
    if name == "oxford_man_31":
        return table[["r", "rv"]].rename(columns={"rv": "r_rv"})
    table = table.drop(columns="VIX", errors="ignore")
    return (
        table.diff()
        if name == "us_zero_yields"
        else percent_returns(table)
        if name in PRICES
        else table
    )


def windows(name, n_rows, width, count):
    """Up to `count` seeded windows of a file, complete and not constant, and where they are."""
    table, rng = load(name), np.random.default_rng([zlib.crc32(name.encode()), n_rows])
    if table.shape[1] < width:
        if name != "bitcoin_returns":
            return
        others = load("dow30_returns").iloc[: len(table), : width - 1]
        table = table.join(others)  # not of the same days, which a sweep does not need
    for _ in range(count):
        columns = table.columns if name in MEASURED else rng.choice(table.columns, width, False)
        complete = table[columns].dropna()
        if len(complete) >= n_rows:
            start = rng.integers(len(complete) - n_rows + 1)
            X = complete[start : start + n_rows]
            if (X.std() > 0).all():
                yield f"{name}{list(map(str, columns))} from row {X.index[0]}", X


def sweep(estimator, n_rows, count):
    """The verdicts on one estimator's windows of one length."""
    width, found = n_columns(estimator), []
    for name in MEASURED if needs_measures(estimator) else ORDINARY + OTHER:
        for place, X in windows(name, n_rows, width, count):
            ordinary = name in ORDINARY + MEASURED and n_rows == 1000
            found.append(
                (" ".join(repr(estimator).split()), n_rows, ordinary, place, judge(estimator, X))
            )
    return pd.DataFrame(found, columns=["model", "rows", "ordinary", "window", "verdict"])


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--windows", type=int, default=20, help="of each file and length")
    parser.add_argument("--rows", type=int, nargs="+", default=[40, 250, 1000])
    parser.add_argument("--models", nargs="+", default=(), help="by default, all")
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--quick", action="store_true", help="the same as --windows 1 --jobs -1")
    options = parser.parse_args()
    if options.quick:
        options.windows, options.jobs = 1, -1
    tasks = [(each, n) for each in estimators(options.models) for n in options.rows]
    results = pd.concat(
        Parallel(options.jobs, backend="multiprocessing")(
            delayed(sweep)(*t, options.windows) for t in tasks
        )
    )
    warned, failed = results["verdict"] == "warned", ~results["verdict"].isin(["sound", "warned"])
    shares = 100 * warned.groupby([results["model"], results["rows"]], sort=False).mean().unstack()
    print(f"Percent of {len(results):,} forecasts that go astray, with a warning, by rows")
    print(
        shares[shares.any(axis=1)].round(1).to_string(),
        "\nall",
        (100 * warned.groupby(results["rows"]).mean()).round(2).to_dict(),
    )
    ordinary = results["ordinary"]
    print(f"\nOrdinary windows of 1,000 rows: {warned[ordinary].sum()} of {ordinary.sum():,}")
    print(f"Silent, not finite, or an error: {failed.sum()}")
    for row in results[failed | (warned & ordinary)].itertuples():
        print(f"{row.model}, {row.rows} rows of {row.window}: {row.verdict}")
    sys.exit(int(failed.any() or warned[ordinary].mean() >= 0.01))


if __name__ == "__main__":
    main()
