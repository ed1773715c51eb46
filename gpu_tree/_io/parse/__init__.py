"""The text of a cell as a value: numbers, dates, lists and curves."""
