/* What all methods share: counting, limits and the result. */

/* A cause is a status and a number that tells apart the endings with that status. */
#define NEWQ_CAUSE(status, number) (16 * (number) + (int)(status))

enum {
    NEWQ_RUNNING = 0,
    NEWQ_AT_MINIMUM = NEWQ_CAUSE(NEWQ_MINIMUM, 1),
    NEWQ_AT_BOUNDED_MINIMUM = NEWQ_CAUSE(NEWQ_MINIMUM, 2),
    NEWQ_AT_FLAT_MINIMUM = NEWQ_CAUSE(NEWQ_FLAT, 3),
    NEWQ_AT_SHARP_MINIMUM = NEWQ_CAUSE(NEWQ_FLAT, 4),
    NEWQ_AT_SADDLE = NEWQ_CAUSE(NEWQ_SADDLE, 5),
    NEWQ_RAN_OFF = NEWQ_CAUSE(NEWQ_DIVERGED, 6),
    NEWQ_ON_PLATEAU = NEWQ_CAUSE(NEWQ_DIVERGED, 7),
    NEWQ_AT_KINK = NEWQ_CAUSE(NEWQ_STALLED, 8),
    NEWQ_AT_DOMAIN_EDGE = NEWQ_CAUSE(NEWQ_STALLED, 9),
    NEWQ_NO_DESCENT = NEWQ_CAUSE(NEWQ_STALLED, 10),
    NEWQ_STOPPED_SHORT = NEWQ_CAUSE(NEWQ_STALLED, 11),
    NEWQ_BAD_START = NEWQ_CAUSE(NEWQ_NOT_FINITE, 12),
    NEWQ_BAD_STEP = NEWQ_CAUSE(NEWQ_NOT_FINITE, 13),
    NEWQ_OUT_OF_STEPS = NEWQ_CAUSE(NEWQ_MAX_ITERATIONS, 14),
    NEWQ_OUT_OF_TIME = NEWQ_CAUSE(NEWQ_STOPPED, 15),
    NEWQ_CALLED_OFF = NEWQ_CAUSE(NEWQ_STOPPED, 16),
    NEWQ_BAD_OPTIONS = NEWQ_CAUSE(NEWQ_INVALID, 17)
};

/* A place, with the objective's value and derivatives there. */
typedef struct {
    double *x, *gradient, *hessian;
    double fun;
} newq_point;

/* One solve in progress. Between methods, and at the end, `point` is where it stands. */
typedef struct {
    const newq_objective *objective;
    const newq_options *options;
    newq_point point;
    double *fault; /* the latest place where something was not finite */
    double *work;  /* what is left of the workspace, for the methods */
    long nit, nfev;
    double began;
} newq_run;

static void newq_default_options(newq_options *options)
{
    static const double deltas[] = {0.0, 1.0, -1.0};
    options->method = NEWQ_METHOD_SAFE;
    options->lower = options->upper = NULL;
    options->gtol = -1.0;
    options->max_iterations = 5000;
    options->time_limit = INFINITY;
    options->seed = 0;
    options->callback = NULL;
    options->context = NULL;
    options->deltas = deltas;
    options->delta_count = 3;
    options->alpha = 1.0;
    options->bounded = 1;
    options->armijo = 1e-4;
    options->factor = 0.5;
}

static const char *newq_status_name(newq_status status)
{
    static const char *const names[] = {"minimum", "flat",       "saddle",         "not_a_root", "diverged",
                                        "stalled", "not_finite", "max_iterations", "stopped",    "invalid"};
    return (size_t)status < sizeof names / sizeof *names ? names[status] : "invalid";
}

/* Seconds by the wall clock where the C library has a fine one, and else by the processor's. */
static double newq_now(void)
{
#ifdef TIME_UTC
    struct timespec now;
    timespec_get(&now, TIME_UTC);
    return (double)now.tv_sec + 1e-9 * (double)now.tv_nsec;
#else
    return (double)clock() / CLOCKS_PER_SEC;
#endif
}

/* The next `count` doubles of a workspace. */
static double *newq_take(double **work, size_t count)
{
    *work += count;
    return *work - count;
}

static double newq_low(const newq_options *options, size_t i) { return options->lower ? options->lower[i] : -INFINITY; }

static double newq_high(const newq_options *options, size_t i) { return options->upper ? options->upper[i] : INFINITY; }

static double newq_clip(double value, double low, double high) { return value < low ? low : value > high ? high : value; }

static double newq_value_at(newq_run *run, const double *x)
{
    const newq_objective *objective = run->objective;
    const double fun = objective->value(x, objective->data, objective->work);
    run->nfev++;
    if (!isfinite(fun)) memcpy(run->fault, x, objective->size * sizeof *x);
    return fun;
}

/* Fills in the value and derivatives at point->x. */
static void newq_evaluate(newq_run *run, newq_point *point)
{
    const newq_objective *objective = run->objective;
    point->fun = objective->derivatives(point->x, objective->data, point->gradient, point->hessian, objective->work);
    run->nfev++;
}

/* The doubles at the head of the workspace that a run keeps: the gradient, the Hessian and the fault, in that order. */
static size_t newq_run_size(size_t size) { return size * (size + 2); }

/* Sets up a run from x, clipped to the bounds. Gives NEWQ_RUNNING, or the cause that ends it at once. */
static int newq_begin(newq_run *run, const newq_objective *objective, double *x, const newq_options *options,
                      double *work)
{
    const size_t n = objective->size;
    int is_valid = 1;
    run->objective = objective;
    run->options = options;
    run->point.x = x;
    run->point.gradient = newq_take(&work, n);
    run->point.hessian = newq_take(&work, n * n);
    run->point.fun = NAN;
    run->fault = newq_take(&work, n);
    run->work = work;
    run->nit = run->nfev = 0;
    run->began = options->time_limit < INFINITY ? newq_now() : 0.0;
    for (size_t i = 0; i < n; i++) is_valid &= isfinite(x[i]) && newq_low(options, i) <= newq_high(options, i);
    if (!is_valid) return NEWQ_BAD_OPTIONS;
    for (size_t i = 0; i < n; i++) run->fault[i] = x[i] = newq_clip(x[i], newq_low(options, i), newq_high(options, i));
    newq_evaluate(run, &run->point);
    if (options->callback && options->callback(x, run->point.fun, run->point.gradient, 0, options->context))
        return NEWQ_CALLED_OFF;
    return isfinite(run->point.fun) ? NEWQ_RUNNING : NEWQ_BAD_START;
}

/* Whether a method that has found its next step may take it. Testing this late lets a last allowed step succeed. */
static int newq_may_step(const newq_run *run) { return run->nit < run->options->max_iterations; }

/* Counts a step to x. Gives NEWQ_RUNNING, or the cause that stops the run there. */
static int newq_count_step(newq_run *run, const double *x, double fun, const double *gradient)
{
    const newq_options *options = run->options;
    run->nit++;
    if (options->callback && options->callback(x, fun, gradient, run->nit, options->context)) return NEWQ_CALLED_OFF;
    if (options->time_limit < INFINITY && newq_now() - run->began >= options->time_limit) return NEWQ_OUT_OF_TIME;
    return NEWQ_RUNNING;
}

static newq_result newq_end(const newq_run *run, int cause)
{
    newq_result result;
    result.status = (newq_status)(cause % 16);
    result.cause = cause;
    result.fun = run->point.fun;
    result.nit = run->nit;
    result.nfev = run->nfev;
    return result;
}
