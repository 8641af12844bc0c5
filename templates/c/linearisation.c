/* Residuals to first order, reduced by a QR factorisation and solved by an SVD. The normal equations are never
 * formed: they square the condition number. Matrices here are stored column by column. */

enum { NEWQ_QR_BLOCK = 256 };

/* The weighted residuals r + J p around x. */
typedef struct {
    size_t size, rows;
    double *x, *residuals, *jacobian;
    double *reduced; /* [R c], where J = Q R and c = Q' r */
    double *lengths; /* of J's columns */
    double *slope;   /* J' r, which is half the gradient */
    double fun;
} newq_linear;

/* The SVD of J / scale, with zero columns for the variables that are not free. */
typedef struct {
    size_t size, rank, free_count;
    double *is_free, *units;
    double *left, *right; /* the left vectors are multiplied by their singular values */
    double *singular;     /* in no order, and 0 for those below the cutoff */
    double *projections;  /* of c on the left vectors */
    double cutoff;
    double gain, length; /* what the full Gauss-Newton step would take off the sum of squares, and its scaled length */
} newq_svd;

static size_t newq_linear_size(size_t size, size_t rows) { return (size + 1) * rows + size * (size + 4); }

static newq_linear newq_linear_take(double **work, size_t size, size_t rows)
{
    newq_linear model;
    model.size = size;
    model.rows = rows;
    model.x = newq_take(work, size);
    model.residuals = newq_take(work, rows);
    model.jacobian = newq_take(work, size * rows);
    model.reduced = newq_take(work, size * (size + 1));
    model.lengths = newq_take(work, size);
    model.slope = newq_take(work, size);
    model.fun = NAN;
    return model;
}

static size_t newq_svd_size(size_t size) { return size * (2 * size + 4); }

static newq_svd newq_svd_take(double **work, size_t size)
{
    newq_svd svd;
    svd.size = size;
    svd.rank = svd.free_count = 0;
    svd.is_free = newq_take(work, size);
    svd.units = newq_take(work, size);
    svd.left = newq_take(work, size * size);
    svd.right = newq_take(work, size * size);
    svd.singular = newq_take(work, size);
    svd.projections = newq_take(work, size);
    svd.cutoff = svd.gain = svd.length = 0.0;
    return svd;
}

static void newq_linear_weigh(newq_linear *model, const double *weights)
{
    const size_t m = model->rows;
    for (size_t i = 0; weights && i < m; i++) {
        model->residuals[i] *= weights[i];
        for (size_t j = 0; j < model->size; j++) model->jacobian[j * m + i] *= weights[i];
    }
    model->fun = newq_dot(m, model->residuals, model->residuals);
}

/* Fills in the residuals, the Jacobian and the sum of squares at model->x, moved into the bounds. */
static void newq_linearise(newq_run *run, newq_linear *model, const double *weights)
{
    const newq_objective *objective = run->objective;
    for (size_t j = 0; j < model->size; j++)
        model->x[j] = newq_clip(model->x[j], newq_low(run->options, j), newq_high(run->options, j));
    objective->residuals(model->x, objective->data, model->residuals, model->jacobian, objective->work);
    run->nfev++;
    /* A fixed variable's slope does not matter, even where it is undefined. */
    for (size_t j = 0; j < model->size; j++)
        if (newq_low(run->options, j) == newq_high(run->options, j))
            memset(model->jacobian + j * model->rows, 0, model->rows * sizeof(double));
    newq_linear_weigh(model, weights);
}

/* Householder reflections that fold a block of `count` rows of [J r] into the triangle above it. */
static void newq_qr_fold(size_t n, size_t count, double *reduced, double *block)
{
    for (size_t k = 0; k < n; k++) {
        const double *column = block + k * count;
        const double top = reduced[k * n + k], below = newq_dot(count, column, column);
        if (below < DBL_MIN) continue;
        const double diagonal = -copysign(sqrt(top * top + below), top), head = top - diagonal;
        reduced[k * n + k] = diagonal;
        for (size_t j = k + 1; j <= n; j++) {
            double *other = block + j * count;
            const double factor = (head * reduced[j * n + k] + newq_dot(count, column, other)) / diagonal / head;
            reduced[j * n + k] += factor * head;
            newq_add(count, factor, column, other);
        }
    }
}

