"""Models that are written as algebra, in AMPL or Pyomo."""
