/* A fit's covariance, from the summary that its solve left in the workspace. */
static void newq_fit_covariance(size_t size, const double *work, double fun, int has_sigma, double *covariance)
{
    const double *inverse = work + newq_run_size(size), freedom = inverse[size * size];
    const double variance = has_sigma ? 1.0 : freedom > 0.0 ? fun / freedom : INFINITY;
    for (size_t k = 0; k < size * size; k++)
        covariance[k] = isinf(inverse[k]) || inverse[k] == 0.0 ? inverse[k] : variance * inverse[k];
}
