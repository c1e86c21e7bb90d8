"""Simulated surveys, drawn object by object. They share no code with the estimators."""
