"""How close a price or a greek must be, and how close it is: extrapolate, estimate and stop."""
