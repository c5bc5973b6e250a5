"""Where a computed stress has its peaks, how wrong they may be, and which have no finite value."""
