/* The plan of a sparse L D L' factorisation, which newq_gen/linalg/supernodes.py describes. */
typedef struct {
    int64_t count; /* of supernodes, or 0 if the matrix is to be factorised as a dense one */
    const int32_t *order, *firsts, *row_starts, *rows, *panels, *update_starts, *sources, *offsets, *places;
} newq_elimination;

/* Columns of L D that have the same rows below them. Each is stored whole, from the supernode's first row on. */
typedef struct {
    int64_t first, width, height;
    const int32_t *rows;
    int64_t panel; /* where its entries begin in the factor */
} newq_supernode;

static inline newq_supernode newq_supernode_of(const newq_elimination *plan, int64_t s)
{
    const newq_supernode node = {plan->firsts[s], plan->firsts[s + 1] - plan->firsts[s],
                                 plan->row_starts[s + 1] - plan->row_starts[s], plan->rows + plan->row_starts[s],
                                 plan->panels[s]};
    return node;
}

/* The numbers that a register holds. Left to find them itself, GCC makes the tile below a quarter as fast. */
#if defined(__GNUC__) && defined(__AVX__)
#define NEWQ_PACKET double __attribute__((vector_size(32)))
#elif defined(__GNUC__)
#define NEWQ_PACKET double __attribute__((vector_size(16)))
#else
#define NEWQ_PACKET double
#endif

/* One tile of A' W A, from `depth` rows of A. It may read up to NEWQ_LANES numbers beyond the last. */
static inline void newq_gram_tile(int64_t depth, int64_t stride, const double *left, const double *right,
                                  const double *weights, double tile[NEWQ_TILE_ROWS][NEWQ_LANES])
{
    typedef NEWQ_PACKET packet;
    enum { SPAN = sizeof(packet) / sizeof(double), ACROSS = NEWQ_LANES / SPAN };
    packet sums[NEWQ_TILE_ROWS][ACROSS], zero = {0.0};
    for (int r = 0; r < NEWQ_TILE_ROWS; r++)
        for (int c = 0; c < ACROSS; c++) sums[r][c] = zero;
    for (int64_t k = 0; k < depth; k++)
        for (int c = 0; c < ACROSS; c++) {
            packet part;
            memcpy(&part, right + k * stride + c * SPAN, sizeof part);
            for (int r = 0; r < NEWQ_TILE_ROWS; r++) sums[r][c] += left[k * stride + r] * (weights[k] * part);
        }
    for (int r = 0; r < NEWQ_TILE_ROWS; r++)
        for (int c = 0; c < ACROSS; c++) {
            const packet sum = sums[r][c];
            memcpy(tile[r] + c * SPAN, &sum, sizeof sum);
        }
}

/* An update of no more rows than this is quicker without tiles. */
#define NEWQ_FEW_ROWS 4

/* Takes from a supernode what an earlier one accounts for. `top` is the first of that one's rows to lie in it, and
 * `positions` tell where each row is in it. */
static inline void newq_update_supernode(newq_supernode node, newq_supernode source, int64_t top,
                                         const double *positions, const double *reciprocals, double *factor)
{
    const int32_t *rows = source.rows;
    const int64_t height = source.height, stop = node.first + node.width;
    const double *from = factor + source.panel, *weights = reciprocals + source.first;
    double *to = factor + node.panel;
    for (int64_t i = top; i < height; i += NEWQ_LANES) {
        const int64_t lanes = newq_whole_min(NEWQ_LANES, height - i);
        int64_t places[NEWQ_LANES] = {0};
        for (int64_t c = 0; c < lanes; c++) places[c] = (int64_t)positions[rows[i + c]];
        if (height - top <= NEWQ_FEW_ROWS) {
            for (int64_t r = 0; r < lanes && places[r] < node.width; r++) {
                double *column = to + places[r] * node.height;
                for (int64_t c = r; c < lanes; c++) {
                    double sum = 0.0;
                    for (int64_t k = 0; k < source.width; k++)
                        sum += from[k * height + i + r] * weights[k] * from[k * height + i + c];
                    column[places[c]] -= sum;
                }
            }
            return;
        }
        const bool is_run = places[NEWQ_LANES - 1] - places[0] == NEWQ_LANES - 1;
        /* What a tile has above the diagonal goes where nothing is read. */
        for (int64_t j = top; j < i + lanes && rows[j] < stop; j += NEWQ_TILE_ROWS) {
            double tile[NEWQ_TILE_ROWS][NEWQ_LANES];
            newq_gram_tile(source.width, height, from + j, from + i, weights, tile);
            for (int64_t r = 0; r < NEWQ_TILE_ROWS && j + r < height && rows[j + r] < stop; r++) {
                double *column = to + (rows[j + r] - node.first) * node.height;
                if (is_run)
                    newq_add(NEWQ_LANES, -1.0, tile[r], column + places[0]);
                else
                    for (int64_t c = 0; c < lanes; c++) column[places[c]] -= tile[r][c];
            }
        }
    }
}

