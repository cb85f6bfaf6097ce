"""Correlations that follow a recursion in recent cross products: DCC and VCC."""
