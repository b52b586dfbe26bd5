"""The operators of expressions, by their numbers in AMPL's .nl files."""

PLUS, MINUS, TIMES, DIVIDE, REMAINDER, POWER, EXCESS = range(7)
MIN, MAX, FLOOR, CEIL, ABS, NEGATE = range(11, 17)
OR, AND, BELOW, AT_MOST, EQUAL = range(20, 25)
AT_LEAST, ABOVE, UNEQUAL = range(28, 31)
NOT, IF = 34, 35
TANH, TAN, SQRT, SINH, SIN, LOG10, LOG, EXP, COSH, COS, ATANH, ATAN2, ATAN, ASINH, ASIN, ACOSH, ACOS = range(
    37, 54
)
SUM, ALL, ANY, IMPLIES, IFF = 54, 70, 71, 72, 73
# The leaves have numbers that no file uses.
NUMBER, VARIABLE = 100, 101

# The number of operands of one that states it.
COUNTED = -1
OPERANDS = {
    **dict.fromkeys((FLOOR, CEIL, ABS, NEGATE, NOT, *range(TANH, SUM)), 1),
    **dict.fromkeys((*range(EXCESS + 1), *range(OR, EQUAL + 1), AT_LEAST, ABOVE, UNEQUAL, ATAN2, IFF), 2),
    **dict.fromkeys((IF, IMPLIES), 3),
    **dict.fromkeys((MIN, MAX, SUM, ALL, ANY), COUNTED),
}
# Those that exist, and are not offered.
OTHERS = {
    55: "div",
    56: "precision",
    57: "round",
    58: "trunc",
    59: "count",
    60: "numberof",
    61: "numberof",
    62: "atleast",
    63: "atmost",
    64: "a piecewise-linear term",
    65: "a symbolic if",
    66: "exactly",
    74: "alldiff",
}
