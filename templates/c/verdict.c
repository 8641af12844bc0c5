/* What kind of point a descent has ended on: a minimum, a plateau, a kink, or one with a way down after all. */

#define NEWQ_NUDGE 0x1p-36
#define NEWQ_SINGULAR 1e-14
#define NEWQ_NEAR 0.01
enum { NEWQ_MOST_AXES = 32, NEWQ_MOST_DIRECTIONS = NEWQ_MOST_AXES + 6, NEWQ_TRIAL_STEPS = 300 };

/* The examination of a point where a descent has no step left. */
typedef struct {
    newq_descent *descent;
    newq_prober prober;
    uint64_t random;
    double *sizes; /* how far each variable might go */
    double *negligible, *tolerance, *weights, *softest, *nudge, *edge;
    double shift, least;
    newq_flag *is_held, *is_unseen; /* by a bound, and by the Hessian */
    newq_flag *is_sloping, *is_kinked, *is_rough, *is_suspect;
    double *directions; /* worth a look, each with the variable that is to lead the way along it */
    size_t pins[NEWQ_MOST_DIRECTIONS], direction_count;
} newq_exam;

static size_t newq_exam_size(size_t size) { return (13 + NEWQ_MOST_DIRECTIONS) * size + newq_descent_size(size); }

static int newq_any(size_t n, const newq_flag *flags) { return memchr(flags, 1, n) != NULL; }

/* A random number of either sign and of size between 1/2 and 1, for a direction that is special in no way. */
static double newq_sign(newq_exam *exam)
{
    const double draw = newq_uniform(&exam->random, -0.5, 0.5);
    return draw + copysign(0.5, draw);
}

static double newq_soft_direction(newq_exam *exam, double *vector)
{
    const size_t n = exam->descent->size;
    for (size_t i = 0; i < n; i++) vector[i] = newq_sign(exam) * (exam->weights[i] > 0.0);
    return newq_largest(n, vector) > 0.0 ? newq_softest_direction(&exam->descent->curvature, exam->shift, vector) : 1.0;
}

static void newq_exam_take(newq_exam *exam, newq_descent *descent, double *work)
{
    const size_t n = descent->size;
    double **vectors[] = {&exam->sizes,   &exam->negligible, &exam->tolerance, &exam->weights,
                          &exam->softest, &exam->nudge,      &exam->edge};
    newq_flag **flags[] = {&exam->is_held,   &exam->is_unseen, &exam->is_sloping,
                           &exam->is_kinked, &exam->is_rough,  &exam->is_suspect};
    for (size_t k = 0; k < sizeof vectors / sizeof *vectors; k++) *vectors[k] = newq_take(&work, n);
    for (size_t k = 0; k < sizeof flags / sizeof *flags; k++) *flags[k] = newq_take_flags(&work, n);
    exam->directions = newq_take(&work, NEWQ_MOST_DIRECTIONS * n);
    exam->descent = exam->prober.descent = descent;
    exam->prober.work = work;
    exam->random = 1;
    /* A variable that has come in from far away need not be as large as it was. */
    for (size_t i = 0; i < n; i++)
        exam->sizes[i] = newq_min(newq_size_of(descent, i), newq_max(fabs(descent->point.x[i]), 1.0));
    newq_magnitude_product(n, descent->hessian, exam->sizes, exam->negligible);
    for (size_t i = 0; i < n; i++) {
        exam->negligible[i] *= 1e-10;
        exam->is_held[i] = (newq_flag)newq_is_pressed(descent, i, descent->point.gradient[i], exam->negligible[i]);
        descent->is_free[i] = !exam->is_held[i] && !descent->is_undefined[i];
    }
    newq_weigh(descent, 0, exam->weights);
    for (size_t i = 0; i < n; i++) exam->is_unseen[i] = !exam->is_held[i] && exam->weights[i] == 0.0;
    newq_curvature_set(&descent->curvature, descent->hessian, exam->weights);
    exam->shift = newq_nearest_factor(&descent->curvature);
    exam->least = newq_soft_direction(exam, exam->softest);
}

