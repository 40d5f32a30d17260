"""Experiments: what each way of announcing does to callers."""
