"""Input, time placement, optimization, densities and small linear algebra."""
