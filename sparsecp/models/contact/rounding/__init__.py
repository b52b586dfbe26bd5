"""Take out of K the stiffness against rigid motion that only its rounding gave it.

`evidence` tells rounding from springs, `modes` finds the motions that the exact K would not resist, `repair` makes K
annihilate them, and `stiffness` does all that for each body. `ties` drops the ties that only rounding made independent.
"""
