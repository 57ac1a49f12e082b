"""From bytes to columns of numbers, times and units."""
