/* Vectorised by hand, for kernels.py. Each returns the value, and fills the gradient g and the dense Hessian H. */
#include <math.h>

/* The sum of log(1 + r^2), where r = y - a exp(-b t) sin(c t + d). */
double damped_sine(const double *x, long n, double *g, double *H, const double *restrict t, const double *restrict y)
{
    const double a = x[0], b = x[1], c = x[2], d = x[3];
    double f = 0, g0 = 0, g1 = 0, g2 = 0, g3 = 0;
    double h00 = 0, h01 = 0, h02 = 0, h03 = 0, h11 = 0, h12 = 0, h13 = 0, h22 = 0, h23 = 0, h33 = 0;
#pragma omp simd reduction(+ : f, g0, g1, g2, g3, h00, h01, h02, h03, h11, h12, h13, h22, h23, h33)
    for (long i = 0; i < n; i++) {
        /* The cosine is a shifted sine, or GCC would merge the two into sincos, which it cannot vectorise. */
        double T = t[i], e = exp(-b * T), u = c * T + d, s = e * sin(u), k = e * sin(u + M_PI_2);
        double r = y[i] - a * s, q = 1 / (1 + r * r), w = 2 * r * q, v = 2 * q - w * w;
        double j0 = -s, j1 = a * T * s, j3 = -a * k, j2 = T * j3;
        f += log(1 + r * r);
        g0 += w * j0, g1 += w * j1, g2 += w * j2, g3 += w * j3;
        h00 += v * j0 * j0, h01 += v * j0 * j1 + w * T * s, h02 += v * j0 * j2 - w * T * k, h03 += v * j0 * j3 - w * k;
        h11 += v * j1 * j1 - w * T * j1, h12 += v * j1 * j2 - w * T * j2, h13 += v * j1 * j3 - w * j2;
        h22 += v * j2 * j2 + w * T * j1, h23 += v * j2 * j3 + w * j1, h33 += v * j3 * j3 + w * a * s;
    }
    const double all[] = {h00, h01, h02, h03, h01, h11, h12, h13, h02, h12, h22, h23, h03, h13, h23, h33};
    for (int i = 0; i < 16; i++) H[i] = all[i];
    g[0] = g0, g[1] = g1, g[2] = g2, g[3] = g3;
    return f;
}

static inline void put_block(double *h, long m, double xx, double xy, double xz, double yy, double yz, double zz)
{
    h[0] = xx, h[1] = xy, h[2] = xz;
    h[m] = xy, h[m + 1] = yy, h[m + 2] = yz;
    h[2 * m] = xz, h[2 * m + 1] = yz, h[2 * m + 2] = zz;
}

/* n atoms. Each pair is visited twice, so that the inner loop writes along rows and has no conflicts. */
double lennard_jones(const double *restrict p, long n, double *restrict g, double *restrict H)
{
    const long m = 3 * n;
    double X[n], Y[n], Z[n], f = 0;
    for (long i = 0; i < n; i++) X[i] = p[3 * i], Y[i] = p[3 * i + 1], Z[i] = p[3 * i + 2];
    for (long i = 0; i < n; i++) {
        double gx = 0, gy = 0, gz = 0, s0 = 0, s1 = 0, s2 = 0, s3 = 0, s4 = 0, s5 = 0;
#pragma omp simd reduction(+ : f, gx, gy, gz, s0, s1, s2, s3, s4, s5)
        for (long j = 0; j < n; j++) {
            double dx = X[i] - X[j], dy = Y[i] - Y[j], dz = Z[i] - Z[j], r2 = dx * dx + dy * dy + dz * dz;
            double q = j == i ? 0 : 1 / r2, q3 = q * q * q, a = q * q3 * (24 - 48 * q3), b = q * q * q3 * (672 * q3 - 192);
            double xx = a + b * dx * dx, xy = b * dx * dy, xz = b * dx * dz, yy = a + b * dy * dy, yz = b * dy * dz, zz = a + b * dz * dz;
            f += 2 * q3 * (q3 - 1);
            gx += a * dx, gy += a * dy, gz += a * dz;
            s0 += xx, s1 += xy, s2 += xz, s3 += yy, s4 += yz, s5 += zz;
            put_block(H + 3 * i * m + 3 * j, m, -xx, -xy, -xz, -yy, -yz, -zz);
        }
        g[3 * i] = gx, g[3 * i + 1] = gy, g[3 * i + 2] = gz;
        put_block(H + 3 * i * m + 3 * i, m, s0, s1, s2, s3, s4, s5);
    }
    return f;
}
