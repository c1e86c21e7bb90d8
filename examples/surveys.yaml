# Simulated surveys, each with one complication that real ones have.
results: ../results/surveys
cosmology: {H0: 70, Om0: 0.3}

samples:
  # Galaxies that were brighter and more numerous in the past. Slices are in true redshift.
  evolution:
    mock:
      true_range: [0, 2]
      area_deg2: 250
      mag_limits: &limits [15.0, 19.8]
      luminosity_function:
        {model: schechter, phi_star: 0.005, M_star: -21.2, alpha: -1.1, Q: 1.0, P: 0.5}
      k_correction: &k {polynomial: [0, 1.0, 1.2]}
      errors: &photoz {model: gaussian, sigma: 0.03, times_one_plus_z: true}
      outliers: {fraction: 0.04, range: [0, 0.8]}
      spectra: {fraction: 0.1}
    z_bins: &z_bins {start: 0, stop: 0.8, step: 0.02}
    area_deg2: 250
    mag_limits: *limits
    k_correction: *k
    luminosity_function:
      M_bins: &M_bins {start: -25, stop: -16, step: 0.25}
      z_slices: [0.05, 0.15, 0.25, 0.35, 0.5]
      evolution: linear

  # A wall of galaxies at z = 0.12, which would bias a fit that took the density as uniform.
  wall:
    mock:
      true_range: [0, 1.5]
      area_deg2: 150
      mag_limits: *limits
      luminosity_function: {model: schechter, phi_star: 0.005, M_star: -21.2, alpha: -1.1}
      wall: {centre: 0.12, width: 0.015, contrast: 2}
      errors: *photoz
    errors: *photoz
    z_bins: *z_bins
    area_deg2: 150
    mag_limits: *limits
    luminosity_function: {M_bins: *M_bins, density: free}

  # Red galaxies have good photo-z and a large K-correction; blue ones have neither.
  types:
    mock:
      true_range: [0, 1.5]
      area_deg2: 150
      mag_limits: *limits
      types:
        red:
          luminosity_function: {model: schechter, phi_star: 0.003, M_star: -21.3, alpha: -0.5}
          k_correction: &red_k {polynomial: [0, 1.1, 1.5]}
          errors: {model: gaussian, sigma: 0.02, times_one_plus_z: true}
        blue:
          luminosity_function: {model: schechter, phi_star: 0.003, M_star: -20.8, alpha: -1.3}
          k_correction: &blue_k {power_law: -1.5}
          errors: {model: gaussian, sigma: 0.05, times_one_plus_z: true}
      spectra: {fraction: 0.1}
    types:
      red: {k_correction: *red_k}
      blue: {k_correction: *blue_k}
    z_bins: *z_bins
    area_deg2: 150
    mag_limits: *limits
    luminosity_function: {M_bins: *M_bins}

  # The true redshifts in bins of photo-z, as weak lensing needs, from 100,000 spectra.
  tomography:
    mock:
      true_range: [0, 4]
      dndz: {count: 1000000, z_m: 0.5}
      errors: {model: gaussian, sigma: 0.05, times_one_plus_z: true}
      outliers: {fraction: 0.03, range: [0, 2]}
      spectra: {fraction: 0.1}
    z_bins: {start: 0, stop: 3, step: 0.05}
    dndz: {tomography: [0.2, 0.45, 0.7, 0.95, 1.3]}

  # A peculiar-velocity survey: distances in Mpc, each with an error of its own, about 20%.
  distances:
    mock:
      coordinate: Mpc
      true_range: [0, 3000]
      area_deg2: 17000
      mag_limits: [8.0, 13.5]
      luminosity_function: {model: gaussian, phi_star: 0.002, M_star: -23.0, sigma: 0.8}
      errors: {model: lognormal, sigma_mag: 0.43, spread_dex: 0.1}
    errors: {model: lognormal}
    distance_bins: {start: 0, stop: 1000, step: 25}
    area_deg2: 17000
    mag_limits: [8.0, 13.5]
    luminosity_function: {M_bins: {start: -26.5, stop: -20, step: 0.25}, model: gaussian}

  # Stars in a disc. Their photometric parallaxes pull every luminosity towards the typical one.
  stars:
    mock:
      coordinate: pc
      true_range: [0, 5000]
      area_deg2: 20626
      mag_limits: [4.0, 11.0]
      disc: {scale_height_pc: 250, latitudes_deg: [30, 90]}
      luminosity_function: {model: gaussian, phi_star: 0.01, M_star: 5.5, sigma: 1.2}
      errors: {model: photometric_parallax, sigma_mag: 0.5, shrink: 0.2, M_pivot: 4}
      spectra: {fraction: 0.1}
    geometry: {model: euclidean, scale_height_pc: 250, latitudes_deg: [30, 90]}
    distance_bins: {start: 0, stop: 1000, step: 25}
    area_deg2: 20626
    mag_limits: [4.0, 11.0]
    luminosity_function: {M_bins: {start: 0, stop: 9, step: 0.25}, model: gaussian}
