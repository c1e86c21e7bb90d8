"""Estimators: arrays in, small frozen dataclasses out."""
