"""A loss of the linear predictor, as a function of the coefficients."""
