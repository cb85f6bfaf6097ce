"""The contract that every estimator keeps, written once."""
