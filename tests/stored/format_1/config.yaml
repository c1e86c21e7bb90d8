# The results beside this file are its own, in format 1. Neither may ever be edited.
seed: 1
cosmology: {H0: 70, Om0: 0.3}
samples:
  galaxies:
    mock:
      true_range: [0, 0.8]
      area_deg2: 100
      mag_limits: [14.5, 17.77]
      luminosity_function: {model: schechter, phi_star: 0.005, M_star: -21.2, alpha: -1.1}
      k_correction: {polynomial: [0, 1]}
      errors: {model: gaussian, sigma: 0.02}
      spectra: {fraction: 0.2}
      sizes: {intercept: 0.4, slope: 0.6, scatter: 0.1, M_pivot: -21}
    errors: {model: spectra, selected_on: redshift}
    realisations: 10
    z_bins: {start: 0, stop: 0.4, step: 0.1}
    area_deg2: 100
    mag_limits: [14.5, 17.77]
    k_correction: {polynomial: [0, 1]}
    dndz: {tomography: [0.05, 0.1, 0.2]}
    luminosity_function: {M_bins: [-23, -22, -21, -20], z_slices: [0, 0.4], model: schechter}
    size_relation: {M_pivot: -21, M_bins: [-23, -22, -21, -20]}