/* The point that is `step` away, on side 0, or as far the other way, on side 1. It lasts until the next probe. */
static const newq_point *newq_neighbour(newq_descent *descent, const double *step, int side)
{
    newq_place(descent, side ? -1.0 : 1.0, step, descent->trial.x);
    newq_evaluate(descent->run, &descent->trial);
    return &descent->trial;
}

static int newq_is_unsteady(const newq_descent *descent, const newq_point *point, size_t i)
{
    const size_t k = i * descent->size + i;
    return !(fabs(point->hessian[k] - descent->hessian[k]) <= fabs(descent->hessian[k]) / 4.0);
}

static int newq_keeps_curvature(const newq_exam *exam, const newq_point *point)
{
    const size_t n = exam->descent->size;
    double *softest = exam->descent->spare;
    for (size_t i = 0; i < n; i++) softest[i] = exam->weights[i] * exam->softest[i];
    return newq_largest(n, softest) == 0.0 ||
           !(fabs(newq_bend(n, point->hessian, softest) - exam->least) > exam->least / 2.0);
}

/* Whether the Hessian holds on both sides, beyond Newton's step: x^3 has a positive one at any x > 0. */
static int newq_is_regular(newq_exam *exam)
{
    newq_descent *descent = exam->descent;
    const size_t n = descent->size;
    const newq_point *here = &descent->point;
    double *nudge = exam->nudge, *moved = descent->step, *expected = descent->other;
    for (size_t i = 0; i < n; i++) nudge[i] = exam->weights[i] * descent->gradient[i];
    newq_substitute(n, descent->curvature.factor, nudge);
    for (size_t i = 0; i < n; i++) {
        const double length = NEWQ_NUDGE * fabs(here->x[i]) + 4.0 * fabs(exam->weights[i] * nudge[i]);
        nudge[i] = (length > 0.0 ? length : 0x1p-60 * exam->sizes[i]) * newq_sign(exam);
    }
    for (int side = 0; side < 2; side++) {
        const newq_point *point = newq_neighbour(descent, nudge, side);
        for (size_t i = 0; i < n; i++) moved[i] = point->x[i] - here->x[i];
        newq_product(n, descent->hessian, moved, expected);
        for (size_t i = 0; i < n; i++) {
            const int is_expected = fabs(point->gradient[i] - expected[i]) <= exam->negligible[i];
            if (exam->is_held[i] ? !newq_is_pressed(descent, i, point->gradient[i], 0.0)
                                 : !is_expected || newq_is_unsteady(descent, point, i))
                return 0;
        }
        if (!(here->fun - point->fun <= newq_noise(descent) + newq_dot(n, exam->negligible, exam->sizes))) return 0;
        if (!newq_keeps_curvature(exam, point)) return 0;
    }
    return 1;
}

/* The gradient that counts as none: a sliver of its change over a tenth of the variables' sizes. */
static void newq_find_tolerance(newq_exam *exam)
{
    static const double fractions[] = {1e-1, 1e-3, 1e-5};
    newq_descent *descent = exam->descent;
    const size_t n = descent->size;
    double *change = exam->tolerance;
    memset(change, 0, n * sizeof *change);
    for (int k = 0; k < 3 && newq_largest(n, change) == 0.0; k++) {
        for (size_t i = 0; i < n; i++) descent->step[i] = fractions[k] * exam->sizes[i] * newq_sign(exam);
        for (int side = 0; side < 2; side++) {
            const double *gradient = newq_neighbour(descent, descent->step, side)->gradient;
            for (size_t i = 0; i < n; i++) {
                const double difference = fabs(gradient[i] - descent->gradient[i]);
                if (isfinite(difference)) change[i] = newq_max(change[i], difference);
            }
        }
    }
    for (size_t i = 0; i < n; i++) {
        const double unresolved = sqrt(newq_noise(descent) / exam->sizes[i]) * sqrt(change[i]);
        change[i] = newq_max(1e-8 * change[i], newq_min(unresolved, 1e-3 * change[i] / newq_min(exam->sizes[i], 1.0)));
    }
}

