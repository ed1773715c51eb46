"""Backward induction: the steps between two dates, and the crossing of each date."""
