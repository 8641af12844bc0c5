/* The descent of newq-safe: scaled, reflected Newton steps with a line search, until none is left.
 *
 * Every quantity that it compares has the same units on both sides, so the units of the objective and of the
 * variables do not matter. Only a variable that has never left 0 is taken to be of size 1. */

#define NEWQ_ARMIJO 0.1
#define NEWQ_TINY 1e-300

typedef unsigned char newq_flag;

typedef struct {
    newq_run *run;
    size_t size;
    newq_point point, trial, further;
    newq_curvature curvature;
    const double *gradient, *hessian; /* the point's, or `patched` with 0 for what is not finite */
    newq_point patched;
    newq_flag *is_undefined, *is_free;
    double *lower, *upper;
    double *reach, *recent_reach; /* the largest size that each variable has had, and that since it was tried at 0 */
    double *anchor;               /* the last place where the value was clearly higher than it is now */
    double *gradient_noise, rounding; /* what moving x by one rounding error does to the gradient and to the value */
    double *weights, *step, *apart, *spare, *other;
    double measured_noise, damping, last_length;
    double longest; /* the multiple of the step that goes as far as the point is large */
    double taut;    /* and the one at which a variable meets its leash */
    int long_steps; /* how many in a row went that far */
    double slack;   /* a factor on both limits, which doubles with each long step after the first three */
    int abysses, is_spent, is_convex;
} newq_descent;

static newq_flag *newq_take_flags(double **work, size_t count) { return (newq_flag *)newq_take(work, count); }

static size_t newq_descent_size(size_t size) { return 4 * size * (size + 2) + newq_curvature_size(size) + 13 * size; }

/* A descent within the run's bounds. It begins with newq_restart, at a point that the caller puts in `trial`. */
static void newq_descent_take(newq_descent *descent, newq_run *run, const double *reach, double **work)
{
    const size_t n = run->objective->size;
    descent->run = run;
    descent->size = n;
    descent->point = newq_point_take(work, n);
    descent->trial = newq_point_take(work, n);
    descent->further = newq_point_take(work, n);
    descent->patched = newq_point_take(work, n);
    descent->curvature = newq_curvature_take(work, n);
    descent->is_undefined = newq_take_flags(work, n);
    descent->is_free = newq_take_flags(work, n);
    double **vectors[] = {&descent->lower, &descent->upper, &descent->reach,   &descent->recent_reach,
                          &descent->anchor, &descent->gradient_noise, &descent->weights, &descent->step,
                          &descent->apart, &descent->spare, &descent->other};
    for (size_t k = 0; k < sizeof vectors / sizeof *vectors; k++) *vectors[k] = newq_take(work, n);
    for (size_t i = 0; i < n; i++) {
        descent->lower[i] = newq_low(run->options, i);
        descent->upper[i] = newq_high(run->options, i);
        descent->reach[i] = descent->recent_reach[i] = fabs(reach[i]);
        descent->anchor[i] = run->point.x[i];
    }
    descent->measured_noise = 0.0;
    descent->abysses = 0;
}

/* How much of a difference between two values near here may be rounding. */
static double newq_noise(const newq_descent *descent) { return newq_max(descent->rounding, descent->measured_noise); }

static double newq_size_of(const newq_descent *descent, size_t i)
{
    return descent->reach[i] > 0.0 ? descent->reach[i] : 1.0;
}

static double newq_inside(const newq_descent *descent, size_t i, double x)
{
    return newq_clip(x, descent->lower[i], descent->upper[i]);
}

/* x = the descent's point + stretch * direction, within the bounds. */
static void newq_place(const newq_descent *descent, double stretch, const double *direction, double *x)
{
    for (size_t i = 0; i < descent->size; i++)
        x[i] = newq_inside(descent, i, descent->point.x[i] + stretch * direction[i]);
}

/* Whether variable i is fixed, or `slope` presses it against a bound by more than `margin`. */
static int newq_is_pressed(const newq_descent *descent, size_t i, double slope, double margin)
{
    const int is_low = descent->point.x[i] <= descent->lower[i], is_high = descent->point.x[i] >= descent->upper[i];
    return (is_low && (is_high || slope > margin)) || (is_high && slope < -margin);
}

/* Whether the point or its value is too large for any problem's units. */
static int newq_is_far_off(const newq_run *run, const newq_point *point)
{
    const size_t n = run->objective->size;
    const double largest = newq_largest(n, point->x);
    return point->fun < -1e300 || (largest > 1e100 && largest > 1e10 * newq_largest(n, run->start));
}

