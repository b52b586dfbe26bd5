/* The AMPL Solver Library as a witness.
 *   asl_probe STUB            reads x from standard input; prints the rows, and then "row column slope" lines
 *   asl_probe STUB COPY       writes the model again, as the binary file COPY.nl
 */
#include "asl.h"

int main(int argc, char **argv) {
    ASL *asl = ASL_alloc(ASL_read_fg);
    FILE *file = jac0dim(argv[1], (fint)strlen(argv[1]));
    want_xpi0 = 3;
    if (argc > 2)
        return fg_wread(file, ASL_no_linear_cc_rhs_adjust) || fg_write(argv[2], 0, ASL_write_binary);
    fg_read(file, ASL_no_linear_cc_rhs_adjust);
    real *x = Malloc(n_var * sizeof(real)), *rows = Malloc(n_con * sizeof(real));
    real *slopes = Malloc((nzc + 1) * sizeof(real));
    for (int j = 0; j < n_var; j++)
        if (scanf("%lf", x + j) != 1)
            return 1;
    conval(x, rows, 0);
    jacval(x, slopes, 0);
    for (int i = 0; i < n_con; i++)
        printf("%.17g\n", rows[i]);
    for (int i = 0; i < n_con; i++)
        for (cgrad *entry = Cgrad[i]; entry; entry = entry->next)
            printf("%d %d %.17g\n", i, entry->varno, slopes[entry->goff]);
    return 0;
}
