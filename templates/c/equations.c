/* Systems of equations, as sums of squares whose minimum must be zero. */

#define NEWQ_WORST_BALANCE 1e6 /* equations whose sizes differ by less than this are first taken as given */
enum {
    /* Weights that are out of date leave a narrow, curved valley to crawl along. */
    NEWQ_STEPS_PER_WEIGHING = 100,
    /* New weights can undo what the old ones gained, for ever. A round is barren if no residual falls to a new low. */
    NEWQ_MOST_BARREN_ROUNDS = 8
};

enum {
    NEWQ_AT_SOLUTION = NEWQ_CAUSE(NEWQ_MINIMUM, 48),
    NEWQ_AT_SINGULAR_SOLUTION = NEWQ_CAUSE(NEWQ_FLAT, 49),
    NEWQ_AT_NEAR_SOLUTION = NEWQ_CAUSE(NEWQ_MINIMUM, 50),
    NEWQ_NO_SOLUTION = NEWQ_CAUSE(NEWQ_NOT_A_ROOT, 51),
    NEWQ_FADES_AWAY = NEWQ_CAUSE(NEWQ_DIVERGED, 52)
};

/* Between descents, the descent's model holds the equations without weights, and its trial serves as a probe. */
typedef struct {
    newq_run *run;
    newq_gauss descent;
    double *origin;             /* of the latest descent */
    double *first_slopes;       /* of each variable, the steepest at the outset of any round */
    double *reach, *old_reach;  /* the largest that each variable has been, now and before the latest descent */
    double *lowest;             /* the smallest that each residual has been */
    double *weights, *rounding; /* of each residual */
} newq_system;

static newq_system newq_system_take(newq_run *run)
{
    const size_t n = run->objective->size, m = run->objective->rows;
    newq_system system;
    system.run = run;
    system.descent = newq_gauss_take(run);
    system.origin = newq_take(&run->work, n);
    system.first_slopes = newq_take(&run->work, n);
    system.reach = newq_take(&run->work, n);
    system.old_reach = newq_take(&run->work, n);
    system.lowest = newq_take(&run->work, m);
    system.weights = newq_take(&run->work, m);
    system.rounding = newq_take(&run->work, m);
    memcpy(system.origin, run->point.x, n * sizeof(double));
    return system;
}

/* Puts the equations at x, without weights, in the descent's model. */
static void newq_system_linearise(newq_system *system, const double *x)
{
    newq_linear *model = &system->descent.model;
    memmove(model->x, x, model->size * sizeof *x);
    newq_linearise(system->run, model, NULL);
}

/* Sets each weight to 1 over the size of its equation's terms. Gives the largest weight over the smallest. */
static double newq_system_weigh(newq_system *system)
{
    const newq_linear *model = &system->descent.model;
    const size_t n = model->size, m = model->rows;
    double *sizes = system->weights, *steepest = system->descent.spare, least = INFINITY, most = 0.0;
    for (size_t i = 0; i < m; i++) sizes[i] = system->rounding[i] / DBL_EPSILON + fabs(model->residuals[i]);
    for (size_t j = 0; j < n; j++) {
        steepest[j] = 0.0;
        for (size_t i = 0; i < m; i++)
            if (sizes[i] > 0.0) steepest[j] = newq_max(steepest[j], fabs(model->jacobian[j * m + i]) / sizes[i]);
    }
    for (size_t i = 0; i < m; i++) {
        /* An equation with no terms yet, such as x - y at the origin, is made as steep as the steepest other. */
        double size = sizes[i];
        for (size_t j = 0; !(sizes[i] > 0.0) && j < n; j++)
            if (steepest[j] > 0.0) size = newq_max(size, fabs(model->jacobian[j * m + i]) / steepest[j]);
        if (!(size > 0.0)) size = newq_zeros_row_slope(model, i);
        system->weights[i] = size > 0.0 ? 1.0 / newq_max(size, 1e-10 * NEWQ_UNDERFLOW) : 1.0;
        least = newq_min(least, system->weights[i]);
        most = newq_max(most, system->weights[i]);
    }
    return most / least;
}

/* Weighs the model and finds its SVD, if it is finite. */
static int newq_system_survey(newq_system *system)
{
    newq_gauss *descent = &system->descent;
    newq_system_weigh(system);
    newq_linear_weigh(&descent->model, system->weights);
    if (!newq_linear_reduce(&descent->model, descent->block)) return 0;
    newq_gauss_survey(system->run->options, &descent->model, &descent->svd);
    return 1;
}

/* The verdict on a model whose residuals are within their rounding errors. */
static int newq_system_solution(newq_system *system)
{
    newq_gauss *descent = &system->descent;
    if (newq_zeros_holds_farther_on(system->run, &descent->model, &descent->trial, system->first_slopes))
        return NEWQ_FADES_AWAY;
    return !newq_system_survey(system) || newq_svd_has_full_rank(&descent->svd) ? NEWQ_AT_SOLUTION
                                                                                : NEWQ_AT_SINGULAR_SOLUTION;
}

