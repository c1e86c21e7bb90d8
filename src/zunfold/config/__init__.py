"""The config file: its model, and how it is loaded and checked."""
