/* Descent on a sum of squares with Gauss-Newton curvature, inside a trust radius and the bounds. */

#define NEWQ_SMALLEST_SQUARES 1e-290
enum { NEWQ_MOST_SLOW_STEPS = 100 };

typedef struct {
    newq_run *run;
    newq_linear model, trial;
    newq_svd svd, trial_svd;
    const double *weights; /* of the residuals, or NULL */
    double *scale, *step, *spare, *block;
    double rounding; /* the length of the residuals' rounding errors, where it was measured */
    double first_fun, radius;
    int has_converged, is_stuck; /* whether the full step has become too small to matter, or the radius has instead */
    int slow_steps;
    int creeping_steps; /* full steps in a row that were near a minimum, and yet left much of the way to go */
} newq_gauss;

static size_t newq_gauss_size(size_t size, size_t rows)
{
    return 2 * newq_linear_size(size, rows) + 2 * newq_svd_size(size) + 3 * size + (size + 1) * NEWQ_QR_BLOCK;
}

/* Takes its arrays from the head of run->work. */
static newq_gauss newq_gauss_take(newq_run *run)
{
    const size_t n = run->objective->size, m = run->objective->rows;
    newq_gauss descent;
    descent.run = run;
    descent.model = newq_linear_take(&run->work, n, m);
    descent.trial = newq_linear_take(&run->work, n, m);
    descent.svd = newq_svd_take(&run->work, n);
    descent.trial_svd = newq_svd_take(&run->work, n);
    descent.weights = NULL;
    descent.scale = newq_take(&run->work, n);
    descent.step = newq_take(&run->work, n);
    descent.spare = newq_take(&run->work, n);
    descent.block = newq_take(&run->work, (n + 1) * NEWQ_QR_BLOCK);
    descent.rounding = descent.first_fun = descent.radius = 0.0;
    descent.has_converged = descent.is_stuck = descent.slow_steps = descent.creeping_steps = 0;
    return descent;
}

/* Whether the sum of squares has fallen so far that the scales, or much sooner the weights, are out of date. */
static int newq_gauss_has_plunged(const newq_gauss *descent)
{
    return descent->model.fun < (descent->weights ? 1e-4 : 1e-64) * descent->first_fun;
}

/* The length of the residuals' rounding errors. */
static double newq_gauss_error(const newq_gauss *descent)
{
    const newq_linear *model = &descent->model;
    double terms = sqrt(model->fun);
    for (size_t j = 0; j < model->size; j++) terms += model->lengths[j] * fabs(model->x[j]);
    return descent->rounding + DBL_EPSILON * terms;
}

/* A change in the sum of squares that rounding errors could account for. */
static double newq_gauss_noise(const newq_gauss *descent)
{
    const double error = newq_gauss_error(descent);
    return 4.0 * error * (sqrt(descent->model.fun) + error);
}

/* The scaled length of a - b, or of a if b is NULL. */
static double newq_gauss_length(const newq_gauss *descent, const double *a, const double *b)
{
    for (size_t j = 0; j < descent->model.size; j++) descent->spare[j] = descent->scale[j] * (b ? a[j] - b[j] : a[j]);
    return newq_norm(descent->model.size, descent->spare);
}

/* A variable on a bound is held if the gradient, or else the step, would take it outside. */
static void newq_gauss_factorise(newq_gauss *descent, const newq_linear *model, newq_svd *svd, const double *similar)
{
    const newq_options *options = descent->run->options;
    int is_settled = 0;
    for (size_t j = 0; j < model->size; j++) {
        const int at_low = model->x[j] <= newq_low(options, j), at_high = model->x[j] >= newq_high(options, j);
        svd->is_free[j] = !((at_low && (at_high || model->slope[j] > 0.0)) || (at_high && model->slope[j] < 0.0));
    }
    while (!is_settled) {
        newq_svd_factorise(svd, model, descent->scale, similar);
        if (!options->lower && !options->upper) return;
        newq_svd_step(svd, NULL, 0.0, descent->step);
        is_settled = 1;
        for (size_t j = 0; j < model->size; j++) {
            if ((descent->step[j] < 0.0 && model->x[j] <= newq_low(options, j)) ||
                (descent->step[j] > 0.0 && model->x[j] >= newq_high(options, j)))
                svd->is_free[j] = is_settled = 0;
        }
    }
}

