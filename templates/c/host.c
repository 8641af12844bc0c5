/* A problem's kernels. Each takes the parameters as `data`, and a workspace of its own. */
typedef struct {
    size_t size, rows; /* of variables, and of residuals */
    const void *data;
    double *work;
    double (*value)(const double *x, const void *data, double *work);
    double (*derivatives)(const double *x, const void *data, double *gradient, double *hessian, double *work);
    void (*rounding)(const double *x, const void *data, double *bounds, double *work);
    void (*residuals)(const double *x, const void *data, double *residuals, double *jacobian, double *work);
    void (*holomorphic)(const double *x, const void *data, double *g, double *work); /* g, g' and g'', as pairs */
} newq_objective;

/* All that the solver asks of the world. */
typedef struct {
    const newq_objective *objective;
    const newq_options *options;
    double *lower, *upper, gtol, began;
    int64_t max_iterations;
    uint64_t random;
    bool is_brief; /* whether a point in doubt is left to another solver */
} newq_Host;

static inline newq_status newq_Outcome_status(int outcome) { return (newq_status)(outcome % 16); }

static inline bool newq_Outcome_is_success(int outcome) { return newq_Outcome_status(outcome) <= NEWQ_FLAT; }

static double newq_Host_value(int64_t n, newq_Host *host, const double *x)
{
    (void)n;
    return host->objective->value(x, host->objective->data, host->objective->work);
}

static void newq_Host_derivatives(int64_t n, newq_Host *host, const double *x, double *fun, double *gradient,
                                  double *hessian)
{
    (void)n;
    *fun = host->objective->derivatives(x, host->objective->data, gradient, hessian, host->objective->work);
}

static double newq_Host_rounding(int64_t n, newq_Host *host, const double *x)
{
    double bound;
    (void)n;
    host->objective->rounding(x, host->objective->data, &bound, host->objective->work);
    return bound;
}

static void newq_Host_residuals(int64_t m, int64_t n, newq_Host *host, const double *x, double *residuals,
                                double *jacobian)
{
    host->objective->residuals(x, host->objective->data, residuals, jacobian, host->objective->work);
    for (int64_t j = 0; j < n; j++)
        if (host->lower[j] == host->upper[j]) memset(jacobian + j * m, 0, (size_t)m * sizeof *jacobian);
}

static void newq_Host_residual_rounding(int64_t m, int64_t n, newq_Host *host, const double *x, double *bounds)
{
    (void)m, (void)n;
    host->objective->rounding(x, host->objective->data, bounds, host->objective->work);
}

static void newq_Host_holomorphic(newq_Host *host, newq_complex z, newq_complex *g, newq_complex *slope,
                                  newq_complex *bend)
{
    const double x[2] = {creal(z), cimag(z)};
    double parts[6];
    host->objective->holomorphic(x, host->objective->data, parts, host->objective->work);
    *g = newq_complex_of(parts[0], parts[1]);
    *slope = newq_complex_of(parts[2], parts[3]);
    *bend = newq_complex_of(parts[4], parts[5]);
}

/* Steele, Lea and Flood's SplitMix64. */
static double newq_Host_draw(newq_Host *host)
{
    uint64_t bits = host->random += UINT64_C(0x9E3779B97F4A7C15);
    bits = (bits ^ (bits >> 30)) * UINT64_C(0xBF58476D1CE4E5B9);
    bits = (bits ^ (bits >> 27)) * UINT64_C(0x94D049BB133111EB);
    return -1.0 + 2.0 * (((double)((bits ^ (bits >> 31)) >> 12) + 0.5) * DBL_EPSILON);
}

static bool newq_Host_report(int64_t n, newq_Host *host, const double *x, double fun, const double *gradient,
                             int64_t nit)
{
    (void)n;
    return host->options->callback && host->options->callback(x, fun, gradient, (long)nit, host->options->context);
}

static int newq_Host_interruption(newq_Host *host)
{
    const newq_options *options = host->options;
    if (options->is_cancelled && options->is_cancelled(options->context)) return NEWQ_CALLED_OFF;
    const bool is_late = options->time_limit <= DBL_MAX && newq_now() - host->began >= options->time_limit;
    return is_late ? NEWQ_OUT_OF_TIME : NEWQ_RUNNING;
}
