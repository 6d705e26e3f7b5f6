"""g2 in steps: find the laser and the delay, choose the lags, normalise, and then the efficiencies."""