static double *newq_new_direction(newq_exam *exam, size_t pin)
{
    exam->pins[exam->direction_count] = pin;
    return exam->directions + exam->descent->size * exam->direction_count++;
}

static size_t newq_leader(size_t n, const double *a)
{
    size_t leader = 0;
    for (size_t i = 1; i < n; i++)
        if (fabs(a[i]) > fabs(a[leader])) leader = i;
    return leader;
}

/* A direction that is random in the suspect variables, and soft in those that the Hessian sees if it has such a one. */
static void newq_list_mixed(newq_exam *exam, int is_first)
{
    newq_descent *descent = exam->descent;
    const size_t n = descent->size;
    const int has_suspect = newq_any(n, exam->is_suspect);
    const double *softest = is_first ? exam->softest : descent->step;
    const double least = is_first ? exam->least : newq_soft_direction(exam, descent->step);
    const int is_soft = newq_largest(n, softest) > 0.0 && (least < 1e-6 || !has_suspect);
    double *signs = descent->other;
    for (size_t i = 0; i < n; i++) signs[i] = newq_sign(exam) * exam->is_suspect[i];
    const size_t pin = newq_leader(n, is_soft ? softest : signs);
    const double scale = exam->sizes[pin] / (softest[pin] * exam->weights[pin]);
    for (int is_pure = is_soft && is_first && has_suspect; is_pure >= 0; is_pure--) {
        double *direction = newq_new_direction(exam, pin);
        for (size_t i = 0; i < n; i++) {
            const int is_random = !is_soft || (exam->is_unseen[i] && !is_pure);
            direction[i] = is_random ? exam->sizes[i] * signs[i] : softest[i] * exam->weights[i] * scale;
        }
    }
}

static void newq_list_directions(newq_exam *exam)
{
    const newq_descent *descent = exam->descent;
    const size_t n = descent->size;
    size_t suspects = 0;
    exam->direction_count = 0;
    for (int count = 0; count < (n <= 16 ? 3 : 1); count++) newq_list_mixed(exam, count == 0);
    for (size_t i = 0; i < n; i++) suspects += exam->is_suspect[i];
    for (size_t i = 0, seen = 0; i < n; i++) {
        if (!exam->is_suspect[i] || seen++ % ((suspects + NEWQ_MOST_AXES - 1) / NEWQ_MOST_AXES)) continue;
        double *axis = newq_new_direction(exam, i);
        memset(axis, 0, n * sizeof *axis);
        axis[i] = exam->sizes[i];
    }
    /* A plateau is likeliest to go on in the direction that led onto it, or away from the origin. */
    for (int k = 0; k < 2 && newq_any(n, exam->is_unseen); k++) {
        double *direction = newq_new_direction(exam, NEWQ_NO_PIN);
        for (size_t i = 0; i < n; i++)
            direction[i] = exam->is_unseen[i] ? descent->point.x[i] - (k ? 0.0 : descent->anchor[i]) : 0.0;
    }
}

/* Of a valley that the descent followed for long: NEWQ_LEVEL if it is higher behind and level ahead, NEWQ_FALLS if it
 * is lower either way, and else NEWQ_RISES. */
static newq_slope newq_look_along_valley(newq_exam *exam)
{
    const newq_descent *descent = exam->descent;
    const size_t n = descent->size, bytes = n * sizeof(double);
    const double *x = descent->point.x, *start = descent->run->start;
    const double start_size = newq_largest(n, start) > 0.0 ? newq_largest(n, start) : 1.0;
    double *origin = exam->nudge;
    for (size_t i = 0; i < n; i++)
        origin[i] = start[i] != 0.0 ? start[i] : newq_inside(descent, i, copysign(start_size, x[i]));
    /* First for a variable that has run away, if there is one, then for the one that leads the softest direction. */
    for (int k = !(newq_largest(n, x) > 1e3 * start_size); k < 2; k++) {
        const size_t pin = k ? exam->pins[0] : newq_leader(n, x);
        const double *behind = k ? descent->anchor : origin, ahead = 2.0 * x[pin] - behind[pin];
        if (!(fabs(x[pin] - behind[pin]) > exam->sizes[pin] / 16.0) || newq_inside(descent, pin, ahead) != ahead)
            continue;
        memcpy(exam->prober.found, x, bytes);
        exam->prober.found[pin] = ahead;
        newq_slope slope = newq_relax(&exam->prober, pin, NULL, 0);
        if (slope == NEWQ_FALLS) return slope;
        if (slope != NEWQ_LEVEL) continue;
        memcpy(exam->prober.found, behind, bytes);
        slope = newq_relax(&exam->prober, pin, NULL, !k);
        if (slope == NEWQ_FALLS || slope == NEWQ_RISES) return slope == NEWQ_FALLS ? NEWQ_FALLS : NEWQ_LEVEL;
    }
    return NEWQ_RISES;
}

