/* Fits: Gauss-Newton curvature as far as it leads, then New Q-Newton on the exact Hessian. */

#define NEWQ_CLEAR_CURVATURE 1e-11
enum {
    /* Large residuals make Gauss-Newton converge linearly, where the exact Hessian converges quadratically. */
    NEWQ_MOST_CREEPING_STEPS = 3,
    /* Along a jump in the model, the two methods could take turns at slight gains for ever. */
    NEWQ_MOST_FAILURES = 3
};

static int newq_fit_is_creeping(const newq_gauss *descent, int is_patient)
{
    return !is_patient && descent->creeping_steps >= NEWQ_MOST_CREEPING_STEPS;
}

/* The length of the residuals' rounding errors. */
static double newq_fit_rounding(newq_gauss *descent)
{
    const size_t m = descent->model.rows;
    double *work = descent->run->work, *rounding = newq_take(&work, m);
    memset(rounding, 0, m * sizeof *rounding);
    newq_rounding_measure(descent->run, &descent->model, &descent->trial, rounding, work);
    return newq_norm(m, rounding);
}

/* Sets to 0 the variables whose whole effect is a rounding error. The rank then shows what they multiply. */
static int newq_fit_drop_noise(newq_gauss *descent)
{
    const newq_linear *model = &descent->model;
    newq_linear *trial = &descent->trial;
    for (size_t j = 0; j < model->size; j++) {
        const double length = model->lengths[j], effect = length * fabs(model->x[j]);
        if (!(effect > 0.0 && effect < 8.0 * newq_gauss_error(descent))) continue;
        memcpy(trial->x, model->x, model->size * sizeof(double));
        trial->x[j] = 0.0;
        newq_linearise(descent->run, trial, NULL);
        /* The slope must hold all the way: b in a*exp(-b*t) is no rounding error just because a is one. */
        if (!(newq_linear_reduce(trial, descent->block) && fabs(trial->lengths[j] - length) < 1e-6 * length)) continue;
        if (!(trial->fun <= model->fun + newq_gauss_noise(descent))) continue;
        newq_gauss_factorise(descent, trial, &descent->trial_svd, NULL);
        newq_gauss_accept(descent);
    }
    return newq_differ(model->size, model->x, descent->run->point.x);
}

/* Gauss-Newton steps from run->point. Gives NEWQ_RUNNING, or the limit that ended them. */
static int newq_fit_descend(newq_gauss *descent, int is_patient)
{
    newq_run *run = descent->run;
    int is_measured = 0, cause;
    descent->rounding = 0.0;
    while (newq_gauss_begin(descent, run->point.x, NULL)) {
        if (run->nit == 0 && newq_amplitudes_step(descent)) {
            if ((cause = newq_gauss_count(descent))) return cause;
            continue;
        }
        while (newq_gauss_step(descent, run->options->gtol))
            if ((cause = newq_gauss_count(descent)) || newq_fit_is_creeping(descent, is_patient)) return cause;
        if (descent->has_converged && newq_fit_drop_noise(descent)) return newq_gauss_count(descent);
        if (descent->is_stuck && !is_measured) {
            descent->rounding = newq_fit_rounding(descent);
            is_measured = 1;
        } else if (!newq_gauss_has_plunged(descent) || descent->has_converged) {
            break;
        }
    }
    return NEWQ_RUNNING;
}

/* Whether the exact Hessian, scaled by the lengths of the Jacobian's columns, has no eigenvalue below `least`. */
static int newq_fit_is_convex(const newq_gauss *descent, double least)
{
    const newq_point *point = &descent->run->point;
    const double *lengths = descent->model.lengths, *is_free = descent->svd.is_free;
    const size_t n = descent->model.size;
    double *scaled = descent->run->work;
    for (size_t i = 0; i < n; i++) {
        for (size_t j = 0; j < n; j++) {
            const int counts = is_free[i] != 0.0 && is_free[j] != 0.0;
            scaled[i * n + j] = counts ? point->hessian[i * n + j] / lengths[i] / lengths[j] : (double)(i == j);
            if (!isfinite(scaled[i * n + j])) return 0;
        }
    }
    return newq_cholesky(n, scaled, -least, scaled + n * n);
}

