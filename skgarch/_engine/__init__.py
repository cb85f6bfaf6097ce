"""The forecasting engine: it runs a fitted model over rows, and looks any number of rows ahead."""
