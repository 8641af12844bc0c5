/* Whether a point solves a system of equations, as far as floating point can tell.
 * No residual counts as zero for being small. It must be within its own rounding error, and not merely fading away. */

#define NEWQ_ROUNDING_MARGIN 16.0
#define NEWQ_UNDERFLOW 1e-280
/* Irrational, so that a probe does not land on another root; above 2, so that it passes a root at zero and rises. */
#define NEWQ_FAR 2.618033988749895

/* The largest size among `count` numbers that stand `stride` apart; NaN if one of them is. */
static double newq_zeros_largest(size_t count, size_t stride, const double *numbers)
{
    double largest = 0.0;
    for (size_t k = 0; k < count && !isnan(largest); k++)
        if (!(fabs(numbers[k * stride]) <= largest)) largest = fabs(numbers[k * stride]);
    return largest;
}

static double newq_zeros_row_slope(const newq_linear *model, size_t i)
{
    return newq_zeros_largest(model->size, model->rows, model->jacobian + i);
}

static double newq_zeros_column_slope(const newq_linear *model, size_t j)
{
    return newq_zeros_largest(model->rows, 1, model->jacobian + j * model->rows);
}

/* By how much each residual can change when every variable moves by one unit in the last place. */
static void newq_zeros_inherit(const newq_linear *model, double *rounding)
{
    for (size_t i = 0; i < model->rows; i++) {
        double sum = 0.0;
        for (size_t j = 0; j < model->size; j++) {
            const double term = fabs(model->jacobian[j * model->rows + i] * model->x[j]);
            if (isfinite(term)) sum += term;
        }
        rounding[i] = DBL_EPSILON * sum;
    }
}

static int newq_zeros_is_within(const newq_linear *model, const double *rounding)
{
    for (size_t i = 0; i < model->rows; i++)
        if (!(fabs(model->residuals[i]) <= NEWQ_ROUNDING_MARGIN * rounding[i])) return 0;
    return 1;
}

/* Whether an equation is zero with no slope only because it is too small for floating point, as exp(-1000) is.
 * Bisection towards the origin finds where the residual sets in. Max(x, 0) does so with values of ordinary size. */
static int newq_zeros_has_underflowed(newq_run *run, const newq_linear *model, newq_linear *probe)
{
    for (size_t i = 0; i < model->rows; i++) {
        double inner = 0.0, outer = 1.0, onset = INFINITY;
        if (!(fabs(model->residuals[i]) < NEWQ_UNDERFLOW && newq_zeros_row_slope(model, i) < 1e10 * NEWQ_UNDERFLOW))
            continue;
        if (model->residuals[i] != 0.0) return 1;
        for (int round = 0; round < 24; round++) {
            const double share = (inner + outer) / 2.0;
            for (size_t j = 0; j < model->size; j++) probe->x[j] = share * model->x[j];
            newq_linearise(run, probe, NULL);
            if (probe->residuals[i] == 0.0) {
                outer = share;
            } else {
                inner = share;
                onset = fabs(probe->residuals[i]);
            }
        }
        if (onset < NEWQ_UNDERFLOW) return 1;
    }
    return 0;
}

/* Whether some variable solves the equations just as well much farther on, as in tanh(x) = 1.
 *
 * The suspects are the variables whose effect has faded since the start, and those that have hardly moved. With
 * fewer equations than unknowns, it is no fault for a variable to drop out. */
static int newq_zeros_holds_farther_on(newq_run *run, const newq_linear *model, newq_linear *probe,
                                       const double *first_slopes)
{
    const size_t n = model->size, m = model->rows;
    for (size_t j = 0; m >= n && j < n; j++) {
        const double size = fabs(model->x[j]), travel = fabs(model->x[j] - run->start[j]);
        const double slope = newq_zeros_column_slope(model, j);
        if (!(size > 0.0 && slope > 0.0 && (slope < 1e-3 * first_slopes[j] || travel <= 0.5 * size))) continue;
        for (int sign = 1; sign >= -1; sign -= 2) {
            int is_no_worse = 1;
            memcpy(probe->x, model->x, n * sizeof(double));
            probe->x[j] += sign * NEWQ_FAR * newq_max(travel, size);
            newq_linearise(run, probe, NULL);
            for (size_t i = 0; i < m; i++) is_no_worse &= fabs(probe->residuals[i]) <= fabs(model->residuals[i]);
            if (is_no_worse && newq_zeros_column_slope(probe, j) < slope / 2.0) return 1;
        }
    }
    return 0;
}
