"""AMPL's .nl files of models, its .sol files of answers, and its way to give options."""
