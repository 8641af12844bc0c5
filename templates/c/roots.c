/* Complex roots of g, as minima of |g|^2. The default method depends on ratios of g alone. */

enum {
    NEWQ_AT_ROOT = NEWQ_CAUSE(NEWQ_MINIMUM, 32),
    NEWQ_AT_MULTIPLE_ROOT = NEWQ_CAUSE(NEWQ_FLAT, 33),
    NEWQ_AT_ROOTLESS_SADDLE = NEWQ_CAUSE(NEWQ_NOT_A_ROOT, 34),
    NEWQ_MERELY_SMALL = NEWQ_CAUSE(NEWQ_NOT_A_ROOT, 35),
    NEWQ_NO_ROOT_AHEAD = NEWQ_CAUSE(NEWQ_DIVERGED, 36),
    NEWQ_AT_BRANCH_CUT = NEWQ_CAUSE(NEWQ_STALLED, 37)
};

/* Complex arithmetic of our own, since C++ and some C compilers lack C99's. */
typedef struct {
    double re, im;
} newq_complex;

static newq_complex newq_complex_of(double re, double im)
{
    newq_complex z;
    z.re = re;
    z.im = im;
    return z;
}

static newq_complex newq_plus(newq_complex a, newq_complex b) { return newq_complex_of(a.re + b.re, a.im + b.im); }

static newq_complex newq_minus(newq_complex a, newq_complex b) { return newq_complex_of(a.re - b.re, a.im - b.im); }

static newq_complex newq_stretched(newq_complex a, double t) { return newq_complex_of(a.re * t, a.im * t); }

static newq_complex newq_times(newq_complex a, newq_complex b)
{
    return newq_complex_of(a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re);
}

/* Smith's division, which squares neither part of b. */
static newq_complex newq_over(newq_complex a, newq_complex b)
{
    if (fabs(b.re) >= fabs(b.im)) {
        const double ratio = b.im / b.re, divisor = b.re + b.im * ratio;
        return newq_complex_of((a.re + a.im * ratio) / divisor, (a.im - a.re * ratio) / divisor);
    } else {
        const double ratio = b.re / b.im, divisor = b.im + b.re * ratio;
        return newq_complex_of((a.re * ratio + a.im) / divisor, (a.im * ratio - a.re) / divisor);
    }
}

static double newq_modulus(newq_complex a)
{
    const double square = a.re * a.re + a.im * a.im;
    return square > 1e-290 && square < 1e290 ? sqrt(square) : hypot(a.re, a.im);
}

static double newq_distance(newq_complex a, newq_complex b) { return newq_modulus(newq_minus(a, b)); }

static newq_complex newq_polar(double radius, double turns)
{
    const double angle = 6.283185307179586 * turns;
    return newq_complex_of(radius * cos(angle), radius * sin(angle));
}

/* g and its first two derivatives at z, and |g|. */
typedef struct {
    newq_complex z, g, slope, bend;
    double height;
} newq_jet;

static newq_jet newq_jet_at(newq_run *run, newq_complex z)
{
    const newq_objective *objective = run->objective;
    double x[2], g[6];
    newq_jet jet;
    x[0] = z.re;
    x[1] = z.im;
    objective->holomorphic(x, objective->data, g, objective->work);
    run->nfev++;
    jet.z = z;
    jet.g = newq_complex_of(g[0], g[1]);
    jet.slope = newq_complex_of(g[2], g[3]);
    jet.bend = newq_complex_of(g[4], g[5]);
    /* Where g and g' have both sunk below the normal numbers, their ratio means nothing, and g counts as zero. */
    if (newq_modulus(jet.g) + newq_modulus(jet.slope) < DBL_MIN) jet.g = newq_complex_of(0.0, 0.0);
    jet.height = newq_modulus(jet.g);
    return jet;
}

/* Whether g' predicts g a little way off, so that a vanishing Newton's step shows a simple root.
   It does not in the rounding around a multiple root, nor where g has underflowed. */
