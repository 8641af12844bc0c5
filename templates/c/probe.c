/* Looking for a way down where the derivatives show none: along straight lines, and along the floor of a valley.
 * The probes use the descent's spare points, and leave a lower place that they find in `found`. */

#define NEWQ_NEAREST 0x1p-130
#define NEWQ_FARTHEST 0x1p130
#define NEWQ_NO_PIN SIZE_MAX
enum { NEWQ_RELAXATION_STEPS = 40, NEWQ_MOST_STRIDES = 170 };

/* What the value does on the way out from a point. Blocked is level as far as a bound or the domain's edge. */
typedef enum { NEWQ_FALLS, NEWQ_LEVEL, NEWQ_RISES, NEWQ_BLOCKED } newq_slope;

typedef struct {
    newq_descent *descent;
    double *found, found_fun;
    double *work; /* for a second descent */
} newq_prober;

/* The change in value over `step` that rounding in the Hessian could account for. */
static double newq_stiffness(newq_descent *descent, const double *step)
{
    const size_t n = descent->size;
    for (size_t i = 0; i < n; i++) descent->spare[i] = fabs(step[i]);
    newq_magnitude_product(n, descent->hessian, descent->spare, descent->other);
    return 16.0 * DBL_EPSILON * newq_dot(n, descent->spare, descent->other);
}

static double newq_value_along(newq_descent *descent, double radius, const double *direction)
{
    newq_place(descent, radius, direction, descent->further.x);
    return newq_value_at(descent->run, descent->further.x);
}

/* Cancellation near 0, as in sin(x) - x, makes changes that the slope does not show and a long stride dwarfs. */
static int newq_is_real(newq_descent *descent, const double *x, double change, const double *stride)
{
    const newq_point *here = &descent->point;
    newq_point *there = &descent->further;
    double slope = 0.0;
    memcpy(there->x, x, descent->size * sizeof *x);
    newq_evaluate(descent->run, there);
    for (size_t i = 0; i < descent->size; i++)
        if (x[i] != here->x[i]) slope += there->gradient[i] * (x[i] - here->x[i]);
    if (!(slope / change < 0.25)) return 1;
    const double dwarfed = 1e-10 * fabs(newq_value_along(descent, 1.0, stride) - here->fun);
    return !(fabs(change) <= dwarfed && dwarfed < INFINITY);
}

/* Goes outwards until the value changes by more than rounding, at *radius, and on for as long as it falls. */
static newq_slope newq_walk_line(newq_prober *prober, const double *direction, double *radius)
{
    newq_descent *descent = prober->descent;
    const size_t n = descent->size;
    const newq_point *here = &descent->point;
    const double stiffness = newq_stiffness(descent, direction);
    double *x = prober->found, *last = descent->trial.x;
    memcpy(last, here->x, n * sizeof *last);
    for (*radius = NEWQ_NEAREST; *radius <= NEWQ_FARTHEST; *radius *= 4.0) {
        newq_place(descent, *radius, direction, x);
        if (!newq_differ(n, x, last)) continue;
        if (newq_halt(descent->run)) break;
        memcpy(last, x, n * sizeof *last);
        double fun = newq_value_at(descent->run, x);
        const double change = fun - here->fun;
        if (isnan(fun)) return NEWQ_BLOCKED;
        if (!(fabs(change) > newq_noise(descent) + stiffness * *radius * *radius)) continue;
        if (!newq_is_real(descent, x, change, direction)) continue;
        if (change > 0.0) return NEWQ_RISES;
        for (; *radius < NEWQ_FARTHEST; *radius *= 2.0) {
            const double further = newq_value_along(descent, 2.0 * *radius, direction);
            if (!(further < fun)) break;
            fun = further;
        }
        newq_place(descent, *radius, direction, x);
        return NEWQ_FALLS;
    }
    for (size_t i = 0; i < n; i++)
        if (last[i] != here->x[i] + NEWQ_FARTHEST * direction[i]) return NEWQ_BLOCKED;
    return NEWQ_LEVEL;
}

/* Descends from `found` with variable `pin` fixed, or all that `pins` marks, and compares the value that it reaches
 * with that of the descent's own point. A keen comparison makes no allowance for rounding in the Hessian, which would
 * hide any slope along a long and narrow valley. */
static newq_slope newq_relax(newq_prober *prober, size_t pin, const newq_flag *pins, int is_keen)
{
    newq_descent *descent = prober->descent, inner;
    newq_run *run = descent->run;
    const size_t n = descent->size;
    const newq_point *here = &descent->point;
    const int is_moved = newq_differ(n, prober->found, here->x);
    double *work = prober->work, *step = descent->step, gain = INFINITY, change, tolerance;
    newq_descent_take(&inner, run, descent->reach, &work);
    for (size_t i = 0; i < n; i++) {
        inner.trial.x[i] = prober->found[i];
        if (pins ? pins[i] : i == pin) inner.lower[i] = inner.upper[i] = prober->found[i];
    }
    newq_evaluate(run, &inner.trial);
    if (!isfinite(prober->found_fun = inner.trial.fun)) return NEWQ_BLOCKED;
    newq_restart(&inner);
    for (int count = 0;; count++) {
        const double fun = inner.point.fun;
        for (size_t i = 0; i < n; i++) step[i] = inner.point.x[i] - here->x[i];
        change = fun - here->fun;
        tolerance = newq_noise(descent) + newq_noise(&inner);
        tolerance += is_keen ? 15.0 * tolerance : newq_min(newq_stiffness(descent, step), newq_stiffness(&inner, step));
        if ((is_moved && fabs(change) <= tolerance) || (inner.is_convex && gain < 1e-4 * fabs(change))) break;
        if (count == NEWQ_RELAXATION_STEPS || newq_has_run_off(&inner) || newq_halt(run) || !newq_advance(&inner))
            break;
        gain = fun - inner.point.fun;
    }
    memcpy(prober->found, inner.point.x, n * sizeof(double));
    prober->found_fun = inner.point.fun;
    for (size_t i = 0; i < n; i++) step[i] = newq_size_of(descent, i);
    if (change < -tolerance && (is_keen || newq_is_real(descent, prober->found, change, step))) return NEWQ_FALLS;
    return change > tolerance ? NEWQ_RISES : NEWQ_LEVEL;
}