/* Whether a direction is the axis of a variable that the objective reads, but whose slope is 0 all around. */
static int newq_has_underflowed(newq_exam *exam, const double *direction, size_t pin)
{
    newq_descent *descent = exam->descent;
    const newq_objective *objective = descent->run->objective;
    if (!exam->is_unseen[pin] || !(exam->tolerance[pin] < 1e-200)) return 0;
    for (size_t i = 0; i < descent->size; i++) {
        if ((direction[i] != 0.0) != (i == pin)) return 0;
        descent->spare[i] = i == pin ? NAN : descent->point.x[i];
    }
    return isnan(objective->value(descent->spare, objective->data, objective->work)) != 0;
}

/* Walks both ways along the directions for which the Hessian does not vouch. Gives NEWQ_FALLS for a lower point,
 * NEWQ_LEVEL for a plateau, and else NEWQ_RISES. */
static newq_slope newq_probe(newq_exam *exam)
{
    const size_t n = exam->descent->size;
    newq_slope slopes[NEWQ_MOST_DIRECTIONS][2];
    double radii[NEWQ_MOST_DIRECTIONS][2];
    int is_level = 0, has_edge = 0;
    newq_list_directions(exam);
    for (size_t k = 0; k < exam->direction_count; k++) {
        double *direction = exam->directions + k * n;
        for (int side = 0; side < 2; side++, newq_scale(n, -1.0, direction))
            if ((slopes[k][side] = newq_walk_line(&exam->prober, direction, &radii[k][side])) == NEWQ_FALLS)
                return NEWQ_FALLS;
    }
    for (size_t k = 0; k < exam->direction_count; k++) {
        double *direction = exam->directions + k * n;
        const size_t pin = exam->pins[k];
        for (int side = 0; side < 2; side++, newq_scale(n, -1.0, direction)) {
            const double radius = radii[k][side];
            if (slopes[k][side] == NEWQ_RISES && slopes[k][!side] == NEWQ_LEVEL) {
                is_level |= newq_is_asymptote(exam->descent, direction, radius);
                has_edge = 1;
            }
            if (slopes[k][side] == NEWQ_LEVEL || pin == NEWQ_NO_PIN || n == 1) continue;
            const double first = radius < 1.0 ? 16.0 * radius : radius > NEWQ_FARTHEST ? 1.0 / 16.0 : radius;
            if (newq_walk_valley(&exam->prober, direction, pin, first) == NEWQ_FALLS) return NEWQ_FALLS;
        }
        if (slopes[k][0] != NEWQ_RISES && slopes[k][1] != NEWQ_RISES && pin != NEWQ_NO_PIN)
            is_level |= newq_has_underflowed(exam, direction, pin);
    }
    return is_level ? NEWQ_LEVEL : has_edge ? NEWQ_RISES : newq_look_along_valley(exam);
}

