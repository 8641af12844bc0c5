/* Keeps the parts of a long formula apart: as one function, they would take many times as long to compile. */
#ifdef __GNUC__
#define NEWQ_NOINLINE __attribute__((noinline))
#else
#define NEWQ_NOINLINE
#endif

/* For what must be merged with its caller, however long it is. */
#ifdef __GNUC__
#define NEWQ_INLINE inline __attribute__((always_inline))
#else
#define NEWQ_INLINE inline
#endif

static NEWQ_INLINE uint64_t newq_bits(double x)
{
    uint64_t bits;
    memcpy(&bits, &x, sizeof bits);
    return bits;
}

static NEWQ_INLINE double newq_from_bits(uint64_t bits)
{
    double x;
    memcpy(&x, &bits, sizeof x);
    return x;
}

/* condition ? a : b, for a condition of 0 or 1, with no branch to keep a loop from vectorising. */
static NEWQ_INLINE double newq_pick(uint64_t condition, double a, double b)
{
    return newq_from_bits((newq_bits(a) & (0 - condition)) | (newq_bits(b) & (condition - 1)));
}

/* Unlike fmax, this passes a NaN on. */
static inline double newq_larger(double a, double b)
{
    return newq_pick((a < b) | (b != b), b, a);
}

/* Unlike fmin, this passes a NaN on. */
static inline double newq_smaller(double a, double b)
{
    return newq_pick((a > b) | (b != b), b, a);
}

static inline double newq_signum(double a)
{
    return newq_pick(fabs(a) > 0, copysign(1.0, a), a);
}

/* The remainder has the sign of the divisor, as in sympy. */
static inline double newq_modulo(double a, double b)
{
    const double remainder = fmod(a, b);
    return remainder != 0 && (remainder < 0) != (b < 0) ? remainder + b : remainder;
}

/* Below zero, the logarithm of gamma is complex. */
static inline double newq_log_gamma(double a)
{
    return a < 0 ? NAN : lgamma(a);
}

static inline double newq_gamma_sign(double a)
{
    return a < 0 && fmod(floor(a), 2) != 0 ? -1.0 : 1.0;
}

/* A product for a whole k, else a ratio of gammas, and that through logarithms where one overflows or has a pole. */
static inline double newq_choose(double n, double k)
{
    double result = 1;
    if (k == floor(k) && n == floor(n) && k >= 0) {
        result = n < 0 && fmod(k, 2) != 0 ? -1 : 1;
        n = n < 0 ? k - n - 1 : n;
        k = fmin(k, n - k);
    }
    if (k == floor(k) && k <= 1e4) {
        for (double taken = 1; taken <= k; taken++)
            result = result * (n - taken + 1) / taken;
        return k < 0 ? 0 : result;
    }
    if (fmax(fabs(n), fmax(fabs(k), fabs(n - k))) < 170 && (n >= k || n - k != floor(n - k)))
        return tgamma(n + 1) / tgamma(k + 1) / tgamma(n - k + 1);
    result *= newq_gamma_sign(n + 1) * newq_gamma_sign(k + 1) * newq_gamma_sign(n - k + 1);
    return result * exp(lgamma(n + 1) - lgamma(k + 1) - lgamma(n - k + 1));
}

/* Whole exponents go by squaring, which is accurate and gives 0^0 = 1. */
static inline double complex newq_complex_power(double complex base, double complex exponent)
{
    const double count = fabs(creal(exponent));
    double complex result = 1;
    if (cimag(exponent) != 0 || count != floor(count) || count > 1024)
        return cpow(base, exponent);
    for (int left = (int)count; left > 0; left /= 2, base *= base)
        if (left % 2)
            result *= base;
    return creal(exponent) < 0 ? 1 / result : result;
}

static inline int64_t newq_to_index(double a)
{
    return fabs(a) < 9007199254740992.0 ? (int64_t)a : 0;
}

static inline int64_t newq_index_max(int64_t a, int64_t b)
{
    return a < b ? b : a;
}

static inline int64_t newq_index_min(int64_t a, int64_t b)
{
    return a > b ? b : a;
}

