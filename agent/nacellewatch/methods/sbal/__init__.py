"""SBAL: sparse Bayesian prediction of the tones, whose residual holds the impacts."""
