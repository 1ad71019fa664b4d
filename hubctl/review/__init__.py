"""Looking back: status, back-tests and reports."""
