"""What drives the stages: which jobs a config needs, when they rerun, and how each is run."""
