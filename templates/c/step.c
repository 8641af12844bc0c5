/* The step of newq-safe for a scaled Hessian A and gradient b, and the direction in which A is softest. */

#define NEWQ_LEAST_SHIFT 0x1p-50
#define NEWQ_TINY_SHIFT 0x1p-44
enum { NEWQ_KRYLOV_SIZE = 12 };

/* The matrix W H W, where W is a diagonal of weights. Weight 0 holds a variable: its row is the identity's. */
typedef struct {
    size_t size;
    double *matrix, *factor;
    double *basis; /* for Lanczos's iteration */
} newq_curvature;

static size_t newq_curvature_size(size_t size) { return size * (2 * size + NEWQ_KRYLOV_SIZE + 1); }

static newq_curvature newq_curvature_take(double **work, size_t size)
{
    newq_curvature curvature;
    curvature.size = size;
    curvature.matrix = newq_take(work, size * size);
    curvature.factor = newq_take(work, size * size);
    curvature.basis = newq_take(work, size * (NEWQ_KRYLOV_SIZE + 1));
    return curvature;
}

static void newq_curvature_set(newq_curvature *curvature, const double *restrict hessian,
                               const double *restrict weights)
{
    const size_t n = curvature->size;
    double *restrict matrix = curvature->matrix;
    for (size_t i = 0; i < n; i++) {
        for (size_t j = 0; j < n; j++) matrix[i * n + j] = weights[i] * hessian[i * n + j] * weights[j];
        if (weights[i] == 0.0) matrix[i * n + i] = 1.0;
    }
}

static int newq_factorise(newq_curvature *curvature, double shift)
{
    return newq_cholesky(curvature->size, curvature->matrix, shift, curvature->factor);
}

/* Extends the basis's first row, a unit vector, to its Krylov space, in which the matrix is tridiagonal.
 * Gives the number of rows. The last entry of `beside` is the size of what lies outside. */
static size_t newq_lanczos(newq_curvature *curvature, double *diagonal, double *beside)
{
    const size_t n = curvature->size;
    for (size_t k = 0;; k++) {
        const double *basis = curvature->basis, *latest = basis + k * n;
        double *next = curvature->basis + (k + 1) * n;
        newq_product(n, curvature->matrix, latest, next);
        diagonal[k] = newq_dot(n, latest, next);
        newq_add(n, -diagonal[k], latest, next);
        if (k > 0) newq_add(n, -beside[k - 1], latest - n, next);
        for (size_t j = 0; j <= k; j++) newq_add(n, -newq_dot(n, basis + j * n, next), basis + j * n, next);
        beside[k] = sqrt(newq_dot(n, next, next));
        if (k + 1 == n || k + 1 == NEWQ_KRYLOV_SIZE || !(beside[k] > NEWQ_LEAST_SHIFT)) return k + 1;
        newq_scale(n, 1.0 / beside[k], next);
    }
}

/* The step -(|A| + damping)^-1 b in the Krylov space of b. Tells whether it will do, and A's least eigenvalue there. */
static int newq_krylov_step(newq_curvature *curvature, const double *gradient, double damping, double *step,
                            double *least)
{
    const size_t n = curvature->size;
    const double length = newq_norm(n, gradient);
    double values[NEWQ_KRYLOV_SIZE], beside[NEWQ_KRYLOV_SIZE], coefficients[NEWQ_KRYLOV_SIZE];
    double vectors[NEWQ_KRYLOV_SIZE * NEWQ_KRYLOV_SIZE];
    for (size_t i = 0; i < n; i++) curvature->basis[i] = gradient[i] / length;
    const size_t m = newq_lanczos(curvature, values, beside);
    const double remainder = beside[m - 1];
    newq_identity(m, vectors);
    newq_tridiagonal_eigen(m, values, beside, vectors);
    *least = INFINITY;
    for (size_t k = 0; k < m; k++) {
        *least = newq_min(*least, values[k]);
        coefficients[k] = 0.0;
    }
    /* Where the curvature is of both signs, an eigenvalue near 0 is chance and no reason for a long step. */
    for (size_t k = 0; k < m; k++)
        newq_add(m, vectors[k * m] / (newq_max(fabs(values[k]), -0.1 * *least) + damping), vectors + k * m,
                 coefficients);
    memset(step, 0, n * sizeof *step);
    for (size_t k = 0; k < m; k++) newq_add(n, -length * coefficients[k], curvature->basis + k * n, step);
    return (*least < -0.01 || remainder * fabs(coefficients[m - 1]) < 0.01) && newq_dot(n, gradient, step) < 0.0;
}

/* The step -(|A| + damping)^-1 b. It may raise the damping. Tells whether A + damping was positive definite. */
static int newq_reflected_step(newq_curvature *curvature, const double *gradient, double *damping, double *step)
{
    const int is_convex = newq_factorise(curvature, *damping);
    if (!is_convex) {
        double least;
        if (newq_krylov_step(curvature, gradient, *damping, step, &least)) return 0;
        /* Lanczos is slow on a large, ill-conditioned and barely indefinite matrix; a small shift does as well. */
        *damping = newq_max(newq_max(4.0 * *damping, -2.0 * least), 1e-12);
        while (!newq_factorise(curvature, *damping) && *damping < 1e6) *damping *= 8.0;
    }
    for (size_t i = 0; i < curvature->size; i++) step[i] = -gradient[i];
    newq_substitute(curvature->size, curvature->factor, step);
    return is_convex;
}

/* Factorises A + shift, and gives that shift: 0, a tiny one, or the least power of 2 that makes it definite. */
static double newq_nearest_factor(newq_curvature *curvature)
{
    int failing = -44, working = 2; /* the scaling leaves no eigenvalue below -1 */
    if (newq_factorise(curvature, 0.0)) return 0.0;
    if (newq_factorise(curvature, NEWQ_TINY_SHIFT)) return NEWQ_TINY_SHIFT;
    while (working - failing > 1) {
        const int middle = failing + (working - failing) / 2;
        *(newq_factorise(curvature, ldexp(1.0, middle)) ? &working : &failing) = middle;
    }
    newq_factorise(curvature, ldexp(1.0, working));
    return ldexp(1.0, working);
}

/* Turns `vector` into a unit vector of least curvature, by inverse iteration, and gives that curvature. */
static double newq_softest_direction(const newq_curvature *curvature, double shift, double *vector)
{
    const size_t n = curvature->size;
    double value = 0.0;
    for (int count = 0; count < 60; count++) {
        newq_substitute(n, curvature->factor, vector);
        newq_scale(n, 1.0 / newq_norm(n, vector), vector);
        if (count == 0) continue;
        value = newq_bend(n, curvature->matrix, vector);
        if (shift <= NEWQ_TINY_SHIFT || value < -shift / 4.0) break;
    }
    return value;
}
