/* A first-order lag, der(x) = u - k x, for FMI 2 and 3 in both modes. Co-simulation takes Euler steps.
   k = 13 crashes, and k = 14 discards its steps. */
#include <signal.h>
#include <stdlib.h>

enum { X, DER_X, K, U, X0, COUNT };
typedef struct { double v[COUNT]; } Lag;

static double value(Lag *m, unsigned i) { return i == DER_X ? m->v[U] - m->v[K] * m->v[X] : m->v[i]; }
static void *make(void) { Lag *m = calloc(1, sizeof(Lag)); m->v[K] = m->v[X0] = 1; return m; }
static int start(Lag *m) { if (m->v[K] == 13) raise(SIGSEGV); m->v[X] = m->v[X0]; return 0; }
static int step(Lag *m, double h) { m->v[X] += h * value(m, DER_X); return m->v[K] == 14 ? 2 : 0; }
static int get(Lag *m, unsigned *r, size_t n, double *v) { while (n--) v[n] = value(m, r[n]); return 0; }
static int set(Lag *m, unsigned *r, size_t n, double *v) { while (n--) m->v[r[n]] = v[n]; return 0; }

#define BOTH(name, arguments, body) int fmi2##name arguments body int fmi3##name arguments body
BOTH(ExitInitializationMode, (Lag *m), { return start(m); })
BOTH(FreeInstance, (Lag *m), { free(m); return 0; })
BOTH(DoStep, (Lag *m, double t, double h), { return step(m, h); })
BOTH(GetContinuousStates, (Lag *m, double *x), { *x = m->v[X]; return 0; })
BOTH(SetContinuousStates, (Lag *m, double *x), { m->v[X] = *x; return 0; })
BOTH(GetNominalsOfContinuousStates, (Lag *m, double *x), { *x = 1; return 0; })

void *fmi2Instantiate(void) { return make(); }
int fmi2GetReal(Lag *m, unsigned *r, size_t n, double *v) { return get(m, r, n, v); }
int fmi2SetReal(Lag *m, unsigned *r, size_t n, double *v) { return set(m, r, n, v); }
int fmi2GetDerivatives(Lag *m, double *d) { *d = value(m, DER_X); return 0; }

void *fmi3InstantiateCoSimulation(void) { return make(); }
void *fmi3InstantiateModelExchange(void) { return make(); }
int fmi3GetFloat64(Lag *m, unsigned *r, size_t n, double *v) { return get(m, r, n, v); }
int fmi3SetFloat64(Lag *m, unsigned *r, size_t n, double *v) { return set(m, r, n, v); }
int fmi3GetContinuousStateDerivatives(Lag *m, double *d) { *d = value(m, DER_X); return 0; }