static int newq_has_run_off(const newq_descent *descent)
{
    return descent->abysses >= 3 || newq_is_far_off(descent->run, &descent->point);
}

/* Marks the variables in which a derivative is not finite, and goes on with 0 in its place. */
static void newq_patch(newq_descent *descent)
{
    const size_t n = descent->size;
    const double *gradient = descent->point.gradient, *hessian = descent->point.hessian;
    for (size_t i = 0; i < n; i++) {
        descent->is_undefined[i] = !isfinite(gradient[i]) || !isfinite(hessian[i * n + i]);
        descent->patched.gradient[i] = isfinite(gradient[i]) ? gradient[i] : 0.0;
        for (size_t j = 0; j < n; j++) {
            const int is_finite = isfinite(hessian[i * n + j]);
            descent->patched.hessian[i * n + j] = is_finite ? hessian[i * n + j] : 0.0;
            descent->is_undefined[i] |= !is_finite && isfinite(gradient[j]) && isfinite(hessian[j * n + j]);
        }
    }
    descent->gradient = descent->patched.gradient;
    descent->hessian = descent->patched.hessian;
}

static void newq_swap(newq_point *a, newq_point *b)
{
    const newq_point first = *a;
    *a = *b;
    *b = first;
}

/* Moves to `trial`, which then holds the point before. */
static void newq_arrive(newq_descent *descent)
{
    const size_t n = descent->size;
    newq_swap(&descent->point, &descent->trial);
    const double *x = descent->point.x, fall = descent->trial.fun - descent->point.fun;
    double terms = fabs(descent->point.fun);
    descent->gradient = descent->point.gradient;
    descent->hessian = descent->point.hessian;
    for (size_t i = 0; i < n; i++) {
        descent->is_undefined[i] = 0;
        descent->reach[i] = newq_max(descent->reach[i], fabs(x[i]));
        descent->recent_reach[i] = newq_max(descent->recent_reach[i], fabs(x[i]));
        descent->spare[i] = DBL_EPSILON * fabs(x[i]);
    }
    newq_magnitude_product(n, descent->hessian, descent->spare, descent->gradient_noise);
    if (!newq_is_finite(n, descent->gradient_noise) || !newq_is_finite(n, descent->gradient)) {
        newq_patch(descent);
        newq_magnitude_product(n, descent->hessian, descent->spare, descent->gradient_noise);
    }
    for (size_t i = 0; i < n; i++) terms += (fabs(descent->gradient[i]) + descent->gradient_noise[i]) * fabs(x[i]);
    descent->rounding = 8.0 * DBL_EPSILON * terms;
    if (fall > 1e3 * descent->measured_noise) descent->measured_noise = 0.0;
    if (fall > 1e8 * newq_noise(descent)) memcpy(descent->anchor, descent->trial.x, n * sizeof(double));
}

/* Goes on from `trial`, which no step of this descent led to. */
static void newq_restart(newq_descent *descent)
{
    newq_arrive(descent);
    descent->damping = NEWQ_LEAST_SHIFT;
    descent->last_length = INFINITY;
    descent->slack = 1.0;
    descent->long_steps = descent->is_spent = descent->is_convex = 0;
}

static void newq_go_on_from(newq_descent *descent, const double *x)
{
    memcpy(descent->trial.x, x, descent->size * sizeof *x);
    newq_evaluate(descent->run, &descent->trial);
    newq_restart(descent);
}

/* Scale factors for the free variables that leave the Hessian's eigenvalues within [-1, 1]; 0 for a variable that it
 * does not see. With `is_floored`, a variable's slope over its size counts as the least curvature. */
