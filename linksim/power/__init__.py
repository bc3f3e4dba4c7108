"""Power allocation, and the capacity bounds."""