/* Puts the end of the damped step, within the bounds, in trial.x. Gives the gain that is expected there. */
static double newq_gauss_aim(newq_gauss *descent, double damping, int *is_cut)
{
    const newq_options *options = descent->run->options;
    const newq_linear *model = &descent->model;
    const size_t n = model->size;
    double *x = descent->trial.x, *step = descent->step, *shorter = descent->spare, share = INFINITY;
    size_t first = n;
    newq_svd_step(&descent->svd, NULL, damping, step);
    for (size_t j = 0; j < n; j++) {
        const double wanted = model->x[j] + step[j];
        x[j] = newq_clip(wanted, newq_low(options, j), newq_high(options, j));
        if (x[j] != wanted && x[j] != model->x[j] && (x[j] - model->x[j]) / step[j] < share) {
            share = (x[j] - model->x[j]) / step[j];
            first = j;
        }
    }
    const double gain = newq_linear_gain(model, x);
    *is_cut = first < n;
    if (!*is_cut) return gain;
    /* Clipping turns the step, perhaps uphill. Stopping at the first bound keeps its direction. */
    for (size_t j = 0; j < n; j++)
        shorter[j] = newq_clip(model->x[j] + share * step[j], newq_low(options, j), newq_high(options, j));
    shorter[first] = x[first];
    const double shorter_gain = newq_linear_gain(model, shorter);
    if (gain > shorter_gain) return gain;
    memcpy(x, shorter, n * sizeof *x);
    return shorter_gain;
}

/* Bends the step back into a curved valley, by solving for what the linear model missed. */
static void newq_gauss_correct(newq_gauss *descent, double damping, double length)
{
    const newq_linear *model = &descent->model;
    newq_linear *trial = &descent->trial;
    const size_t n = model->size, m = model->rows;
    const double plain_fun = trial->fun;
    double *missed = descent->spare, *plain = descent->spare, *step = descent->step;
    for (size_t i = 0; i < n; i++) step[i] = model->reduced[n * n + i] + newq_linear_change(model, i, trial->x);
    for (size_t j = 0; j < n; j++)
        missed[j] = newq_dot(m, model->jacobian + j * m, trial->residuals) -
                    newq_dot(j + 1, model->reduced + j * n, step);
    newq_svd_step(&descent->svd, missed, damping, step);
    if (!(newq_gauss_length(descent, step, NULL) <= 0.5 * length)) return;
    memcpy(plain, trial->x, n * sizeof *plain);
    newq_add(n, 1.0, step, trial->x);
    newq_linearise(descent->run, trial, descent->weights);
    if (trial->fun < plain_fun) return;
    memcpy(trial->x, plain, n * sizeof *plain);
    if (plain_fun <= model->fun + newq_gauss_noise(descent))
        newq_linearise(descent->run, trial, descent->weights);
    else
        trial->fun = plain_fun; /* it will be turned down, so its residuals are not needed */
}

static void newq_gauss_accept(newq_gauss *descent)
{
    const newq_linear model = descent->model;
    const newq_svd svd = descent->svd;
    descent->model = descent->trial;
    descent->svd = descent->trial_svd;
    descent->trial = model;
    descent->trial_svd = svd;
}

/* Where values can no longer judge a short step, takes the full one if it leaves a much shorter one. */
static int newq_gauss_polish(newq_gauss *descent, double noise)
{
    const newq_svd *svd = &descent->svd, *next = &descent->trial_svd;
    newq_linear *trial = &descent->trial;
    int is_cut;
    newq_gauss_aim(descent, 0.0, &is_cut);
    newq_linearise(descent->run, trial, descent->weights);
    if (!(trial->fun <= descent->model.fun + noise && newq_linear_reduce(trial, descent->block))) return 0;
    newq_gauss_factorise(descent, trial, &descent->trial_svd, svd->right);
    if (!(next->gain < 0.7 * svd->gain) || (next->rank < svd->rank && next->free_count == svd->free_count)) return 0;
    newq_gauss_accept(descent);
    return 1;
}

