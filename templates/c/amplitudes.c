/* The first step of a fit: the parameters that enter linearly, such as amplitudes, go straight to their best values.
 *
 * Started at 1 for data in thousands, they would grow only as fast as the trust radius. Meanwhile the other parameters
 * would bend the model out of shape to make up for them. */

/* The step must change the model by this many times its size, as a change of sign does, and gain this share of the sum
 * of squares. Other steps tend to end in huge amplitudes that cancel. */
#define NEWQ_LEAST_GROWTH 1.5
#define NEWQ_LEAST_GAIN 0.1

/* Marks a set of parameters among which the Hessian is 2 J'J. Of a product a*b, only a is in it. */
static void newq_amplitudes_find(const newq_run *run, const newq_linear *model, double *is_linear)
{
    const size_t n = model->size;
    for (size_t i = 0; i < n; i++) {
        is_linear[i] = newq_low(run->options, i) < newq_high(run->options, i);
        for (size_t j = 0; j <= i; j++) {
            const double plain = newq_dot(j + 1, model->reduced + i * n, model->reduced + j * n);
            const double gap = fabs(run->point.hessian[i * n + j] / 2.0 - plain);
            if (is_linear[j] != 0.0 && !(gap < 1e-10 * model->lengths[i] * model->lengths[j])) is_linear[i] = 0.0;
        }
    }
}

/* Moves the model, if that is worth it. It must be at the run's point, which has its Hessian. */
static int newq_amplitudes_step(newq_gauss *descent)
{
    const newq_linear *model = &descent->model;
    newq_linear *trial = &descent->trial;
    newq_svd *svd = &descent->trial_svd;
    const size_t n = model->size;
    newq_amplitudes_find(descent->run, model, svd->is_free);
    newq_svd_factorise(svd, model, model->lengths, NULL);
    for (size_t j = 0; j < n; j++) descent->spare[j] = svd->is_free[j] * model->lengths[j] * model->x[j];
    const double size = newq_norm(n, descent->spare);
    if (!(sqrt(svd->gain) > NEWQ_LEAST_GROWTH * size && svd->gain > NEWQ_LEAST_GAIN * model->fun)) return 0;
    newq_svd_step(svd, NULL, 0.0, trial->x);
    newq_add(n, 1.0, model->x, trial->x);
    newq_linearise(descent->run, trial, NULL);
    if (!(trial->fun < model->fun - svd->gain / 2.0 && newq_linear_reduce(trial, descent->block))) return 0;
    newq_gauss_accept(descent);
    return 1;
}
