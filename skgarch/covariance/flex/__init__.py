"""Diagonal vech GARCH, fitted pair by pair."""