/* The remainder has the sign of the divisor, as in sympy. */
static inline int64_t newq_index_modulo(int64_t a, int64_t b)
{
    const int64_t remainder = b == 0 || b == -1 ? 0 : a % b;
    return remainder != 0 && (remainder < 0) != (b < 0) ? remainder + b : remainder;
}

/* For a positive divisor. */
static inline int64_t newq_floor_divide(int64_t a, int64_t b)
{
    return a / b - (a % b < 0);
}

static inline void newq_fill(NUMBER *cells, NUMBER value, int64_t count)
{
    for (int64_t k = 0; k < count; k++)
        cells[k] = value;
}

/* target += weight * row. A weight of 0 stands for a row that is not in use, and may hold NaN. */
static inline void newq_add_row(NUMBER *restrict target, int64_t stride, NUMBER weight, const NUMBER *restrict row,
                                int64_t count)
{
    if (weight != 0)
        for (int64_t k = 0; k < count; k++)
            target[k * stride] += weight * row[k];
}

static inline void newq_running_product(NUMBER *cells, int64_t run, int64_t count)
{
    for (int64_t first = 0; first < count; first += run)
        for (int64_t k = first + 1; k < first + run; k++)
            cells[k] *= cells[k - 1];
}

/* Along each run of rows, rows[k] += links[k] * rows[k - 1]. No links stand for ones. */
static inline void newq_carry(NUMBER *rows, int64_t run, const NUMBER *links, int64_t height, int64_t width)
{
    for (int64_t first = 0; first < height; first += run)
        for (int64_t k = first + 1; k < first + run; k++)
            if (!links || links[k] != 0)
                for (int64_t j = k * width; j < (k + 1) * width; j++)
                    rows[j] += links ? links[k] * rows[j - width] : rows[j - width];
}

/* From the end of each run of rows, rows[k - 1] += links[k] * rows[k]. */
static inline void newq_carry_back(NUMBER *rows, int64_t run, const NUMBER *links, int64_t height, int64_t width)
{
    for (int64_t first = 0; first < height; first += run)
        for (int64_t k = first + run - 1; k > first; k--)
            for (int64_t j = k * width; j < (k + 1) * width; j++)
                rows[j - width] += links ? links[k] * rows[j] : rows[j];
}

static inline void newq_add_scaled_rows(NUMBER *target, const NUMBER *weights, const NUMBER *rows, int64_t height,
                                        int64_t width)
{
    for (int64_t i = 0; i < height; i++)
        newq_add_row(target + i * width, 1, weights[i], rows + i * width, width);
}

/* The derivatives of cells that nothing reads may be infinite, and must not reach the Hessian. */
static inline void newq_clear_unused(NUMBER *jacobian, const NUMBER *is_used, int64_t cells, int64_t count)
{
    for (int64_t cell = 0; cell < cells; cell++)
        if (is_used[cell] == 0)
            memset(jacobian + cell * count, 0, (size_t)count * sizeof *jacobian);
}

/* target += the sum of four rows, each times its weight. That saves three passes over target. */
static inline void newq_add_four_rows(NUMBER *restrict target, const NUMBER weights[4], const NUMBER *restrict rows,
                                      int64_t width, int64_t count)
{
    const NUMBER a = weights[0], b = weights[1], c = weights[2], d = weights[3];
    if (a != 0 || b != 0 || c != 0 || d != 0)
        for (int64_t j = 0; j < count; j++)
            target[j] += (a * rows[j] + b * rows[width + j]) + (c * rows[2 * width + j] + d * rows[3 * width + j]);
}

/* c += a b, where c is (height, width), b is (depth, width) and a[i, k] is a[i * down + k * across]. */
static void newq_add_product(NUMBER *c, const NUMBER *a, int64_t down, int64_t across, const NUMBER *b, int64_t height,
                             int64_t depth, int64_t width)
{
    for (int64_t k = 0; k + 4 <= depth; k += 4)
        for (int64_t i = 0; i < height; i++) {
            const NUMBER *row = a + i * down + k * across;
            const NUMBER weights[4] = {row[0], row[across], row[2 * across], row[3 * across]};
            newq_add_four_rows(c + i * width, weights, b + k * width, width, width);
        }
    for (int64_t k = depth / 4 * 4; k < depth; k++)
        for (int64_t i = 0; i < height; i++)
            newq_add_row(c + i * width, 1, a[i * down + k * across], b + k * width, width);
}

