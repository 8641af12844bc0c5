/* Vectors, and Cholesky's factorisation. The loops are shaped so that a compiler can vectorise them without
 * reordering any sum. */

enum { NEWQ_LANES = 8, NEWQ_TILE_ROWS = 4 };

/* As fmax and fmin, which compilers seldom inline; a NaN in b is passed over. */
static double newq_max(double a, double b) { return b > a ? b : a; }

static double newq_min(double a, double b) { return b < a ? b : a; }

static double newq_lane_sum(const double *lanes)
{
    return ((lanes[0] + lanes[4]) + (lanes[2] + lanes[6])) + ((lanes[1] + lanes[5]) + (lanes[3] + lanes[7]));
}

static inline double newq_dot(size_t n, const double *a, const double *b)
{
    const size_t whole = n - n % NEWQ_LANES;
    double sum = 0.0;
    if (whole) {
        double lanes[NEWQ_LANES] = {0.0};
        for (size_t i = 0; i < whole; i += NEWQ_LANES)
            for (size_t k = 0; k < NEWQ_LANES; k++) lanes[k] += a[i + k] * b[i + k];
        sum = newq_lane_sum(lanes);
    }
    for (size_t k = 0; k < n % NEWQ_LANES; k++) sum += a[whole + k] * b[whole + k];
    return sum;
}

/* to += factor * from */
static inline void newq_add(size_t n, double factor, const double *restrict from, double *restrict to)
{
    for (size_t i = 0; i < n; i++) to[i] += factor * from[i];
}

static inline void newq_scale(size_t n, double factor, double *a)
{
    for (size_t i = 0; i < n; i++) a[i] *= factor;
}

static double newq_largest(size_t n, const double *a)
{
    double largest = 0.0;
    for (size_t i = 0; i < n; i++) largest = newq_max(largest, fabs(a[i]));
    return largest;
}

static int newq_is_finite(size_t n, const double *a)
{
    int is_finite = 1;
    for (size_t i = 0; i < n; i++) is_finite &= fabs(a[i]) <= DBL_MAX;
    return is_finite;
}

static int newq_differ(size_t n, const double *a, const double *b)
{
    for (size_t i = 0; i < n; i++)
        if (a[i] != b[i]) return 1;
    return 0;
}

/* The Euclidean length, also where its square overflows or underflows. */
static double newq_norm(size_t n, const double *a)
{
    double length = sqrt(newq_dot(n, a, a));
    if (length > 1e-140 && length < 1e140) return length;
    length = 0.0;
    for (size_t i = 0; i < n; i++)
        if (a[i] != 0.0) length = hypot(length, a[i]);
    return length;
}

/* product = A v for a symmetric A, or the same with the sizes of A's entries. */
static inline void newq_times_either(size_t n, const double *restrict matrix, const double *restrict vector,
                                     double *restrict product, int of_sizes)
{
    size_t k = 0;
    for (size_t i = 0; i < n; i++) product[i] = 0.0;
    for (; k + 4 <= n; k += 4) {
        const double *a = matrix + k * n, *b = a + n, *c = b + n, *d = c + n, *v = vector + k;
        for (size_t i = 0; i < n; i++)
            product[i] += of_sizes ? (fabs(a[i]) * v[0] + fabs(b[i]) * v[1]) + (fabs(c[i]) * v[2] + fabs(d[i]) * v[3])
                                   : (a[i] * v[0] + b[i] * v[1]) + (c[i] * v[2] + d[i] * v[3]);
    }
    for (; k < n; k++)
        for (size_t i = 0; i < n; i++)
            product[i] += (of_sizes ? fabs(matrix[k * n + i]) : matrix[k * n + i]) * vector[k];
}

static void newq_product(size_t n, const double *matrix, const double *vector, double *product)
{
    newq_times_either(n, matrix, vector, product, 0);
}

static void newq_magnitude_product(size_t n, const double *matrix, const double *vector, double *product)
{
    newq_times_either(n, matrix, vector, product, 1);
}

/* v' A v */
static double newq_bend(size_t n, const double *matrix, const double *vector)
{
    double sum = 0.0;
    for (size_t i = 0; i < n; i++) sum += vector[i] * newq_dot(n, matrix + i * n, vector);
    return sum;
}

/* One tile of the matrix, less what the factor's rows above it account for. */
static void newq_cholesky_tile(size_t n, size_t row, size_t column, const double *restrict matrix,
                               double *restrict factor)
{
    double tile[NEWQ_TILE_ROWS][NEWQ_LANES];
    for (size_t r = 0; r < NEWQ_TILE_ROWS; r++)
        for (size_t c = 0; c < NEWQ_LANES; c++) tile[r][c] = matrix[(row + r) * n + column + c];
    for (const double *above = factor; above < factor + row * n; above += n)
        for (size_t r = 0; r < NEWQ_TILE_ROWS; r++)
            for (size_t c = 0; c < NEWQ_LANES; c++) tile[r][c] -= above[row + r] * above[column + c];
    for (size_t r = 0; r < NEWQ_TILE_ROWS; r++)
        for (size_t c = 0; c < NEWQ_LANES; c++) factor[(row + r) * n + column + c] = tile[r][c];
}

/* Whether matrix + shift I is positive definite. If so it is U' U, and `factor` holds the upper triangle U with the
 * reciprocals of its diagonal. What lies below the diagonal is scratch. */
static int newq_cholesky(size_t n, const double *matrix, double shift, double *factor)
{
    size_t top = 0, bottom = n < 2 * NEWQ_LANES ? n : (n - 1) % NEWQ_TILE_ROWS + 1;
    memcpy(factor, matrix, bottom * n * sizeof(double));
    for (; top < n; top = bottom, bottom += NEWQ_TILE_ROWS) {
        for (size_t end = n; top && end > top;) {
            end = end > NEWQ_LANES ? end - NEWQ_LANES : 0;
            newq_cholesky_tile(n, top, end, matrix, factor);
        }
        for (size_t i = top; i < bottom; i++) {
            double *row = factor + i * n + i;
            const double pivot = row[0] + shift;
            if (!(pivot > 0.0 && pivot <= DBL_MAX)) return 0;
            row[0] = 1.0 / sqrt(pivot);
            newq_scale(n - i - 1, row[0], row + 1);
            for (size_t k = 1; i + k < bottom; k++) newq_add(n - i - k, -row[k], row + k, row + k * n + k);
        }
    }
    return 1;
}

/* Replaces b with the solution of U' U x = b. */
static void newq_substitute(size_t n, const double *factor, double *b)
{
    for (size_t i = 0; i < n; i++) {
        b[i] *= factor[i * n + i];
        newq_add(n - i - 1, -b[i], factor + i * n + i + 1, b + i + 1);
    }
    for (size_t i = n; i-- > 0;)
        b[i] = (b[i] - newq_dot(n - i - 1, factor + i * n + i + 1, b + i + 1)) * factor[i * n + i];
}
