"""GARCH-MIDAS: a short-run variance around a long-run level that follows slow drivers."""
