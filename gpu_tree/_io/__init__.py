"""From frames and files to a checked book, and back."""
