/* How much of a residual is rounding error. Nothing here depends on the units of a residual or of a variable. */

/* The moves of the probe grow fourfold, from a few units in the last place to a quarter of x. */
enum { NEWQ_ROUNDING_RUNGS = 25, NEWQ_ROUNDING_FINE_RUNGS = 13 };

static size_t newq_rounding_size(size_t size, size_t rows) { return size + 5 * rows; }

/* Row i of the Jacobian times a move. */
static double newq_rounding_slope(const newq_linear *model, size_t i, const double *move)
{
    double sum = 0.0;
    for (size_t j = 0; j < model->size; j++) sum += model->jacobian[j * model->rows + i] * move[j];
    return sum;
}

/* Raises `rounding` to the error of each residual, where cancellation in the formula hides it from the derivatives.
 *
 * Over ever longer moves, a residual's change is compared with the change that its slopes promise. The defect is
 * rounding error if the move is tiny and both sides of x show one (a jump in the function shows on one side), or
 * if the residual has not changed at all. A residual drops out once its curvature could explain the defect. */
static void newq_rounding_measure(newq_run *run, const newq_linear *model, newq_linear *probe, double *rounding,
                                  double *work)
{
    const size_t n = model->size, m = model->rows;
    double *move = newq_take(&work, n), *scatter = newq_take(&work, 2 * m), *is_smooth = newq_take(&work, m);
    double *before = newq_take(&work, m), *slopes_before = newq_take(&work, m);
    memset(scatter, 0, 2 * m * sizeof *scatter);
    for (size_t side = 0; side < 2; side++) {
        const newq_linear *last = model;
        double reach = side ? -DBL_EPSILON : DBL_EPSILON;
        size_t smooth_count = m;
        for (size_t i = 0; i < m; i++) is_smooth[i] = 1.0;
        for (int rung = 1; rung <= NEWQ_ROUNDING_RUNGS && smooth_count; rung++, last = probe) {
            reach *= 4.0;
            for (size_t j = 0; j < n; j++) {
                const double share = (1.0 + fmod((double)(j + 1) * 0.6180339887498949, 1.0)) / (j % 2 ? -2.0 : 2.0);
                const double x = newq_clip(model->x[j] + reach * (share * model->x[j]), newq_low(run->options, j),
                                           newq_high(run->options, j));
                move[j] = x - last->x[j];
                probe->x[j] = x;
            }
            for (size_t i = 0; i < m; i++) {
                before[i] = last->residuals[i];
                slopes_before[i] = newq_rounding_slope(last, i, move);
            }
            newq_linearise(run, probe, NULL);
            for (size_t i = 0; i < m; i++) {
                if (is_smooth[i] == 0.0) continue;
                const double at_x = newq_rounding_slope(model, i, move), at_probe = newq_rounding_slope(probe, i, move);
                const double residual = model->residuals[i], bend = at_probe - at_x - 4.0 * (slopes_before[i] - at_x);
                const double defect = fabs(probe->residuals[i] - before[i] - (slopes_before[i] + at_probe) / 2.0);
                if (!(fabs(bend) <= fabs(residual) / 128.0 && isfinite(defect))) {
                    is_smooth[i] = 0.0;
                    smooth_count--;
                    continue;
                }
                if (rung > 1 && rung <= NEWQ_ROUNDING_FINE_RUNGS) /* x may sit in the middle of a jump */
                    scatter[side * m + i] = newq_max(scatter[side * m + i], defect);
                if (probe->residuals[i] == residual && before[i] == residual)
                    rounding[i] = newq_max(rounding[i], defect);
            }
        }
    }
    for (size_t i = 0; i < m; i++) rounding[i] = newq_max(rounding[i], newq_min(scatter[i], scatter[m + i]));
}