/* Whether each kink belongs to one variable and is lowest at its crease, like those of a sum of |x[i]|. */
static int newq_is_sharp(newq_exam *exam)
{
    newq_descent *descent = exam->descent;
    const size_t n = descent->size;
    const newq_point *here = &descent->point;
    size_t kinks = 0;
    for (size_t i = 0; i < n; i++)
        if ((kinks += exam->is_kinked[i]) > 8 * NEWQ_MOST_AXES || exam->is_sloping[i] > exam->is_kinked[i]) return 0;
    for (size_t i = 0; i < n; i++) {
        for (int side = 0; side < 2 && exam->is_kinked[i]; side++) {
            for (size_t j = 0; j < n; j++) exam->nudge[j] = j == i ? NEWQ_NUDGE * exam->sizes[i] : 0.0;
            const newq_point *point = newq_neighbour(descent, exam->nudge, side);
            const double outwards = side ? -point->gradient[i] : point->gradient[i];
            if (point->x[i] != here->x[i] && !(outwards >= -exam->tolerance[i])) return 0;
            for (size_t j = 0; j < n; j++)
                if (j != i && !exam->is_held[j] &&
                    !(fabs(point->gradient[j] - here->gradient[j]) <= exam->tolerance[j]))
                    return 0;
        }
    }
    return 1;
}

/* Marks the variables in which the point or its neighbours slope, jump or bend unsteadily. Gives the number of
 * neighbours that have a gradient, and leaves one that lacks it or a value in `edge`. */
static int newq_look_around(newq_exam *exam, int *keeps_curvature, int *has_edge)
{
    newq_descent *descent = exam->descent;
    const size_t n = descent->size;
    int defined = 0;
    for (size_t i = 0; i < n; i++) {
        exam->nudge[i] = NEWQ_NUDGE * exam->sizes[i] * newq_sign(exam);
        exam->is_sloping[i] = exam->is_kinked[i] = exam->is_rough[i] = 0;
    }
    newq_find_tolerance(exam);
    for (int side = -1; side < 2; side++) {
        const newq_point *point = side < 0 ? &descent->point : newq_neighbour(descent, exam->nudge, side);
        int has_gradient = 1;
        for (size_t i = 0; i < n; i++) {
            const double slope = point->gradient[i];
            has_gradient &= exam->is_held[i] || isfinite(slope);
            if (!isfinite(point->fun) || newq_is_pressed(descent, i, slope, 0.0)) continue;
            exam->is_sloping[i] |= fabs(slope) > exam->tolerance[i];
            exam->is_kinked[i] |= fabs(slope - descent->gradient[i]) > exam->tolerance[i];
            exam->is_rough[i] |= (newq_flag)newq_is_unsteady(descent, point, i);
        }
        if (side < 0) continue;
        defined += has_gradient;
        *keeps_curvature &= newq_keeps_curvature(exam, point);
        if (!(has_gradient && isfinite(point->fun)) && !(*has_edge)++) memcpy(exam->edge, point->x, n * sizeof(double));
    }
    for (size_t i = 0; i < n; i++) {
        exam->is_kinked[i] |= descent->is_undefined[i] & exam->is_sloping[i];
        exam->is_rough[i] |= exam->is_kinked[i] | exam->is_unseen[i];
        exam->is_suspect[i] = exam->is_rough[i] | exam->is_sloping[i];
    }
    return defined;
}

