# Luminous red galaxies of 2SLAQ (Cannon et al. 2006), with SDSS photometry. Most of their spectra
# are hidden, to judge the result against them.
results: ../results/sdss_lrgs
cosmology: {H0: 70, Om0: 0.3}

samples:
  lrgs:
    note: >-
      2SLAQ (Cannon et al. 2006). The survey was not selected on this i magnitude and its colour
      cuts are not modelled, so this is the luminosity function of the sample, not of all LRGs.
      It has no K-correction.
    catalog:
      prepare: 2slaq_lrgs
      files: &2slaq
        - url: https://raw.githubusercontent.com/COINtoolbox/CosmoPhotoz/5b66947e67339277fba3b387fde150c3e390155a/Python/CosmoPhotoz/data/2slaq_small.csv
          sha256: 087c2032121a5de340b55df8f3417b57dd721c8cf1508c98d31976ed1c69a200
    columns: {z_spec: redshift, mag: i}
    # The catalog has no photo-z. Every fourth galaxy is set aside to train one.
    photoz:
      features: [g - r, r - i, i - z, 0.2 * i]
      neighbours: 15
      training: {prepare: 2slaq_training, files: *2slaq}
    withhold: 0.78
    errors: {model: spectra}
    z_bins: {start: 0.2, stop: 0.9, step: 0.02}
    # Three quarters of the galaxies in about 180 square degrees.
    area_deg2: 135
    # Wider than the survey's i < 19.8, since a fifth of these magnitudes are fainter than that.
    mag_limits: [17.5, 20.5]
    luminosity_function:
      M_bins: {start: -24.8, stop: -21.6, step: 0.2}
      z_slices: [0.45, 0.65]
      model: gaussian
