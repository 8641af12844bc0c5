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
    NEWQ_SINGULAR_HESSIAN = NEWQ_CAUSE(NEWQ_STALLED, 17),
    NEWQ_BAD_OPTIONS = NEWQ_CAUSE(NEWQ_INVALID, 18)
};

/* A place, with the objective's value and derivatives there. */
typedef struct {
    double *x, *gradient, *hessian;
    double fun;
    int has_derivatives;
} newq_point;

/* One solve in progress. Between methods, and at the end, `point` is where it stands. */
typedef struct {
    const newq_objective *objective;
    const newq_options *options;
    newq_point point;
    double *fault; /* the latest place where something was not finite */
    double *start, *best, best_fun;
    double *work; /* what is left of the workspace, for the methods */
    long nit, nfev;
    double began;
    int halt; /* the cause, once the time is up or the solve is cancelled */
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
    options->is_cancelled = NULL;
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

static newq_point newq_point_take(double **work, size_t size)
{
    newq_point point;
    point.x = newq_take(work, size);
    point.gradient = newq_take(work, size);
    point.hessian = newq_take(work, size * size);
    point.fun = NAN;
    point.has_derivatives = 0;
    return point;
}

static void newq_point_copy(size_t size, const newq_point *from, newq_point *to)
{
    memcpy(to->x, from->x, size * sizeof(double));
    memcpy(to->gradient, from->gradient, size * sizeof(double));
    memcpy(to->hessian, from->hessian, size * size * sizeof(double));
    to->fun = from->fun;
    to->has_derivatives = from->has_derivatives;
}

static double newq_low(const newq_options *options, size_t i) { return options->lower ? options->lower[i] : -INFINITY; }

static double newq_high(const newq_options *options, size_t i) { return options->upper ? options->upper[i] : INFINITY; }

static double newq_clip(double x, double low, double high) { return x < low ? low : x > high ? high : x; }

/* The next number of Steele, Lea and Flood's SplitMix64, uniform on the open interval. */
static double newq_uniform(uint64_t *state, double low, double high)
{
    uint64_t bits = *state += UINT64_C(0x9E3779B97F4A7C15);
    bits = (bits ^ (bits >> 30)) * UINT64_C(0xBF58476D1CE4E5B9);
    bits = (bits ^ (bits >> 27)) * UINT64_C(0x94D049BB133111EB);
    bits ^= bits >> 31;
    return low + (high - low) * (((double)(bits >> 12) + 0.5) * DBL_EPSILON);
}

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
    point->has_derivatives = 1;
    run->nfev++;
}

/* The doubles that a run keeps at the head of the workspace. The gradient, the Hessian and the fault come first. */
static size_t newq_run_size(size_t size) { return size * (size + 4); }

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
    run->point.fun = run->best_fun = NAN;
    run->fault = newq_take(&work, n);
    run->start = newq_take(&work, n);
    run->best = newq_take(&work, n);
    run->halt = NEWQ_RUNNING;
    run->work = work;
    run->nit = run->nfev = 0;
    run->began = options->time_limit < INFINITY ? newq_now() : 0.0;
    for (size_t i = 0; i < n; i++) is_valid &= isfinite(x[i]) && newq_low(options, i) <= newq_high(options, i);
    if (!is_valid) return NEWQ_BAD_OPTIONS;
    for (size_t i = 0; i < n; i++) {
        x[i] = newq_clip(x[i], newq_low(options, i), newq_high(options, i));
        run->start[i] = run->best[i] = run->fault[i] = x[i];
    }
    newq_evaluate(run, &run->point);
    run->best_fun = run->point.fun;
    if (options->callback && options->callback(x, run->point.fun, run->point.gradient, 0, options->context))
        return NEWQ_CALLED_OFF;
    return isfinite(run->point.fun) ? NEWQ_RUNNING : NEWQ_BAD_START;
}

/* Whether a method that has found its next step may take it. Testing this late lets a last allowed step succeed. */
static int newq_may_step(const newq_run *run) { return run->nit < run->options->max_iterations; }

/* NEWQ_RUNNING, unless the time is up or the solve is cancelled. */
static int newq_halt(newq_run *run)
{
    const newq_options *options = run->options;
    if (run->halt) return run->halt;
    if (options->is_cancelled && options->is_cancelled(options->context)) run->halt = NEWQ_CALLED_OFF;
    if (options->time_limit < INFINITY && newq_now() - run->began >= options->time_limit) run->halt = NEWQ_OUT_OF_TIME;
    return run->halt;
}

/* Counts a step to x. Gives NEWQ_RUNNING, or the cause that stops the run there. */
static int newq_count_step(newq_run *run, const double *x, double fun, const double *gradient)
{
    const newq_options *options = run->options;
    run->nit++;
    if (fun <= run->best_fun && fun > -INFINITY) {
        run->best_fun = fun;
        memcpy(run->best, x, run->objective->size * sizeof *x);
    }
    if (options->callback && options->callback(x, fun, gradient, run->nit, options->context)) return NEWQ_CALLED_OFF;
    return newq_halt(run);
}

static newq_status newq_status_of(int cause) { return (newq_status)(cause % 16); }

static int newq_is_success(int cause) { return cause && newq_status_of(cause) <= NEWQ_FLAT; }

/* The run stays at its last point if the cause is a verdict on that, and else goes back to the best point seen. */
static newq_result newq_end(newq_run *run, int cause)
{
    const size_t bytes = run->objective->size * sizeof(double);
    const newq_status status = newq_status_of(cause);
    const int is_verdict = status <= NEWQ_NOT_A_ROOT || status == NEWQ_STALLED;
    newq_result result;
    if (!is_verdict && status != NEWQ_INVALID && memcmp(run->point.x, run->best, bytes)) {
        memcpy(run->point.x, run->best, bytes);
        newq_evaluate(run, &run->point);
    }
    result.status = status;
    result.cause = cause;
    result.fun = run->point.fun;
    result.nit = run->nit;
    result.nfev = run->nfev;
    return result;
}