/* Fills in the rest of the model, and tells whether it is finite. Going by blocks keeps the work in the cache. */
static int newq_linear_reduce(newq_linear *model, double *block)
{
    const size_t n = model->size, m = model->rows;
    double total = model->fun;
    memset(model->reduced, 0, n * (n + 1) * sizeof(double));
    for (size_t first = 0; first < m; first += NEWQ_QR_BLOCK) {
        const size_t count = m - first < NEWQ_QR_BLOCK ? m - first : (size_t)NEWQ_QR_BLOCK;
        for (size_t j = 0; j <= n; j++)
            memcpy(block + j * count, (j < n ? model->jacobian + j * m : model->residuals) + first,
                   count * sizeof(double));
        newq_qr_fold(n, count, model->reduced, block);
    }
    for (size_t j = 0; j < n; j++) {
        const double *column = model->reduced + j * n;
        total += model->lengths[j] = sqrt(newq_dot(j + 1, column, column));
        model->slope[j] = newq_dot(j + 1, column, model->reduced + n * n);
    }
    return isfinite(total);
}

/* Row i of R times the move from model->x to x. */
static double newq_linear_change(const newq_linear *model, size_t i, const double *x)
{
    double change = 0.0;
    for (size_t j = i; j < model->size; j++) change += model->reduced[j * model->size + i] * (x[j] - model->x[j]);
    return change;
}

/* By how much the sum of squares would be lower at x if the residuals were linear. */
static double newq_linear_gain(const newq_linear *model, const double *x)
{
    const size_t n = model->size;
    double gain = 0.0;
    for (size_t i = 0; i < n; i++) {
        const double change = newq_linear_change(model, i, x);
        gain -= change * (2.0 * model->reduced[n * n + i] + change);
    }
    return gain;
}

static void newq_svd_rotate(size_t n, double cosine, double sine, double *a, double *b)
{
    for (size_t i = 0; i < n; i++) {
        const double first = a[i], second = b[i];
        a[i] = cosine * first - sine * second;
        b[i] = sine * first + cosine * second;
    }
}

/* One-sided Jacobi: turn pairs of columns until all are orthogonal. */
static void newq_svd_orthogonalise(newq_svd *svd)
{
    const size_t n = svd->size;
    double *squares = svd->singular;
    for (int sweep = 0; sweep < 60; sweep++) {
        double total = 0.0;
        int is_done = 1;
        for (size_t j = 0; j < n; j++) total += squares[j] = newq_dot(n, svd->left + j * n, svd->left + j * n);
        for (size_t j = 0; j + 1 < n; j++) {
            for (size_t k = j + 1; k < n; k++) {
                const double overlap = newq_dot(n, svd->left + j * n, svd->left + k * n);
                const double product = squares[j] * squares[k], gap = squares[k] - squares[j];
                if (overlap * overlap <= 1e-30 * product || product <= 1e-70 * total * total) continue;
                const double tangent = 2.0 * overlap / (gap + copysign(sqrt(gap * gap + 4.0 * overlap * overlap), gap));
                const double cosine = 1.0 / sqrt(1.0 + tangent * tangent);
                newq_svd_rotate(n, cosine, cosine * tangent, svd->left + j * n, svd->left + k * n);
                newq_svd_rotate(n, cosine, cosine * tangent, svd->right + j * n, svd->right + k * n);
                squares[j] = newq_dot(n, svd->left + j * n, svd->left + j * n);
                squares[k] = newq_dot(n, svd->left + k * n, svd->left + k * n);
                /* Convergence is quadratic, so a sweep of slight turns is the last. */
                is_done &= overlap * overlap <= 1e-18 * product && fabs(tangent) <= 1e-6;
            }
        }
        if (is_done) return;
    }
}

