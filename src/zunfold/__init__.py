"""True redshift distributions and luminosity functions from noisy distances (Sheth 2007)."""

__version__ = "0.1.0"