/* The verdict, or NEWQ_RUNNING with a lower point in the prober's `found`. */
static int newq_conclude(newq_exam *exam)
{
    newq_descent *descent = exam->descent;
    newq_run *run = descent->run;
    const size_t n = descent->size;
    const double *x = descent->point.x;
    const int is_definite = exam->shift == 0.0 && exam->least > NEWQ_SINGULAR && !newq_any(n, exam->is_unseen);
    const int minimum = newq_any(n, exam->is_held) ? NEWQ_AT_BOUNDED_MINIMUM : NEWQ_AT_MINIMUM;
    double *found = exam->prober.found;
    int keeps_curvature = 1, has_edge = 0;
    if (is_definite && newq_is_regular(exam)) return minimum;

    newq_measure_noise(descent, 0.0);
    for (size_t i = 0; i < n; i++)
        found[i] = newq_inside(descent, i, fabs(x[i]) < 1e-5 * descent->reach[i] ? 0.0 : x[i]);
    if (newq_differ(n, found, x) && newq_value_at(run, found) < descent->point.fun - newq_noise(descent))
        return NEWQ_RUNNING;
    const int defined = newq_look_around(exam, &keeps_curvature, &has_edge);
    const int is_sloping = newq_any(n, exam->is_sloping), is_rough = newq_any(n, exam->is_rough);
    memcpy(found, x, n * sizeof *x);
    if (is_sloping && is_rough && newq_relax(&exam->prober, NEWQ_NO_PIN, exam->is_rough, 0) == NEWQ_FALLS)
        return NEWQ_RUNNING;
    const newq_slope slope = newq_probe(exam);
    if (newq_halt(run)) return run->halt;
    if (slope != NEWQ_RISES) return slope == NEWQ_FALLS ? NEWQ_RUNNING : NEWQ_ON_PLATEAU;

    const int is_far_off = newq_largest(n, x) > 1e15 * newq_max(newq_largest(n, run->start), 1.0);
    if (!is_sloping && defined)
        return is_definite && !is_rough && keeps_curvature ? minimum : is_far_off ? NEWQ_RAN_OFF : NEWQ_AT_FLAT_MINIMUM;
    if (descent->abysses || is_far_off) return NEWQ_RAN_OFF;
    if (has_edge) {
        memcpy(run->fault, exam->edge, n * sizeof *x);
        return NEWQ_AT_DOMAIN_EDGE;
    }
    if (!newq_any(n, exam->is_kinked)) return NEWQ_NO_DESCENT;
    return newq_is_sharp(exam) ? NEWQ_AT_SHARP_MINIMUM : NEWQ_AT_KINK;
}

/* The verdict where the descent stands, or NEWQ_RUNNING with a lower place in `found`. */
static int newq_examine(newq_descent *descent, double *found, double *work)
{
    newq_exam exam;
    newq_exam_take(&exam, descent, work);
    exam.prober.found = found;
    return newq_conclude(&exam);
}

/* A descent from a point with derivatives. */
static void newq_descent_from(newq_descent *descent, newq_run *run, const newq_point *point, double **work)
{
    newq_descent_take(descent, run, run->start, work);
    newq_point_copy(descent->size, point, &descent->trial);
    memcpy(descent->anchor, point->x, descent->size * sizeof(double));
    newq_restart(descent);
}

static size_t newq_judge_size(size_t size) { return 2 * size + newq_descent_size(size) + newq_exam_size(size); }

/* The verdict on a point where a test on the gradient stopped a method: what a descent from there runs into. */
static int newq_judge(newq_run *run, const newq_point *point, double *work)
{
    const size_t n = run->objective->size;
    double *weights = newq_take(&work, n), *found = newq_take(&work, n);
    int is_convex = 1, is_near = 1;
    newq_descent descent;
    newq_descent_from(&descent, run, point, &work);
    for (size_t i = 0; i < n; i++) descent.is_free[i] = !descent.is_undefined[i];
    newq_weigh(&descent, 0, weights);
    const double nearby = NEWQ_NEAR * newq_scaled_length(&descent, weights, descent.reach);
    for (int count = 0; count < NEWQ_TRIAL_STEPS; count++) {
        if (newq_halt(run)) return run->halt;
        if (!newq_advance(&descent)) {
            const int cause = newq_examine(&descent, found, work);
            if (cause) return newq_is_success(cause) && !is_near ? NEWQ_STOPPED_SHORT : cause;
            if (is_near) return NEWQ_AT_SADDLE;
            newq_go_on_from(&descent, found);
        }
        for (size_t i = 0; i < n; i++) descent.other[i] = descent.point.x[i] - point->x[i];
        is_convex &= descent.is_convex || !is_near;
        is_near = newq_scaled_length(&descent, weights, descent.other) <= nearby;
        /* By the scaled length alone, a variable of little effect could go any distance. */
        for (size_t i = 0; i < n; i++)
            is_near &=
                fabs(descent.other[i]) <= NEWQ_NEAR * newq_max(1.0, newq_max(fabs(run->start[i]), fabs(point->x[i])));
        if (!is_near && !is_convex) return NEWQ_AT_SADDLE;
        if (newq_has_run_off(&descent)) return NEWQ_RAN_OFF;
    }
    return NEWQ_STOPPED_SHORT;
}
