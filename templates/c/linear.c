/* GCC vectorises these loops only at -O3, at which the rest of the solver would take three times as long to build. */
#if defined(__GNUC__) && !defined(__clang__)
#pragma GCC push_options
#pragma GCC optimize("O3")
#endif

/* Loops are shaped so that a compiler can vectorise them without reordering any sum. */
#define NEWQ_LANES 8

#define NEWQ_TILE_ROWS 4

/* Up to this length, getting into a vectorised loop takes longer than the arithmetic. */
#define NEWQ_TINY_LOOP 4

#define NEWQ_KRYLOV_SIZE 12

#define NEWQ_QR_BLOCK 256

/* The most workspace that any function of the linear algebra takes. */
static int64_t newq_scratch_size(int64_t n, bool has_rows) { return (n + 1) * (n + 2 + has_rows * NEWQ_QR_BLOCK); }

static double newq_lane_sum(const double *lanes)
{
    return ((lanes[0] + lanes[4]) + (lanes[2] + lanes[6])) + ((lanes[1] + lanes[5]) + (lanes[3] + lanes[7]));
}

static inline double newq_dot(int64_t n, const double *a, const double *b)
{
    double sum = 0.0;
    if (n <= NEWQ_TINY_LOOP) {
        for (int64_t k = 0; k < n; k++) sum += a[k] * b[k];
        return sum;
    }
    const int64_t whole = n - n % NEWQ_LANES;
    if (whole) {
        double lanes[NEWQ_LANES] = {0.0};
        for (int64_t i = 0; i < whole; i += NEWQ_LANES)
            for (int64_t k = 0; k < NEWQ_LANES; k++) lanes[k] += a[i + k] * b[i + k];
        sum = newq_lane_sum(lanes);
    }
    for (int64_t k = 0; k < n % NEWQ_LANES; k++) sum += a[whole + k] * b[whole + k];
    return sum;
}

/* to += factor * from */
static inline void newq_add(int64_t n, double factor, const double *restrict from, double *restrict to)
{
    for (int64_t i = 0; i < n; i++) to[i] += factor * from[i];
}

static inline void newq_scale(int64_t n, double factor, double *a)
{
    for (int64_t i = 0; i < n; i++) a[i] *= factor;
}

static double newq_largest(int64_t n, const double *a)
{
    double largest = 0.0;
    for (int64_t i = 0; i < n; i++) largest = newq_max(largest, fabs(a[i]));
    return largest;
}

/* The Euclidean length, also where its square overflows or underflows. */
static double newq_norm(int64_t n, const double *a)
{
    double length = sqrt(newq_dot(n, a, a));
    if (length > 1e-140 && length < 1e140) return length;
    length = 0.0;
    for (int64_t i = 0; i < n; i++)
        if (a[i] != 0.0) length = hypot(length, a[i]);
    return length;
}

/* product = A v, or the same with the sizes of A's entries. Matrices are stored column by column. */
static inline void newq_times_either(int64_t m, int64_t n, const double *restrict matrix, const double *restrict vector,
                                     double *restrict product, bool of_sizes)
{
    const int64_t whole = n - n % 4;
    for (int64_t i = 0; i < m; i++) product[i] = 0.0;
    for (int64_t k = 0; k < whole; k += 4) {
        const double *a = matrix + k * m, *b = a + m, *c = b + m, *d = c + m, *v = vector + k;
        for (int64_t i = 0; i < m; i++)
            product[i] += of_sizes ? (fabs(a[i]) * v[0] + fabs(b[i]) * v[1]) + (fabs(c[i]) * v[2] + fabs(d[i]) * v[3])
                                   : (a[i] * v[0] + b[i] * v[1]) + (c[i] * v[2] + d[i] * v[3]);
    }
    for (int64_t k = whole; k < n; k++)
        for (int64_t i = 0; i < m; i++)
            product[i] += (of_sizes ? fabs(matrix[k * m + i]) : matrix[k * m + i]) * vector[k];
}