/* Puts the dwindling variables at zero, if that is a solution: no relative test is met on the way there.
 * They are below `share` of their reach, and either all count, or only those that still shrank in the last descent. */
static int newq_system_snap_to_zero(newq_system *system, double share)
{
    newq_gauss *descent = &system->descent;
    const double *x = descent->model.x;
    for (int takes_all = 0; takes_all <= 1; takes_all++) {
        for (size_t j = 0; j < descent->model.size; j++) {
            const int is_shrinking = fabs(x[j]) < 0.9 * fabs(system->origin[j]);
            descent->trial.x[j] = fabs(x[j]) < share * system->reach[j] && (takes_all || is_shrinking) ? 0.0 : x[j];
        }
        if (!newq_differ(descent->model.size, x, descent->trial.x)) continue;
        newq_linearise(system->run, &descent->trial, NULL);
        newq_zeros_inherit(&descent->trial, system->rounding);
        if (newq_zeros_is_within(&descent->trial, system->rounding)) {
            newq_gauss_accept(descent);
            return 1;
        }
    }
    return 0;
}

/* One descent from the model's point. Gives NEWQ_RUNNING, or the limit that ended it. */
static int newq_system_descend(newq_system *system, const double *weights)
{
    newq_gauss *descent = &system->descent;
    const size_t n = descent->model.size;
    memcpy(system->origin, descent->model.x, n * sizeof(double));
    memcpy(system->old_reach, system->reach, n * sizeof(double));
    if (!newq_gauss_begin(descent, system->origin, weights)) return NEWQ_RUNNING;
    for (int step = 0; step < NEWQ_STEPS_PER_WEIGHING && newq_gauss_step(descent, 0.0); step++) {
        const int cause = newq_gauss_count(descent);
        if (cause) return cause;
        for (size_t j = 0; j < n; j++) system->reach[j] = newq_max(system->reach[j], fabs(descent->model.x[j]));
    }
    return NEWQ_RUNNING;
}

/* The verdict after a descent, or NEWQ_RUNNING if there is none yet. It leaves the model's rounding errors. */
static int newq_system_examine(newq_system *system, int has_plunged)
{
    newq_run *run = system->run;
    newq_linear *model = &system->descent.model, *probe = &system->descent.trial;
    const size_t n = model->size;
    int is_under_way = has_plunged && newq_zeros_largest(model->rows, 1, model->residuals) != 0.0, cause;
    if (newq_system_snap_to_zero(system, is_under_way ? 1e-20 : 1e-3)) is_under_way = 0;
    newq_zeros_inherit(model, system->rounding);
    if (!is_under_way && !newq_zeros_is_within(model, system->rounding))
        newq_rounding_measure(run, model, probe, system->rounding, run->work);
    if (newq_zeros_has_underflowed(run, model, probe) || newq_is_far_off(run, &run->point)) return NEWQ_FADES_AWAY;
    if (is_under_way || !newq_zeros_is_within(model, system->rounding)) return NEWQ_RUNNING;
    if (newq_differ(n, model->x, run->point.x) && (cause = newq_gauss_jump(run, model->x))) return cause;
    return newq_system_solution(system);
}

/* Descends on the equations, each divided by the size of its terms, for as long as that pays.
 *
 * The weights make the result independent of each equation's units, and let a multiple root converge beside the
 * rounding errors of other equations. Gives NEWQ_RUNNING if there is no verdict. */
static int newq_system_seek(newq_system *system)
{
    newq_gauss *descent = &system->descent;
    const newq_linear *model = &descent->model;
    const size_t n = model->size, m = model->rows;
    newq_system_linearise(system, system->origin);
    newq_zeros_inherit(model, system->rounding);
    for (size_t i = 0; i < m; i++) system->lowest[i] = fabs(model->residuals[i]);
    for (size_t j = 0; j < n; j++) {
        system->first_slopes[j] = newq_max(system->first_slopes[j], newq_zeros_column_slope(model, j));
        system->reach[j] = newq_max(fabs(model->x[j]), fabs(system->run->start[j]));
    }
    for (int is_first = 1, barren_rounds = 0;; is_first = 0) {
        const int is_weighted = !(newq_system_weigh(system) < NEWQ_WORST_BALANCE && is_first);
        int cause = newq_system_descend(system, is_weighted ? system->weights : NULL), has_grown = 0, is_barren = 1;
        if (cause) return cause;
        const int has_plunged = newq_gauss_has_plunged(descent), has_fallen = model->fun < 1e-2 * descent->first_fun;
        if (is_weighted) newq_system_linearise(system, model->x);
        if ((cause = newq_system_examine(system, has_plunged))) return cause;
        for (size_t j = 0; j < n; j++) has_grown |= fabs(model->x[j]) > 10.0 * system->old_reach[j];
        for (size_t i = 0; i < m; i++) {
            is_barren &= !(fabs(model->residuals[i]) < system->lowest[i] / 2.0);
            system->lowest[i] = newq_min(system->lowest[i], fabs(model->residuals[i]));
        }
        barren_rounds += is_barren;
        if (is_weighted && !has_grown && !(has_fallen && barren_rounds <= NEWQ_MOST_BARREN_ROUNDS)) return NEWQ_RUNNING;
    }
}

