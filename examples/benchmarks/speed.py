"""Time skgarch and its peers in one run: warm, alternating, through `fit` on DataFrames.

Only tsecon computes standard errors, as it always does. Each line has the median times, their
ratio beside its target, and both log-likelihoods. Pass words to run only some jobs.
"""

import sys
import time
import warnings

import multiarch
import numpy as np
import pymgarch
import scivol
import tsecon
from arch import arch_model, univariate
from archbox.models import APARCH, GARCHM, ComponentGARCH
from archbox.regime import MarkovSwitchingGARCH
from windows import read

import skgarch as sg
from skgarch.datasets import make_dcc

BACKCAST = {"variance_init": "backcast"}  # as arch, multiarch and pymgarch start


def race(ours, theirs, seconds=5.0):
    """Median times and the last results. A turn of ours lasts as long as one of theirs."""
    times, results = ([], []), [ours(), theirs()]
    deadline = time.perf_counter() + seconds
    while len(times[1]) < 5 or time.perf_counter() < deadline:
        for side, fit in ((1, theirs), (0, ours)):
            turn = time.perf_counter()
            while True:
                start = time.perf_counter()
                results[side] = fit()
                times[side].append(time.perf_counter() - start)
                if side or time.perf_counter() - turn > times[1][-1]:
                    break
    return np.median(times[0]), np.median(times[1]), results


def loglik(result):
    if isinstance(result, list):
        return sum(map(loglik, result))
    if isinstance(result, dict):
        return result["loglik"]
    if getattr(result, "univariate_results", None):  # scivol reports the two steps apart
        first = [each.loglikelihood for each in result.univariate_results]
        z = np.column_stack([each.std_resid for each in result.univariate_results])
        rows = np.linalg.slogdet(result.Rt)[1] - (z**2).sum(axis=1)
        rows += np.einsum("ti,tij,tj->t", z, np.linalg.inv(result.Rt), z)
        return sum(first) - 0.5 * rows.sum()
    names = ("loglik_", "loglikelihood", "loglik", "loglike")
    return next(getattr(result, name) for name in names if hasattr(result, name))


def list_jobs():
    """(job, our model, X, peer, its fit, the target for their time over ours)."""
    dow = read("dow30_returns.csv.gz")
    ibm, ten, thirty = dow[["IBM"]], dow.iloc[:, :10], dow.iloc[:, :30]
    hundred = make_dcc(2500, 100, a=0.02, b=0.96, correlation=0.3, random_state=0)
    wide = dow[["IBM", *dow.columns[:9]]][:2500]
    stocks = read("sp500_returns.csv.gz").dropna(axis=1).iloc[-2500:, :300]
    pair = dow[["IBM", "SP500"]][:2000]

    def arch(**options):
        return "arch", lambda X: arch_model(X.iloc[:, 0], **options).fit(disp="off")

    def sci(spec):
        return "scivol", lambda X: spec.fit(X.iloc[:, 0])

    def sci_each(spec):
        return "scivol", lambda X: [spec.fit(X[label]) for label in X]

    def multi(**options):
        return "multiarch", lambda X: multiarch.DCC(X, **options).fit(se=None)

    def tse(fit, **options):
        return "tsecon", lambda X: fit(X.squeeze().to_numpy(), **options)

    zero = {"fit_intercept": False}
    dcc = sg.TwoStepGARCH(sg.GARCH(**BACKCAST), sg.DCC())
    pairs = sg.TwoStepGARCH(sg.GARCH(**BACKCAST), sg.DCC(likelihood="composite"))
    return [
        ("GARCH", sg.GARCH(**BACKCAST), ibm, *arch(), 20),
        ("GARCH", sg.GARCH(**zero), ibm, *sci(scivol.GARCH(1, 1) + scivol.Normal()), 7),
        ("GARCH", sg.GARCH(**zero, **BACKCAST), ibm, *tse(tsecon.garch_fit, mean="zero"), 5),
        (
            "300 series",
            sg.GARCH(**zero),
            stocks,
            *sci_each(scivol.GARCH(1, 1) + scivol.Normal()),
            8,
        ),
        ("GJR-t", sg.GJRGARCH(dist="t", **BACKCAST), ibm, *arch(o=1, dist="t"), 10),
        (
            "GJR-t",
            sg.GJRGARCH(dist="t", **zero),
            ibm,
            *sci(scivol.GJRGARCH(1, 1) + scivol.StudentT()),
            4,
        ),
        (
            "GJR-t",
            sg.GJRGARCH(dist="t", **BACKCAST),
            ibm,
            *tse(tsecon.garch_fit, vol="gjr", mean="constant", dist="t"),
            5,
        ),
        ("EGARCH", sg.EGARCH(**BACKCAST), ibm, *arch(vol="EGARCH", o=1), 8),
        ("FIGARCH", sg.FIGARCH(**BACKCAST), ibm, *arch(vol="FIGARCH"), 15),
        ("DCC, 10", dcc, ten, *multi(), 18),
        ("DCC, 10", dcc, ten, "pymgarch", lambda X: pymgarch.DCC().fit(X, compute_se=False), 8),
        (
            "DCC, 10",
            sg.TwoStepGARCH(sg.GARCH(**zero)),
            ten,
            "scivol",
            lambda X: scivol.DCC().fit(X),
            8,
        ),
        ("DCC, 10", sg.TwoStepGARCH(sg.GARCH(**zero, **BACKCAST)), ten, *tse(tsecon.dcc_garch), 8),
        ("DCC, 30", dcc, thirty, *multi(), 7),
        ("composite, 100", pairs, hundred, *multi(estimator="composite", pairs="adjacent"), 4),
        ("TreeGARCH", sg.TreeGARCH(targets="IBM"), wide, *arch(o=1, dist="t"), 1 / 3),
        ("both trees, 10", sg.TwoStepGARCH(sg.TreeGARCH(), sg.TreeDCC()), ten, *multi(), 1 / 3),
        ("ForestGARCH", sg.ForestGARCH(targets="IBM"), pair, *arch(o=1, dist="t"), 1 / 2.5),
    ]


