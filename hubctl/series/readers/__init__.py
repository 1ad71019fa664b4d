"""Turns the content of a file or a reply into a series, whatever its format."""