static void newq_weigh(newq_descent *descent, int is_floored, double *weights)
{
    const size_t n = descent->size;
    double *sums = descent->other;
    int has_gap = 0;
    for (size_t i = 0; i < n; i++) {
        const double least = is_floored ? fabs(descent->gradient[i]) / newq_size_of(descent, i) : 0.0;
        weights[i] = newq_max(fabs(descent->hessian[i * n + i]), least);
        has_gap |= descent->is_free[i] && weights[i] < NEWQ_TINY;
    }
    if (has_gap) {
        for (size_t i = 0; i < n; i++) descent->spare[i] = descent->is_free[i] ? newq_size_of(descent, i) : 0.0;
        newq_magnitude_product(n, descent->hessian, descent->spare, sums);
        for (size_t i = 0; i < n; i++)
            if (weights[i] < NEWQ_TINY) weights[i] = sums[i] / newq_size_of(descent, i);
    }
    for (size_t i = 0; i < n; i++)
        weights[i] = descent->is_free[i] && weights[i] >= NEWQ_TINY ? 1.0 / sqrt(weights[i]) : 0.0;
    newq_magnitude_product(n, descent->hessian, weights, sums);
    for (size_t i = 0; i < n; i++) weights[i] /= sqrt(newq_max(1.0, weights[i] * sums[i]));
}

/* The length of a vector in the units that `weights` set. */
static double newq_scaled_length(newq_descent *descent, const double *weights, const double *vector)
{
    for (size_t i = 0; i < descent->size; i++) descent->spare[i] = weights[i] > 0.0 ? vector[i] / weights[i] : 0.0;
    return newq_norm(descent->size, descent->spare);
}

/* Estimates the rounding in the value from its third differences, to which a smooth function adds nothing.
 * They are taken over `share` of the step, as far as that is neither too short nor too long. */
static void newq_measure_noise(newq_descent *descent, double share)
{
    const size_t n = descent->size;
    const double *x = descent->point.x;
    double *spacing = descent->other, *place = descent->spare, sides[2] = {0.0, 0.0}, rises[7];
    uint64_t random = 0;
    for (size_t i = 0; i < n; i++) {
        const double wanted =
            newq_max(256.0 * DBL_EPSILON * fabs(x[i]), share > 0.0 ? share * fabs(descent->step[i]) : 0.0);
        spacing[i] = newq_min(wanted, 1e-8 * descent->reach[i]) * newq_uniform(&random, 0.5, 1.0);
    }
    for (int side = 0; side < 2; side++) {
        for (int k = 0; k < 7; k++) {
            for (size_t i = 0; i < n; i++) {
                const double stride = side ? -spacing[i] : spacing[i], end = x[i] + 7.0 * stride;
                place[i] =
                    newq_inside(descent, i, x[i] + (k + 1) * (newq_inside(descent, i, end) == end ? stride : -stride));
            }
            rises[k] = newq_value_at(descent->run, place) - descent->point.fun;
        }
        if (!newq_is_finite(7, rises)) return;
        for (int order = 1; order <= 3; order++)
            for (int k = 0; k < 7 - order; k++) rises[k] = rises[k + 1] - rises[k];
        sides[side] = newq_largest(4, rises);
    }
    /* A kink or a jump shows on one side, and rounding on both. */
    const double both = newq_min(newq_max(sides[0], sides[1]), 4.0 * newq_min(sides[0], sides[1]));
    descent->measured_noise = newq_max(descent->measured_noise, 2.0 * both);
}

/* Lanczos overlooks a variable of little effect, such as a distant atom's, and may fling it anywhere. Such a one takes
 * the step that it would take alone. The gradient and the step are both scaled here. */
static void newq_mend_overlooked(newq_descent *descent, const double *gradient)
{
    const size_t n = descent->size;
    const double slight = 0.05 * newq_largest(n, gradient);
    double *step = descent->step, *mended = descent->spare;
    for (size_t i = 0; i < n; i++) {
        const int is_flung = fabs(step[i] * descent->weights[i]) > newq_size_of(descent, i) / 2.0;
        mended[i] = is_flung && fabs(gradient[i]) < slight ? -gradient[i] : step[i];
    }
    if (newq_dot(n, mended, gradient) < 0.0) memcpy(step, mended, n * sizeof *step);
}

/* How far variable i may move in one step, unless that is Newton's own. */
static double newq_leash(const newq_descent *descent, size_t i) { return descent->slack * newq_size_of(descent, i); }

/* Beside a steep wall, a line search is blind to variables of little effect, and would let them fly anywhere. So those
 * that would outrun their leash wait, if the others gain nearly as much without them. Else they stop at its end, unless
 * the step is Newton's own. */
