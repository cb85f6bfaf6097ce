"""Remake the weights of PretrainedGARCH from the market data in SKGARCH_DATA.

`python pretraining.py` takes a few minutes, and writes skgarch/volatility/pretrained/weights.npz.
It is seeded, but another processor's rounding gives other weights of the same quality.
pretrained_accuracy.py trains in the same way, with one market left out.
"""

import functools
from pathlib import Path

import numpy as np
import pandas as pd
from scoreboard_windows import PEGGED
from windows import read

from skgarch.volatility import pretrained
from skgarch.volatility._mean import Mean
from skgarch.volatility._target import Target
from skgarch.volatility.pooled._fit import LARGEST_RESIDUAL, read_news
from skgarch.volatility.pretrained._features import SeriesFeatures
from skgarch.volatility.pretrained._fit import Weights
from skgarch.volatility.pretrained._rough import RoughFit, RoughMargin
from skgarch.volatility.pretrained._tails import BIN_EDGES

# Each market gives pieces of its series: (days in a row, rows in a piece, share of its cells).
# The short pieces teach short histories.
PIECES = [(1, 2400, 0.55), (1, 300, 0.28), (1, 30, 0.06), (5, 400, 0.08), (21, 150, 0.03)]
CELLS_PER_MARKET = 300_000
# The network also learns the mean variance of the next 5 and 20 rows, which are less noisy. Those
# two outputs are then dropped.
HORIZONS = (1, 5, 20)
START_ROWS, START_NOISE = (
    40,
    0.5,
)  # A piece starts from the rows before it, times a lognormal error.
N_NETWORKS, N_UNITS, N_EPOCHS, BATCH = 4, 16, 3, 1024
LEARNING_RATE, WEIGHT_DECAY, INPUT_NOISE = 0.01, 1e-4, 0.15
LARGEST_RATIO = 10  # A squared residual pulls no further than so many times its forecast.


def returns_of(prices):
    """Percent log returns, each of which spans any holiday before it."""
    return pd.DataFrame({name: 100 * np.log(prices[name].dropna()).diff() for name in prices})


@functools.cache
def markets():
    """Percent returns by market. A move of over 50% is taken for a bad tick, except in coins."""
    oxford = read("oxford_man_31.csv.gz").pivot_table(index="date", columns="index", values="r")
    indices = returns_of(read("indices.csv.gz").drop(columns="VIX"))
    dow = read("dow30_returns.csv.gz").iloc[:, :30].add_suffix(" (Dow)")
    found = {
        "futures": read("futures31_returns.csv.gz"),
        "currencies": returns_of(read("ecb_fx.csv.gz").drop(columns=PEGGED)),
        "indices": indices.join(oxford, how="outer"),
        "Euro Stoxx": returns_of(read("eurostoxx50_prices.csv.gz")),
        "India": read("india_returns.csv.gz"),
        "funds": 100 * read("etf37_returns.csv.gz").drop(columns="BIL"),
        "US stocks after 2021": read("sp500_2026_returns.csv.gz"),
        "US stocks to 2021": read("sp500_returns.csv.gz").join(dow, how="outer"),
        "industries": read("ff10_industries.csv.gz"),
    }
    found = {name: returns.where(returns.abs() < 50) for name, returns in found.items()}
    return found | {"coins": read("crypto20_returns.csv.gz")}


