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

/* One tile of A' W A, from `depth` rows of A. It may read up to NEWQ_LANES numbers beyond the last. */
static inline void newq_gram_tile(int64_t depth, int64_t stride, const double *restrict left,
                                  const double *restrict right, const double *restrict weights,
                                  double tile[NEWQ_TILE_ROWS][NEWQ_LANES])
{
    double sums[NEWQ_TILE_ROWS][NEWQ_LANES] = {{0.0}};
    for (const double *end = weights + depth; weights < end; weights++, left += stride, right += stride)
        for (int64_t r = 0; r < NEWQ_TILE_ROWS; r++)
            for (int64_t c = 0; c < NEWQ_LANES; c++) sums[r][c] += left[r] * (*weights * right[c]);
    memcpy(tile, sums, sizeof sums);
}

/* With fewer multiplications than this for each column, an update is quicker without tiles. */
#define NEWQ_WORTH_TILES 24

/* Takes from a supernode what an earlier one accounts for. `top` is the first of that one's rows to lie in it, and
 * `positions` tell where each row is in it. */
static inline void newq_update_supernode(newq_supernode node, newq_supernode source, int64_t top,
                                         const double *restrict positions, const double *restrict reciprocals,
                                         double *factor)
{
    const int32_t *rows = source.rows;
    const int64_t height = source.height;
    const double *from = factor + source.panel, *weights = reciprocals + source.first;
    double *to = factor + node.panel;
    int64_t end = top + 1;
    while (end < height && rows[end] < node.first + node.width) end++;
    if (source.width == 1 || source.width * (height - top) < NEWQ_WORTH_TILES) {
        for (int64_t j = top; j < end; j++) {
            double *column = to + (rows[j] - node.first) * node.height;
            for (int64_t i = j; i < height; i++) {
                double sum = 0.0;
                for (int64_t k = 0; k < source.width; k++) sum += from[k * height + j] * weights[k] * from[k * height + i];
                column[(int64_t)positions[rows[i]]] -= sum;
            }
        }
        return;
    }
    for (int64_t i = top; i < height; i += NEWQ_LANES) {
        const int64_t lanes = newq_whole_min(NEWQ_LANES, height - i);
        int64_t places[NEWQ_LANES];
        for (int64_t c = 0; c < lanes; c++) places[c] = (int64_t)positions[rows[i + c]];
        const bool is_run = lanes == NEWQ_LANES && places[NEWQ_LANES - 1] - places[0] == NEWQ_LANES - 1;
        /* What a tile has above the diagonal goes where nothing is read. */
        for (int64_t j = top; j < end && j < i + lanes; j += NEWQ_TILE_ROWS) {
            double tile[NEWQ_TILE_ROWS][NEWQ_LANES];
            newq_gram_tile(source.width, height, from + j, from + i, weights, tile);
            for (int64_t r = 0; r < NEWQ_TILE_ROWS && j + r < end; r++) {
                double *column = to + (rows[j + r] - node.first) * node.height;
                if (is_run)
                    newq_add(NEWQ_LANES, -1.0, tile[r], column + places[0]);
                else
                    for (int64_t c = 0; c < lanes; c++) column[places[c]] -= tile[r][c];
            }
        }
    }
}

/* A pivot below this share of its terms is rounding, and gets the sign that a definite matrix would give it. Raising
 * every pivot would bias the smooth modes of a long chain. A row's share is generous, since it can hide no curvature. */
#define NEWQ_LEAST_PIVOT(is_row) ((is_row) ? -1e-13 : 2e-15)

/* Factorises in place, left-looking (Ng and Peyton, 1993), and tells whether at most m pivots are negative. `own` is
 * added to the diagonal of the n variables and the m rows, in that order. An infinite pivot takes out its column. */
static bool newq_eliminate(int64_t m, int64_t n, const newq_elimination *plan, const double *own, double *factor,
                           double *reciprocals, double *scratch)
{
    double *positions = scratch, *terms = scratch + m + n;
    int64_t negatives = 0;
    memset(terms, 0, (size_t)(m + n) * sizeof *terms);
    for (int64_t s = 0; s < plan->count; s++) {
        const newq_supernode node = newq_supernode_of(plan, s);
        for (int64_t i = 0; i < node.height; i++) positions[node.rows[i]] = (double)i;
        for (int64_t u = plan->update_starts[s]; u < plan->update_starts[s + 1]; u++)
            newq_update_supernode(node, newq_supernode_of(plan, plan->sources[u]), plan->offsets[u], positions,
                                  reciprocals, factor);
        for (int64_t k = 0; k < node.width; k++) {
            const int64_t place = node.first + k, owner = plan->order[place];
            double *column = factor + node.panel + k * node.height, pivot = column[k] + own[owner];
            const double least = NEWQ_LEAST_PIVOT(owner >= n) * terms[place];
            pivot = fabs(pivot) < fabs(least) ? least : pivot;
            negatives += pivot < 0.0;
            if (!(fabs(pivot) > 0.0) || !newq_is_finite(least) || negatives > m) return false;
            const double reciprocal = reciprocals[place] = 1.0 / pivot;
            for (int64_t i = k + 1; i < node.height; i++) terms[node.rows[i]] += fabs(column[i] * reciprocal * column[i]);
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
