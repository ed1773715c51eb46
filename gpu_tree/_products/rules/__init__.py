"""What the columns of a call, a put or a digital mean, for the code that takes such rows as they are."""
