"""The result of comparing models."""

from __future__ import annotations

import html
import itertools
from collections.abc import Hashable
from typing import Any

import pandas as pd

from skgarch._io.options import check, choice
from skgarch._io.types import Loss
from skgarch._saving import versioned
from skgarch.metrics._scorer import loss_name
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
        in-sample figures are averaged over the windows. A model with a failed fit has NaN.
    losses : DataFrame
        The loss of each test row, in time order. Columns are (metric, model).
    fits : DataFrame
        A row per model and window: its dates, "n_parameters", "converged" and "error".
    """

    def __init__(
        self, _table: pd.DataFrame, _losses: pd.DataFrame, _fits: pd.DataFrame, _horizon: int = 1
    ) -> None:
        self.table = _table
        self.losses = _losses
        self.fits = _fits
        self._horizon = _horizon

    @property
    def failures(self) -> pd.DataFrame:
        """The rows of `fits` that ended in an error."""
        return self.fits[self.fits["error"].notna()]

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
        pairs, rows = list(itertools.permutations(range(losses.shape[1]), 2)), []
        for pair in pairs:
            common = losses.iloc[:, list(pair)].dropna().to_numpy()
            own = self._for_overlap("lags", len(common)) | options
            result = _TESTS[test](*common.T, **own) if len(common) >= MIN_ROWS else None
            rows.append((result.statistic, result.pvalue) if result else (None, None))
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
        losses, failed = losses_by_model(self, metric, asset), self.failures.index
        if asset is not None:
            failed = failed[failed.get_level_values("asset").isin([asset])]
        losses = losses.loc[:, ~losses.columns.isin(failed.get_level_values("model"))]
        if not losses.shape[1]:
            raise ValueError("Every model has a failed fit; see failures.")
        options = self._for_overlap("block_size", len(losses.dropna())) | options
        return model_confidence_set(losses, level, **options)

    def _for_overlap(self, option: str, n_rows: int) -> dict[str, Any]:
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


def losses_by_model(comparison: ModelComparison, metric: Any, asset: Hashable) -> pd.DataFrame:
    """Losses with a column per model."""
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
    common = sum(0 * table for table in usable)
    means = pd.concat([(table + common).mean(axis=1) for table in tables], axis=1)
    return means.set_axis(models.unique(), axis=1)