static int newq_is_slope_sound(newq_run *run, const newq_jet *here)
{
    const double size = newq_modulus(here->z);
    const double length =
        fmin(1e-3 * newq_modulus(here->slope) / newq_modulus(here->bend), 1e-6 * (size > 0.0 ? size : 1.0));
    if (!(length > 1e3 * DBL_EPSILON * size)) return 0;
    const newq_jet there = newq_jet_at(run, newq_plus(here->z, newq_complex_of(0.6 * length, 0.8 * length)));
    const newq_complex predicted = newq_times(newq_minus(there.z, here->z), here->slope);
    return newq_distance(newq_minus(there.g, here->g), predicted) < newq_modulus(predicted) / 100.0;
}

/* z + step, less any part that is only rounding, so that real roots come out real and zero comes out zero. */
static newq_complex newq_moved(newq_complex z, newq_complex step)
{
    const newq_complex end = newq_plus(z, step);
    const double rounding = 2.0 * DBL_EPSILON * newq_modulus(z);
    return newq_complex_of(fabs(end.re) <= rounding ? 0.0 : end.re, fabs(end.im) <= rounding ? 0.0 : end.im);
}

/* New Q-Newton's step on |g|^2, never longer than Newton's on g. With w = g'/g and s = g''/g,
   the Hessian is a multiple of one with the eigenvalues |w|^2 + |s| and |w|^2 - |s|. */
static newq_complex newq_root_reflected(const newq_jet *here)
{
    const newq_complex w = newq_over(here->slope, here->g), s = newq_over(here->bend, here->g);
    const double unit = fmax(newq_modulus(w), sqrt(newq_modulus(s))), angle = -atan2(s.im + 0.0, s.re) / 2.0;
    const double square = pow(newq_modulus(w) / unit, 2.0), bend = newq_modulus(s) / unit / unit;
    const newq_complex axis = newq_complex_of(cos(angle), sin(angle)), turned = newq_times(w, axis);
    const double along = -turned.re / unit / (square + bend);
    double across = turned.im / unit / fmax(bend - square, square);
    /* For a real g the real axis can be a ridge, which the gradient alone never leaves. */
    if (bend > square && fabs(across) < fabs(along) / 2.0)
        across = (across >= -1e-9 * fabs(along) ? 0.5 : -0.5) * fabs(along);
    return newq_stretched(newq_times(newq_complex_of(along, across), axis), 1.0 / unit);
}

/* The first of z + step, z + step/2, ... at which |g| is lower, or else `here`.
   Shorter steps would only creep along a branch cut. */
static newq_jet newq_root_backtracked(newq_run *run, const newq_jet *here, newq_complex step)
{
    const double least = DBL_EPSILON * newq_modulus(here->z) / 4.0;
    for (int k = 0; k < 12 && newq_modulus(step) > least && newq_modulus(step) < INFINITY; k++) {
        const newq_jet there = newq_jet_at(run, newq_moved(here->z, step));
        if (there.height < here->height) return there;
        step = newq_stretched(step, 0.5);
    }
    return *here;
}

/* Samples on a circle or an arc, with (z - centre) g'/g at each. Around a lone root that is close to its order. */
enum { NEWQ_SAMPLES = 16 };
#define NEWQ_GOLDEN_TURN 0.381966

typedef struct {
    newq_jet jets[NEWQ_SAMPLES], lowest;
    newq_complex winding[NEWQ_SAMPLES];
} newq_circle;

static void newq_sample(newq_run *run, newq_circle *circle, newq_complex centre, double radius, double from, double arc)
{
    for (int k = 0; k < NEWQ_SAMPLES; k++) {
        const newq_jet jet = newq_jet_at(run, newq_plus(centre, newq_polar(radius, from + arc * k / NEWQ_SAMPLES)));
        circle->jets[k] = jet;
        circle->winding[k] = newq_times(newq_minus(jet.z, centre), newq_over(jet.slope, jet.g));
        if (k == 0 || jet.height < circle->lowest.height || isnan(circle->lowest.height)) circle->lowest = jet;
    }
}

