"""What the volatility models around another one share."""
