"""Simulated surveys, drawn object by object and sharing no model code with the estimators."""
