/* newq-safe: descend until no step is left, examine the point, and go on from any lower one that turns up. */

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
    double gtol = run->options->gtol;
    /* Each escape from a saddle may free one variable only; along a crease they would go on for ever. */
    size_t escapes = descent->size < 68 ? 30 + 4 * descent->size : 300;
    int cause;
    while (!newq_has_run_off(descent)) {
        if (gtol > 0.0 && newq_free_slope(descent) < gtol) {
            gtol = 0.0;
            if (newq_is_success(cause = newq_judge(run, &descent->point, work))) return cause;
        }
        if (!newq_advance(descent)) {
            if ((cause = newq_examine(descent, work))) return cause;
            if (!escapes--) return NEWQ_NO_DESCENT;
            newq_evaluate(run, &descent->trial);
            newq_restart(descent);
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
