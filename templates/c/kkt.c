/* Compressed rows. A matrix with no starts is dense, and stored row by row. */
typedef struct {
    const INDEX *starts, *columns;
} newq_pattern;

/* The form of a programme's Hessian and Jacobian, and the way to factorise them. */
typedef struct {
    newq_pattern hessian, jacobian;
    newq_elimination plan;
} newq_structure;

static inline int64_t newq_row_start(newq_pattern pattern, int64_t width, int64_t row)
{
    return pattern.starts ? pattern.starts[row] : row * width;
}

static inline int64_t newq_column_of(newq_pattern pattern, int64_t width, int64_t row, int64_t entry)
{
    return pattern.starts ? pattern.columns[entry] : entry - row * width;
}

/* product = A v, or the same with the sizes of A's entries. */
static inline void newq_rows_times(int64_t m, int64_t n, newq_pattern pattern, const double *restrict entries,
                                   const double *restrict vector, double *restrict product, bool of_sizes)
{
    const int64_t whole = n - n % NEWQ_LANES;
    for (int64_t i = 0; i < m; i++) {
        double sum = 0.0;
        if (pattern.starts) {
            for (int64_t k = pattern.starts[i]; k < pattern.starts[i + 1]; k++)
                sum += (of_sizes ? fabs(entries[k]) : entries[k]) * vector[pattern.columns[k]];
        } else {
            const double *row = entries + i * n;
            double lanes[NEWQ_LANES] = {0.0};
            for (int64_t j = 0; j < whole; j += NEWQ_LANES)
                for (int64_t k = 0; k < NEWQ_LANES; k++)
                    lanes[k] += (of_sizes ? fabs(row[j + k]) : row[j + k]) * vector[j + k];
            for (int64_t j = whole; j < n; j++) sum += (of_sizes ? fabs(row[j]) : row[j]) * vector[j];
            sum += whole ? newq_lane_sum(lanes) : 0.0;
        }
        product[i] = sum;
    }
}

/* The same with A'. */
static inline void newq_columns_times(int64_t m, int64_t n, newq_pattern pattern, const double *restrict entries,
                                      const double *restrict vector, double *restrict product, bool of_sizes)
{
    if (!pattern.starts) {
        newq_times_either(n, m, entries, vector, product, of_sizes);
        return;
    }
    memset(product, 0, (size_t)n * sizeof *product);
    for (int64_t i = 0; i < m; i++)
        for (int64_t k = pattern.starts[i]; k < pattern.starts[i + 1]; k++)
            product[pattern.columns[k]] += (of_sizes ? fabs(entries[k]) : entries[k]) * vector[i];
}

/* Puts 0 in the place of each entry that is not finite, and marks its column. In a symmetric matrix, a fault on the
 * diagonal explains the others in its row. */
static void newq_drop_faults(int64_t m, int64_t n, newq_pattern pattern, double *entries, bool is_symmetric,
                             double *faulty)
{
    const int64_t count = newq_row_start(pattern, n, m);
    memset(faulty, 0, (size_t)n * sizeof *faulty);
    if (newq_is_finite(newq_dot(count, entries, entries))) return;
    for (int64_t i = 0; is_symmetric && i < m; i++)
        for (int64_t k = newq_row_start(pattern, n, i); k < newq_row_start(pattern, n, i + 1); k++)
            if (newq_column_of(pattern, n, i, k) == i && !newq_is_finite(entries[k])) faulty[i] = 2.0;
    for (int64_t i = 0; i < m; i++)
        for (int64_t k = newq_row_start(pattern, n, i); k < newq_row_start(pattern, n, i + 1); k++) {
            if (newq_is_finite(entries[k])) continue;
            double *mark = faulty + newq_column_of(pattern, n, i, k);
            if (*mark == 0.0 && !(is_symmetric && faulty[i] == 2.0)) *mark = 1.0;
            entries[k] = 0.0;
        }
    for (int64_t j = 0; j < n; j++) faulty[j] = faulty[j] != 0.0;
}

/* J and H at a point, and the factors of [[H + diagonal, J'], [J, -give]]. */
typedef struct {
    int64_t m, n;
    newq_structure form;
    double pivot_floor;
    double *hessian, *jacobian; /* the second follows the first */
    double *factor;
    double *reciprocals; /* of the pivots; with dense factors, whether each variable moves, and then 1 / give */
    double *scratch;
} newq_Kkt;

static int64_t newq_factor_size(int64_t n, const newq_elimination *plan)
{
    return (plan->count ? plan->panels[plan->count] : 2 * n * n + 1) + NEWQ_LANES;
}

static int64_t newq_kkt_size(int64_t m, int64_t n, const newq_structure *form)
{
    const int64_t entries = newq_row_start(form->hessian, n, n) + newq_row_start(form->jacobian, n, m);
    return entries + NEWQ_LANES + newq_factor_size(n, &form->plan) + 3 * (m + n);
}

