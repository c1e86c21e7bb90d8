# A simulated HI survey like ALFALFA, with a Schechter function of HI mass. Its distances
# come from redshifts, which peculiar velocities make noisy for the nearest, least massive galaxies.
#
# A line flux S, in Jy km/s, serves as the magnitude: m = -2.5 log10(S). For a real catalog, write
#   columns: {z_phot: cz / 299792.458, mag: -2.5 * log10(flux)}
# Then log10(M_HI / M_sun) = -0.4 M - 4.628, and phi per dex of mass is 2.5 times phi per magnitude.
results: ../results/hi_survey
cosmology: {H0: 70, Om0: 0.3}

samples:
  hi:
    note: "log10(M_HI / M_sun) = -0.4 M - 4.628."
    mock:
      true_range: [0, 0.3]
      area_deg2: 6900
      # From 1000 down to 1 Jy km/s.
      mag_limits: &limits [-7.5, 0]
      # The knee is at log10(M_HI / M_sun) = 9.94.
      luminosity_function: {model: schechter, phi_star: 0.0045, M_star: -36.42, alpha: -1.25}
      # A flux integrated over rest-frame velocity is (1 + z) times brighter than D_L implies.
      k_correction: &line_flux {power_law: 0}
      errors: {model: velocity, sigma_kms: 300}
    errors: {model: velocity, sigma_kms: 300}
    z_bins: {start: 0, stop: 0.14, step: 0.004}
    area_deg2: 6900
    mag_limits: *limits
    k_correction: *line_flux
    luminosity_function:
      M_bins: {start: -39, stop: -28, step: 0.5}
      model: schechter
