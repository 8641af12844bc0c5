/* What a solver knows of a problem. Matrices are dense and stored row by row, unless said otherwise. */
typedef struct {
    size_t size;      /* variables; 2 for roots */
    size_t rows;      /* residuals, for fits and equations */
    const void *data; /* the parameters, handed to every kernel */
    double *work;     /* the kernels' own workspace */
    double (*value)(const double *x, const void *data, double *work);
    double (*derivatives)(const double *x, const void *data, double *gradient, double *hessian, double *work);
    /* Fits and equations: the residuals, and their Jacobian column by column (jacobian[column * rows + row]). */
    void (*residuals)(const double *x, const void *data, double *residuals, double *jacobian, double *work);
    /* Roots: g, g' and g'' as three (real, imaginary) pairs. */
    void (*holomorphic)(const double *x, const void *data, double *g, double *work);
} newq_objective;
