"""The methods that price a book, and the choice among them."""
