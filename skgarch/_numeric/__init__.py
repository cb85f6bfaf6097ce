"""Numerical tools that know nothing of finance: compilation, the optimizer, linear algebra."""
