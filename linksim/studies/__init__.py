"""A scenario becomes jobs, and their counts become tables."""
