"""The scoreboard's sixteen windows in five panels: 2,000 rows to fit, then 500 to forecast.

Returns are in percent, less their training mean, so models need no intercept.
"""

import numpy as np
from windows import N_TRAIN, cut, percent_returns, read

US10 = "ADI BAX COG EMN HFC KO MS PG SHW UNH"
US100 = """
AAPL ABT ADM AEE AFL AKAM ALL AMD AMT AON APD ATO AVY BA BBY BIIB BKNG BMY BWA CAG CB CDNS CHRW CL
CMCSA CNP COO CPB CSX CTXS D DGX DIS DOV DTE DVN ECL EIX EMR ES ETR F FDX FISV FMC GE GL GPS HAL
HD HIG HPQ HST HWM IEX INTC IPG ITW JBHT JNJ K KMB KR LB LH LMT LOW LUV MAS MCK MGM MLM MNST MRK
MSFT MTD NEE NKE NOV NTRS NVR ODFL ORCL PAYX PEAK PEP PGR PKI PNR PPG PSA PXD RE RF RMD ROP RTX
SCHW SIVB SNA
"""
FUNDS = "SPY IEF LQD IWN GLD VNQ TIP DBC EFA EEM HYG TLT EWJ VGK"
PEGGED = ["DKK", "HKD", "CHF", "CZK"]


def complete_stocks():
    """The 362 stocks without a gap."""
    return read("sp500_returns.csv.gz").dropna(axis=1)


# Each panel's returns, and the rows at which its windows start.
PANELS = {
    "us10": (lambda: complete_stocks()[US10.split()], (0, 900, 1900, 2900)),
    "us100": (lambda: complete_stocks()[US100.split()], (900, 2900)),
    "funds": (lambda: 100 * read("etf37_returns.csv.gz")[FUNDS.split()].dropna(), (0, 750, 1500)),
    "industries": (lambda: read("ff10_industries.csv.gz").iloc[-8500:], (0, 2000, 4000, 6000)),
    "currencies": (
        lambda: percent_returns(read("ecb_fx.csv.gz").drop(columns=PEGGED)).dropna(),
        (0, 2000, 4400),
    ),
}
TITLES = {
    "us10": "10 stocks",
    "us100": "100 stocks",
    "funds": "14 funds",
    "industries": "10 industries",
    "currencies": "13 currencies",
}


def panel_windows(panel):
    """The windows of one panel, as DataFrames whose first N_TRAIN rows are for fitting."""
    load, starts = PANELS[panel]
    returns = load()
    for start in starts:
        yield cut(returns, start)


def variance_scores(window, variances):
    """Each series' Gaussian log-likelihood, summed over the test rows, less its constant."""
    r, h = np.asarray(window)[N_TRAIN:], np.asarray(variances)[N_TRAIN:]
    return -(np.log(h) + r**2 / h).sum(axis=0) / 2
