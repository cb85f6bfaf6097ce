"""A fitted model's report, as text and as HTML."""

from __future__ import annotations

import html

import pandas as pd

_MAX_ROWS = 400


class Summary:
    """Estimates and diagnostics of a fitted model. Print it, or show it in a notebook.

    Estimators make these in `summary`; the constructor is private.

    Attributes
    ----------
    title : str
        The estimator and its options.
    statistics : Series
        Rows, log-likelihood, information criteria and convergence.
    parameters : DataFrame
        Indexed like `params_`, with "estimate", "std_error", "z", "pvalue" and "on_bound".
    tables : dict of DataFrame
        What the model has besides, such as its persistence or its regimes, by title.
    notes : list of str
        How the standard errors were found, or why there are none.
    """

    def __init__(
        self,
        _title: str,
        _statistics: pd.Series,
        _parameters: pd.DataFrame,
        _tables: dict[str, pd.DataFrame],
        _notes: list[str],
    ) -> None:
        self.title = _title
        self.statistics = _statistics
        self.parameters = _parameters
        self.tables = _tables
        self.notes = _notes

    def __repr__(self) -> str:
        parts = [self.title, self._statistics_row().to_string(index=False)]
        for title, table in self._shown().items():
            text = table.to_string(float_format=_number, na_rep="", max_rows=_MAX_ROWS)
            parts.append(f"{title}\n{text}")
        return "\n\n".join([*parts, "\n".join(self.notes)])

    def _repr_html_(self) -> str:
        parts = [f"<h4>{html.escape(self.title)}</h4>", self._statistics_row().to_html(index=False)]
        for title, table in self._shown().items():
            parts.append(f"<h5>{html.escape(title)}</h5>")
            parts.append(table.to_html(float_format=_number, na_rep="", max_rows=_MAX_ROWS))
        parts += [f"<p>{html.escape(note)}</p>" for note in self.notes]
        # The classes keep notebooks from reading "$" in asset names as mathematics.
        return '<div class="tex2jax_ignore mathjax_ignore">' + "\n".join(parts) + "</div>"

    def _statistics_row(self) -> pd.DataFrame:
        cells = {k: f"{v:.2f}" if isinstance(v, float) else v for k, v in self.statistics.items()}
        return pd.DataFrame([cells])

    def _shown(self) -> dict[str, pd.DataFrame]:
        parameters = self.parameters.drop(columns="on_bound")
        if self.parameters["on_bound"].any():
            parameters[""] = self.parameters["on_bound"].map({True: "on bound", False: ""})
        known = {title: table.dropna(axis=1, how="all") for title, table in self.tables.items()}
        tables = {"Parameters": parameters, **known}
        return {title: table for title, table in tables.items() if len(table)}


def _number(value: float) -> str:
    return f"{value:.5g}"