/* The sum over the roots inside of ((root - centre) / radius)^power. */
static newq_complex newq_moment(const newq_circle *circle, int power)
{
    newq_complex sum = newq_complex_of(0.0, 0.0);
    for (int k = 0; k < NEWQ_SAMPLES; k++)
        sum = newq_plus(sum, newq_times(circle->winding[k], newq_polar(1.0, (double)(power * k) / NEWQ_SAMPLES)));
    return newq_stretched(sum, 1.0 / NEWQ_SAMPLES);
}

/* How far (z - centre) g'/g strays from its mean. */
static double newq_wobble(const newq_circle *circle, newq_complex count)
{
    double wobble = 0.0;
    for (int k = 0; k < NEWQ_SAMPLES; k++) wobble = fmax(wobble, newq_distance(circle->winding[k], count));
    return wobble;
}

/* Whether g' predicts changes in g far smaller than `height`, which is then no rounding error. */
static int newq_is_accurate(const newq_circle *circle, double height)
{
    int count = 0;
    for (int k = 1; k < NEWQ_SAMPLES; k++) {
        const newq_jet *a = &circle->jets[k - 1], *b = &circle->jets[k];
        const newq_complex change = newq_minus(b->g, a->g);
        const newq_complex twice = newq_times(newq_minus(b->z, a->z), newq_plus(b->slope, a->slope));
        const double size = newq_modulus(change);
        count += newq_distance(change, newq_stretched(twice, 0.5)) < size / 10.0 && size < height / 100.0;
    }
    return count > NEWQ_SAMPLES / 2;
}

/* Rounding blurs a multiple root but not its centroid, which wider circles measure better, up to a point. */
static newq_complex newq_centroid(newq_run *run, newq_complex centre, double radius, double order)
{
    newq_complex shift = newq_complex_of(0.0, 0.0), moments[3];
    double least_error = INFINITY;
    newq_circle circle;
    for (int k = 0; k < 100; k++, radius *= 2.0) {
        newq_sample(run, &circle, centre, radius, 0.0, 1.0);
        for (int power = 0; power < 3; power++)
            moments[power] = newq_stretched(newq_moment(&circle, power), 1.0 / order);
        const double error = radius * (newq_distance(moments[0], newq_complex_of(1.0, 0.0)) +
                                       newq_distance(moments[2], newq_times(moments[1], moments[1])) + DBL_EPSILON);
        if (!(error < 8.0 * least_error)) break;
        if (error < least_error) {
            shift = newq_stretched(moments[1], radius);
            least_error = error;
        }
    }
    return newq_modulus(shift) > 4.0 * least_error ? newq_moved(centre, shift) : centre;
}

/* From outside, a ring of roots like those of z^20 + 1 looks like one root. Unlike rounding, it is smooth inside.
   Finds the lowest point on the circle where (z - centre)^order is half of `height`, and whether g is smooth there. */
static int newq_inside_ring(
    newq_run *run, newq_complex centre, double radius, double order, double height, newq_jet *low)
{
    const newq_jet outside = newq_jet_at(run, newq_complex_of(centre.re + radius, centre.im));
    const double inner = radius * pow(height / outside.height / 2.0, 1.0 / order);
    newq_circle circle;
    /* These turns spread both z and its power evenly. */
    newq_sample(run, &circle, centre, inner, 0.0, (1.0 + NEWQ_SAMPLES * floor(NEWQ_GOLDEN_TURN * order)) / order);
    *low = circle.lowest;
    if (inner < 4.0 * DBL_EPSILON * hypot(centre.re, centre.im)) /* no double is nearer, as for sin(z)^2 at pi */
        return 0;
    newq_sample(run, &circle, centre, inner, 0.0, 1.0 / (100.0 * order));
    return newq_is_accurate(&circle, height);
}

/* Looks around on circles from `radius` out to `reach`, and further for as long as g is constant.
   Gives the order of a root that they prove, which is then `there`. Else gives 0, and `there` is lower or `here`. */
