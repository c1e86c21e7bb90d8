"""Seeded experiments whose tables stand in the docs. Run them with `python -m validation`."""