/* Sets the origin to the point with a slight change in each variable that has no slope, if there is one.
 * Its equation may be at a maximum, as x^2 = 4 is at 0, and yet be lost in the rounding errors of larger equations. */
static int newq_system_nudge(newq_system *system)
{
    const newq_options *options = system->run->options;
    const newq_linear *model = &system->descent.model;
    newq_system_linearise(system, system->run->point.x);
    for (size_t j = 0; j < model->size; j++) {
        const double x = model->x[j], size = x == 0.0 ? 1.0 : x;
        const double change = newq_zeros_column_slope(model, j) == 0.0 ? 1e-3 * size : 0.0;
        system->origin[j] = newq_clip(x + change, newq_low(options, j), newq_high(options, j));
    }
    return newq_differ(model->size, system->origin, model->x);
}

/* Gauss-Newton for a solution; failing that, New Q-Newton for a way on, or for a verdict. */
static int newq_system_steps(newq_system *system)
{
    newq_run *run = system->run;
    const size_t n = run->objective->size;
    memset(system->first_slopes, 0, n * sizeof(double));
    for (int is_first = 1, may_nudge = 1;; is_first = 0) {
        int cause = newq_system_seek(system);
        if (cause) return cause;
        /* Weighted descents may have ended higher than they began. */
        if (run->point.fun > run->best_fun && (cause = newq_gauss_jump(run, run->best))) return cause;
        newq_gauss_complete(run);
        const double before = run->best_fun = run->point.fun;
        memcpy(system->origin, run->point.x, n * sizeof(double));
        if (newq_is_limit(cause = newq_safe(run))) return cause;
        const int has_moved = newq_differ(n, run->point.x, system->origin);
        memcpy(system->origin, run->point.x, n * sizeof(double));
        if (has_moved && (is_first || run->point.fun < 0.99 * before)) continue;
        if (!newq_is_success(cause)) return cause;
        if (!may_nudge || !newq_system_nudge(system)) return NEWQ_NO_SOLUTION;
        may_nudge = 0;
    }
}

/* The verdict where another method has found a minimum: a solution is next to it if Newton's step all but is one. */
static int newq_system_judge(newq_system *system)
{
    newq_run *run = system->run;
    newq_gauss *descent = &system->descent;
    newq_linear *model = &descent->model, *after = &descent->trial;
    newq_system_linearise(system, run->point.x);
    newq_zeros_inherit(model, system->rounding);
    newq_rounding_measure(run, model, after, system->rounding, run->work);
    if (newq_zeros_has_underflowed(run, model, after)) return NEWQ_FADES_AWAY;
    for (size_t j = 0; j < model->size; j++) system->first_slopes[j] = INFINITY;
    if (newq_zeros_is_within(model, system->rounding)) return newq_system_solution(system);
    if (!newq_system_survey(system)) return NEWQ_NO_SOLUTION;
    newq_svd_step(&descent->svd, NULL, 0.0, after->x);
    newq_add(model->size, 1.0, model->x, after->x);
    newq_linearise(run, after, system->weights);
    for (size_t i = 0; i < model->rows; i++) system->rounding[i] *= system->weights[i];
    if (after->fun < 1e-4 * model->fun || newq_zeros_is_within(after, system->rounding)) return NEWQ_AT_NEAR_SOLUTION;
    return after->fun < 0.5 * model->fun ? NEWQ_STOPPED_SHORT : NEWQ_NO_SOLUTION;
}

static size_t newq_equations_work_size(size_t size, size_t rows)
{
    const size_t own = newq_gauss_size(size, rows) + 4 * size + 3 * rows;
    return newq_minimize_work_size(size, rows) + own + newq_rounding_size(size, rows);
}

/* Solves from x. The equations may be more or fewer than the unknowns. */
static newq_result newq_equations(const newq_objective *objective, double *x, const newq_options *options, double *work)
{
    newq_run run;
    int cause = newq_begin(&run, objective, x, options, work);
    if (cause) return newq_end(&run, cause);
    newq_system system = newq_system_take(&run);
    if (options->method == NEWQ_METHOD_SAFE)
        cause = newq_system_steps(&system);
    else if (newq_is_success(cause = newq_follow(&run)))
        cause = newq_system_judge(&system);
    newq_gauss_complete(&run);
    return newq_end(&run, cause);
}
