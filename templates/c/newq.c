/* New Q-Newton's method, its two published variants and Newton's own, with no safeguards added. */

#define NEWQ_PAPER_GTOL 1e-10

/* The size of the eigenvalue nearest to 0 after a shift. */
static double newq_least_size(size_t n, const double *values, double shift, int *is_invertible)
{
    double least = INFINITY, most = 0.0;
    for (size_t i = 0; i < n; i++) {
        least = newq_min(least, fabs(values[i] + shift));
        most = newq_max(most, fabs(values[i] + shift));
    }
    *is_invertible = least > (double)n * DBL_EPSILON * most;
    return least;
}

/* step = -|A|^-1 g, where A = H + delta unit I for the first delta that leaves A invertible with no eigenvalue below
 * `least`; else for the best delta. */
static void newq_paper_step(const newq_run *run, const double *deltas, size_t count, double unit, double least,
                            double *step, double *work)
{
    const size_t n = run->objective->size;
    const double *gradient = run->point.gradient, *hessian = run->point.hessian;
    double *matrix = newq_take(&work, n * n), *vectors = newq_take(&work, n * n), *values = newq_take(&work, n);
    double shift = deltas[0] * unit, best = -1.0;
    for (size_t i = 0; i < n; i++) step[i] = 1.0;
    newq_magnitude_product(n, hessian, step, values);
    /* If A stays positive definite with this much taken off, the first delta serves and the step is Newton's. */
    const double margin = newq_max(least, (double)n * DBL_EPSILON * (newq_largest(n, values) + fabs(shift)));
    if (newq_cholesky(n, hessian, shift - margin, matrix) && newq_cholesky(n, hessian, shift, matrix)) {
        for (size_t i = 0; i < n; i++) step[i] = -gradient[i];
        newq_substitute(n, matrix, step);
        return;
    }
    memcpy(matrix, hessian, n * n * sizeof *matrix);
    newq_eigen(n, matrix, values, vectors, work);
    for (size_t k = 0; k < count; k++) {
        int is_invertible;
        const double size = newq_least_size(n, values, deltas[k] * unit, &is_invertible);
        if (size > best || (is_invertible && size >= least)) shift = deltas[k] * unit;
        if (is_invertible && size >= least) break;
        best = newq_max(best, size);
    }
    memset(step, 0, n * sizeof *step);
    for (size_t k = 0; k < n; k++) {
        const double component = newq_dot(n, gradient, vectors + k * n);
        if (component != 0.0) newq_add(n, -component / fabs(values[k] + shift), vectors + k * n, step);
    }
}

/* x = the point - H^-1 g, by elimination with partial pivoting. Tells whether H is invertible. */
static int newq_newton_advance(const newq_run *run, double *x, double *work)
{
    const size_t n = run->objective->size, width = n + 1;
    double *rows = newq_take(&work, n * width), *spare = work;
    for (size_t i = 0; i < n; i++) {
        memcpy(rows + i * width, run->point.hessian + i * n, n * sizeof *rows);
        rows[i * width + n] = run->point.gradient[i];
    }
    for (size_t k = 0; k < n; k++) {
        double *row = rows + k * width, *pivot = row;
        for (double *other = row + width; other < rows + n * width; other += width)
            if (fabs(other[k]) > fabs(pivot[k])) pivot = other;
        if (pivot[k] == 0.0) return 0;
        memcpy(spare, pivot, width * sizeof *row);
        memmove(pivot, row, width * sizeof *row);
        memcpy(row, spare, width * sizeof *row);
        for (double *other = row + width; other < rows + n * width; other += width)
            newq_add(width - k, -other[k] / row[k], row + k, other + k);
    }
    for (size_t k = n; k-- > 0;) {
        const double *row = rows + k * width;
        x[k] = (row[n] - newq_dot(n - k - 1, row + k + 1, x + k + 1)) / row[k];
    }
    for (size_t i = 0; i < n; i++) x[i] = run->point.x[i] - x[i];
    return 1;
}

/* Half the least gap between two deltas. */
static double newq_kappa(const newq_options *options)
{
    double gap = INFINITY;
    for (size_t i = 0; i < options->delta_count; i++)
        for (size_t j = 0; j < i; j++) gap = newq_min(gap, fabs(options->deltas[i] - options->deltas[j]));
    return gap / 2.0;
}

