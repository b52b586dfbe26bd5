"""Operations on sparse matrices, and the means to compile them and run them on threads."""