static void newq_rein_in(newq_descent *descent, int is_convex)
{
    const size_t n = descent->size;
    double *step = descent->step, *reined = descent->spare;
    int is_newtons = is_convex;
    for (size_t i = 0; i < n; i++) {
        const int is_flung = fabs(step[i]) > newq_leash(descent, i);
        reined[i] = is_flung ? 0.0 : step[i];
        is_newtons &= !is_flung || descent->hessian[i * n + i] > 0.0;
    }
    if (!newq_differ(n, reined, step)) return;
    const double slope = newq_dot(n, descent->gradient, reined), promise = newq_dot(n, descent->gradient, step) / 2.0;
    if (!(slope < 0.0 && slope + newq_bend(n, descent->hessian, reined) / 2.0 < 0.9 * promise)) {
        for (size_t i = 0; i < n; i++) reined[i] = newq_clip(step[i], -newq_leash(descent, i), newq_leash(descent, i));
        if (is_newtons || !(newq_dot(n, descent->gradient, reined) < 0.0)) return;
    }
    memcpy(step, reined, n * sizeof *step);
}

/* Finds the step, and takes the weights off the variables that have no part in it. Tells whether the others' Hessian
 * is convex. */
static int newq_find_step(newq_descent *descent)
{
    const size_t n = descent->size;
    const double *x = descent->point.x, *gradient = descent->gradient;
    double *weights = descent->weights, *step = descent->step, *scaled = descent->other;
    int is_convex = 1, is_blocked = 1;
    /* A variable that would reach its bound on its own goes there, and does not bend the others' step. */
    for (size_t i = 0; i < n; i++) {
        const double alone = -gradient[i] * weights[i] * weights[i];
        const int is_arriving = x[i] + alone < descent->lower[i] || x[i] + alone > descent->upper[i];
        descent->apart[i] = is_arriving ? alone : 0.0;
        if (is_arriving) weights[i] = 0.0;
    }
    for (int attempt = 0; is_blocked; attempt++) {
        for (size_t i = 0; i < n; i++) scaled[i] = gradient[i] * weights[i];
        if (newq_largest(n, scaled) == 0.0) {
            memcpy(step, descent->apart, n * sizeof *step);
            return 1;
        }
        newq_curvature_set(&descent->curvature, descent->hessian, weights);
        is_convex = newq_reflected_step(&descent->curvature, scaled, &descent->damping, step);
        if (!is_convex && n > NEWQ_KRYLOV_SIZE) newq_mend_overlooked(descent, scaled);
        is_blocked = 0;
        for (size_t i = 0; attempt < 2 && i < n; i++) {
            if ((x[i] <= descent->lower[i] && step[i] < 0.0) || (x[i] >= descent->upper[i] && step[i] > 0.0)) {
                weights[i] = 0.0;
                is_blocked = 1;
            }
        }
    }
    for (size_t i = 0; i < n; i++) step[i] = descent->apart[i] + step[i] * weights[i];
    newq_rein_in(descent, is_convex);
    return is_convex;
}

/* Whether the step heads for 0 in variable i, and comes within `share` of its recent size. */
static int newq_is_dwindling(const newq_descent *descent, size_t i, double share)
{
    const double x = descent->point.x[i], step = descent->step[i];
    return newq_min(fabs(x), fabs(x + step)) < share * descent->recent_reach[i] && x * step < 0.0 &&
           64.0 * fabs(step) >= fabs(x);
}

/* Puts variables that are dwindling to 0 there at once: rounding would never end their approach. */
static int newq_try_zeros(newq_descent *descent)
{
    const size_t n = descent->size;
    const double *x = descent->point.x, *step = descent->step;
    newq_point *trial = &descent->trial;
    int is_due = 0, is_overshot = 0;
    for (size_t i = 0; i < n; i++) is_due |= newq_is_dwindling(descent, i, 1e-9);
    if (!is_due) return 0;
    /* Where the step overshoots 0 by far, 0 is a kink or an edge, and the others should wait. */
    for (size_t i = 0; i < n; i++)
        is_overshot |= newq_is_dwindling(descent, i, 1e-5) && fabs(x[i] + step[i]) > 4.0 * fabs(x[i]);
    for (size_t i = 0; i < n; i++) {
        const int is_there = x[i] == 0.0 && fabs(step[i]) < 1e-9 * descent->reach[i];
        const int is_dwindling = newq_is_dwindling(descent, i, 1e-5);
        trial->x[i] = newq_inside(descent, i, is_dwindling || is_there ? 0.0 : is_overshot ? x[i] : x[i] + step[i]);
        if (is_dwindling) descent->recent_reach[i] = 0.0;
    }
    newq_evaluate(descent->run, trial);
    descent->abysses += trial->fun == -INFINITY;
    if (!(trial->fun > -INFINITY && trial->fun <= descent->point.fun)) return 0;
    newq_arrive(descent);
    return 1;
}

