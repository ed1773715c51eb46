"""The names, symbols and habits of data vendors and exchanges."""
