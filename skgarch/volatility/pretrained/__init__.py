"""A variance model that was trained once, on many markets."""