static newq_Kkt newq_kkt_take(int64_t m, int64_t n, const newq_structure *form, double **work)
{
    newq_Kkt kkt = {m, n, *form, form->plan.count ? NEWQ_SPARSE_PIVOT_FLOOR : 0.0, NULL, NULL, NULL, NULL, NULL};
    kkt.hessian = newq_take(work, newq_row_start(form->hessian, n, n));
    kkt.jacobian = newq_take(work, newq_row_start(form->jacobian, n, m) + NEWQ_LANES);
    kkt.factor = newq_take(work, newq_factor_size(n, &form->plan));
    kkt.reciprocals = newq_take(work, m + n);
    kkt.scratch = newq_take(work, 2 * (m + n));
    memset(kkt.factor - NEWQ_LANES, 0, NEWQ_LANES * sizeof *kkt.factor);
    return kkt;
}

static void newq_Kkt_times(int64_t m, int64_t n, newq_Kkt *kkt, const double *vector, double *product)
{
    newq_rows_times(m, n, kkt->form.jacobian, kkt->jacobian, vector, product, false);
}

static void newq_Kkt_transposed_times(int64_t m, int64_t n, newq_Kkt *kkt, const double *vector, double *product)
{
    newq_columns_times(m, n, kkt->form.jacobian, kkt->jacobian, vector, product, false);
}

static void newq_Kkt_magnitudes_times(int64_t m, int64_t n, newq_Kkt *kkt, const double *vector, double *product)
{
    newq_rows_times(m, n, kkt->form.jacobian, kkt->jacobian, vector, product, true);
}

static void newq_Kkt_transposed_magnitudes_times(int64_t m, int64_t n, newq_Kkt *kkt, const double *vector,
                                                 double *product)
{
    newq_columns_times(m, n, kkt->form.jacobian, kkt->jacobian, vector, product, true);
}

static void newq_Kkt_hessian_times(int64_t n, newq_Kkt *kkt, const double *vector, double *product)
{
    newq_rows_times(n, n, kkt->form.hessian, kkt->hessian, vector, product, false);
}

static void newq_Kkt_hessian_magnitudes_times(int64_t n, newq_Kkt *kkt, const double *vector, double *product)
{
    newq_rows_times(n, n, kkt->form.hessian, kkt->hessian, vector, product, true);
}

static void newq_Kkt_row_maxima(int64_t m, int64_t n, newq_Kkt *kkt, const double *weights, double *maxima)
{
    const newq_pattern pattern = kkt->form.jacobian;
    for (int64_t i = 0; i < m; i++) {
        double largest = 0.0;
        for (int64_t k = newq_row_start(pattern, n, i); k < newq_row_start(pattern, n, i + 1); k++)
            largest = newq_max(largest, fabs(kkt->jacobian[k]) * weights[newq_column_of(pattern, n, i, k)]);
        maxima[i] = largest;
    }
}

static void newq_Kkt_column_maxima(int64_t m, int64_t n, newq_Kkt *kkt, const double *weights, double *maxima)
{
    const newq_pattern pattern = kkt->form.jacobian;
    memset(maxima, 0, (size_t)n * sizeof *maxima);
    for (int64_t i = 0; i < m; i++)
        for (int64_t k = newq_row_start(pattern, n, i); k < newq_row_start(pattern, n, i + 1); k++) {
            double *largest = maxima + newq_column_of(pattern, n, i, k);
            *largest = newq_max(*largest, fabs(kkt->jacobian[k]) * weights[i]);
        }
}

static void newq_Kkt_column_reaches(int64_t m, int64_t n, newq_Kkt *kkt, const double *amounts, double *reaches)
{
    const newq_pattern pattern = kkt->form.jacobian;
    memset(reaches, 0, (size_t)n * sizeof *reaches);
    for (int64_t i = 0; i < m; i++)
        for (int64_t k = newq_row_start(pattern, n, i); k < newq_row_start(pattern, n, i + 1); k++) {
            double *farthest = reaches + newq_column_of(pattern, n, i, k);
            if (kkt->jacobian[k] != 0.0) *farthest = newq_max(*farthest, amounts[i] / fabs(kkt->jacobian[k]));
        }
}

