"""Seeds, stop rules, intervals, the store and executors. It knows no radio."""