static newq_slope newq_relax_along(newq_prober *prober, double radius, const double *direction, size_t pin)
{
    newq_place(prober->descent, radius, direction, prober->found);
    return newq_relax(prober, pin, NULL, 0);
}

/* As newq_walk_line from `radius` on, but letting all variables other than `pin` settle at each stop. */
static newq_slope newq_walk_valley(newq_prober *prober, const double *direction, size_t pin, double radius)
{
    const size_t bytes = prober->descent->size * sizeof(double);
    const double farthest = newq_max(radius, 1.0 / 16.0);
    double *lowest = prober->descent->trial.x;
    /* Along a family of minima, such as the rotations of a cluster, one look at the far end is enough. */
    newq_slope slope = newq_relax_along(prober, farthest, direction, pin);
    if (slope == NEWQ_LEVEL || radius == farthest) return slope;
    slope = newq_relax_along(prober, radius, direction, pin);
    while (slope == NEWQ_LEVEL && radius < farthest)
        slope = newq_relax_along(prober, radius = newq_min(32.0 * radius, farthest), direction, pin);
    while (slope == NEWQ_FALLS && radius < farthest) {
        const double fun = prober->found_fun;
        memcpy(lowest, prober->found, bytes);
        newq_relax_along(prober, radius *= 8.0, direction, pin);
        if (prober->found_fun < fun) continue;
        memcpy(prober->found, lowest, bytes);
        break;
    }
    return slope;
}

/* The variable that has grown by the largest factor since `earlier`, if any has. */
static size_t newq_runaway(const newq_descent *descent, const double *earlier)
{
    double least = 1.01;
    size_t runaway = NEWQ_NO_PIN;
    for (size_t i = 0; i < descent->size; i++) {
        if (earlier[i] == 0.0 || !(fabs(descent->point.x[i] / earlier[i]) > least)) continue;
        least = fabs(descent->point.x[i] / earlier[i]);
        runaway = i;
    }
    return runaway;
}

/* Looks for a lower point far up or down a valley along which the descent has crawled since `earlier`. Gives 0 if there
 * is none, and else the number of fourfold strides that led to it; the way back counts as one. */
static int newq_leap(newq_prober *prober, const double *earlier)
{
    newq_descent *descent = prober->descent;
    const size_t bytes = descent->size * sizeof(double), pin = newq_runaway(descent, earlier);
    double *lowest = descent->trial.x, fun = descent->point.fun;
    int strides = 0;
    if (pin == NEWQ_NO_PIN) return 0;
    memcpy(prober->found, descent->run->start, bytes);
    if (newq_relax(prober, pin, NULL, 1) == NEWQ_FALLS) return 1;
    memcpy(prober->found, descent->point.x, bytes);
    for (; strides < NEWQ_MOST_STRIDES; strides++) {
        memcpy(lowest, prober->found, bytes);
        prober->found[pin] = newq_inside(descent, pin, 4.0 * prober->found[pin]);
        if (newq_relax(prober, pin, NULL, 1) != NEWQ_FALLS || !(prober->found_fun < fun - newq_noise(descent))) break;
        fun = prober->found_fun;
    }
    memcpy(prober->found, lowest, bytes);
    return strides;
}

/* Whether the rise that a walk met at `radius` sets in gradually, like exp(x), or at an edge, like a hinge. */
static int newq_is_asymptote(newq_descent *descent, const double *direction, double radius)
{
    const double fun = descent->point.fun;
    const double level = newq_max(newq_noise(descent) + newq_stiffness(descent, direction) * radius * radius, 1e-290);
    const double heights[] = {level, 1e2 * level, 1e4 * level};
    double outer = radius, crossings[3];
    for (int count = 1; newq_value_along(descent, outer, direction) - fun <= heights[2]; count++, outer *= 2.0)
        if (count == 24) return 1;
    for (int k = 0; k < 3; k++) {
        double low = 0.0, high = outer;
        for (int count = 0; count < 40; count++) {
            const double middle = (low + high) / 2.0;
            *(newq_value_along(descent, middle, direction) - fun <= heights[k] ? &low : &high) = middle;
        }
        crossings[k] = low;
    }
    if (crossings[0] == crossings[2]) {
        /* The value jumps. If there is a slope ahead of the jump, rounding made it, as in 1 - tanh(x). */
        if (crossings[0] == 0.0) return 0;
        newq_place(descent, 0.99 * crossings[0], direction, descent->further.x);
        newq_evaluate(descent->run, &descent->further);
        return newq_dot(descent->size, descent->further.gradient, direction) * outer > level;
    }
    /* Each hundredfold rise takes an exponential the same distance, and a power of the distance ever more. */
    return crossings[1] - crossings[0] > newq_max((crossings[2] - crossings[1]) / 2.0, 1e-9 * outer);
}