/* Finds the value alone at point->x. */
static void newq_sound(newq_run *run, newq_point *point)
{
    point->fun = newq_value_at(run, point->x);
    point->has_derivatives = 0;
}

/* The change in value between two places. Where rounding hides it, the slopes at both ends still tell. */
static double newq_change(newq_descent *descent, const newq_point *from, newq_point *to)
{
    double twice = 0.0;
    if (!isfinite(to->fun)) return INFINITY;
    if (fabs(to->fun - from->fun) > newq_noise(descent) || !from->has_derivatives) return to->fun - from->fun;
    newq_evaluate(descent->run, to);
    for (size_t i = 0; i < descent->size; i++)
        if (to->x[i] != from->x[i]) twice += (from->gradient[i] + to->gradient[i]) * (to->x[i] - from->x[i]);
    return twice / 2.0;
}

/* Doubles a step that gained more than Newton's model promised, as on a steep wall, while the value falls. */
static double newq_extend(newq_descent *descent)
{
    /* Where the curvature is of both signs, the step's direction soon goes stale. */
    const double longest = newq_min(descent->is_convex ? 64.0 : 4.0 * descent->slack, descent->longest);
    double stretch = 1.0;
    for (; 2.0 * stretch <= longest; stretch *= 2.0) {
        for (size_t i = 0; i < descent->size; i++) {
            const double most = newq_max(fabs(descent->step[i]), newq_leash(descent, i));
            descent->spare[i] = newq_clip(2.0 * stretch * descent->step[i], -most, most);
        }
        newq_place(descent, 1.0, descent->spare, descent->further.x);
        newq_sound(descent->run, &descent->further);
        if (!(newq_change(descent, &descent->trial, &descent->further) < 0.0)) break;
        newq_swap(&descent->trial, &descent->further);
    }
    return stretch;
}

static int newq_is_short(const newq_descent *descent, const double *step, double share)
{
    for (size_t i = 0; i < descent->size; i++)
        if (!(fabs(step[i]) <= share * descent->reach[i])) return 0;
    return 1;
}

static void newq_accept(newq_descent *descent, double stretch)
{
    const size_t n = descent->size;
    double *moved = descent->other;
    if (!descent->trial.has_derivatives) newq_evaluate(descent->run, &descent->trial);
    if (!(fabs(descent->trial.fun - descent->point.fun) <= newq_noise(descent))) {
        newq_arrive(descent);
        return;
    }
    /* The values are blind here. The descent is over once the gradient, too, no longer does what the Hessian says. */
    for (size_t i = 0; i < n; i++) moved[i] = descent->trial.x[i] - descent->point.x[i];
    const double slope = newq_dot(n, descent->gradient, moved), first = newq_bend(n, descent->hessian, moved);
    newq_arrive(descent);
    const double last = newq_bend(n, descent->hessian, moved);
    const double surprise = fabs(newq_dot(n, descent->gradient, moved) - slope - (first + last) / 2.0);
    const int is_crawling = stretch < 1.0 && newq_is_short(descent, moved, 1e-14);
    descent->is_spent = is_crawling || (surprise > fabs(slope) / 4.0 && fabs(slope) / 4.0 >= fabs(last - first));
}

/* Where terms cancel, the value moves in rare jumps that differences miss. A tiny one is taken for rounding. */
static void newq_excuse_jump(newq_descent *descent, double rise)
{
    const size_t n = descent->size;
    double *sizes = descent->spare;
    for (size_t i = 0; i < n; i++) {
        sizes[i] = newq_min(newq_size_of(descent, i), newq_max(fabs(descent->point.x[i]), 1.0));
        if (!(fabs(descent->step[i]) <= 1e-5 * sizes[i])) return;
    }
    newq_magnitude_product(n, descent->hessian, sizes, descent->other);
    if (descent->is_convex && rise < 1e-13 * newq_dot(n, sizes, descent->other))
        descent->measured_noise = newq_max(descent->measured_noise, 2.0 * rise);
}

