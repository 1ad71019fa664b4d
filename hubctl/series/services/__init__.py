"""Fetching series from online services. Imported only when a fetch is due."""
