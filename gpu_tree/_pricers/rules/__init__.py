"""The rules that every tree pricer shares. Each is decided here, once."""