/* Moves to a better point, if there is one. */
static int newq_gauss_advance(newq_gauss *descent)
{
    const newq_linear *model = &descent->model;
    newq_linear *trial = &descent->trial;
    const double noise = newq_gauss_noise(descent);
    if (descent->svd.gain <= 1e-24 * model->fun || model->fun < NEWQ_SMALLEST_SQUARES) return 0;
    /* A radius within which no gain could be seen, as in the flat valley of a line through timestamps, is widened. */
    while (0.0 < descent->radius && descent->radius < descent->svd.length && 100.0 * noise < descent->svd.gain &&
           newq_svd_gain(&descent->svd, newq_svd_damping(&descent->svd, descent->radius)) < 100.0 * noise)
        descent->radius *= 10.0;
    while (descent->svd.gain > noise && descent->radius > 0.0) {
        int is_cut;
        const double damping = newq_svd_damping(&descent->svd, descent->radius);
        const double gain = newq_gauss_aim(descent, damping, &is_cut);
        if (!(gain > noise) && !is_cut) break;
        const double length = newq_gauss_length(descent, trial->x, model->x);
        newq_linearise(descent->run, trial, descent->weights);
        if (model->fun - trial->fun < 0.75 * gain && !is_cut) newq_gauss_correct(descent, damping, length);
        const double ratio = gain > noise ? (model->fun - trial->fun) / gain : trial->fun <= model->fun + noise;
        const int is_better = ratio > 1e-4 && newq_linear_reduce(trial, descent->block);
        if (!is_better || ratio < 0.25)
            descent->radius = newq_min(length, descent->radius) * (is_better ? 0.5 : 0.25);
        else if (ratio > 0.75)
            descent->radius = newq_max(descent->radius, length * (fabs(ratio - 1.0) < 1e-3 ? 10.0 : 2.0));
        if (!is_better) continue;
        for (size_t j = 0; j < model->size; j++) descent->scale[j] = newq_max(descent->scale[j], trial->lengths[j]);
        newq_gauss_factorise(descent, trial, &descent->trial_svd, descent->svd.right);
        newq_gauss_accept(descent);
        return 1;
    }
    return newq_gauss_polish(descent, noise);
}

/* Starts a descent from x, and tells whether the residuals and their slopes are finite there. */
static int newq_gauss_begin(newq_gauss *descent, const double *x, const double *weights)
{
    newq_linear *model = &descent->model;
    memmove(model->x, x, model->size * sizeof *x);
    newq_linearise(descent->run, model, weights);
    descent->weights = weights;
    descent->first_fun = model->fun;
    descent->has_converged = descent->is_stuck = descent->slow_steps = descent->creeping_steps = 0;
    if (!newq_linear_reduce(model, descent->block)) return 0;
    /* A variable with little effect must not be flung far away. So each is measured by the greatest effect that
     * it has had, and at least by its own size. */
    for (size_t j = 0; j < model->size; j++) {
        const double relative = model->x[j] != 0.0 ? 0.1 * sqrt(model->fun) / fabs(model->x[j]) : 0.0;
        descent->scale[j] = newq_max(model->lengths[j], newq_min(relative, 1e150));
    }
    newq_gauss_factorise(descent, model, &descent->svd, NULL);
    descent->radius = newq_gauss_length(descent, model->x, NULL);
    if (descent->radius == 0.0) descent->radius = sqrt(model->fun);
    return 1;
}

/* Measures the variables by their present effects, if one that has faded may only look dependent. */
static int newq_gauss_rescale(newq_gauss *descent)
{
    const newq_linear *model = &descent->model;
    int has_faded = 0;
    for (size_t j = 0; j < model->size; j++) has_faded |= descent->scale[j] > 1e3 * model->lengths[j];
    if (!has_faded || newq_svd_has_full_rank(&descent->svd)) return 0;
    memcpy(descent->scale, model->lengths, model->size * sizeof(double));
    newq_gauss_factorise(descent, model, &descent->svd, NULL);
    return 1;
}

