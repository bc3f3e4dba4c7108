"""The only place that imports Sionna and TensorFlow, and only when they are needed."""
