/* Entry (i, j) is at[i * down + j * across]. One of the two strides is 1, unless it is a vector. */
typedef struct {
    double *at;
    int64_t down, across;
} newq_matrix;

static inline newq_matrix newq_view(const double *at, int64_t down, int64_t across)
{
    return (newq_matrix){(double *)at, down, across};
}

/* Sums again each entry of c = a b that is not finite, over the entries of a that are used. */
static void newq_mend_product(newq_matrix c, newq_matrix a, newq_matrix b, newq_matrix used, int64_t height,
                              int64_t depth, int64_t width)
{
    for (int64_t i = 0; i < height; i++)
        for (int64_t j = 0; j < width; j++) {
            if (isfinite(c.at[i * c.down + j * c.across]))
                continue;
            double sum = 0;
            for (int64_t k = 0; k < depth && sum == sum; k++)
                if (used.at[i * used.down + k * used.across] != 0)
                    sum += a.at[i * a.down + k * a.across] * b.at[k * b.down + j * b.across];
            c.at[i * c.down + j * c.across] = sum;
        }
}

typedef enum {
    NEWQ_SAME,
    NEWQ_ABS,
    NEWQ_SQUARE
} newq_through;

/* Four numbers side by side. */
#define NEWQ_QUAD(type) type __attribute__((vector_size(32)))

/* The first `height` rows and `width` columns of c += scale a b, where b is packed in rows of so many quads. The sums
 * stay in registers. A tile that is not full takes its last row again. */
static inline __attribute__((always_inline)) void newq_add_tile(newq_matrix c, double scale, newq_matrix a,
        const NEWQ_QUAD(double) *b, int64_t height, int64_t depth, int64_t width, const int tall, const int quads,
        const newq_through through)
{
#ifdef __clang__
#pragma clang fp contract(on)
#endif
    NEWQ_QUAD(double) sums[8][3];
    const double *rows[8];
#pragma GCC unroll 8
    for (int i = 0; i < tall; i++) {
        rows[i] = a.at + (i < height ? i : height - 1) * a.down;
        sums[i][0] = sums[i][1] = sums[i][2] = (NEWQ_QUAD(double)){0};
    }
    for (int64_t k = 0, at = 0; k < depth; k++, at += a.across, b += quads) {
        NEWQ_QUAD(double) held[3];
#pragma GCC unroll 3
        for (int j = 0; j < quads; j++) {
            held[j] = b[j];
#ifdef __AVX__
            __asm__("" : "+x"(held[j])); /* else GCC loads it again for each row */
#endif
        }
        __builtin_prefetch(rows[0] + at + 16);
#pragma GCC unroll 8
        for (int i = 0; i < tall; i++) {
            NEWQ_QUAD(double) entry = {rows[i][at], rows[i][at], rows[i][at], rows[i][at]};
            if (through == NEWQ_SQUARE)
                entry *= entry;
            if (through == NEWQ_ABS)
                entry = (NEWQ_QUAD(double))((NEWQ_QUAD(int64_t))entry & INT64_MAX);
#pragma GCC unroll 3
            for (int j = 0; j < quads; j++)
                sums[i][j] += entry * held[j];
        }
    }
    double tile[8][12];
#pragma GCC unroll 8
    for (int i = 0; i < tall; i++)
#pragma GCC unroll 3
        for (int j = 0; j < quads; j++) {
            const NEWQ_QUAD(double) scaled = scale * sums[i][j];
            memcpy(&tile[i][4 * j], &scaled, sizeof scaled);
        }
    for (int64_t i = 0; i < height; i++)
        for (int64_t j = 0; j < width; j++)
            c.at[i * c.down + j * c.across] += tile[i][j];
}

/* c += scale a b, for a b with few columns. BLAS would spend most of its time on packing a, which this reads in place.
 * Read across its rows, a is taken in shallow slabs, whose cache lines last until the next tile. */
static inline __attribute__((always_inline)) void newq_add_thin(newq_matrix c, double scale, newq_matrix a,
        newq_matrix b, int64_t height, int64_t depth, int64_t width, const int quads, const newq_through through)
{
    const int tall = quads == 1 ? 8 : 10 / quads; /* the sums and a row of b leave 3 of 16 registers free */
    enum { DEEP = 1024, SHALLOW = 64 };
    NEWQ_QUAD(double) panel[3 * DEEP];
    const int64_t slab = a.across == 1 ? DEEP : SHALLOW;
    for (int64_t first = 0; first < depth; first += slab)
        for (int64_t left = 0; left < width; left += 4 * quads) {
            const int64_t deep = depth - first < slab ? depth - first : slab;
            const int64_t wide = width - left < 4 * quads ? width - left : 4 * quads;
            memset(panel, 0, (size_t)(deep * quads) * sizeof *panel);
            for (int64_t k = 0; k < deep; k++)
                for (int64_t j = 0; j < wide; j++)
                    panel[k * quads + j / 4][j % 4] = b.at[(first + k) * b.down + (left + j) * b.across];
            for (int64_t i = 0; i < height; i += tall)
                newq_add_tile(newq_view(c.at + i * c.down + left * c.across, c.down, c.across), scale,
                              newq_view(a.at + i * a.down + first * a.across, a.down, a.across), panel,
                              height - i < tall ? height - i : tall, deep, wide, tall, quads, through);
        }
}

