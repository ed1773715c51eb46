"""A row as a simpler row: calendars, escrowed dividends, and changes of unit."""