/* Adds a matrix that, with its transpose, is twice the sum of weights[k] rows[k] rows[k]'. Blocks of four on the
 * diagonal are added as they are, those left of it twice, and those right of it not at all. */
static void newq_add_squares(NUMBER *half, const NUMBER *weights, const NUMBER *rows, int64_t depth, int64_t size)
{
    for (int64_t k = 0; k + 4 <= depth; k += 4)
        for (int64_t i = 0; i < size; i++) {
            const int64_t left = i / 4 * 4;
            NUMBER once[4], twice[4];
            for (int64_t m = 0; m < 4; m++) {
                once[m] = weights[k + m] * rows[(k + m) * size + i];
                twice[m] = 2 * once[m];
            }
            newq_add_four_rows(half + i * size, twice, rows + k * size, size, left);
            newq_add_four_rows(half + i * size + left, once, rows + k * size + left, size,
                               left + 4 <= size ? 4 : size - left);
        }
    for (int64_t k = depth / 4 * 4; k < depth; k++)
        for (int64_t i = 0; i < size; i++)
            newq_add_row(half + i * size, 1, weights[k] * rows[k * size + i], rows + k * size, size);
}

/* Copies the upper triangle to the lower, in tiles of 4 by 4 where they fit. */
static inline void newq_mirror(double *matrix, int64_t size)
{
    for (int64_t i = 0; i < size; i += 4) {
        const int64_t tiled = i + 4 <= size ? i : 0;
        for (int64_t j = 0; j < tiled; j += 4) {
            double tile[4][4];
            for (int a = 0; a < 4; a++)
                for (int b = 0; b < 4; b++)
                    tile[b][a] = matrix[(j + a) * size + i + b];
            for (int a = 0; a < 4; a++)
                memcpy(matrix + (i + a) * size + j, tile[a], sizeof tile[a]);
        }
        for (int64_t row = i; row < i + 4 && row < size; row++)
            for (int64_t j = tiled; j < row; j++)
                matrix[row * size + j] = matrix[j * size + row];
    }
}

/* target = the transpose of a (height, width) matrix. */
static inline void newq_transpose(double *restrict target, const double *restrict matrix, int64_t height, int64_t width)
{
    for (int64_t j = 0; j < width; j++)
        for (int64_t i = 0; i < height; i++)
            target[j * height + i] = matrix[i * width + j];
}

/* The loops add each pair of reads to one of its two entries, and half of each square: add the transpose. */
static inline void newq_add_transpose(NUMBER *matrix, int64_t size)
{
    for (int64_t i = 0; i < size; i++)
        for (int64_t j = 0; j <= i; j++)
            matrix[i * size + j] = matrix[j * size + i] = matrix[i * size + j] + matrix[j * size + i];
}

/* A Jacobian with few entries in each row. Whole numbers are held as doubles, since the workspace is. */
typedef struct {
    double *values, *columns; /* a pool, in which each row has one stretch */
    double *firsts, *counts;  /* of each row's stretch */
    double *places;           /* for each column, where it stood in the last row that had it */
    double *end;              /* of what the pool holds so far */
} newq_listed;

/* Only the last row in the pool can grow, so any other moves there first. */
static inline void newq_list_entry(const newq_listed *rows, int64_t row, int64_t column, double value)
{
    const int64_t count = (int64_t)rows->counts[row], end = (int64_t)*rows->end;
    int64_t first = (int64_t)rows->firsts[row], place = (int64_t)rows->places[column];
    if (place >= count || rows->columns[first + place] != (double)column) {
        if (first + count != end) {
            for (int64_t k = 0; k < count; k++) {
                rows->values[end + k] = rows->values[first + k];
                rows->columns[end + k] = rows->columns[first + k];
            }
            first = end;
            rows->firsts[row] = (double)first;
        }
        place = count;
        rows->places[column] = rows->counts[row]++;
        rows->columns[first + place] = (double)column;
        *rows->end = (double)(first + count + 1);
    }
    rows->values[first + place] += value;
}