/* As in BLAS, products and sums are fused. GCC's copies for constant arguments would spill the sums of a tile. */
#ifdef __clang__
#define NEWQ_FUSED __attribute__((noinline))
#else
#define NEWQ_FUSED __attribute__((noinline, noclone, optimize("fp-contract=fast")))
#endif

/* Defines newq_add_thin for one width of tile and one function of a. It is compiled once for all kernels. */
#define NEWQ_THIN(name, quads, through)                                                                   \
    static NEWQ_FUSED void name(newq_matrix c, double scale, newq_matrix a, newq_matrix b,                \
                                int64_t height, int64_t depth, int64_t width)                             \
    {                                                                                                     \
        newq_add_thin(c, scale, a, b, height, depth, width, quads, through);                              \
    }

/* Fortran's routines, whose matrices are stored by columns. */
typedef struct {
    void (*gemm)(const char *, const char *, const int *, const int *, const int *, const double *, const double *,
                 const int *, const double *, const int *, const double *, double *, const int *);
    void (*gemv)(const char *, const int *, const int *, const double *, const double *, const int *, const double *,
                 const int *, const double *, double *, const int *);
    void (*syrk)(const char *, const char *, const int *, const int *, const double *, const double *, const int *,
                 const double *, double *, const int *);
} newq_routines;

/* They are handed over at load time, so the library links to no BLAS. */
#define NEWQ_BLAS newq_blas_routines
static newq_routines NEWQ_BLAS;
#ifdef _WIN32
__declspec(dllexport)
#endif
void newq_connect_blas(const newq_routines *routines)
{
    NEWQ_BLAS = *routines;
}

/* c += scale a b, where b and c are one column. */
static void newq_gemv(newq_matrix c, double scale, newq_matrix a, newq_matrix b, int64_t height, int64_t depth)
{
    const double one = 1;
    const int by_rows = a.across == 1 && a.down >= depth, from = (int)b.down, to = (int)c.down;
    const int m = (int)(by_rows ? depth : height), n = (int)(by_rows ? height : depth);
    const int lead = (int)(by_rows ? a.down : a.across);
    NEWQ_BLAS.gemv(by_rows ? "T" : "N", &m, &n, &scale, a.at, &lead, b.at, &from, &one, c.at, &to);
}

/* c += scale a b, where c is stored by columns. */
static void newq_gemm(newq_matrix c, double scale, newq_matrix a, newq_matrix b, int64_t height, int64_t depth,
                      int64_t width)
{
    const double one = 1;
    const int m = (int)height, n = (int)width, k = (int)depth, c_lead = (int)c.across;
    const int a_lead = (int)(a.down == 1 ? a.across : a.down), b_lead = (int)(b.down == 1 ? b.across : b.down);
    NEWQ_BLAS.gemm(a.down == 1 ? "N" : "T", b.down == 1 ? "N" : "T", &m, &n, &k, &scale, a.at, &a_lead, b.at, &b_lead,
                   &one, c.at, &c_lead);
}

/* As newq_add_squares, on one triangle. The rows are scaled by the roots of their weights into `room`, those of
 * positive weight from its start and those of negative weight from its end. */
static void newq_syrk(double *half, const double *weights, newq_matrix rows, double *restrict room, int64_t depth,
                      int64_t size)
{
    int counts[2] = {0, 0};
    for (int64_t k = 0; k < depth; k++)
        if (weights[k] != 0) {
            double *row = room + size * (weights[k] < 0 ? depth - ++counts[1] : counts[0]++);
            const double root = sqrt(fabs(weights[k]));
            for (int64_t j = 0; j < size; j++)
                row[j] = root * rows.at[k * rows.down + j * rows.across];
        }
    const double one = 1, scales[2] = {2, -2}, *const starts[2] = {room, room + size * (depth - counts[1])};
    const int n = (int)size;
    /* Adding the transpose will double the diagonal. */
    for (int64_t j = 0; j < size; j++)
        half[j * size + j] *= 2;
    for (int sign = 0; sign < 2; sign++)
        if (counts[sign])
            NEWQ_BLAS.syrk("L", "N", &n, counts + sign, scales + sign, starts[sign], &n, &one, half, &n);
    for (int64_t j = 0; j < size; j++)
        half[j * size + j] /= 2;
}
