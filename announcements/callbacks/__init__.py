"""Callbacks that are pending: when to ring each, and who may."""
