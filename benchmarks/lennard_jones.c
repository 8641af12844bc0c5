/* The value, gradient and dense Hessian of a Lennard-Jones cluster, written for this problem alone.
 * Each pair's block is stored once on each side of the diagonal, so nothing but the diagonal blocks needs clearing. */
double lennard_jones(int atoms, const double *restrict x, double *restrict gradient, double *restrict hessian)
{
    const int size = 3 * atoms;
    double energy = 0;
    for (int i = 0; i < size; i += 3) {
        double force[3] = {0}, own[3][3] = {{0}};
        for (int j = 0; j < i; j += 3) {
            const double d[3] = {x[i] - x[j], x[i + 1] - x[j + 1], x[i + 2] - x[j + 2]};
            const double s = 1 / (d[0] * d[0] + d[1] * d[1] + d[2] * d[2]), s3 = s * s * s, s6 = s3 * s3;
            const double slope = (24 * s3 - 48 * s6) * s, bend = (672 * s6 - 192 * s3) * s * s;
            energy += 4 * (s6 - s3);
            for (int a = 0; a < 3; a++) {
                force[a] += slope * d[a];
                gradient[j + a] -= slope * d[a];
                for (int b = 0; b < 3; b++) {
                    const double entry = a == b ? bend * (d[a] * d[b]) + slope : bend * (d[a] * d[b]);
                    own[a][b] += entry;
                    hessian[(j + a) * size + j + b] += entry;
                    hessian[(i + a) * size + j + b] = hessian[(j + a) * size + i + b] = -entry;
                }
            }
        }
        for (int a = 0; a < 3; a++) {
            gradient[i + a] = force[a];
            for (int b = 0; b < 3; b++)
                hessian[(i + a) * size + i + b] = own[a][b];
        }
    }
    return energy;
}
