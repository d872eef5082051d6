"""Times this package, and its peers where they are installed."""