static int newq_paper_options_fit(const newq_options *options, size_t n)
{
    for (size_t i = 0; i < n; i++)
        if (isfinite(newq_low(options, i)) || isfinite(newq_high(options, i))) return 0;
    if (options->method == NEWQ_METHOD_RANDOM || options->method == NEWQ_METHOD_NEWTON) return 1;
    if (!options->deltas || !options->delta_count) return 0;
    if (options->method != NEWQ_METHOD_BACKTRACKING) return options->method == NEWQ_METHOD_PLAIN;
    return options->delta_count > 1 && newq_kappa(options) > 0.0 && options->armijo > 0.0 && options->armijo < 1.0 &&
           options->factor > 0.0 && options->factor < 1.0;
}

/* Puts the next place in x. Only the backtracking method can find that there is none. */
static int newq_paper_advance(newq_run *run, uint64_t *random, double *x, double *work)
{
    const newq_options *options = run->options;
    const newq_point *here = &run->point;
    const size_t n = run->objective->size;
    const int backtracks = options->method == NEWQ_METHOD_BACKTRACKING;
    const double power = pow(newq_norm(n, here->gradient), 1.0 + options->alpha);
    const double unit = options->bounded ? newq_min(1.0, power) : power;
    double *step = newq_take(&work, n);
    if (options->method == NEWQ_METHOD_RANDOM) {
        const double delta = newq_uniform(random, -1.0, 1.0);
        newq_paper_step(run, &delta, 1, unit, 0.0, step, work);
    } else {
        const double least = backtracks ? newq_kappa(options) * unit : 0.0;
        newq_paper_step(run, options->deltas, options->delta_count, unit, least, step, work);
    }
    for (int is_whole = 1;; is_whole = 0, newq_scale(n, options->factor, step)) {
        for (size_t i = 0; i < n; i++) x[i] = here->x[i] + step[i];
        if (!backtracks) return 1;
        if (!newq_is_finite(n, step) || !newq_differ(n, x, here->x)) return 0;
        /* Once Armijo's term rounds away, shortened steps of equal value could go on for ever. */
        const double fun = newq_value_at(run, x);
        if (fun <= here->fun + options->armijo * newq_dot(n, here->gradient, step) && (is_whole || fun < here->fun))
            return 1;
    }
}

/* Steps until the gradient is below gtol, and then asks for a verdict. */
static int newq_paper(newq_run *run)
{
    const size_t n = run->objective->size;
    const double gtol = run->options->gtol < 0.0 ? NEWQ_PAPER_GTOL : run->options->gtol;
    newq_point *point = &run->point;
    double *work = run->work, *x = newq_take(&work, n);
    uint64_t random = run->options->seed;
    int cause = newq_paper_options_fit(run->options, n) ? NEWQ_RUNNING : NEWQ_BAD_OPTIONS;
    while (!cause) {
        if (newq_is_far_off(run, point)) return NEWQ_RAN_OFF;
        if (!isfinite(point->fun) || !newq_is_finite(n, point->gradient) || !newq_is_finite(n * n, point->hessian)) {
            memcpy(run->fault, point->x, n * sizeof *x);
            return NEWQ_BAD_STEP;
        }
        if (newq_norm(n, point->gradient) < gtol) return newq_judge(run, point, work);
        if (run->options->method == NEWQ_METHOD_NEWTON) {
            if (!newq_newton_advance(run, x, work)) return NEWQ_SINGULAR_HESSIAN;
        } else if (!newq_paper_advance(run, &random, x, work)) {
            return newq_is_success(cause = newq_judge(run, point, work)) ? cause : NEWQ_NO_DESCENT;
        }
        if (!newq_is_finite(n, x)) return NEWQ_RAN_OFF;
        if (!newq_may_step(run)) return NEWQ_OUT_OF_STEPS;
        memcpy(point->x, x, n * sizeof *x);
        newq_evaluate(run, point);
        cause = newq_count_step(run, point->x, point->fun, point->gradient);
    }
    return cause;
}

/* Follows the method that the options name from run->point, which must have its derivatives. */
static int newq_follow(newq_run *run)
{
    return run->options->method == NEWQ_METHOD_SAFE ? newq_safe(run) : newq_paper(run);
}

static size_t newq_minimize_work_size(size_t size, size_t rows)
{
    (void)rows;
    return newq_run_size(size) + 2 * size + newq_descent_size(size) + newq_judge_size(size);
}
