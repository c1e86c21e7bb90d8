# The J-band luminosity function of 6dFGS early types (Campbell et al. 2014), from Fundamental
# Plane distances. Distances from their redshifts are the truth to judge it against.
results: ../results/6dfgs
# The prepared distances are for this cosmology.
cosmology: {H0: 70, Om0: 0.3}

samples:
  # The errors are measured on the galaxies whose redshifts are not hidden.
  calibrated: &early_types
    note: >-
      6dFGS early types (Campbell et al. 2014) with velocity dispersions above 112 km/s. Galaxies
      that lack a usable spectrum are not allowed for.
    catalog:
      prepare: 6dfgs_early_types
      files:
        - url: https://raw.githubusercontent.com/mrafifrbbn/thesis-research-2.0/318dcfb19891996d044f0ba59851f636971019ae/data/raw/6dfgs/campbell_table8.ascii
          sha256: c874d446ec9698a627841397b142c18ca44c447be109175b6e1d83bade73db70
    columns: {distance: plane_distance, accurate_distance: redshift_distance, mag: J}
    distance_unit: Mpc
    withhold: 0.78
    errors: {model: spectra}
    distance_bins: {start: 0, stop: 400, step: 20}
    # The southern sky beyond 10 degrees from the Galactic plane holds 17,045 square degrees, and
    # a quarter of its galaxies were set aside to fit the plane.
    area_deg2: 12784
    # The counts fall away from J = 13.5, short of the catalog's limit of 13.65.
    mag_limits: [7.0, 13.4]
    # The catalog ends at cz = 16,120 km/s: a cut in true distance, which estimates can exceed.
    completeness: 6dfgs_completeness.csv
    luminosity_function:
      M_bins: {start: -26.5, stop: -20.5, step: 0.25}
      model: gaussian

  # The same galaxies, with the scatter of the plane as a formula.
  lognormal:
    <<: *early_types
    errors: {model: lognormal, sigma_mag: 0.67}