static void newq_times(int64_t m, int64_t n, const double *matrix, const double *vector, double *product)
{
    newq_times_either(m, n, matrix, vector, product, false);
}

static void newq_transposed_times(int64_t m, int64_t n, const double *matrix, const double *vector, double *product)
{
    for (int64_t j = 0; j < n; j++) product[j] = newq_dot(m, matrix + j * m, vector);
}

static void newq_Symmetric_matmul(int64_t n, const double *matrix, const double *vector, double *product)
{
    newq_times(n, n, matrix, vector, product);
}

static void newq_Symmetric_magnitudes_times(int64_t n, const double *matrix, const double *vector, double *product)
{
    newq_times_either(n, n, matrix, vector, product, true);
}

static void newq_Symmetric_diagonal(int64_t n, const double *matrix, double *diagonal)
{
    for (int64_t i = 0; i < n; i++) diagonal[i] = matrix[i * n + i];
}

static bool newq_Symmetric_is_within_reach(int64_t n, const double *matrix) { return n > 0 && matrix; }

static void newq_Symmetric_array(int64_t n, const double *matrix, double *array) { newq_copy(n * n, matrix, array); }

static void newq_Symmetric_scaled(int64_t n, const double *restrict matrix, const double *restrict weights,
                                  double *restrict scaled)
{
    for (int64_t i = 0; i < n; i++) {
        for (int64_t j = 0; j < n; j++) scaled[i * n + j] = weights[i] * matrix[i * n + j] * weights[j];
        if (weights[i] == 0.0) scaled[i * n + i] = 1.0;
    }
}

static void newq_Symmetric_drop_undefined(int64_t n, double *matrix, const double *gradient, double *undefined)
{
    /* Any entry that is not finite spoils a product, which is the quickest way through the matrix. */
    newq_times(n, n, matrix, gradient, undefined);
    const bool is_sound = newq_is_finite(newq_dot(n, undefined, gradient));
    memset(undefined, 0, (size_t)n * sizeof *undefined);
    if (is_sound) return;
    for (int64_t i = 0; i < n; i++) undefined[i] = !(newq_is_finite(gradient[i]) && newq_is_finite(matrix[i * n + i]));
    /* A fault between two variables that are otherwise sound counts against both. */
    for (int64_t i = 0; i < n; i++)
        for (int64_t j = 0; j < n; j++)
            if (!newq_is_finite(matrix[i * n + j]) && undefined[i] == 0.0 && undefined[j] != 1.0) undefined[i] = 2.0;
    for (int64_t i = 0; i < n; i++) undefined[i] = undefined[i] != 0.0;
    for (int64_t k = 0; k < n * n; k++) matrix[k] = newq_is_finite(matrix[k]) ? matrix[k] : 0.0;
}

/* One tile of the matrix, less what the factor's rows above it account for. */
static void newq_cholesky_tile(int64_t n, int64_t row, int64_t column, const double *restrict matrix,
                               double *restrict factor)
{
    double tile[NEWQ_TILE_ROWS][NEWQ_LANES];
    for (int64_t r = 0; r < NEWQ_TILE_ROWS; r++)
        for (int64_t c = 0; c < NEWQ_LANES; c++) tile[r][c] = matrix[(row + r) * n + column + c];
    for (const double *above = factor; above < factor + row * n; above += n)
        for (int64_t r = 0; r < NEWQ_TILE_ROWS; r++)
            for (int64_t c = 0; c < NEWQ_LANES; c++) tile[r][c] -= above[row + r] * above[column + c];
    for (int64_t r = 0; r < NEWQ_TILE_ROWS; r++)
        for (int64_t c = 0; c < NEWQ_LANES; c++) factor[(row + r) * n + column + c] = tile[r][c];
}