static double newq_survey(newq_run *run, const newq_jet *here, double radius, double reach, newq_jet *there)
{
    newq_circle circle;
    int is_rootless = 0, is_constant = 1;
    *there = *here;
    /* Each circle is turned, so that no symmetry of g hides the way down from all of them. */
    for (double phase = NEWQ_GOLDEN_TURN; radius < 1e300; radius *= 4.0, phase += NEWQ_GOLDEN_TURN) {
        newq_sample(run, &circle, here->z, radius, phase, 1.0);
        if (circle.lowest.height < there->height) *there = circle.lowest;
        if (there->height < 0.9 * here->height) return 0.0;
        is_rootless |= newq_is_accurate(&circle, here->height);
        is_constant = 1;
        for (int k = 0; k < NEWQ_SAMPLES; k++)
            is_constant &= newq_distance(circle.jets[k].g, here->g) <= here->height / 1e3;

        const newq_complex count = newq_moment(&circle, 0), first = newq_moment(&circle, 1);
        const double order = round(count.re), miss = newq_distance(count, newq_complex_of(order, 0.0));
        const double spread =
            newq_distance(newq_moment(&circle, 2), newq_stretched(newq_times(first, first), 1.0 / order));
        const double wobble = newq_wobble(&circle, count);
        if (here->height == 0.0 && count.re > 0.1 && miss > 0.03 && wobble < count.re / 1e3)
            return count.re; /* at a branch point, as for sqrt(z) */
        if (newq_modulus(first) < order / 4.0 && spread < 0.03 * order && wobble < order && miss < 0.03 &&
            circle.lowest.height > 2.0 * here->height) {
            const newq_complex centre = order > 1.0 ? newq_centroid(run, here->z, radius, order) : here->z;
            if (order > 1.0 && here->height > 0.0) {
                newq_jet low;
                is_rootless |= newq_inside_ring(run, centre, radius, order, here->height, &low);
                if (low.height < 0.9 * here->height) {
                    *there = low;
                    return 0.0;
                }
            }
            if (!is_rootless) {
                *there = order > 1.0 ? newq_jet_at(run, centre) : *here;
                return order;
            }
        }
        /* Roots that were seen apart must not pass for one from further off. */
        is_rootless |= order > 0.0 && miss < 1e-3;
        if (radius > reach && !is_constant) break;
    }
    if (!(there->height < (1.0 - 1e-9) * here->height)) *there = *here;
    return 0.0;
}

/* The default method between two steps. */
typedef struct {
    newq_jet here;
    newq_complex last_target;
    double last_step, scale;
    int surveys; /* along a branch cut, or where g' has overflowed, each would find a point that is slightly lower */
    int verdict; /* once it is known that `here` is the end */
} newq_root_descent;

static newq_root_descent newq_root_descent_from(newq_run *run)
{
    newq_root_descent descent;
    descent.here = newq_jet_at(run, newq_complex_of(run->point.x[0], run->point.x[1]));
    descent.last_target = newq_complex_of(NAN, NAN);
    descent.last_step = 1.0;
    descent.scale = fmax(newq_modulus(descent.here.z), 1.0);
    descent.surveys = 0;
    descent.verdict = NEWQ_RUNNING;
    return descent;
}

/* Takes Newton's step on g/g' where g looks like a power of z - root, and New Q-Newton's on |g|^2 elsewhere.
   Gives NEWQ_RUNNING, or the cause for which there is no step. */
