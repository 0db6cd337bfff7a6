"""APHSR: stochastic resonance in a piecewise hybrid system, driven by the envelope."""