def list_standard_jobs():
    """The same for the models that fewer peers have. garchbox is imported as archbox."""
    dow = read("dow30_returns.csv.gz")
    ibm, five = dow[["IBM"]], dow.iloc[:, :5]
    three = five.iloc[:2000, :3] - five.iloc[:2000, :3].mean()

    def box(kind, **options):
        return "garchbox", lambda X: kind(X.squeeze().to_numpy(), **options).fit(disp=False)

    def arch(mean, volatility, **options):
        return "arch", lambda X: mean(X["IBM"], volatility=volatility(), **options).fit(disp="off")

    def pym(peer, **options):
        return "pymgarch", lambda X: peer.fit(X, compute_se=False, **options)

    def switching(X):
        return MarkovSwitchingGARCH(X["IBM"].to_numpy(), method="haas").fit(verbose=False)

    aparch, in_mean = sg.APARCH(**BACKCAST), sg.GARCH(variance_in_mean="variance", **BACKCAST)
    arma = scivol.ARMA(1, 1) + scivol.GARCH(1, 1) + scivol.Normal()
    copula = sg.TwoStepGARCH(sg.GARCH(dist="t", **BACKCAST), sg.DCC(dist="t"), copula=True)
    margins = pymgarch.UnivariateSpec(dist="t")
    targeted = {"variance_targeting": True, "fit_intercept": False}
    jobs = [
        ("APARCH", aparch, ibm, *arch(univariate.ConstantMean, univariate.APARCH)),
        ("APARCH", aparch, ibm, *box(APARCH)),
        ("in the mean", in_mean, ibm, *arch(univariate.ARCHInMean, univariate.GARCH, form="var")),
        ("in the mean", in_mean, ibm, *box(GARCHM)),
        ("MA", sg.GARCH(ma_lags=1, **BACKCAST), ibm, *arch(univariate.MAMean, univariate.GARCH)),
        ("ARMA", sg.GARCH(ar_lags=1, ma_lags=1), ibm, "scivol", lambda X: arma.fit(X["IBM"])),
        ("component", sg.ComponentGARCH(), ibm, *box(ComponentGARCH)),
        ("MSGARCH", sg.MSGARCH(), ibm[:300], "garchbox", switching),
        ("copula, 5", copula, five, *pym(pymgarch.CopulaGARCH("t"), marginals=margins)),
        ("BEKK scalar", sg.BEKK(structure="scalar", **targeted), three, *pym(pymgarch.BEKK())),
        ("BEKK diagonal", sg.BEKK(**targeted), three, *pym(pymgarch.BEKK("diagonal"))),
    ]
    return [(*job, 2 if job[0] == "ARMA" else 5) for job in jobs]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    scivol.settings.show_progress = False
    print(
        f"{'job':15}{'peer':10}{'ours, ms':>9}{'peer, ms':>10}{'ratio':>8}{'target':>8}",
        " log-likelihoods",
    )
    for job, model, X, peer, fit, target in list_jobs() + list_standard_jobs():
        if sys.argv[1:] and not any(word in job for word in sys.argv[1:]):
            continue
        ours, theirs, results = race(lambda: model.fit(X), lambda: fit(X))  # noqa: B023
        print(
            f"{job:15}{peer:10}{1e3 * ours:9.2f}{1e3 * theirs:10.2f}{theirs / ours:8.2f}"
            f"{target:8.2f}  {loglik(results[0]):.2f}, {loglik(results[1]):.2f}"
            + "  MISSED"
            * bool(theirs / ours < target),
            flush=True,
        )