/* Factorises the columns that svd->is_free marks. The right vectors of a similar matrix, if given, save sweeps. */
static void newq_svd_factorise(newq_svd *svd, const newq_linear *model, const double *scale, const double *similar)
{
    const size_t n = svd->size;
    double widest = 0.0, largest = 0.0;
    svd->rank = svd->free_count = 0;
    svd->gain = svd->length = 0.0;
    for (size_t j = 0; j < n; j++) {
        svd->free_count += svd->is_free[j] != 0.0;
        svd->units[j] = svd->is_free[j] != 0.0 && scale[j] > 0.0 ? 1.0 / scale[j] : 0.0;
        if (svd->units[j] * model->lengths[j] > widest) widest = svd->units[j] * model->lengths[j];
    }
    /* The columns are brought to length 1 or less, since the rotations work with fourth powers. */
    if (!(widest > DBL_MIN)) widest = 1.0;
    for (size_t k = 0; k < n; k++) {
        memset(svd->left + k * n, 0, n * sizeof(double));
        for (size_t j = 0; j < n; j++) {
            const double share = svd->right[k * n + j] = similar ? similar[k * n + j] : (double)(j == k);
            newq_add(j + 1, share * svd->units[j] / widest, model->reduced + j * n, svd->left + k * n);
        }
    }
    newq_svd_orthogonalise(svd);
    for (size_t k = 0; k < n; k++) {
        svd->singular[k] = widest * sqrt(svd->singular[k]);
        if (svd->singular[k] > largest) largest = svd->singular[k];
    }
    /* Below this, a singular value cannot be told from the rounding errors of a dependent column. */
    svd->cutoff = (16.0 + sqrt((double)model->rows)) * DBL_EPSILON * largest;
    for (size_t k = 0; k < n; k++) {
        if (!(svd->singular[k] > svd->cutoff)) {
            svd->singular[k] = svd->projections[k] = 0.0;
            continue;
        }
        const double projection = newq_dot(n, svd->left + k * n, model->reduced + n * n) * (widest / svd->singular[k]);
        svd->projections[k] = projection;
        svd->gain += projection * projection;
        svd->length += (projection / svd->singular[k]) * (projection / svd->singular[k]);
        svd->rank++;
    }
    svd->length = sqrt(svd->length);
}

static int newq_svd_has_full_rank(const newq_svd *svd) { return svd->rank == svd->free_count; }

/* Levenberg and Marquardt's step for the model's own residuals, or for others that are given as slope = J' r. */
static void newq_svd_step(const newq_svd *svd, const double *slope, double damping, double *step)
{
    const size_t n = svd->size;
    memset(step, 0, n * sizeof *step);
    for (size_t k = 0; k < n; k++) {
        const double *vector = svd->right + k * n, singular = svd->singular[k];
        double pull = slope ? 0.0 : singular * svd->projections[k];
        if (singular == 0.0) continue;
        for (size_t j = 0; slope && j < n; j++) pull += vector[j] * slope[j] * svd->units[j];
        newq_add(n, -pull / (singular * singular + damping), vector, step);
    }
    for (size_t j = 0; j < n; j++) step[j] *= svd->units[j];
}

/* The damping that makes the step about this long, by Newton's method on 1 / length, which is almost linear. */
static double newq_svd_damping(const newq_svd *svd, double radius)
{
    double damping = 0.0;
    for (int round = 0; round < 50; round++) {
        double squares = 0.0, rate = 0.0;
        for (size_t k = 0; k < svd->size; k++) {
            if (svd->singular[k] == 0.0) continue;
            const double shifted = svd->singular[k] * svd->singular[k] + damping;
            const double part = svd->singular[k] * svd->projections[k] / shifted / radius;
            squares += part * part;
            rate += part * part / shifted;
        }
        if (!(squares > 1.21)) break;
        damping += (sqrt(squares) - 1.0) * (squares / rate);
    }
    return damping;
}

/* What the damped step would take off the sum of squares. */
static double newq_svd_gain(const newq_svd *svd, double damping)
{
    double gain = 0.0;
    for (size_t k = 0; k < svd->size; k++) {
        if (svd->singular[k] == 0.0) continue;
        const double share = svd->singular[k] * svd->singular[k] / (svd->singular[k] * svd->singular[k] + damping);
        gain += svd->projections[k] * svd->projections[k] * share * (2.0 - share);
    }
    return gain;
}
