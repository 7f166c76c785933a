"""The controller: pilots, search, run-off and cross-checks."""
