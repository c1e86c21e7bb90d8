"""Draw every figure that the sample's result tables allow.

`zunfold.plots.relations.figures(tables, words)` yields (file name, Figure) for the correlations:
`tables` maps the stem of every result table of the sample to its data frame (tables/frames.py).
"""
