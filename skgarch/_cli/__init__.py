"""The command line: `skgarch forecast`, `skgarch risk` and `skgarch backtest`."""
