"""Section 5 of Bayraktar, Dolinsky and Guo, reproduced."""
