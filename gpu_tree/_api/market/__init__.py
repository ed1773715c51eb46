"""`Market` and `Calibration`: how they are made, and their files."""
