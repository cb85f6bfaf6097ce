"""What every fitted model is made of: its interface, moments, distributions and drivers."""
