"""The GPU back ends. Importing them touches no GPU."""
