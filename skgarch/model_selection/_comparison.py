"""The result of comparing models."""

from __future__ import annotations

import html
import itertools
import math
from collections.abc import Hashable
from typing import Any

import pandas as pd

from skgarch._io.options import check, choice, integer
from skgarch._io.types import Loss
from skgarch._saving import versioned
from skgarch.metrics._scorer import loss_name
from skgarch.model_selection._latex import write_latex
from skgarch.stats import ConfidenceSet, model_confidence_set, sign_type_test, t_type_test
from skgarch.stats._comparison import MIN_ROWS
from skgarch.stats._series import lags_for_overlap

_TESTS = {"t": t_type_test, "sign": sign_type_test}


@versioned
class ModelComparison:
    """How well some models forecast, and whether they really differ.

    `compare_models` makes these; the constructor is private. With `per_asset=True`, a level
    "asset" comes before "model" in each index.

    Attributes
    ----------
    table : DataFrame
        A row per model: "n_parameters", then each loss in sample ("IS-NL", ...) and out of
        sample ("OS-NL", ...). NL is a sum over rows, and the others are means. Parameters and
        in-sample figures are averaged over the windows. A model with a failed fit has NaN. If
        a `baseline` was given, the three tests' columns of `summary` follow.
    losses : DataFrame
        The loss of each test row, in time order. Columns are (metric, model).
    fits : DataFrame
        A row per model and window: its dates, "n_parameters", "converged" and "error".
    """

    _baseline: Hashable = None  # older pickles have none

    def __init__(
        self,
        _table: pd.DataFrame,
        _losses: pd.DataFrame,
        _fits: pd.DataFrame,
        _horizon: int = 1,
        _baseline: Hashable = None,
    ) -> None:
        self.table = _table
        self.losses = _losses
        self.fits = _fits
        self._horizon = _horizon
        self._baseline = _baseline
        if _baseline is not None:
            self.table = _table.assign(**self._tests(None, _baseline).drop(columns="n_rows"))

    @property
    def failures(self) -> pd.DataFrame:
        """The rows of `fits` that ended in an error."""
        return self.fits[self.fits["error"].notna()]

    def summary(self, metric: Loss | None = None, *, baseline: Hashable = None) -> pd.DataFrame:
        """Tabulate the out-of-sample losses with their tests, as a paper would.

        Parameters
        ----------
        metric : str or function, default=None
            The loss to test on. None means the first that was computed.
        baseline : name, default=None
            The model to test the others against. None means that of `compare_models`, if any.

        Returns
        -------
        DataFrame
            A row per model: the counts "n_parameters" and "n_rows", each out-of-sample loss, and
            "MCS-pvalue". A model is in the 90% `confidence_set` if that is at least 0.1. With a
            baseline, "DM-statistic" and "DM-pvalue" are those of `pairwise`: a negative statistic
            and a small p-value say that the model beats the baseline.
        """
        tests = self._tests(metric, self._baseline if baseline is None else baseline)
        sizes = self.table["n_parameters"].round().astype("Int64")
        parts = [sizes, tests.pop("n_rows"), self.table.filter(regex="^OS-"), tests]
        return pd.concat(parts, axis=1)

    def to_latex(
        self, metric: Loss | None = None, *, baseline: Hashable = None, digits: int = 5
    ) -> str:
        """Write `summary` as a LaTeX tabular, with the lowest of each loss in bold.

        Parameters
        ----------
        metric, baseline
            As in `summary`.
        digits : int, default=5
            Significant digits of the losses.

        Returns
        -------
        str
            It needs the LaTeX package booktabs. Names are escaped, so they print as they are.
        """
        check("digits", digits, integer(1, 15))
        return write_latex(self.summary(metric, baseline=baseline), digits)

    def pairwise(
        self, metric: Loss | None = None, *, test: str = "t", asset: Hashable = None, **options: Any
    ) -> pd.DataFrame:
        """Test each model against each other one, on the rows that both forecast.

        Parameters
        ----------
        metric : str or function, default=None
            One of the losses computed. None means the first.
        test : {"t", "sign"}, default="t"
            `skgarch.stats.t_type_test` or `sign_type_test`.
        asset : label, default=None
            With `per_asset=True`, the asset to test on. None averages the assets' losses.
        **options
            Options of the test.

        Returns
        -------
        DataFrame
            Indexed by (model, rival), with "statistic" and "pvalue". A small p-value says that
            the model is better than the rival. It does not allow for the number of pairs.
        """
        check("test", test, choice(*_TESTS))
        losses = losses_by_model(self, metric, asset)
        pairs = list(itertools.permutations(range(losses.shape[1]), 2))
        rows = [self._test_pair(losses.iloc[:, list(pair)], test, options) for pair in pairs]
        codes = [[pair[side] for pair in pairs] for side in (0, 1)]
        index = pd.MultiIndex([losses.columns] * 2, codes, names=["model", "rival"])
        return pd.DataFrame(rows, index, ["statistic", "pvalue"], dtype=float)

    def confidence_set(
        self,
        metric: Loss | None = None,
        level: float = 0.1,
        *,
        asset: Hashable = None,
        **options: Any,
    ) -> ConfidenceSet:
        """Find the models that cannot be told from the best. Those with a failed fit are left out.

        Parameters
        ----------
        metric, asset
            As in `pairwise`.
        level : float, default=0.1
            Probability of dropping a best model.
        **options
            Options of `skgarch.stats.model_confidence_set`.

        Returns
        -------
        ConfidenceSet
        """
        losses = self._without_failures(metric, asset)
        if not losses.shape[1]:
            raise ValueError("Every model has a failed fit; see failures.")
        options = self._for_overlap("block_size", len(losses.dropna())) | options
        return model_confidence_set(losses, level, **options)

    def _without_failures(self, metric: Loss | None, asset: Hashable) -> pd.DataFrame:
        losses, failed = losses_by_model(self, metric, asset), self.failures.index
        if asset is not None:
            failed = failed[failed.get_level_values("asset").isin([asset])]
        return losses.loc[:, ~losses.columns.isin(failed.get_level_values("model"))]

    def _test_pair(
        self, losses: pd.DataFrame, test: str, options: dict[str, Any]
    ) -> tuple[float, float]:
        """Return the statistic and the p-value of the first of two columns against the second."""
        common = losses.dropna().to_numpy()
        if len(common) < MIN_ROWS:
            return math.nan, math.nan
        result = _TESTS[test](*common.T, **self._for_overlap("lags", len(common)) | options)
        return result.statistic, result.pvalue

    def _tests(self, metric: Loss | None, baseline: Hashable) -> pd.DataFrame:
        """Return the count of rows and the tests' columns, for each row of the table."""
        index = self.table.index
        if baseline is not None:
            check_baseline(baseline, list(index.unique("model")))
        labels = list(index) if index.nlevels > 1 else [(None, model) for model in index]
        found = {
            asset: self._test_models(metric, baseline, asset)
            for asset in dict.fromkeys(asset for asset, _ in labels)
        }
        columns = ["n_rows", "MCS-pvalue", "DM-statistic", "DM-pvalue"]
        rows = [found[asset].get(model, [math.nan] * len(columns)) for asset, model in labels]
        tests = pd.DataFrame(rows, index, columns, dtype=float).astype({"n_rows": "Int64"})
        return tests.iloc[:, :2] if baseline is None else tests

    def _test_models(
        self, metric: Loss | None, baseline: Hashable, asset: Hashable
    ) -> dict[Hashable, list[float]]:
        """Map each model to its count of rows, its confidence-set p-value and its baseline test."""
        losses = self._without_failures(metric, asset)
        models, pvalues = list(losses.columns), [math.nan] * losses.shape[1]
        if models and len(losses.dropna()) >= MIN_ROWS:
            pvalues = self.confidence_set(metric, asset=asset).pvalues.tolist()
        rows = {}
        for k, (model, count) in enumerate(losses.count().items()):
            against = math.nan, math.nan
            if baseline in models and model != baseline:
                against = self._test_pair(losses.iloc[:, [k, models.index(baseline)]], "t", {})
            rows[model] = [count, pvalues[k], *against]
        return rows

    def _for_overlap(self, option: str, n_rows: int) -> dict[str, Any]:
        """Give a test enough lags or a long enough block, if the forecast periods overlap."""
        return {} if self._horizon == 1 else {option: lags_for_overlap(n_rows, self._horizon)}

    def __repr__(self) -> str:
        return "\n\n".join([self.table.to_string(float_format="{:.6g}".format), *self._notes()])

    def _repr_html_(self) -> str:
        notes = "".join(f"<p>{html.escape(note)}</p>" for note in self._notes())
        table = self.table.to_html(float_format="{:.6g}".format)
        return f'<div class="tex2jax_ignore mathjax_ignore">{table}{notes}</div>'

    def _notes(self) -> list[str]:
        notes, failures = [], self.failures
        try:
            best = ", ".join(map(str, self.confidence_set().included))
            notes.append(f"90% model confidence set, by {self.losses.columns[0][0]}: {best}")
        except ValueError as error:
            notes.append(f"No model confidence set: {error}")
        if len(failures):
            notes.append(
                f"{len(failures)} fit(s) failed, the first with {failures['error'].iloc[0]}"
            )
        unfinished = (~self.fits["converged"]).sum() - len(failures)
        if unfinished:
            notes.append(f"{unfinished} fit(s) did not converge; see fits.")
        return notes


