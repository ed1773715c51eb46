"""Curves, surfaces and dividends, and shifts of them."""
