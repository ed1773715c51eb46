"""Brokers' exports of positions."""
