/* newq-safe: descend until no step is left, examine the point, and go on from any lower one that turns up. */

/* From this step on, each doubling of the count is a time to ask whether the descent crawls along a valley. */
enum { NEWQ_FIRST_MILESTONE = 64 };

static double newq_free_slope(newq_descent *descent)
{
    const double *gradient = descent->point.gradient;
    for (size_t i = 0; i < descent->size; i++)
        descent->spare[i] = newq_is_pressed(descent, i, gradient[i], 0.0) ? 0.0 : gradient[i];
    return newq_norm(descent->size, descent->spare);
}

static int newq_safe_steps(newq_descent *descent, double *work)
{
    newq_run *run = descent->run;
    const size_t n = descent->size;
    double gtol = run->options->gtol, *earlier = newq_take(&work, n), *found = newq_take(&work, n);
    newq_prober prober = {descent, found, 0.0, work};
    /* Each escape from a saddle may free one variable only; along a crease they would go on for ever. */
    size_t escapes = n < 68 ? 30 + 4 * n : 300;
    int cause, has_leapt_far = 0;
    for (long count = 1, milestone = NEWQ_FIRST_MILESTONE; !newq_has_run_off(descent); count++) {
        int strides = 0;
        if (gtol > 0.0 && newq_free_slope(descent) < gtol) {
            gtol = 0.0;
            if (newq_is_success(cause = newq_judge(run, &descent->point, work))) return cause;
        }
        if (count == milestone) {
            strides = count > NEWQ_FIRST_MILESTONE ? newq_leap(&prober, earlier) : 0;
            has_leapt_far |= strides >= 3;
            memcpy(earlier, descent->point.x, n * sizeof *earlier);
            milestone += count < 0x40000000 ? count : 0;
        }
        if (strides) {
            newq_go_on_from(descent, found);
        } else if (!newq_advance(descent)) {
            cause = newq_examine(descent, found, work);
            /* Far down a valley that fell all the way, it is only rounding that makes the floor look level. */
            if (cause) return cause == NEWQ_AT_FLAT_MINIMUM && has_leapt_far ? NEWQ_RAN_OFF : cause;
            if (!escapes--) return NEWQ_NO_DESCENT;
            newq_go_on_from(descent, found);
        }
        if (!newq_may_step(run)) return NEWQ_OUT_OF_STEPS;
        if ((cause = newq_count_step(run, descent->point.x, descent->point.fun, descent->point.gradient))) return cause;
    }
    return NEWQ_RAN_OFF;
}

/* Goes from run->point, which must have its derivatives, and leaves the end there. */
static int newq_safe(newq_run *run)
{
    double *work = run->work;
    newq_descent descent;
    newq_descent_from(&descent, run, &run->point, &work);
    const int cause = newq_safe_steps(&descent, work);
    newq_point_copy(descent.size, &descent.point, &run->point);
    return cause;
}