def draw_pieces(returns, days, length, count, rng):
    """Return pieces (rows, count) of the series, with rows before and after them."""
    series = [returns[name].dropna().to_numpy() for name in returns]
    series = [x[: len(x) // days * days].reshape(-1, days).sum(axis=1) for x in series]
    whole = START_ROWS + length + max(HORIZONS)
    spare = np.array([max(len(x) - whole, 0) for x in series])
    if not spare.any():
        return np.empty((whole, 0))
    sizes = np.array([len(x) for x in series]) * (spare > 0)
    chosen = rng.choice(len(series), count, p=sizes / sizes.sum())
    pieces = np.column_stack([series[k][rng.integers(spare[k]) :][:whole] for k in chosen])
    is_traded = ((pieces == 0).mean(axis=0) < 0.2) & pieces[:START_ROWS].any(axis=0)
    return pieces[:, is_traded]


def describe(pieces, rng):
    """Return each cell's features (cells, F), and its coming residuals over the rough volatility.

    The second array (cells, 1 + len(HORIZONS)) has the next residual, and then the mean squares.
    """
    before, rows = pieces[:START_ROWS], pieces[START_ROWS:]
    before = before * np.exp(START_NOISE * rng.standard_normal(before.shape[1]))
    labels, length = list(range(pieces.shape[1])), len(rows) - max(HORIZONS)
    base = RoughFit(
        tuple(RoughMargin.of(Target(before, labels, k, Mean(())), False) for k in labels)
    )
    news = read_news(base, None, rows[:length])
    blocks = SeriesFeatures.starting_at(base.first_sizes).in_blocks(news)
    features = np.vstack([part.T.astype(np.float32) for _, part in blocks])
    sd, sums = news.sd[0, :-1], np.vstack([0 * rows[:1], (rows**2).cumsum(axis=0)])
    squares = [(sums[h : h + length] - sums[:length]) / h / sd**2 for h in HORIZONS]
    outcomes = np.stack([rows[:length] / sd, *squares], axis=-1)
    return features, outcomes.reshape(len(features), -1).astype(np.float32)


@functools.cache
def cells_of(market):
    """Return the features and outcomes of one market's training cells."""
    rng, parts = np.random.default_rng(list(markets()).index(market)), []
    for days, length, share in PIECES:
        kept = 0.3 if length > 1000 else 1.0  # More pieces, thinned, cover more series.
        count = int(share * CELLS_PER_MARKET / length / kept)
        pieces = draw_pieces(markets()[market], days, length, count, rng)
        if pieces.size:
            features, outcomes = describe(pieces, rng)
            chosen = rng.random(len(features)) < kept
            parts.append((features[chosen], outcomes[chosen]))
    return tuple(map(np.concatenate, zip(*parts)))


def train_network(inputs, squares, rng):
    """Minimize the QLIKE loss of log-variances by Adam, from shuffled and standardized inputs.

    Returns the intercept, the linear slopes, and the hidden layer's slopes, intercepts and output
    slopes, for the first horizon.
    """
    n_features, n_outputs, n_batches = inputs.shape[1], len(HORIZONS), len(inputs) // BATCH
    start = [
        np.zeros(n_outputs),
        np.zeros((n_features, n_outputs)),
        rng.standard_normal((n_features, N_UNITS)) / np.sqrt(n_features),
        0.5 * rng.standard_normal(N_UNITS),
        np.zeros((N_UNITS, n_outputs)),
    ]
    weights = intercept, slopes, hidden, offsets, output = [w.astype(np.float32) for w in start]
    means, variances = ([np.zeros_like(w) for w in weights] for _ in range(2))
    noise = INPUT_NOISE * rng.standard_normal((50 * BATCH, n_features), dtype=np.float32)
    order = np.concatenate([rng.permutation(n_batches) for _ in range(N_EPOCHS)])
    for step, batch in enumerate(order, 1):
        rows = slice(batch * BATCH, (batch + 1) * BATCH)
        x = inputs[rows] + noise[rng.integers(len(noise) - BATCH) :][:BATCH]
        units = np.tanh(x @ hidden + offsets)
        ratios = squares[rows] * np.exp(-(intercept + x @ slopes + units @ output))
        by_output = (1 - np.minimum(ratios, LARGEST_RATIO)) / BATCH
        by_unit = (by_output @ output.T) * (1 - units**2)
        gradients = [
            by_output.sum(axis=0),
            x.T @ by_output + WEIGHT_DECAY * slopes,
            x.T @ by_unit + WEIGHT_DECAY * hidden,
            by_unit.sum(axis=0),
            units.T @ by_output + WEIGHT_DECAY * output,
        ]
        rate = LEARNING_RATE * min(step / 50, 1) * (1 - step / (len(order) + 1))
        for weight, gradient, mean, variance in zip(weights, gradients, means, variances):
            mean += 0.1 * (gradient - mean)
            variance += 0.01 * (gradient**2 - variance)
            weight -= rate * mean / (np.sqrt(variance) + 1e-6)
    return intercept[0], slopes[:, 0], hidden.T, offsets, output[:, 0]


def train(left_out=None):
    """Learn the weights from all markets, or from all but one."""
    rng = np.random.default_rng(0)
    parts = [cells_of(market) for market in markets() if market != left_out]
    features, outcomes = map(np.concatenate, zip(*parts))
    order = rng.permutation(len(features))
    features, outcomes = features[order], outcomes[order]
    sample = features[:500_000].astype(float)
    center, spread = sample.mean(axis=0), sample.std(axis=0)
    features -= center
    features /= spread
    networks = [train_network(features, outcomes[:, 1:], rng) for _ in range(N_NETWORKS)]

    # The mean of the networks' outputs is one wider network, which takes the features as they are.
    intercepts, slopes, hidden, offsets, output = zip(*networks)
    slopes, hidden = np.mean(slopes, axis=0) / spread, np.vstack(hidden) / spread
    offsets, output = np.concatenate(offsets) - hidden @ center, np.concatenate(output) / N_NETWORKS
    weights = Weights(np.mean(intercepts) - slopes @ center, slopes, hidden, offsets, output, None)

    # The loss ignored part of each jump, so the level is set again, with the jumps.
    shocks = outcomes[: len(sample), 0] / np.sqrt(weights.correction().factors(sample.T))
    level = np.minimum(shocks**2, LARGEST_RESIDUAL**2).mean()
    counts = np.bincount(BIN_EDGES.searchsorted(shocks / np.sqrt(level)))
    return weights._replace(
        intercept=weights.intercept + np.log(level), bin_shares=counts / counts.sum()
    )


if __name__ == "__main__":
    np.savez(Path(pretrained.__file__).with_name("weights.npz"), **train()._asdict())
