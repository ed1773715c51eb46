"""What makes a row invalid, and the book of the rows that are valid."""
