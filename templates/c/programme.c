/* Rows in a loop. In each pass, a row asks for c = 0 ('='), for c <= 0 ('<'), or for that as the other side of the
 * constraint in the row before it ('+'). */
typedef struct {
    int64_t passes;
    const char *senses;
} newq_row_run;

/* Variables that stand for kinks. */
typedef struct {
    int64_t count;
    double floor;
} newq_added_run;

/* A smooth programme in the user's variables and the added ones. Its kernels take the objective's data and work. */
typedef struct {
    int64_t size, rows, own_rows; /* the user's own rows come first */
    const newq_row_run *row_runs;
    const newq_added_run *added_runs;
    void (*lifted)(const double *x, const void *data, double *added, double *work);
    double (*value)(const double *z, const void *data, double *work);
    double (*gradient)(const double *z, const void *data, double *gradient, double *work);
    void (*rounding)(const double *z, const void *data, double *bound, double *work);
    void (*constraints_values)(const double *z, const void *data, double *rows, double *work);
    void (*constraints)(const double *z, const void *data, double *rows, double *jacobian, double *work);
    void (*constraints_rounding)(const double *z, const void *data, double *bounds, double *work);
    double (*lagrangian)(const double *z, const void *data, const double *weights, double *gradient, double *hessian,
                         double *work);
    newq_structure form;
} newq_programme;

/* All that the constrained solver asks of the world. */
typedef struct {
    newq_Host plain;
    const newq_programme *programme;
    double *lower, *upper, *is_equality;
    int64_t own_size, own_rows, max_iterations;
    newq_Kkt *kkt;
} newq_ProgrammeHost;

static void newq_ProgrammeHost_lifted(int64_t n, newq_ProgrammeHost *host, const double *z, double *lifted)
{
    const newq_objective *objective = host->plain.objective;
    const int64_t own_size = host->own_size;
    newq_copy(own_size, z, lifted);
    if (own_size < n) host->programme->lifted(z, objective->data, lifted + own_size, objective->work);
}

static void newq_ProgrammeHost_values(int64_t m, int64_t n, newq_ProgrammeHost *host, const double *z, double *fun,
                                      double *rows)
{
    const newq_objective *objective = host->plain.objective;
    (void)m, (void)n;
    *fun = host->programme->value(z, objective->data, objective->work);
    host->programme->constraints_values(z, objective->data, rows, objective->work);
}

static void newq_ProgrammeHost_linearise(int64_t m, int64_t n, newq_ProgrammeHost *host, const double *z, double *fun,
                                         double *gradient, double *rows, double *undefined)
{
    const newq_objective *objective = host->plain.objective;
    /* An objective with no kinks of its own knows nothing of the added variables. */
    for (int64_t i = (int64_t)objective->size; i < n; i++) gradient[i] = 0.0;
    *fun = host->programme->gradient(z, objective->data, gradient, objective->work);
    host->programme->constraints(z, objective->data, rows, host->kkt->jacobian, objective->work);
    newq_drop_faults(m, n, host->kkt->form.jacobian, host->kkt->jacobian, false, undefined);
}

static void newq_ProgrammeHost_curve(int64_t m, int64_t n, newq_ProgrammeHost *host, const double *z, double weight,
                                     const double *multipliers, double *undefined)
{
    const newq_objective *objective = host->plain.objective;
    double *weights = host->kkt->scratch;
    newq_copy(m, multipliers, weights);
    weights[m] = weight;
    host->programme->lagrangian(z, objective->data, weights, weights + m + 1, host->kkt->hessian, objective->work);
    newq_drop_faults(n, n, host->kkt->form.hessian, host->kkt->hessian, true, undefined);
}

static void newq_ProgrammeHost_rounding(int64_t m, int64_t n, newq_ProgrammeHost *host, const double *z,
                                        double *of_value, double *of_rows)
{
    const newq_objective *objective = host->plain.objective;
    (void)m, (void)n;
    host->programme->rounding(z, objective->data, of_value, objective->work);
    host->programme->constraints_rounding(z, objective->data, of_rows, objective->work);
}

static bool newq_ProgrammeHost_report(int64_t n, newq_ProgrammeHost *host, const double *z, const double *gradient,
                                      int64_t nit)
{
    newq_Host *plain = &host->plain;
    return plain->options->callback && newq_Host_report(n, plain, z, newq_Host_value(n, plain, z), gradient, nit);
}

static int newq_ProgrammeHost_interruption(newq_ProgrammeHost *host) { return newq_Host_interruption(&host->plain); }