def check_baseline(baseline: Hashable, models: list[Hashable]) -> None:
    """Refuse a baseline that is not the name of a model."""
    if baseline not in models:
        raise ValueError(f"baseline must be one of {models}; got {baseline!r}.")


def losses_by_model(comparison: ModelComparison, metric: Any, asset: Hashable) -> pd.DataFrame:
    """Select one metric's losses, with a column per model: for an asset, or averaged over all."""
    computed = comparison.losses.columns.unique("metric")
    name = computed[0] if metric is None else loss_name(metric, "metric")
    check("metric", name, choice(*computed))
    losses = comparison.losses[name]
    if "asset" not in losses.columns.names:
        if asset is not None:
            raise ValueError("asset needs a comparison made with per_asset=True.")
        return losses
    assets, models = (losses.columns.get_level_values(level) for level in ("asset", "model"))
    if asset is not None:
        if not assets.isin([asset]).any():
            raise ValueError(f"asset must be one of {list(assets.unique())}; got {asset!r}.")
        return losses.loc[:, assets.isin([asset])].droplevel("asset", axis=1)
    # An asset counts in a row only if every model has its loss, so all average the same ones.
    tables = [losses.loc[:, models.isin([m])].droplevel("model", axis=1) for m in models.unique()]
    usable = [table for table in tables if table.notna().any(axis=None)]
    common = sum(0 * table for table in usable)  # zero where all have a loss, and else NaN
    means = pd.concat([(table + common).mean(axis=1) for table in tables], axis=1)
    return means.set_axis(models.unique(), axis=1)