/* Moves along the step as far as pays, and gives that multiple of it; 0 if no multiple does. */
static double newq_search(newq_descent *descent)
{
    const size_t n = descent->size;
    const newq_point *here = &descent->point;
    newq_point *trial = &descent->trial;
    double stretch = descent->is_convex ? 1.0 : newq_min(1.0, descent->longest);
    int has_met_abyss = 0;
    const double limit = newq_min(descent->longest, descent->taut);
    for (int count = 0; count < 100; stretch = newq_min(stretch / (count++ < 8 ? 2.0 : 8.0), limit)) {
        double slope = 0.0;
        newq_place(descent, stretch, descent->step, trial->x);
        if (!newq_differ(n, trial->x, here->x)) break;
        for (size_t i = 0; i < n; i++) slope += descent->gradient[i] * (trial->x[i] - here->x[i]);
        if (!(slope > -INFINITY && slope < 0.0)) continue;
        newq_sound(descent->run, trial);
        if (trial->fun == -INFINITY && !has_met_abyss++) descent->abysses++;
        const double rise = trial->fun - here->fun;
        if (count == 0 && rise > NEWQ_ARMIJO * slope && fabs(rise) > newq_noise(descent) &&
            (-slope < 1e-9 * fabs(here->fun) || newq_is_short(descent, descent->step, 1e-5))) {
            newq_measure_noise(descent, 1.0 / 16.0);
            newq_excuse_jump(descent, rise);
        }
        const double change = newq_change(descent, here, trial);
        if (change <= NEWQ_ARMIJO * slope) {
            if (stretch == 1.0 && change < 0.55 * slope) stretch = newq_extend(descent);
            newq_accept(descent, stretch);
            return stretch;
        }
    }
    return 0.0;
}

/* The multiple of the step that goes as far as the point is large, so that the minimum found is one near the start. */
static double newq_longest_stretch(newq_descent *descent, double length)
{
    const double *x = descent->point.x;
    for (size_t i = 0; i < descent->size; i++) descent->other[i] = x[i] != 0.0 ? x[i] : newq_size_of(descent, i);
    const double longest = newq_scaled_length(descent, descent->weights, descent->other) / length;
    return longest > 0.0 ? longest * descent->slack : INFINITY;
}

/* Takes one step, if there is one that floating point can tell from none. */
static int newq_advance(newq_descent *descent)
{
    const size_t n = descent->size;
    const double *gradient = descent->gradient;
    int has_slope = 0, has_clear_slope = 0;
    for (size_t i = 0; i < n; i++) {
        descent->is_free[i] = !descent->is_undefined[i] && !newq_is_pressed(descent, i, gradient[i], 0.0);
        has_slope |= descent->is_free[i] && gradient[i] != 0.0;
        has_clear_slope |= descent->is_free[i] && !(fabs(gradient[i]) <= 2.0 * descent->gradient_noise[i]);
    }
    if (descent->is_spent || !has_slope) return 0;
    newq_weigh(descent, 1, descent->weights);
    const int is_convex = newq_find_step(descent);
    const double length = newq_scaled_length(descent, descent->weights, descent->step);
    const double slope = newq_dot(n, gradient, descent->step);
    if (!has_clear_slope) {
        /* Only an ill-conditioned minimum still gains from a step here. */
        const double extent = newq_scaled_length(descent, descent->weights, descent->point.x);
        if (!(is_convex && length > 1e-14 * extent && length < newq_min(1e-3 * extent, descent->last_length / 2.0)))
            return 0;
    }
    descent->is_convex = is_convex;
    descent->last_length = length;
    descent->longest = newq_longest_stretch(descent, length);
    descent->taut = INFINITY;
    for (size_t i = 0; i < n; i++)
        descent->taut = newq_min(descent->taut, newq_leash(descent, i) / fabs(descent->step[i]));
    const double stretch = newq_try_zeros(descent) ? 1.0 : newq_search(descent);
    descent->long_steps = 2.0 * stretch > newq_min(descent->longest, descent->taut) ? descent->long_steps + 1 : 0;
    descent->slack = descent->long_steps > 3 ? 2.0 * descent->slack : 1.0;
    if (stretch >= newq_min(1.0, descent->longest))
        descent->damping = newq_max(descent->damping / 16.0, NEWQ_LEAST_SHIFT);
    else if (stretch > 0.0 && length > 0.0)
        descent->damping =
            newq_min(newq_max(descent->damping, -slope / length / length * (1.0 / stretch - 1.0) / 4.0), 1e3);
    return stretch > 0.0;
}
