static void newq_identity(int64_t n, double *matrix)
{
    memset(matrix, 0, (size_t)(n * n) * sizeof *matrix);
    for (int64_t i = 0; i < n; i++) matrix[i * n + i] = 1.0;
}

static void newq_rotate(int64_t n, double cosine, double sine, double *restrict a, double *restrict b)
{
    for (int64_t i = 0; i < n; i++) {
        const double first = a[i], second = b[i];
        a[i] = cosine * first + sine * second;
        b[i] = cosine * second - sine * first;
    }
}

/* One QR sweep with Wilkinson's shift over rows first to last: it makes a bulge and chases it down. */
static void newq_eigen_sweep(int64_t n, int64_t first, int64_t last, double *diagonal, double *beside, double *vectors)
{
    const double half = (diagonal[last - 1] - diagonal[last]) / 2.0, square = beside[last - 1] * beside[last - 1];
    const double shift = diagonal[last] - square / (half + copysign(sqrt(half * half + square), half));
    double lead = diagonal[first] - shift, bulge = beside[first];
    for (int64_t k = first; k < last; k++) {
        const double length = sqrt(lead * lead + bulge * bulge);
        const double cosine = length > 0.0 ? lead / length : 1.0, sine = length > 0.0 ? bulge / length : 0.0;
        const double turn = (diagonal[k + 1] - diagonal[k]) * sine + 2.0 * cosine * beside[k];
        if (k > first) beside[k - 1] = length;
        diagonal[k] += sine * turn;
        diagonal[k + 1] -= sine * turn;
        lead = beside[k] = cosine * turn - beside[k];
        if (k + 1 < last) {
            bulge = sine * beside[k + 1];
            beside[k + 1] *= cosine;
        }
        newq_rotate(n, cosine, sine, vectors + k * n, vectors + (k + 1) * n);
    }
}

static int newq_is_split(const double *diagonal, const double *beside, int64_t k)
{
    return !(fabs(beside[k]) > DBL_EPSILON / 2.0 * (fabs(diagonal[k]) + fabs(diagonal[k + 1])) + 1e-75);
}

/* Diagonalises a tridiagonal matrix whose entries are not far above 1, and turns `vectors` along with it. */
static void newq_tridiagonal_eigen(int64_t n, double *diagonal, double *beside, double *vectors)
{
    for (int64_t last = n - 1, sweeps = 0; last > 0 && sweeps < 40 * n;) {
        int64_t first = last;
        while (first > 0 && !newq_is_split(diagonal, beside, first - 1)) first--;
        if (first == last) {
            last--;
        } else {
            newq_eigen_sweep(n, first, last, diagonal, beside, vectors);
            sweeps++;
        }
    }
}

/* Householder's reflections make the matrix tridiagonal first. */
static void newq_Symmetric_eigen(int64_t n, const double *given, double *values, double *vectors, double *work)
{
    double *matrix = newq_take(&work, n * n), *beside = newq_take(&work, n), *pull = newq_take(&work, n);
    int exponent;
    newq_copy(n * n, given, matrix);
    frexp(newq_max(newq_largest(n * n, matrix), DBL_MIN), &exponent);
    newq_scale(n * n, ldexp(1.0, -exponent), matrix);
    newq_identity(n, vectors);
    for (int64_t k = 0; k + 1 < n; k++) {
        const int64_t m = n - k - 1;
        double *mirror = matrix + k * n + k + 1, *rest = mirror + n;
        beside[k] = mirror[0];
        if (newq_largest(m - 1, mirror + 1) < 1e-150) continue;
        beside[k] = -copysign(newq_norm(m, mirror), mirror[0]);
        mirror[0] -= beside[k];
        newq_scale(m, 1.0 / newq_norm(m, mirror), mirror);
        for (int64_t i = 0; i < m; i++) pull[i] = 2.0 * newq_dot(m, rest + i * n, mirror);
        newq_add(m, -newq_dot(m, pull, mirror), mirror, pull);
        for (int64_t i = 0; i < m; i++) {
            newq_add(m, -mirror[i], pull, rest + i * n);
            newq_add(m, -pull[i], mirror, rest + i * n);
        }
        memset(pull, 0, (size_t)n * sizeof *pull);
        for (int64_t i = 0; i < m; i++) newq_add(n, mirror[i], vectors + (k + 1 + i) * n, pull);
        for (int64_t i = 0; i < m; i++) newq_add(n, -2.0 * mirror[i], pull, vectors + (k + 1 + i) * n);
    }
    for (int64_t i = 0; i < n; i++) values[i] = matrix[i * n + i];
    newq_tridiagonal_eigen(n, values, beside, vectors);
    for (int64_t i = 0; i < n; i++) values[i] = ldexp(values[i], exponent);
}

/* Where the Krylov space is smaller than its limit, the rest is filled with zero vectors whose eigenvalue is 1. */
static void newq_Symmetric_lanczos(int64_t n, const double *matrix, const double *first, double *basis, double *values,
                                   double *vectors, double *residuals, double *work)
{
    enum { MOST = NEWQ_KRYLOV_SIZE };
    double beside[MOST], found[MOST * MOST], *next = work;
    int64_t size = 0;
    memset(basis, 0, (size_t)n * MOST * sizeof *basis);
    newq_copy(n, first, basis);
    for (double *latest = basis;; latest += n) {
        const int64_t k = size++;
        newq_times(n, n, matrix, latest, next);
        values[k] = newq_dot(n, latest, next);
        newq_add(n, -values[k], latest, next);
        if (k > 0) newq_add(n, -beside[k - 1], latest - n, next);
        for (int64_t j = 0; j <= k; j++) newq_add(n, -newq_dot(n, basis + j * n, next), basis + j * n, next);
        beside[k] = sqrt(newq_dot(n, next, next));
        if (size == n || size == MOST || !(beside[k] > 4.0 * DBL_EPSILON)) break;
        newq_add(n, 1.0 / beside[k], next, latest + n);
    }
    const double remainder = beside[size - 1];
    newq_identity(size, found);
    newq_tridiagonal_eigen(size, values, beside, found);
    memset(vectors, 0, sizeof found);
    for (int64_t k = 0; k < MOST; k++) {
        for (int64_t i = 0; k < size && i < size; i++) vectors[k * MOST + i] = found[k * size + i];
        values[k] = k < size ? values[k] : 1.0;
        residuals[k] = remainder * vectors[k * MOST + size - 1];
    }
}
