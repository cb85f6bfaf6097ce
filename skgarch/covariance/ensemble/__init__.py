"""A weighted average of several models' forecasts."""
