"""Benchmarks and long statistical runs. Start each from the root: python -m benchmarks.NAME"""
