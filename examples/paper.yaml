# The experiments of Sheth (2007). All are simulated but Figure 4, which uses SDSS quasars.
# A run has one cosmology, here H0 = 100. Values published for H0 = 70 are converted: magnitudes
# are 0.775 fainter, sizes 0.155 dex smaller and densities 2.92 times larger.
results: ../results/paper
cosmology: {H0: 100, Om0: 0.3}

samples:
  # Figures 1 and 2. Photo-z avoid the redshift at which the 4000 A break changes filter.
  figure_1:
    mock:
      true_range: [0, 2]
      dndz: {count: 100000, z_m: 0.3}
      errors: {model: filter_gap, sigma: 0.03, gap_z: 0.37, gap_width: 0.08}
      # The paper takes the errors as known. Here they are measured, from plenty of spectra.
      spectra: {fraction: 0.3}
    errors: {model: spectra}
    z_bins: {start: 0, stop: 1.3, step: 0.025}
    dndz: {show_iterations: [1, 2, 3, 4]}

  # Figure 3 and section 3. SDSS galaxies (Blanton et al. 2003), with 45% distance errors.
  figure_3:
    mock:
      true_range: [0, 0.8]
      area_deg2: 1325
      mag_limits: &sdss_limits [14.5, 17.77]
      luminosity_function: {model: schechter, phi_star: 0.0149, M_star: -20.44, alpha: -1.05}
      errors: {model: gamma, shape: 5}
    errors: {model: gamma, shape: 5}
    z_bins: {start: 0, stop: 0.6, step: 0.01}
    area_deg2: 1325
    mag_limits: *sdss_limits
    luminosity_function:
      M_bins: {start: -25, stop: -14, step: 0.25}
      model: schechter
      show_iterations: [1, 8, 15, 22]
      compare_without_volume: true

  # Figure 4. The paper deconvolves the quasars that measured the errors; here 78% are withheld.
  figure_4:
    note: SDSS DR5 quasars (Schneider et al. 2007).
    catalog:
      prepare: dr5_quasars
      files: &dr5
        - url: https://raw.githubusercontent.com/cran/astrodatR/c8a27459b3c2c8718d7b23ca03b01fa9f778b7a1/data/SDSS_QSO.tab.gz
          sha256: 04e0a4f659c3a89e52bad0f7f05afb88c6a681d5a8a2ba38121652b4971478f7
        - url: https://raw.githubusercontent.com/d80b2t/SDSS_QuasarClustering/96528296c8bf4cf7b0effb5a8eceaa43ec714e7d/data/DR5QSO_uni_data.dat
          sha256: a3259234f9234e2f75e0874faa13f261ebb2f0da7b5ba95d0ac6621ff13b7025
    columns: {z_spec: redshift, mag: i}
    photoz:
      features: [u - g, g - r, r - i, i - z]
      training: {prepare: dr5_training, files: *dr5}
    withhold: 0.78
    z_bins: {start: 0, stop: 5.5, step: 0.1}
    mag_limits: [15.0, 19.1]

  # Figure 5. SDSS early types (Bernardi et al. 2003; M_star = -21.15 for H0 = 70).
  figure_5:
    mock:
      true_range: [0, 0.8]
      area_deg2: &early_area 1960
      mag_limits: *sdss_limits
      luminosity_function: &early_types
        {model: gaussian, phi_star: 0.0058, M_star: -20.375, sigma: 0.84}
      errors: {model: lognormal, sigma_mag: 1.0}
    errors: {model: lognormal, sigma_mag: 1.0}
    z_bins: &early_z {start: 0, stop: 0.6, step: 0.01}
    area_deg2: *early_area
    mag_limits: *sdss_limits
    luminosity_function:
      M_bins: &early_M {start: -26, stop: -16, step: 0.25}
      model: gaussian
      show_iterations: [1, 8, 15, 22]

  # Figure 6. The same galaxies, with R proportional to L^0.63.
  figure_6:
    mock:
      true_range: [0, 0.8]
      area_deg2: *early_area
      mag_limits: *sdss_limits
      luminosity_function: *early_types
      errors: {model: gaussian, sigma: 0.03}
      sizes: {intercept: 0.335, slope: 0.63, scatter: 0.11, M_pivot: -20.375}
    errors: {model: gaussian, sigma: 0.03}
    z_bins: *early_z
    area_deg2: *early_area
    mag_limits: *sdss_limits
    size_relation: {M_pivot: -20.375}

  # Section 2.1. The corrections to dN/dz for small errors of constant rms.
  small_errors_dndz:
    mock:
      true_range: [0, 2]
      dndz: {count: 300000, z_m: 0.3}
      errors: {model: gaussian, sigma: 0.04}
    errors: {model: gaussian, sigma: 0.04}
    z_bins: {start: 0, stop: 1.3, step: 0.05}
    dndz: {small_errors: true}

  # Section 2.2. Their counterpart for 1/Vmax.
  small_errors_lf:
    mock:
      true_range: [0, 0.8]
      area_deg2: *early_area
      mag_limits: *sdss_limits
      luminosity_function: *early_types
      errors: {model: lognormal, sigma_mag: 0.25}
    errors: {model: lognormal, sigma_mag: 0.25}
    z_bins: *early_z
    area_deg2: *early_area
    mag_limits: *sdss_limits
    luminosity_function: {M_bins: *early_M, model: gaussian, small_errors: true}