/* Moves the model on by one step, or gives 0 at the end of the descent. */
static int newq_gauss_step(newq_gauss *descent, double gtol)
{
    const newq_linear *model = &descent->model;
    const newq_svd *svd = &descent->svd;
    if (newq_gauss_has_plunged(descent) || descent->slow_steps >= NEWQ_MOST_SLOW_STEPS) return 0;
    if (gtol > 0.0 && 2.0 * newq_norm(model->size, model->slope) < gtol) return 0;
    do {
        const double fun = model->fun, gain = svd->gain;
        const int is_full = svd->length <= descent->radius;
        if (newq_gauss_advance(descent)) {
            const double left = svd->gain, noise = newq_gauss_noise(descent);
            const int is_creeping =
                is_full && newq_max(0.02 * gain, 1e3 * noise) < left && left < newq_min(gain, 1e-2 * fun);
            descent->slow_steps = model->fun > 0.999 * fun && left > noise ? descent->slow_steps + 1 : 0;
            descent->creeping_steps = is_creeping ? descent->creeping_steps + 1 : 0;
            return 1;
        }
    } while (newq_gauss_rescale(descent));
    const double reach = newq_gauss_length(descent, model->x, NULL) + sqrt(model->fun);
    const int is_level = svd->gain <= newq_gauss_noise(descent) || model->fun < NEWQ_SMALLEST_SQUARES;
    descent->has_converged = is_level && svd->length <= 1e-2 * reach;
    descent->is_stuck = !descent->has_converged;
    return 0;
}

/* Counts a step to the model's point. It leaves run->point without its Hessian. */
static int newq_gauss_count(newq_gauss *descent)
{
    const newq_linear *model = &descent->model;
    const double *weights = descent->weights;
    const size_t n = model->size, m = model->rows;
    newq_point *point = &descent->run->point;
    if (!newq_may_step(descent->run)) return NEWQ_OUT_OF_STEPS;
    memcpy(point->x, model->x, n * sizeof(double));
    point->has_derivatives = 0;
    point->fun = weights ? 0.0 : model->fun;
    for (size_t j = 0; j < n; j++) point->gradient[j] = weights ? 0.0 : 2.0 * model->slope[j];
    for (size_t i = 0; weights && i < m; i++) {
        const double residual = model->residuals[i] / weights[i];
        point->fun += residual * residual;
        for (size_t j = 0; j < n; j++) point->gradient[j] += 2.0 * residual * (model->jacobian[j * m + i] / weights[i]);
    }
    return newq_count_step(descent->run, point->x, point->fun, point->gradient);
}

static void newq_gauss_complete(newq_run *run)
{
    if (!run->point.has_derivatives) newq_evaluate(run, &run->point);
}

/* Counts a step to x, which is evaluated in full. */
static int newq_gauss_jump(newq_run *run, const double *x)
{
    newq_point *point = &run->point;
    if (!newq_may_step(run)) return NEWQ_OUT_OF_STEPS;
    memcpy(point->x, x, run->objective->size * sizeof *x);
    newq_evaluate(run, point);
    return newq_count_step(run, point->x, point->fun, point->gradient);
}

/* The SVD of a reduced model with its columns at length 1, for every variable that is not fixed. */
static void newq_gauss_survey(const newq_options *options, const newq_linear *model, newq_svd *svd)
{
    for (size_t j = 0; j < model->size; j++) svd->is_free[j] = newq_low(options, j) < newq_high(options, j);
    newq_svd_factorise(svd, model, model->lengths, NULL);
}

static int newq_is_limit(int cause)
{
    return cause == NEWQ_OUT_OF_STEPS || cause == NEWQ_OUT_OF_TIME || cause == NEWQ_CALLED_OFF;
}
