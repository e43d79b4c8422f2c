"""Newton on the KKT system."""
