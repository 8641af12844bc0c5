/* The plan of a sparse L D L' factorisation, which newq_gen/linalg/supernodes.py describes. */
typedef struct {
    int64_t count; /* of supernodes, or 0 if the matrix is to be factorised as a dense one */
    const int32_t *order, *firsts, *row_starts, *rows, *panels, *update_starts, *sources, *offsets, *places;
} newq_elimination;

/* Columns of L D from some row on, with the reciprocals of their pivots. */
typedef struct {
    int64_t width, height, stride;
    const int32_t *rows;
    double *entries, *reciprocals;
} newq_panel;

/* A supernode from its row `top` on. Its first rows are its own pivots. */
static inline newq_panel newq_panel_of(const newq_elimination *plan, int64_t s, int64_t top, double *factor,
                                       double *reciprocals)
{
    const int64_t height = plan->row_starts[s + 1] - plan->row_starts[s];
    const newq_panel panel = {plan->firsts[s + 1] - plan->firsts[s], height - top, height,
                              plan->rows + plan->row_starts[s] + top, factor + plan->panels[s] + top,
                              reciprocals + plan->firsts[s]};
    return panel;
}

/* Most supernodes are narrow, and short loops cost more than their arithmetic. So columns are taken in strips, by
 * functions that are compiled for each width up to this. */
#define NEWQ_STRIP 4

#define NEWQ_BY_WIDTH(function, strip, ...) \
    ((strip).width == 1   ? function(1, strip, __VA_ARGS__) \
     : (strip).width == 2 ? function(2, strip, __VA_ARGS__) \
     : (strip).width == 3 ? function(3, strip, __VA_ARGS__) \
                          : function(4, strip, __VA_ARGS__))

#if defined(__GNUC__)
#define NEWQ_UNROLLED inline __attribute__((always_inline))
#else
#define NEWQ_UNROLLED inline
#endif

