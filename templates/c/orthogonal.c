/* Householder reflections that fold a block of `count` rows of [J r] into the [R c] above it. */
static void newq_qr_fold(int64_t n, int64_t count, double *reduced, double *block)
{
    for (int64_t k = 0; k < n; k++) {
        const double *column = block + k * count;
        const double top = reduced[k * n + k], below = newq_dot(count, column, column);
        if (below < DBL_MIN) continue;
        const double diagonal = -copysign(sqrt(top * top + below), top), head = top - diagonal;
        reduced[k * n + k] = diagonal;
        for (int64_t j = k + 1; j <= n; j++) {
            double *other = block + j * count;
            const double factor = (head * reduced[j * n + k] + newq_dot(count, column, other)) / diagonal / head;
            reduced[j * n + k] += factor * head;
            newq_add(count, factor, column, other);
        }
    }
}

/* Going by blocks keeps the work in the cache. */
static void newq_triangularise(int64_t m, int64_t n, const double *jacobian, const double *residuals, double *triangle,
                               double *projected, double *work)
{
    double *reduced = newq_take(&work, n * (n + 1));
    memset(reduced, 0, (size_t)(n * (n + 1)) * sizeof *reduced);
    for (int64_t first = 0; first < m; first += NEWQ_QR_BLOCK) {
        const int64_t count = newq_whole_min(m - first, NEWQ_QR_BLOCK);
        for (int64_t j = 0; j <= n; j++) newq_copy(count, (j < n ? jacobian + j * m : residuals) + first, work + j * count);
        newq_qr_fold(n, count, reduced, work);
    }
    newq_copy(n * n, reduced, triangle);
    newq_copy(n, reduced + n * n, projected);
}

static void newq_column_lengths(int64_t n, const double *matrix, double *lengths)
{
    for (int64_t j = 0; j < n; j++) lengths[j] = sqrt(newq_dot(n, matrix + j * n, matrix + j * n));
}

static void newq_finite_sizes(int64_t m, int64_t n, const double *jacobian, double *sizes)
{
    for (int64_t k = 0; k < m * n; k++) sizes[k] = newq_is_finite(jacobian[k]) ? fabs(jacobian[k]) : 0.0;
}

static void newq_gram(int64_t n, const double *matrix, double *gram)
{
    for (int64_t j = 0; j < n; j++) newq_transposed_times(n, n, matrix, matrix + j * n, gram + j * n);
}

/* One-sided Jacobi: turn pairs of columns of `left`, and `right` with them, until all are orthogonal. */
static void newq_orthogonalise(int64_t n, double *left, double *right, double *squares)
{
    for (int sweep = 0; sweep < 60; sweep++) {
        double total = 0.0;
        int is_done = 1;
        for (int64_t j = 0; j < n; j++) total += squares[j] = newq_dot(n, left + j * n, left + j * n);
        for (int64_t j = 0; j + 1 < n; j++) {
            for (int64_t k = j + 1; k < n; k++) {
                const double overlap = newq_dot(n, left + j * n, left + k * n);
                const double product = squares[j] * squares[k], gap = squares[k] - squares[j];
                if (overlap * overlap <= 1e-30 * product || product <= 1e-70 * total * total) continue;
                const double tangent = 2.0 * overlap / (gap + copysign(sqrt(gap * gap + 4.0 * overlap * overlap), gap));
                const double cosine = 1.0 / sqrt(1.0 + tangent * tangent);
                newq_rotate(n, cosine, -cosine * tangent, left + j * n, left + k * n);
                newq_rotate(n, cosine, -cosine * tangent, right + j * n, right + k * n);
                squares[j] = newq_dot(n, left + j * n, left + j * n);
                squares[k] = newq_dot(n, left + k * n, left + k * n);
                /* Convergence is quadratic, so a sweep of slight turns is the last. */
                is_done &= overlap * overlap <= 1e-18 * product && fabs(tangent) <= 1e-6;
            }
        }
        if (is_done) return;
    }
}

static void newq_decompose(int64_t n, const double *triangle, const double *vector, const double *similar,
                           double *singular, double *right, double *projections, double *work)
{
    /* The entries are brought to size 1 or less, since the rotations work with fourth powers. */
    const double largest = newq_largest(n * n, triangle), unit = largest > DBL_MIN ? largest : 1.0;
    double *left = work;
    newq_copy(n * n, similar, right);
    for (int64_t k = 0; k < n; k++) newq_times(n, n, triangle, right + k * n, left + k * n);
    newq_scale(n * n, 1.0 / unit, left);
    newq_orthogonalise(n, left, right, singular);
    for (int64_t k = 0; k < n; k++) {
        const double length = sqrt(singular[k]);
        projections[k] = length > 0.0 ? newq_dot(n, left + k * n, vector) / length : 0.0;
        singular[k] = unit * length;
    }
}

#if defined(__GNUC__) && !defined(__clang__)
#pragma GCC pop_options
#endif
