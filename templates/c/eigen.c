/* Eigenvalues and eigenvectors of symmetric matrices. The vectors are rows, and come in no order. */

static void newq_identity(size_t n, double *matrix)
{
    memset(matrix, 0, n * n * sizeof(double));
    for (size_t i = 0; i < n; i++) matrix[i * n + i] = 1.0;
}

static void newq_rotate(size_t n, double cosine, double sine, double *restrict a, double *restrict b)
{
    for (size_t i = 0; i < n; i++) {
        const double first = a[i], second = b[i];
        a[i] = cosine * first + sine * second;
        b[i] = cosine * second - sine * first;
    }
}

/* One QR sweep with Wilkinson's shift over rows first to last: it makes a bulge and chases it down. */
static void newq_eigen_sweep(size_t n, size_t first, size_t last, double *diagonal, double *beside, double *vectors)
{
    const double half = (diagonal[last - 1] - diagonal[last]) / 2.0, square = beside[last - 1] * beside[last - 1];
    const double shift = diagonal[last] - square / (half + copysign(sqrt(half * half + square), half));
    double lead = diagonal[first] - shift, bulge = beside[first];
    for (size_t k = first; k < last; k++) {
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

static int newq_is_split(const double *diagonal, const double *beside, size_t k)
{
    return !(fabs(beside[k]) > DBL_EPSILON / 2.0 * (fabs(diagonal[k]) + fabs(diagonal[k + 1])) + 1e-75);
}

/* Diagonalises a tridiagonal matrix whose entries are not far above 1, and turns `vectors` along with it. */
static void newq_tridiagonal_eigen(size_t n, double *diagonal, double *beside, double *vectors)
{
    for (size_t last = n - 1, sweeps = 0; last > 0 && sweeps < 40 * n;) {
        size_t first = last;
        while (first > 0 && !newq_is_split(diagonal, beside, first - 1)) first--;
        if (first == last) {
            last--;
        } else {
            newq_eigen_sweep(n, first, last, diagonal, beside, vectors);
            sweeps++;
        }
    }
}

/* Householder's reflections make the matrix tridiagonal first. That spoils it, and takes 2 n doubles of work. */
static void newq_eigen(size_t n, double *matrix, double *values, double *vectors, double *work)
{
    double *beside = newq_take(&work, n), *pull = newq_take(&work, n);
    int exponent;
    frexp(newq_max(newq_largest(n * n, matrix), DBL_MIN), &exponent);
    newq_scale(n * n, ldexp(1.0, -exponent), matrix);
    newq_identity(n, vectors);
    for (size_t k = 0; k + 1 < n; k++) {
        const size_t m = n - k - 1;
        double *mirror = matrix + k * n + k + 1, *rest = mirror + n;
        beside[k] = mirror[0];
        if (newq_largest(m - 1, mirror + 1) < 1e-150) continue;
        beside[k] = -copysign(newq_norm(m, mirror), mirror[0]);
        mirror[0] -= beside[k];
        newq_scale(m, 1.0 / newq_norm(m, mirror), mirror);
        for (size_t i = 0; i < m; i++) pull[i] = 2.0 * newq_dot(m, rest + i * n, mirror);
        newq_add(m, -newq_dot(m, pull, mirror), mirror, pull);
        for (size_t i = 0; i < m; i++) {
            newq_add(m, -mirror[i], pull, rest + i * n);
            newq_add(m, -pull[i], mirror, rest + i * n);
        }
        memset(pull, 0, n * sizeof(double));
        for (size_t i = 0; i < m; i++) newq_add(n, mirror[i], vectors + (k + 1 + i) * n, pull);
        for (size_t i = 0; i < m; i++) newq_add(n, -2.0 * mirror[i], pull, vectors + (k + 1 + i) * n);
    }
    for (size_t i = 0; i < n; i++) values[i] = matrix[i * n + i];
    newq_tridiagonal_eigen(n, values, beside, vectors);
    for (size_t i = 0; i < n; i++) values[i] = ldexp(values[i], exponent);
}
