# The luminosity function of Hipparcos dwarfs (ESA 1997), from photometric parallaxes. Half of the
# trigonometric parallaxes calibrate them; the rest are hidden, to judge the result against them.
results: ../results/hipparcos

samples:
  dwarfs:
    note: >-
      Hipparcos (ESA 1997) stars of luminosity class V within 200 pc. Extinction and the errors of
      the trigonometric parallaxes, up to about 20%, are not allowed for.
    catalog:
      prepare: hipparcos_dwarfs
      files: &hipparcos
        - url: https://raw.githubusercontent.com/kaylierosem/HR-Diagram-With-Hipparcos-Catalog/f7a0d6d7ba0dea666dbda98a76857f5488478d58/asu.tsv
          sha256: 301ee55fb8c92d66bb1b7f363dd024a0c78344eef34af5833933a0e47b73bffa
    columns: {distance_modulus: photometric_modulus, parallax: parallax, mag: V}
    # Smaller parallaxes are too noisy to be the truth. This is a cut in true distance, so the
    # completeness is zero beyond 200 pc. It also allows for stars with no luminosity class.
    cuts: [parallax > 5]
    completeness: {prepare: hipparcos_completeness, files: *hipparcos}
    withhold: 0.5
    # The error of a photometric parallax depends on the true absolute magnitude, which no formula
    # allows for. A calibration in true distance and apparent magnitude does.
    errors: {model: spectra}
    # Most of these stars are of types A and F, which keep close to the plane.
    geometry: {model: euclidean, scale_height_pc: 100}
    distance_bins: {start: 0, stop: 300, step: 10}
    # A fifth of the stars, all over the sky, were set aside to fit the colour-magnitude relation.
    area_deg2: 33002
    mag_limits: [-1.5, 7.3]
    luminosity_function:
      M_bins: {start: -3, stop: 8, step: 0.5}
      model: none