/* The magnitudes of what the columns before a pivot have taken from it, added up. */
static double newq_pivot_terms(const newq_elimination *plan, int64_t s, int64_t pivot, const double *factor,
                               const double *reciprocals)
{
    const int64_t last = plan->update_starts[s + 1];
    double terms = 0.0;
    for (int64_t u = plan->update_starts[s]; u <= last; u++) {
        const newq_supernode source = newq_supernode_of(plan, u < last ? plan->sources[u] : s);
        int64_t i = u < last ? plan->offsets[u] : 0;
        while (i + 1 < source.height && source.rows[i] < pivot) i++;
        for (int64_t k = 0; source.rows[i] == pivot && k < source.width && k < i; k++) {
            const double entry = factor[source.panel + k * source.height + i];
            terms += fabs(entry * reciprocals[source.first + k] * entry);
        }
    }
    return terms;
}

/* A pivot below this share of its terms is rounding, and gets the sign that a definite H would give it. Raising every
 * pivot would bias the smooth modes of a long chain. A row's share is generous, since it can hide no curvature. */
#define NEWQ_LEAST_PIVOT(is_row) ((is_row) ? -1e-13 : 2e-15)

/* Factorises in place, left-looking (Ng and Peyton, 1993), and tells whether at most m pivots are negative. Only
 * rounding can make them fewer. An infinite entry of `diagonal` or `give` takes out its column. */
static bool newq_eliminate(int64_t m, int64_t n, const newq_elimination *plan, const double *diagonal,
                           const double *give, double *factor, double *reciprocals, double *positions)
{
    int64_t negatives = 0;
    for (int64_t s = 0; s < plan->count; s++) {
        const newq_supernode node = newq_supernode_of(plan, s);
        const int64_t end = plan->update_starts[s + 1];
        for (int64_t i = 0; plan->update_starts[s] < end && i < node.height; i++) positions[node.rows[i]] = (double)i;
        for (int64_t u = plan->update_starts[s]; u < end; u++)
            newq_update_supernode(node, newq_supernode_of(plan, plan->sources[u]), plan->offsets[u], positions,
                                  reciprocals, factor);
        for (int64_t k = 0; k < node.width; k++) {
            const int64_t place = node.first + k, owner = plan->order[place];
            double *column = factor + node.panel + k * node.height;
            double pivot = column[k] + (owner < n ? diagonal[owner] : -give[owner - n]);
            if (owner < n ? pivot <= 0.0 : pivot >= 0.0) {
                const double least = NEWQ_LEAST_PIVOT(owner >= n) * newq_pivot_terms(plan, s, place, factor, reciprocals);
                pivot = fabs(pivot) < fabs(least) ? least : pivot;
            }
            negatives += pivot < 0.0;
            if (!(fabs(pivot) > 0.0) || !newq_is_finite(column[k]) || negatives > m) return false;
            const double reciprocal = reciprocals[place] = 1.0 / pivot;
            for (int64_t j = k + 1; j < node.width; j++)
                newq_add(node.height - j, -column[j] * reciprocal, column + j, column + (j - k) * node.height + j);
        }
    }
    return true;
}

/* From this many entries on, a supernode's part of a vector is gathered, so that the loops over it are vectorised. */
#define NEWQ_WORTH_GATHERING 128

/* Solves in place, in the plan's order. */
static void newq_substitute(const newq_elimination *plan, const double *restrict factor,
                            const double *restrict reciprocals, double *restrict b, double *restrict part)
{
    for (int64_t s = 0; s < plan->count; s++) {
        const newq_supernode node = newq_supernode_of(plan, s);
        const double *column = factor + node.panel, *weights = reciprocals + node.first;
        if (node.width * node.height < NEWQ_WORTH_GATHERING) {
            for (int64_t k = 0; k < node.width; k++, column += node.height) {
                const double share = b[node.first + k] * weights[k];
                for (int64_t i = k + 1; i < node.height; i++) b[node.rows[i]] -= column[i] * share;
            }
            continue;
        }
        for (int64_t i = 0; i < node.height; i++) part[i] = b[node.rows[i]];
        for (int64_t k = 0; k < node.width; k++, column += node.height)
            newq_add(node.height - k - 1, -part[k] * weights[k], column + k + 1, part + k + 1);
        for (int64_t i = 0; i < node.height; i++) b[node.rows[i]] = part[i];
    }
    for (int64_t s = plan->count; s-- > 0;) {
        const newq_supernode node = newq_supernode_of(plan, s);
        const bool gathers = node.width * node.height >= NEWQ_WORTH_GATHERING;
        for (int64_t i = node.width; gathers && i < node.height; i++) part[i] = b[node.rows[i]];
        for (int64_t k = node.width; k-- > 0;) {
            const double *column = factor + node.panel + k * node.height;
            double sum = b[node.first + k];
            if (gathers)
                sum -= newq_dot(node.height - k - 1, column + k + 1, part + k + 1);
            else
                for (int64_t i = node.height; --i > k;) sum -= column[i] * b[node.rows[i]];
            b[node.first + k] = part[k] = sum * reciprocals[node.first + k];
        }
    }
}