static int newq_root_descend(newq_run *run, newq_root_descent *descent)
{
    const newq_jet here = descent->here;
    const newq_complex one = newq_complex_of(1.0, 0.0), newton = newq_stretched(newq_over(here.g, here.slope), -1.0);
    const newq_complex order = newq_over(one, newq_plus(one, newq_times(newton, newq_over(here.bend, here.slope))));
    const newq_complex target = newq_moved(here.z, newq_times(order, newton));
    const double size = newq_modulus(here.z), length = newq_modulus(newton);
    newq_jet there = here;
    if (descent->verdict) return descent->verdict;
    if (length <= DBL_EPSILON * size / 4.0 && newq_is_slope_sound(run, &here)) return NEWQ_AT_ROOT;
    if (size > 1e50 * descent->scale && !(length < size / 1e3)) return NEWQ_NO_ROOT_AHEAD;

    /* A multiple root is believed when it stays put while we move. */
    const int is_credible =
        newq_distance(order, one) < 0.3 || newq_distance(target, descent->last_target) < descent->last_step / 2.0;
    if (here.height > 0.0 && is_credible && order.re > 0.1 && order.re < 1e4) there = newq_jet_at(run, target);
    if (here.height > 0.0 && !(there.height < here.height))
        there = newq_root_backtracked(run, &here, newq_root_reflected(&here));
    if (!(there.height < here.height)) {
        if (length <= 4.0 * DBL_EPSILON * size && newq_is_slope_sound(run, &here)) return NEWQ_AT_ROOT;
        const double reach = 1e3 * fmax(descent->scale, size);
        const double radius = 64.0 * DBL_EPSILON * (size > 0.0 ? size : DBL_EPSILON * fmin(descent->last_step, 1.0));
        const double proven = newq_survey(run, &here, fmax(radius, 1e-300), reach, &there);
        if (proven > 0.0)
            descent->verdict = proven > 1.9 ? NEWQ_AT_MULTIPLE_ROOT : NEWQ_AT_ROOT;
        else if (!(there.height < here.height) || ++descent->surveys > 30)
            return here.height > 0.0 && length < reach ? NEWQ_AT_BRANCH_CUT : NEWQ_NO_ROOT_AHEAD;
        if (newq_distance(there.z, here.z) == 0.0) return descent->verdict;
    }
    descent->last_target = target;
    descent->last_step = newq_distance(there.z, here.z);
    descent->here = there;
    return NEWQ_RUNNING;
}

static int newq_root_safe(newq_run *run)
{
    newq_root_descent descent = newq_root_descent_from(run);
    /* |g|^2 may overflow where g does not, and that is no bad start. */
    int cause = isfinite(descent.here.height) ? NEWQ_RUNNING : NEWQ_BAD_START;
    while (!cause && !(cause = newq_root_descend(run, &descent))) {
        if (!newq_may_step(run)) return NEWQ_OUT_OF_STEPS;
        run->point.x[0] = descent.here.z.re;
        run->point.x[1] = descent.here.z.im;
        newq_evaluate(run, &run->point);
        cause = newq_count_step(run, run->point.x, run->point.fun, run->point.gradient);
    }
    return cause;
}

/* A minimiser's steps on |g|^2. Its end is a root if the default method, set off from there, stays. */
static int newq_root_judged(newq_run *run)
{
    const newq_complex start = newq_complex_of(run->point.x[0], run->point.x[1]);
    const int cause = newq_follow(run), status = (int)newq_status_of(cause);
    if (status == NEWQ_NOT_FINITE || status >= NEWQ_MAX_ITERATIONS) return cause;
    newq_root_descent descent = newq_root_descent_from(run);
    const newq_complex end = descent.here.z;
    const double tolerance = 1e-6 * fmax(newq_modulus(end), fmin(newq_distance(start, end), 1.0));
    int verdict = NEWQ_RUNNING;
    for (int k = 0; k < 100 && !verdict && newq_distance(descent.here.z, end) <= tolerance; k++)
        verdict = newq_root_descend(run, &descent);
    if (newq_is_success(verdict)) return verdict;
    if (status == NEWQ_SADDLE) return NEWQ_AT_ROOTLESS_SADDLE;
    return newq_is_success(cause) || cause == NEWQ_STOPPED_SHORT ? NEWQ_MERELY_SMALL : cause;
}

static size_t newq_roots_work_size(size_t size, size_t rows) { return newq_minimize_work_size(size, rows); }

static newq_result newq_roots(const newq_objective *objective, double *x, const newq_options *options, double *work)
{
    newq_run run;
    int cause = newq_begin(&run, objective, x, options, work);
    if (options->lower || options->upper)
        cause = NEWQ_BAD_OPTIONS;
    else if (options->method == NEWQ_METHOD_SAFE && (!cause || cause == NEWQ_BAD_START))
        cause = newq_root_safe(&run);
    else if (!cause)
        cause = newq_root_judged(&run);
    return newq_end(&run, cause);
}