static inline void newq_list_row(const newq_listed *rows, int64_t row, double weight, const newq_listed *from,
                                 int64_t cell)
{
    const int64_t first = (int64_t)from->firsts[cell], end = first + (weight != 0) * (int64_t)from->counts[cell];
    for (int64_t k = first; k < end; k++)
        newq_list_entry(rows, row, (int64_t)from->columns[k], weight * from->values[k]);
}

/* As newq_carry. Later rows have been listed since, so the places of a row's columns are noted again first. */
static inline void newq_carry_listed(const newq_listed *rows, int64_t height, int64_t run, const double *links)
{
    for (int64_t first = 0; first < height; first += run)
        for (int64_t row = first + 1; row < first + run; row++) {
            for (int64_t place = 0; place < (int64_t)rows->counts[row]; place++)
                rows->places[(int64_t)rows->columns[(int64_t)rows->firsts[row] + place]] = (double)place;
            newq_list_row(rows, row, links ? links[row] : 1.0, rows, row - 1);
        }
}

static inline void newq_add_listed(double *target, int64_t stride, double weight, const newq_listed *from, int64_t cell)
{
    const int64_t first = (int64_t)from->firsts[cell], end = first + (weight != 0) * (int64_t)from->counts[cell];
    for (int64_t k = first; k < end; k++)
        target[(int64_t)from->columns[k] * stride] += weight * from->values[k];
}

static inline void newq_add_outer(double *matrix, int64_t size, double weight, const newq_listed *a, int64_t a_cell,
                                  const newq_listed *b, int64_t b_cell)
{
    const int64_t first = (int64_t)a->firsts[a_cell], end = first + (weight != 0) * (int64_t)a->counts[a_cell];
    for (int64_t k = first; k < end; k++)
        newq_add_listed(matrix + (int64_t)a->columns[k] * size, 1, weight * a->values[k], b, b_cell);
}

/* A matrix in compressed rows. */
typedef struct {
    double *values;
    const INDEX *starts, *columns;
} newq_sparse;

static inline void newq_sparse_add(const newq_sparse *matrix, int64_t row, int64_t column, double value)
{
    int64_t low = matrix->starts[row], count = matrix->starts[row + 1] - low;
    while (count > 1) {
        const int64_t half = count / 2;
        low += matrix->columns[low + half] <= column ? half : 0;
        count -= half;
    }
    matrix->values[low] += value;
}

static inline void newq_sparse_add_row(const newq_sparse *matrix, int64_t row, double weight, const newq_listed *from,
                                       int64_t cell)
{
    const int64_t first = (int64_t)from->firsts[cell], end = first + (weight != 0) * (int64_t)from->counts[cell];
    for (int64_t k = first; k < end; k++)
        newq_sparse_add(matrix, row, (int64_t)from->columns[k], weight * from->values[k]);
}

/* This and those below keep a symmetric matrix so. */
static inline void newq_sparse_entry(const newq_sparse *matrix, int64_t a, int64_t b, double value)
{
    newq_sparse_add(matrix, a, b, value);
    newq_sparse_add(matrix, b, a, value);
}

static inline void newq_sparse_row(const newq_sparse *matrix, int64_t a, double weight, const newq_listed *b,
                                   int64_t cell)
{
    const int64_t first = (int64_t)b->firsts[cell], end = first + (weight != 0) * (int64_t)b->counts[cell];
    for (int64_t k = first; k < end; k++)
        newq_sparse_entry(matrix, a, (int64_t)b->columns[k], weight * b->values[k]);
}

static inline void newq_sparse_outer(const newq_sparse *matrix, double weight, const newq_listed *a, int64_t a_cell,
                                     const newq_listed *b, int64_t b_cell)
{
    const int64_t first = (int64_t)a->firsts[a_cell], end = first + (weight != 0) * (int64_t)a->counts[a_cell];
    for (int64_t k = first; k < end; k++)
        newq_sparse_row(matrix, (int64_t)a->columns[k], weight * a->values[k], b, b_cell);
}