/* The strip of a supernode that begins at its pivot k. */
static inline newq_panel newq_strip_of(newq_panel node, int64_t k)
{
    const newq_panel strip = {newq_whole_min(NEWQ_STRIP, node.width - k), node.height - k, node.stride, node.rows + k,
                              node.entries + k * node.stride + k, node.reciprocals + k};
    return strip;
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

/* The update below, from one strip with no more rows than a tile has lanes. */
static NEWQ_UNROLLED void newq_update_by_strip(const int width, newq_panel strip, newq_panel node,
                                               const int64_t *places)
{
    for (int64_t j = 0; j < strip.height && places[j] < node.width; j++) {
        double shares[NEWQ_STRIP], *column = node.entries + places[j] * node.stride;
        for (int k = 0; k < width; k++) shares[k] = strip.entries[k * strip.stride + j] * strip.reciprocals[k];
        for (int64_t i = j; i < strip.height; i++) {
            double entry = column[places[i]];
            for (int k = 0; k < width; k++) entry -= shares[k] * strip.entries[k * strip.stride + i];
            column[places[i]] = entry;
        }
    }
}

/* Takes from a supernode what earlier columns account for. Their first row is one of its pivots, and `positions` tell
 * where each row is in it. Only the columns of the pivots before `stop` are changed. */
static NEWQ_UNROLLED void newq_update_supernode(newq_panel node, newq_panel source, int64_t stop,
                                                const double *positions)
{
    const int32_t *rows = source.rows;
    const double *entries = source.entries;
    for (int64_t i = 0; i < source.height; i += NEWQ_LANES) {
        const int64_t lanes = newq_whole_min(NEWQ_LANES, source.height - i);
        int64_t places[NEWQ_LANES];
        for (int64_t c = 0; c < lanes; c++) places[c] = (int64_t)positions[rows[i + c]];
        if (source.height <= NEWQ_LANES && source.width <= NEWQ_STRIP) {
            node.width = stop - node.rows[0];
            NEWQ_BY_WIDTH(newq_update_by_strip, source, node, places);
            return;
        }
        const bool is_run = lanes == NEWQ_LANES && places[NEWQ_LANES - 1] - places[0] == NEWQ_LANES - 1;
        /* What a tile has above the diagonal goes where nothing is read. */
        for (int64_t j = 0; j < i + lanes && rows[j] < stop; j += NEWQ_TILE_ROWS) {
            double tile[NEWQ_TILE_ROWS][NEWQ_LANES];
            newq_gram_tile(source.width, source.stride, entries + j, entries + i, source.reciprocals, tile);
            for (int64_t r = 0; r < NEWQ_TILE_ROWS && j + r < source.height && rows[j + r] < stop; r++) {
                double *column = node.entries + (rows[j + r] - node.rows[0]) * node.stride;
                if (is_run)
                    newq_add(NEWQ_LANES, -1.0, tile[r], column + places[0]);
                else
                    for (int64_t c = 0; c < lanes; c++) column[places[c]] -= tile[r][c];
            }
        }
    }
}

/* So many rows of a product's factors stay in the cache while its tiles are summed. */
#define NEWQ_GRAM_DEPTH 64

/* The source of the update *u. Those after it that have the same rows, as where many rows share a few dense columns,
 * are copied beside it into so much `room`, and *u moves on to the last of them. */
static inline newq_panel newq_next_source(const newq_elimination *plan, int64_t *u, int64_t end, double *factor,
                                          double *reciprocals, double *room, int64_t room_size)
{
    const newq_panel first = newq_panel_of(plan, plan->sources[*u], plan->offsets[*u], factor, reciprocals);
    if (first.height <= NEWQ_STRIP || first.width > NEWQ_STRIP) return first;
    const int64_t height = first.height;
    const int64_t most = newq_whole_min(NEWQ_GRAM_DEPTH, (room_size - NEWQ_LANES) / (height + 1));
    int64_t last = *u;
    for (int64_t width = first.width, v = *u + 1; v < end; last = v++) {
        const newq_panel next = newq_panel_of(plan, plan->sources[v], plan->offsets[v], factor, reciprocals);
        if ((width += next.width) > most || next.height != height) break;
        if (memcmp(next.rows, first.rows, (size_t)height * sizeof *next.rows)) break;
    }
    if (last == *u) return first;
    newq_panel joined = {0, height, height, first.rows, room + most, room};
    for (int64_t v = *u; v <= last; v++) {
        const newq_panel next = newq_panel_of(plan, plan->sources[v], plan->offsets[v], factor, reciprocals);
        for (int64_t k = 0; k < next.width; k++, joined.width++) {
            joined.reciprocals[joined.width] = next.reciprocals[k];
            newq_copy(height, next.entries + k * next.stride, joined.entries + joined.width * height);
        }
    }
    *u = last;
    return joined;
}

/* The magnitudes of what the columns before a pivot have taken from it, added up. */
static double newq_pivot_terms(const newq_elimination *plan, int64_t s, int64_t pivot, double *factor,
                               double *reciprocals)
{
    const int64_t last = plan->update_starts[s + 1];
    double terms = 0.0;
    for (int64_t u = plan->update_starts[s]; u <= last; u++) {
        const newq_panel source = newq_panel_of(plan, u < last ? plan->sources[u] : s, 0, factor, reciprocals);
        int64_t i = u < last ? plan->offsets[u] : 0;
        while (i + 1 < source.height && source.rows[i] < pivot) i++;
        for (int64_t k = 0; source.rows[i] == pivot && k < source.width && k < i; k++) {
            const double entry = source.entries[k * source.stride + i];
            terms += fabs(entry * source.reciprocals[k] * entry);
        }
    }
    return terms;
}

/* A pivot below this share of its terms is rounding, and gets the sign that a definite H would give it. Raising every
 * pivot would bias the smooth modes of a long chain. A row's share is generous, since it can hide no curvature. */
#define NEWQ_LEAST_PIVOT(is_row) ((is_row) ? -1e-13 : 2e-15)

/* An elimination under way. `diagonal` and `give` are those of the n variables and of the rows. */
typedef struct {
    const newq_elimination *plan;
    int64_t n, supernode, negatives;
    const double *diagonal, *give;
    double *factor, *reciprocals;
} newq_pivoting;

/* Finishes a strip that has been updated by all the columns before it. It fails at a pivot that is 0 or NaN. */
static NEWQ_UNROLLED bool newq_pivot_strip(const int width, newq_panel strip, newq_pivoting *state)
{
    const int64_t n = state->n, stride = strip.stride;
    double *entries = strip.entries, shares[NEWQ_STRIP][NEWQ_STRIP] = {{0.0}};
    for (int k = 0; k < width; k++) {
        const int64_t owner = state->plan->order[strip.rows[k]];
        double pivot = entries[k * stride + k] + (owner < n ? state->diagonal[owner] : -state->give[owner - n]);
        if (owner < n ? pivot <= 0.0 : pivot >= 0.0) {
            double least = NEWQ_LEAST_PIVOT(owner >= n);
            least *= newq_pivot_terms(state->plan, state->supernode, strip.rows[k], state->factor, state->reciprocals);
            pivot = fabs(pivot) < fabs(least) ? least : pivot;
        }
        state->negatives += pivot < 0.0;
        if (!(fabs(pivot) > 0.0) || !newq_is_finite(entries[k * stride + k])) return false;
        const double reciprocal = strip.reciprocals[k] = 1.0 / pivot;
        for (int j = k + 1; j < width; j++) {
            shares[k][j] = entries[k * stride + j] * reciprocal;
            for (int i = j; i < width; i++) entries[j * stride + i] -= shares[k][j] * entries[k * stride + i];
        }
    }
    for (int64_t i = width; width > 1 && i < strip.height; i++) {
        double row[NEWQ_STRIP];
        for (int j = 0; j < width; j++) {
            row[j] = entries[j * stride + i];
            for (int k = 0; k < j; k++) row[j] -= shares[k][j] * row[k];
        }
        for (int j = 1; j < width; j++) entries[j * stride + i] = row[j];
    }
    return true;
}

/* Factorises in place, left-looking (Ng and Peyton, 1993), and tells whether at most m pivots are negative. Only
 * rounding can make them fewer. An infinite pivot takes out its column. `scratch` has 2 (m + n) numbers. */
static bool newq_eliminate(int64_t m, newq_pivoting *state, double *scratch)
{
    const newq_elimination *plan = state->plan;
    const int64_t size = m + state->n;
    double *positions = scratch, *factor = state->factor, *reciprocals = state->reciprocals;
    for (int64_t s = 0; s < plan->count; s++) {
        const newq_panel node = newq_panel_of(plan, state->supernode = s, 0, factor, reciprocals);
        const int64_t first = node.rows[0], end = plan->update_starts[s + 1];
        if (plan->update_starts[s] < end || node.width > NEWQ_STRIP)
            for (int64_t i = 0; i < node.height; i++) positions[node.rows[i]] = (double)i;
        for (int64_t u = plan->update_starts[s]; u < end; u++) {
            const newq_panel source = newq_next_source(plan, &u, end, factor, reciprocals, scratch + size, size);
            newq_update_supernode(node, source, first + node.width, positions);
        }
        for (int64_t k = 0; k < node.width; k += NEWQ_STRIP) {
            const newq_panel strip = newq_strip_of(node, k);
            const newq_panel done = {k, strip.height, node.stride, strip.rows, node.entries + k, node.reciprocals};
            if (k) newq_update_supernode(node, done, first + k + strip.width, positions);
            if (!NEWQ_BY_WIDTH(newq_pivot_strip, strip, state) || state->negatives > m) return false;
        }
    }
    return true;
}

static NEWQ_UNROLLED void newq_substitute_forward(const int width, newq_panel strip, double *b)
{
    double own[NEWQ_STRIP], *head = b + strip.rows[0];
    for (int j = 0; j < width; j++) {
        own[j] = head[j];
        for (int k = 0; k < j; k++) own[j] -= strip.entries[k * strip.stride + j] * own[k];
        head[j] = own[j] *= strip.reciprocals[j];
    }
    for (int64_t i = width; i < strip.height; i++) {
        double sum = strip.entries[i] * own[0];
        for (int k = 1; k < width; k++) sum += strip.entries[k * strip.stride + i] * own[k];
        b[strip.rows[i]] -= sum;
    }
}

static NEWQ_UNROLLED void newq_substitute_back(const int width, newq_panel strip, double *b)
{
    double sums[NEWQ_STRIP] = {0.0}, *head = b + strip.rows[0];
    for (const int32_t *row = strip.rows + strip.height; --row >= strip.rows + width;)
        for (int k = 0; k < width; k++) sums[k] += strip.entries[k * strip.stride + (row - strip.rows)] * b[*row];
    for (int j = width; j-- > 0;) {
        const double own = head[j] -= sums[j] * strip.reciprocals[j];
        for (int k = 0; k < j; k++) sums[k] += strip.entries[k * strip.stride + j] * own;
    }
}

/* Solves in place, in the plan's order. */
static void newq_substitute(const newq_elimination *plan, double *factor, double *reciprocals, double *b)
{
    for (int64_t s = 0; s < plan->count; s++) {
        const newq_panel node = newq_panel_of(plan, s, 0, factor, reciprocals);
        for (int64_t k = 0; k < node.width; k += NEWQ_STRIP) {
            const newq_panel strip = newq_strip_of(node, k);
            NEWQ_BY_WIDTH(newq_substitute_forward, strip, b);
        }
    }
    for (int64_t s = plan->count; s-- > 0;) {
        const newq_panel node = newq_panel_of(plan, s, 0, factor, reciprocals);
        for (int64_t k = (node.width - 1) / NEWQ_STRIP * NEWQ_STRIP; k >= 0; k -= NEWQ_STRIP) {
            const newq_panel strip = newq_strip_of(node, k);
            NEWQ_BY_WIDTH(newq_substitute_back, strip, b);
        }
    }
}