/* The factorisation below, entry by entry. */
static bool newq_short_factor(int64_t n, const double *restrict matrix, double shift, double *restrict factor)
{
    for (int64_t i = 0; i < n; i++) {
        double pivot = matrix[i * n + i];
        for (int64_t k = 0; k < i; k++) pivot -= factor[k * n + i] * factor[k * n + i];
        pivot += shift;
        if (!(pivot > 0.0 && pivot <= DBL_MAX)) return false;
        factor[i * n + i] = 1.0 / sqrt(pivot);
        for (int64_t j = i + 1; j < n; j++) {
            double entry = matrix[i * n + j];
            for (int64_t k = 0; k < i; k++) entry -= factor[k * n + i] * factor[k * n + j];
            factor[i * n + j] = entry * factor[i * n + i];
        }
    }
    return true;
}

/* matrix + shift I = U' U. The factor holds U row by row, with the reciprocals of its diagonal and scratch below that,
 * and then whether the factorisation exists. */
static void newq_Symmetric_factor(int64_t n, const double *matrix, double shift, double *factor)
{
    if (n <= NEWQ_TINY_LOOP) {
        factor[n * n] = newq_short_factor(n, matrix, shift, factor);
        return;
    }
    int64_t top = 0, bottom = n < 2 * NEWQ_LANES ? n : (n - 1) % NEWQ_TILE_ROWS + 1;
    newq_copy(bottom * n, matrix, factor);
    factor[n * n] = 0.0;
    for (; top < n; top = bottom, bottom += NEWQ_TILE_ROWS) {
        for (int64_t end = n; top && end > top;) {
            end = end > NEWQ_LANES ? end - NEWQ_LANES : 0;
            newq_cholesky_tile(n, top, end, matrix, factor);
        }
        for (int64_t i = top; i < bottom; i++) {
            double *row = factor + i * n + i;
            const double pivot = row[0] + shift;
            if (!(pivot > 0.0 && pivot <= DBL_MAX)) return;
            row[0] = 1.0 / sqrt(pivot);
            newq_scale(n - i - 1, row[0], row + 1);
            for (int64_t k = 1; i + k < bottom; k++) newq_add(n - i - k, -row[k], row + k, row + k * n + k);
        }
    }
    factor[n * n] = 1.0;
}

static bool newq_Cholesky_exists(int64_t n, const double *factor) { return factor[n * n] != 0.0; }

static void newq_Cholesky_solve(int64_t n, const double *factor, const double *vector, double *b)
{
    for (int64_t i = 0; i < n; i++) b[i] = newq_Cholesky_exists(n, factor) ? vector[i] : (double)NAN;
    for (int64_t i = 0; i < n; i++) {
        b[i] *= factor[i * n + i];
        newq_add(n - i - 1, -b[i], factor + i * n + i + 1, b + i + 1);
    }
    for (int64_t i = n; i-- > 0;)
        b[i] = (b[i] - newq_dot(n - i - 1, factor + i * n + i + 1, b + i + 1)) * factor[i * n + i];
}

/* Elimination with partial pivoting. */
static void newq_Symmetric_solve(int64_t n, const double *matrix, const double *vector, bool *is_invertible, double *x,
                                 double *work)
{
    const int64_t width = n + 1;
    double *rows = newq_take(&work, n * width);
    for (int64_t i = 0; i < n; i++) {
        newq_copy(n, matrix + i * n, rows + i * width);
        rows[i * width + n] = x[i] = vector[i];
    }
    for (int64_t k = 0; k < n; k++) {
        double *row = rows + k * width, *pivot = row;
        for (double *other = row + width; other < rows + n * width; other += width)
            if (fabs(other[k]) > fabs(pivot[k])) pivot = other;
        if (!(*is_invertible = pivot[k] != 0.0)) return;
        newq_copy(width, pivot, work);
        newq_copy(width, row, pivot);
        newq_copy(width, work, row);
        for (double *other = row + width; other < rows + n * width; other += width)
            newq_add(width - k, -other[k] / row[k], row + k, other + k);
    }
    for (int64_t k = n; k-- > 0;) {
        const double *row = rows + k * width;
        x[k] = (row[n] - newq_dot(n - k - 1, row + k + 1, x + k + 1)) / row[k];
    }
}
