"""The rise detector, and the ordinary variability that it is measured against."""
