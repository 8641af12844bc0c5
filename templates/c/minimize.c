/* A whole solve of a plain objective. */

static newq_result newq_minimize(const newq_objective *objective, double *x, const newq_options *options, double *work)
{
    newq_run run;
    const int cause = newq_begin(&run, objective, x, options, work);
    return newq_end(&run, cause ? cause : newq_follow(&run));
}
