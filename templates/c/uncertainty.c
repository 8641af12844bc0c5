/* The covariance of fitted parameters. */

/* Whether a variable takes part in a dependence among the columns. `variance` is its scaled one. */
static int newq_uncertainty_is_lost(const newq_svd *svd, size_t j, double variance)
{
    double share = 0.0;
    for (size_t k = 0; k < svd->size; k++)
        if (svd->singular[k] == 0.0) share += svd->right[k * svd->size + j] * svd->right[k * svd->size + j];
    /* Rounding alone leaks up to cutoff * spread of a null vector into the other parameters. */
    return svd->is_free[j] != 0.0 && share > newq_min(svd->cutoff * svd->cutoff * variance, 1e-2);
}

/* Entry (i, j) of the inverse of the scaled J'J. */
static double newq_uncertainty_entry(const newq_svd *svd, size_t i, size_t j)
{
    double sum = 0.0;
    for (size_t k = 0; k < svd->size; k++) {
        const double *vector = svd->right + k * svd->size, singular = svd->singular[k];
        if (singular != 0.0) sum += (vector[i] / singular) * (vector[j] / singular);
    }
    return sum;
}

/* Puts the inverse of J'J at run->point, and then the degrees of freedom, in `summary`.
 *
 * A fixed parameter has zeros. One that takes part in a dependence among J's columns has an infinite variance and
 * NaN for its covariances; the others keep what they would have if the dependent ones were merged. */
static void newq_uncertainty(newq_gauss *descent, double *summary)
{
    newq_run *run = descent->run;
    newq_linear *model = &descent->model;
    newq_svd *svd = &descent->svd;
    const size_t n = model->size;
    double *is_lost = descent->spare;
    if (!descent->has_converged || newq_differ(n, model->x, run->point.x)) {
        memcpy(model->x, run->point.x, n * sizeof(double));
        newq_linearise(run, model, NULL);
        if (!newq_linear_reduce(model, descent->block)) {
            for (size_t k = 0; k < n * n; k++) summary[k] = NAN;
            summary[n * n] = (double)model->rows;
            for (size_t j = 0; j < n; j++) summary[n * n] -= newq_low(run->options, j) < newq_high(run->options, j);
            return;
        }
    }
    newq_gauss_survey(run->options, model, svd);
    for (size_t i = 0; i < n; i++) {
        is_lost[i] = newq_uncertainty_is_lost(svd, i, newq_uncertainty_entry(svd, i, i));
        for (size_t j = 0; j <= i; j++) {
            const double entry = newq_uncertainty_entry(svd, i, j) * (svd->units[i] * svd->units[j]);
            const int is_known = is_lost[i] == 0.0 && is_lost[j] == 0.0;
            summary[i * n + j] = summary[j * n + i] = is_known ? entry : i == j ? INFINITY : NAN;
        }
    }
    summary[n * n] = (double)model->rows - (double)svd->rank;
}
