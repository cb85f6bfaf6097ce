"""The base classes of volatility models that wrap another volatility model."""