/* If so, the Hessian is as definite as J'J, even where it has too few digits to show it. */
static int newq_fit_is_linear(const newq_gauss *descent)
{
    newq_amplitudes_find(descent->run, &descent->model, descent->spare);
    for (size_t j = 0; j < descent->model.size; j++)
        if (descent->svd.is_free[j] > descent->spare[j]) return 0;
    return 1;
}

/* Whether the rank falls short only by parameters that have no effect anywhere, as b in b*t where every t is 0.
 * That is no plateau. A slope that has underflowed, as that of exp(-b*t), comes back at b = 0 or b = 1. */
static int newq_fit_has_idle_parameters(newq_gauss *descent)
{
    const newq_linear *model = &descent->model;
    const newq_svd *svd = &descent->svd;
    newq_linear *probe = &descent->trial;
    const size_t n = model->size, m = model->rows;
    double *is_idle = descent->spare;
    size_t busy_count = svd->free_count;
    for (size_t j = 0; j < n; j++) {
        is_idle[j] = svd->is_free[j] != 0.0 && model->lengths[j] == 0.0;
        busy_count -= is_idle[j] != 0.0;
    }
    if (svd->rank == 0 || svd->rank != busy_count) return 0;
    for (int value = 0; value <= 1; value++) {
        for (size_t j = 0; j < n; j++) probe->x[j] = is_idle[j] != 0.0 ? value : model->x[j];
        newq_linearise(descent->run, probe, NULL);
        for (size_t j = 0; j < n; j++)
            for (size_t i = 0; is_idle[j] != 0.0 && i < m; i++)
                if (fabs(probe->jacobian[j * m + i]) > 0.0) return 0;
    }
    return 1;
}

static int newq_fit_steps(newq_gauss *descent)
{
    newq_run *run = descent->run;
    const newq_linear *model = &descent->model;
    for (int is_patient = 0, failures = 0;; is_patient = 1) {
        int cause = newq_fit_descend(descent, is_patient);
        newq_gauss_complete(run);
        if (cause) return cause;
        const int is_isolated = descent->has_converged && newq_svd_has_full_rank(&descent->svd);
        const int minimum = descent->svd.free_count == model->size ? NEWQ_AT_MINIMUM : NEWQ_AT_BOUNDED_MINIMUM;
        if (is_isolated && (newq_fit_is_convex(descent, NEWQ_CLEAR_CURVATURE) || newq_fit_is_linear(descent)))
            return minimum;
        const double before = run->point.fun;
        cause = newq_safe(run);
        if (newq_is_limit(cause)) return cause;
        const int has_diverged = newq_status_of(cause) == NEWQ_DIVERGED;
        const int has_fallen = run->point.fun < before - newq_gauss_noise(descent);
        failures += !newq_is_success(cause);
        if (has_fallen && (has_diverged || failures > NEWQ_MOST_FAILURES)) return cause;
        if (has_fallen || newq_fit_is_creeping(descent, is_patient)) continue;
        if (!descent->has_converged || (has_diverged && !is_isolated && !newq_fit_has_idle_parameters(descent)))
            return cause;
        /* Nothing is lower. The Hessian has half the digits of the Jacobian's factors, so theirs is the verdict. */
        if (newq_differ(model->size, run->point.x, model->x) && (cause = newq_gauss_jump(run, model->x)))
            return cause;
        return is_isolated && newq_fit_is_convex(descent, -NEWQ_CLEAR_CURVATURE) ? minimum : NEWQ_AT_FLAT_MINIMUM;
    }
}

static size_t newq_fit_work_size(size_t size, size_t rows)
{
    const size_t own = size * size + 1 + newq_gauss_size(size, rows) + 2 * size * size;
    return newq_minimize_work_size(size, rows) + own + rows + newq_rounding_size(size, rows);
}

/* Fits from x. The summary of newq_uncertainty is left in the workspace, straight after the run's head. */
static newq_result newq_fit(const newq_objective *objective, double *x, const newq_options *options, double *work)
{
    const size_t n = objective->size;
    newq_run run;
    int cause = newq_begin(&run, objective, x, options, work);
    double *summary = newq_take(&run.work, n * n + 1);
    newq_gauss descent = newq_gauss_take(&run);
    if (!cause) cause = options->method == NEWQ_METHOD_SAFE ? newq_fit_steps(&descent) : newq_follow(&run);
    const newq_result result = newq_end(&run, cause);
    newq_uncertainty(&descent, summary);
    return result;
}
