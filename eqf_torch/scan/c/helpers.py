"""The C functions that generated code calls. Those on blocks are also in NumPy, for what is worked out beforehand."""

from typing import Any

import numpy as np

from ..expressions.graph import Node

FUNCTIONS = {
    "tanh": """\
/* Near zero, Lambert's continued fraction is exact to rounding, and several times as fast as the library. */
static $real ${prefix}_tanh($real x) {
    const $real s = x * x;
    if (!(s < 0.2$f)) return tanh$f(x);
    return x * (135135 + s * (17325 + s * (378 + s))) / (135135 + s * (62370 + s * (3150 + s * 28)));
}""",
    "sums": """\
/* Sums of products, such as sparse matrices give. A word names a number by its page and place. In a term its low
 * bits say "times the next word", "minus" and "more terms follow"; then comes the target. If that is odd, the sum
 * repeats along a row: the next two words say how often, and which of its factors move on with the target. */
static void ${prefix}_sums($real *const *pages, const ${prefix}_word *words, long count) {
    const ${prefix}_word *const end = words + count;
    while (words < end) {
        const ${prefix}_word *const first = words;
        unsigned long word;
        $real sum = -0.0$f;
        do {
            word = *words++;
            $real term = pages[word >> 9][word >> 3 & 63];
            if (word & 1) term *= pages[*words >> 9][*words >> 3 & 63], ++words;
            sum += word & 2 ? -term : term;
        } while (word & 4);
        word = *words++;
        $real *const target = &pages[word >> 9][word >> 3 & 63];
        *target = sum;
        if (!(word & 1)) continue;
        unsigned long along = 1;
        if ((*first & 7) == 1) { /* most often it is one product, which need not be decoded each time */
            const $real *a = &pages[*first >> 9][*first >> 3 & 63], *b = &pages[first[1] >> 9][first[1] >> 3 & 63];
            for (; along < words[0]; ++along) target[along] = *(a += words[1] & 1) * *(b += words[1] >> 1);
        }
        for (; along < words[0]; ++along) {
            const ${prefix}_word *next = first;
            unsigned long moving = words[1];
            sum = -0.0$f;
            do {
                word = *next++;
                $real term = pages[word >> 9][(word >> 3 & 63) + (moving & 1) * along];
                if (word & 1) term *= pages[*next >> 9][(*next >> 3 & 63) + ((moving >>= 1) & 1) * along], ++next;
                moving >>= 1;
                sum += word & 2 ? -term : term;
            } while (word & 4);
            target[along] = sum;
        }
        words += 2;
    }
}""",
    "gather": """\
/* Copies from one of several arrays, whose number is above these bits of a word, and the place in it below them. */
static void ${prefix}_gather($real *c, const $real *const *from, int arrays, const ${prefix}_word *at,
    int n, int bits) {
    const $real *const only = from[0];
    const unsigned long mask = (1ul << bits) - 1;
    for (; arrays == 1 && n >= 4; n -= 4, c += 4, at += 4)
        c[0] = only[at[0]], c[1] = only[at[1]], c[2] = only[at[2]], c[3] = only[at[3]];
    for (; n >= 2; n -= 2, c += 2, at += 2)
        c[0] = from[at[0] >> bits][at[0] & mask], c[1] = from[at[1] >> bits][at[1] & mask];
    if (n) *c = from[*at >> bits][*at & mask];
}""",
    "product": """\
/* C = A B, where A is m by k, and is stored by columns if it is turned. */
static void ${prefix}_product($real *c, const $real *a, const $real *b, int m, int k, int n, int turned) {
    const int down = turned ? 1 : k, along = turned ? m : 1;
    for (int i = 0; i < m; ++i, a += down, c += n) {
        for (int start = 0; n >= 6 && start < n; start += 6) { /* the last six columns may overlap those before */
            const int j = start + 6 < n ? start : n - 6;
            $real s0 = 0, s1 = 0, s2 = 0, s3 = 0, s4 = 0, s5 = 0;
            for (int l = 0; l < k; ++l) {
                const $real f = a[l * along], *x = b + l * n + j;
                s0 += f * x[0], s1 += f * x[1], s2 += f * x[2], s3 += f * x[3], s4 += f * x[4], s5 += f * x[5];
            }
            c[j] = s0, c[j + 1] = s1, c[j + 2] = s2, c[j + 3] = s3, c[j + 4] = s4, c[j + 5] = s5;
        }
        for (int j = 0; n < 6 && j < n; ++j) {
            $real sum = 0;
            for (int l = 0; l < k; ++l) sum += a[l * along] * b[l * n + j];
            c[j] = sum;
        }
    }
}""",
    "sparse": """\
/* C = A B, where the table has the bounds of A's m rows in a, and then where each number's row of B begins. */
static void ${prefix}_sparse($real *c, const $real *a, const $real *b, const int *table, int m, int n) {
    const int *lines = table + m + 1;
    for (int i = 0; i < m; ++i, c += n)
        for (int start = 0; start < n; start += 6) { /* the last six columns may overlap those before */
            const int j = start + 6 < n ? start : n - 6;
            $real s0 = 0, s1 = 0, s2 = 0, s3 = 0, s4 = 0, s5 = 0;
            for (int t = table[i]; t < table[i + 1]; ++t) {
                const $real f = a[t], *x = b + lines[t] + j;
                s0 += f * x[0], s1 += f * x[1], s2 += f * x[2], s3 += f * x[3], s4 += f * x[4], s5 += f * x[5];
            }
            c[j] = s0, c[j + 1] = s1, c[j + 2] = s2, c[j + 3] = s3, c[j + 4] = s4, c[j + 5] = s5;
        }
}""",
    "solve": """\
/* X such that T X = B, where T is triangular and B is n by k. */
static void ${prefix}_solve($real *x, const $real *t, const $real *b, int n, int k, int upper, int turned) {
    for (int done = 0; done < n; ++done) {
        const int i = upper ? n - 1 - done : done;
        $real *row = x + i * k;
        for (int j = 0; j < k; ++j) row[j] = b[i * k + j];
        for (int l = upper ? i + 1 : 0; l < (upper ? n : i); ++l) {
            const $real factor = t[turned ? l * n + i : i * n + l];
            for (int j = 0; j < k; ++j) row[j] -= factor * x[l * k + j];
        }
        for (int j = 0; j < k; ++j) row[j] /= t[i * n + i];
    }
}""",
    "cholesky": """\
/* The upper triangular U with U'U = S, from the upper triangle of S. */
static void ${prefix}_cholesky($real *u, const $real *s, int n) {
    for (int i = 0; i < n; ++i) {
        for (int j = 0; j < n; ++j) u[i * n + j] = j < i ? 0 : s[i * n + j];
        for (int l = 0; l < i; ++l)
            for (int j = i; j < n; ++j) u[i * n + j] -= u[l * n + i] * u[l * n + j];
        u[i * n + i] = sqrt$f(u[i * n + i]);
        for (int j = i + 1; j < n; ++j) u[i * n + j] /= u[i * n + i];
    }
}""",
    "eliminate": """\
/* A, which is n by w, made upper triangular by elimination with row pivoting. */
static void ${prefix}_eliminate($real *u, const $real *a, int n, int w) {
    for (int i = 0; i < n * w; ++i) u[i] = a[i];
    for (int k = 0; k < n; ++k) {
        int pivot = k;
        for (int i = k + 1; i < n; ++i)
            if (fabs$f(u[i * w + k]) > fabs$f(u[pivot * w + k])) pivot = i;
        for (int j = k; j < w; ++j) {
            const $real held = u[k * w + j];
            u[k * w + j] = u[pivot * w + j];
            u[pivot * w + j] = held;
        }
        for (int i = k + 1; i < n; ++i) {
            const $real factor = u[i * w + k] / u[k * w + k];
            for (int j = k; j < w; ++j) u[i * w + j] -= factor * u[k * w + j];
        }
    }
}""",
}


def evaluate(node: Node, args: list[Any]) -> Any:
    """A structural node's numbers, from those of its arguments."""
    if node.op == "entry":
        return args[0][node.value]
    if node.op == "pack":
        return np.array(args)
    if node.op == "gather":
        return np.concatenate(args)[node.value.places]
    if node.op == "product":
        m, k, n, turned = node.value
        return (args[0].reshape((m, k), order="CF"[turned]) @ args[1].reshape(k, n)).ravel()
    if node.op == "sparse":
        m, k, n, table = node.value
        return (np.bincount(table.places, args[0], m * k).reshape(m, k) @ args[1].reshape(k, n)).ravel()
    from scipy import linalg  # slow to import, and seldom needed

    if node.op == "solve":
        n, k, upper, turned = node.value
        matrix, values = args[0].reshape((n, n), order="CF"[turned]), args[1].reshape(n, k)
        return linalg.solve_triangular(matrix, values, lower=not upper, check_finite=False).ravel()
    if node.op == "cholesky":
        return linalg.cholesky(args[0].reshape(node.value, -1), check_finite=False).ravel()
    return linalg.lu(args[0].reshape(node.value), check_finite=False)[2].ravel()
