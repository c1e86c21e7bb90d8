# Two simulated surveys, so that `make` needs no download.
# For a catalog of your own, `zunfold init CATALOG` prints a config; examples/ has real ones.
results: results
seed: 0
cosmology: {H0: 70, Om0: 0.3}

samples:
  # Like photometrically selected SDSS quasars: they evolve, and mistaking one emission line for
  # another gives catastrophic photo-z.
  quasars:
    # What is simulated. The analysis reads nothing in this section.
    mock:
      true_range: [0, 10]
      area_deg2: 1000
      mag_limits: [15.0, 20.2]
      luminosity_function:
        {model: double_power_law, phi_star: 1.1e-6, M_star: -26.0, alpha: -1.1, beta: -3.6,
         Q: 0.2, P: -0.5}
      k_correction: {power_law: -0.5}
      errors: {model: gaussian, sigma: 0.05, times_one_plus_z: true, growth_per_mag: 0.1}
      outliers: {fraction: 0.2, range: [0, 5], aliases: [0.55, 0.68, 1.47, 1.81]}
      spectra: {fraction: 0.22}
    # How it is analysed: the same settings as for a real catalog.
    errors: {model: spectra}
    z_bins: {start: 0, stop: 5, step: 0.1}
    area_deg2: 1000
    mag_limits: [15.0, 20.2]
    k_correction: {power_law: -0.5}
    luminosity_function:
      M_bins: {start: -30, stop: -21, step: 0.3}
      z_slices: [0.3, 0.8, 1.3, 1.8, 2.4, 3.0]
      model: double_power_law
      evolution: linear

  # Like luminous red galaxies: a narrow range of luminosity, and good photo-z.
  lrgs:
    mock:
      true_range: [0, 1.5]
      area_deg2: 95
      mag_limits: [16.0, 19.8]
      luminosity_function: {model: gaussian, phi_star: 4.0e-4, M_star: -23.0, sigma: 0.5}
      k_correction: {polynomial: [0, 0.5, 0.6]}
      errors: {model: gaussian, sigma: 0.03, times_one_plus_z: true, growth_per_mag: 0.1}
      outliers: {fraction: 0.01, range: [0.1, 0.9]}
      spectra: {fraction: 0.15}
    errors: {model: spectra}
    z_bins: {start: 0, stop: 1, step: 0.025}
    area_deg2: 95
    mag_limits: [16.0, 19.8]
    k_correction: {polynomial: [0, 0.5, 0.6]}
    luminosity_function:
      M_bins: {start: -25.2, stop: -21.2, step: 0.2}
      model: gaussian
