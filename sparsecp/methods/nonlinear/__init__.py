"""What `auto` tries on a nonlinear problem before and after the paths."""
