/* The limit of a step: the replications of `reversal` on two stations, in plain C. */
#include <math.h>
#include <stdint.h>

typedef struct {
    uint64_t thresholds[8];
    uint32_t moves[16][3]; /* source, destination, unused; the outside is station 2 */
    int64_t shift;
} Table;

static inline uint64_t next(uint64_t *s) {
    uint64_t sum = s[0] + s[3], draw = (sum << 23 | sum >> 41) + s[0], shifted = s[1] << 17;
    s[2] ^= s[0];
    s[3] ^= s[1];
    s[1] ^= s[2];
    s[0] ^= s[3];
    s[2] ^= shifted;
    s[3] = s[3] << 45 | s[3] >> 19;
    return draw;
}

/* Station `light` starts with a geometric number of jobs, of ratio exp(log_ratio).
   Returns the steps, and leaves the mean of the replications in `mean`. */
int64_t replicate(const Table *table, int64_t count, int64_t level, int64_t spacing, int64_t light,
                  double log_ratio, double *mean) {
    uint64_t s[4] = {0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB, 1};
    int64_t steps = 0;
    double total = 0;
    for (int64_t k = 0; k < count; k++) {
        int64_t x[3] = {0, 0, INT64_C(1) << 50}, jobs = level - 1, low = jobs;
        x[light] = (int64_t)(log(((next(s) >> 12) + 0.5) * 0x1p-52) / log_ratio) % level;
        x[1 - light] = jobs - x[light];
        double weight = 1;
        for (;; weight *= 2) {
            low = low > spacing ? low - spacing : 0;
            while (low < jobs && jobs < level) {
                uint64_t draw = next(s), cell = draw >> table->shift;
                const uint32_t *move = table->moves[2 * cell + (draw >= table->thresholds[cell])];
                int64_t busy = x[move[0]] > 0;
                x[move[0]] -= busy;
                x[move[1]] += busy;
                jobs += busy * ((move[0] == 2) - (move[1] == 2));
                steps++;
            }
            if (jobs == level || jobs == 0 || next(s) >> 63) break;
        }
        total += jobs == level ? 1 - weight : 1;
    }
    *mean = total / count;
    return steps;
}