/* Adds J' W J to the upper triangle of a dense matrix. */
static void newq_add_gram(int64_t m, int64_t n, newq_pattern pattern, const double *restrict jacobian,
                          const double *restrict weights, double *restrict matrix)
{
    if (pattern.starts || m < NEWQ_TINY_LOOP || n <= NEWQ_TINY_LOOP) {
        for (int64_t i = 0; i < m; i++) {
            const int64_t end = weights[i] != 0.0 ? newq_row_start(pattern, n, i + 1) : 0;
            for (int64_t k = newq_row_start(pattern, n, i); k < end; k++) {
                double *row = matrix + newq_column_of(pattern, n, i, k) * n, share = weights[i] * jacobian[k];
                if (pattern.starts)
                    for (int64_t j = k; j < end; j++) row[pattern.columns[j]] += share * jacobian[j];
                else
                    newq_add(end - k, share, jacobian + k, row + k - i * n);
            }
        }
        return;
    }
    for (int64_t first = 0; first < m; first += NEWQ_GRAM_DEPTH)
        for (int64_t i = 0; i < n; i += NEWQ_TILE_ROWS)
            for (int64_t j = i; j < n; j += NEWQ_LANES) {
                const int64_t depth = newq_whole_min(NEWQ_GRAM_DEPTH, m - first);
                const double *rows = jacobian + first * n;
                double tile[NEWQ_TILE_ROWS][NEWQ_LANES];
                newq_gram_tile(depth, n, rows + i, rows + j, weights + first, tile);
                for (int64_t r = 0; r < NEWQ_TILE_ROWS && i + r < n; r++)
                    newq_add(newq_whole_min(NEWQ_LANES, n - j), 1.0, tile[r], matrix + (i + r) * n + j);
            }
}

/* Cholesky's factorisation of K = H + diagonal + J' J / give. */
static bool newq_factor_condensed(int64_t m, int64_t n, newq_Kkt *kkt, const double *diagonal, const double *give)
{
    const newq_pattern pattern = kkt->form.hessian;
    double *moves = kkt->reciprocals, *stiffness = moves + n, *matrix = kkt->factor + n * n + 1;
    if (pattern.starts) {
        memset(matrix, 0, (size_t)(n * n) * sizeof *matrix);
        for (int64_t i = 0; i < n; i++)
            for (int64_t k = pattern.starts[i]; k < pattern.starts[i + 1]; k++)
                matrix[i * n + pattern.columns[k]] = kkt->hessian[k];
    } else {
        newq_copy(n * n, kkt->hessian, matrix);
    }
    for (int64_t i = 0; i < m; i++) stiffness[i] = 1.0 / give[i];
    newq_add_gram(m, n, kkt->form.jacobian, kkt->jacobian, stiffness, matrix);
    for (int64_t i = 0; i < n; i++) {
        moves[i] = diagonal[i] <= DBL_MAX;
        for (int64_t j = 0; moves[i] == 0.0 && j < n; j++) matrix[i * n + j] = matrix[j * n + i] = 0.0;
        matrix[i * n + i] = moves[i] != 0.0 ? (matrix[i * n + i] + diagonal[i]) * (1.0 + NEWQ_DIAGONAL_ROUNDING) : 1.0;
    }
    newq_Symmetric_factor(n, matrix, 0.0, kkt->factor);
    return newq_Cholesky_exists(n, kkt->factor);
}

static bool newq_Kkt_factor(int64_t m, int64_t n, newq_Kkt *kkt, const double *diagonal, const double *give)
{
    const newq_elimination *plan = &kkt->form.plan;
    if (!plan->count) return newq_factor_condensed(m, n, kkt, diagonal, give);
    const int64_t count = kkt->jacobian - kkt->hessian + newq_row_start(kkt->form.jacobian, n, m);
    memset(kkt->factor, 0, (size_t)newq_factor_size(n, plan) * sizeof *kkt->factor);
    for (int64_t k = 0; k < count; k++) kkt->factor[plan->places[k]] = kkt->hessian[k];
    newq_pivoting state = {plan, n, 0, 0, diagonal, give, kkt->factor, kkt->reciprocals};
    return newq_eliminate(m, &state, kkt->scratch);
}

static void newq_Kkt_solve(int64_t m, int64_t n, newq_Kkt *kkt, const double *top, const double *bottom, double *step,
                           double *change)
{
    const newq_elimination *plan = &kkt->form.plan;
    double *b = kkt->scratch;
    if (plan->count) {
        for (int64_t k = 0; k < n + m; k++) {
            const int64_t owner = plan->order[k];
            b[k] = kkt->reciprocals[k] == 0.0 ? 0.0 : owner < n ? top[owner] : bottom[owner - n];
        }
        newq_substitute(plan, kkt->factor, kkt->reciprocals, b);
        for (int64_t k = 0; k < n + m; k++) {
            const int64_t owner = plan->order[k];
            *(owner < n ? step + owner : change + (owner - n)) = b[k];
        }
        return;
    }
    const double *moves = kkt->reciprocals, *stiffness = moves + n;
    for (int64_t i = 0; i < m; i++) change[i] = stiffness[i] * bottom[i];
    newq_Kkt_transposed_times(m, n, kkt, change, b);
    for (int64_t j = 0; j < n; j++) b[j] = moves[j] != 0.0 ? top[j] + b[j] : 0.0;
    newq_Cholesky_solve(n, kkt->factor, b, step);
    newq_Kkt_times(m, n, kkt, step, change);
    for (int64_t i = 0; i < m; i++) change[i] = stiffness[i] * (change[i] - bottom[i]);
}
