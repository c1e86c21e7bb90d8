"""The stages of the pipeline: the only modules that know both the config and the paths."""
