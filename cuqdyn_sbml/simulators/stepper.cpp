// Steps an AMICI model with AMICI's own CVODES, and carries sensitivities along by the staggered direct method.
//
// The sensitivities S obey S' = J S + B, with J = df/dx and B = df/dp times the directions of the constants. That is
// linear, so after each step of the states one backward differentiation formula,
//
//     (a_0 I - J) S_new = B - a_1 S_old - ... - a_k S_oldest,
//
// gives all directions from one elimination, with no iteration. S has no error control of its own: it takes the
// states' steps and order, split where those grow fast or the states are at rest. That is good to about 1e-3, which
// is enough to steer a fit. The information matrix comes from AMICI's error-controlled sensitivities instead.

#include <amici/model_ode.h>
#include <cvodes/cvodes.h>
#include <nvector/nvector_serial.h>
#include <sunlinsol/sunlinsol_dense.h>
#include <sunmatrix/sunmatrix_dense.h>
#include <sunnonlinsol/sunnonlinsol_fixedpoint.h>

#include <algorithm>
#include <cmath>
#include <set>
#include <vector>

namespace {

using Vector = std::vector<double>;
using Sparse = amici::SUNMatrixWrapper;

constexpr int kMostOrder = 5;         // higher formulas are unstable
constexpr double kMostGrowth = 3;     // of a step over the one before
constexpr double kOfElapsed = 0.25;   // no step is longer than this share of the time gone,
constexpr double kOfSpan = 1e-3;      // or at first, than this share of the whole
constexpr double kPivot = 0.01;       // of the largest entry of its column: a diagonal entry that may stay the pivot
constexpr double kStandstill = 1e-11; // of the time gone: with this many shorter steps in a row, a state is blowing up
constexpr int kMostStanding = 30;
constexpr int kTooMuchWork = CV_TOO_MUCH_WORK, kBlowUp = -100;

// The generated functions are protected in the base class, whose own wrappers cost more than they do.
struct Generated : amici::Model_ODE {
    using Function = void (amici::Model_ODE::*)(
        double*, double, double const*, double const*, double const*, double const*, double const*);
    using Pattern = void (amici::Model_ODE::*)(Sparse&);
    static Function rates() { return &Generated::fxdot; }
    static Function by_states() { return &Generated::fdxdotdx_explicit; }
    static Function by_constants() { return &Generated::fdxdotdp_explicit; }
    static Pattern state_columns() { return &Generated::fdxdotdx_explicit_colptrs; }
    static Pattern state_rows() { return &Generated::fdxdotdx_explicit_rowvals; }
    static Pattern constant_columns() { return &Generated::fdxdotdp_explicit_colptrs; }
    static Pattern constant_rows() { return &Generated::fdxdotdp_explicit_rowvals; }
};

struct Derivative {
    std::vector<int> row, column;
    Vector value;

    Derivative() = default;
    Derivative(amici::Model_ODE* model, int columns, int count, Generated::Pattern starts, Generated::Pattern rows,
               SUNContext context) : value(count) {
        if (!count) return;
        Sparse matrix(model->nx_solver, columns, count, CSC_MAT, context);
        (model->*starts)(matrix);
        (model->*rows)(matrix);
        for (int j = 0; j < columns; ++j)
            for (auto k = matrix.get_indexptr(j); k < matrix.get_indexptr(j + 1); ++k) {
                row.push_back(matrix.get_indexval(k));
                column.push_back(j);
            }
    }
};

// Wider vectors where the processor has them. They give the same digits, as no operations are fused or reordered.
#if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__)
#define WIDE __attribute__((target_clones("avx2", "default"), flatten))
#else
#define WIDE
#endif

// The place of each state in an elimination that takes the least connected first, and so makes few zeros nonzero.
std::vector<int> minimum_degree(Derivative const& jacobian, int n) {
    std::vector<std::set<int>> links(n);
    for (size_t k = 0; k < jacobian.row.size(); ++k) {
        links[jacobian.row[k]].insert(jacobian.column[k]);
        links[jacobian.column[k]].insert(jacobian.row[k]);
    }
    std::vector<int> place(n, -1);
    for (int next = 0; next < n; ++next) {
        int least = -1;
        for (int i = 0; i < n; ++i)
            if (place[i] < 0 && (least < 0 || links[i].size() < links[least].size())) least = i;
        place[least] = next;
        links[least].erase(least);
        for (int neighbour : links[least]) {
            links[neighbour].insert(links[least].begin(), links[least].end());
            links[neighbour].erase(least);
        }
    }
    return place;
}

void add(double* __restrict to, double const* __restrict from, double factor, int count) {
    for (int i = 0; i < count; ++i) to[i] += factor * from[i];
}

// Gaussian elimination with partial pivoting, which passes over the zeros. b is n by m, and becomes the solution.
void solve(Vector& a, double* b, int n, int m) {
    for (int k = 0; k < n; ++k) {
        int pivot = k;
        for (int i = k + 1; i < n; ++i)
            if (std::abs(a[i * n + k]) > std::abs(a[pivot * n + k])) pivot = i;
        if (std::abs(a[k * n + k]) < kPivot * std::abs(a[pivot * n + k])) {
            std::swap_ranges(&a[k * n + k], &a[k * n] + n, &a[pivot * n + k]);
            std::swap_ranges(b + k * m, b + (k + 1) * m, b + pivot * m);
        }
        double const inverse = 1 / a[k * n + k];
        for (int i = k + 1; i < n; ++i)
            if (double const factor = -a[i * n + k] * inverse; factor != 0) {
                add(a.data() + i * n + k + 1, a.data() + k * n + k + 1, factor, n - k - 1);
                add(b + i * m, b + k * m, factor, m);
            }
    }
    for (int k = n - 1; k >= 0; --k) {
        for (int j = k + 1; j < n; ++j)
            if (a[k * n + j] != 0) add(b + k * m, b + j * m, -a[k * n + j], m);
        double const inverse = 1 / a[k * n + k];
        for (int j = 0; j < m; ++j) b[k * m + j] *= inverse;
    }
}

struct Stepper {
    amici::Model_ODE* model;
    int n, m = 0;
    long steps = 0;  // of the latest solve
    double const *constants = nullptr, *settings = nullptr, *directions = nullptr;
    SUNContext context;
    N_Vector x, between;
    SUNMatrix jacobian;
    SUNLinearSolver linear;
    SUNNonlinearSolver fixed_point;
    void *stiff, *nonstiff;
    Derivative by_states, by_constants;
    Vector unused, matrix, past_times;
    std::vector<Vector> past;  // S as [place of the state, direction], the latest first
    std::vector<int> place;

    explicit Stepper(amici::Model_ODE* of) : model(of), n(of->nx_solver), unused(of->ne + of->nw + 1), matrix(n * n) {
        SUNContext_Create(SUN_COMM_NULL, &context);
        SUNContext_ClearErrHandlers(context);
        SUNLogger logger;
        SUNContext_GetLogger(context, &logger);
        SUNLogger_SetWarningFilename(logger, "/dev/null");
        x = N_VNew_Serial(n, context);
        between = N_VNew_Serial(n, context);
        N_VConst(0, x);
        jacobian = SUNDenseMatrix(n, n, context);
        linear = SUNLinSol_Dense(x, jacobian, context);
        fixed_point = SUNNonlinSol_FixedPoint(x, 0, context);
        stiff = CVodeCreate(CV_BDF, context);
        nonstiff = CVodeCreate(CV_ADAMS, context);
        for (void* solver : {stiff, nonstiff}) {
            CVodeInit(solver, rates, 0, x);
            CVodeSetUserData(solver, this);
        }
        CVodeSetLinearSolver(stiff, linear, jacobian);
        CVodeSetJacFn(stiff, dense_jacobian);
        CVodeSetNonlinearSolver(nonstiff, fixed_point);
        by_states = {model, n, model->ndxdotdx_explicit, Generated::state_columns(), Generated::state_rows(), context};
        by_constants = {model, model->np(), model->ndxdotdp_explicit, Generated::constant_columns(),
                        Generated::constant_rows(), context};
        place = minimum_degree(by_states, n);
    }

    ~Stepper() {
        CVodeFree(&stiff);
        CVodeFree(&nonstiff);
        SUNNonlinSolFree(fixed_point);
        SUNLinSolFree(linear);
        SUNMatDestroy(jacobian);
        N_VDestroy(x);
        N_VDestroy(between);
        SUNContext_Free(&context);
    }

    // False if an entry is not finite. It is then left at zero, as it must vanish against a zero tangent.
    bool evaluate(Generated::Function function, double* out, int count, double t, N_Vector at) {
        if (!count) return true;
        std::fill_n(out, count, 0.0);
        (model->*function)(out, t, NV_DATA_S(at), constants, settings, unused.data(), unused.data());
        bool finite = true;
        for (int i = 0; i < count; ++i)
            if (!std::isfinite(out[i])) out[i] = 0, finite = false;
        return finite;
    }

    static int rates(double t, N_Vector at, N_Vector out, void* self) {
        auto& s = *static_cast<Stepper*>(self);
        return !s.evaluate(Generated::rates(), NV_DATA_S(out), s.n, t, at);  // CVODES then tries a shorter step
    }

    static int dense_jacobian(double t, N_Vector at, N_Vector, SUNMatrix out, void* self, N_Vector, N_Vector, N_Vector) {
        auto& s = *static_cast<Stepper*>(self);
        auto& [row, column, value] = s.by_states;
        s.evaluate(Generated::by_states(), value.data(), value.size(), t, at);
        for (size_t k = 0; k < row.size(); ++k) SM_ELEMENT_D(out, row[k], column[k]) = value[k];
        return 0;
    }

    // The Lagrange polynomial of past time j, among the latest `count`, at t.
    double basis(int j, int count, double t) const {
        double product = 1;
        for (int i = 0; i < count; ++i)
            if (i != j) product *= (t - past_times[i]) / (past_times[j] - past_times[i]);
        return product;
    }

    WIDE void advance_tangents(void* solver, double t, int order) {
        CVodeGetDky(solver, t, 0, between);
        evaluate(Generated::by_states(), by_states.value.data(), by_states.value.size(), t, between);
        evaluate(Generated::by_constants(), by_constants.value.data(), by_constants.value.size(), t, between);
        Vector& next = past.back();
        next.assign(n * m, 0.0);
        double lead = 0;
        for (int j = 0; j < order; ++j) {
            lead += 1 / (t - past_times[j]);
            add(next.data(), past[j].data(), basis(j, order, t) / (t - past_times[j]), n * m);
        }
        for (size_t k = 0; k < by_constants.row.size(); ++k)
            add(&next[place[by_constants.row[k]] * m], directions + by_constants.column[k] * m, by_constants.value[k], m);
        std::fill(matrix.begin(), matrix.end(), 0.0);
        for (size_t k = 0; k < by_states.row.size(); ++k)
            matrix[place[by_states.row[k]] * n + place[by_states.column[k]]] = -by_states.value[k];
        for (int i = 0; i < n; ++i) matrix[i * n + i] += lead;
        solve(matrix, next.data(), n, m);
        std::rotate(past.begin(), past.end() - 1, past.end());
        past_times.insert(past_times.begin(), t);
        past_times.resize(std::min<size_t>(past_times.size(), kMostOrder + 1));
    }
};

}  // namespace

extern "C" {

// Null if the model has intermediate expressions, which this does not evaluate.
void* stepper_new(amici::Model* model) {
    return model->ndxdotdw ? nullptr : new Stepper(dynamic_cast<amici::Model_ODE*>(model));
}

void stepper_free(void* stepper) { delete static_cast<Stepper*>(stepper); }

long stepper_steps(void* stepper) { return static_cast<Stepper*>(stepper)->steps; }

// `input` holds, one after the other: the start time, the relative and the absolute tolerance, the longest step, the
// states, the constants, the settings, the output times, S at the start, and the directions [constant, direction].
// `output` gets the states and S at each time. Returns the number of steps, or CVODES's negative status.
long stepper_run(void* stepper, double const* input, double* output, int times, int m, int adams, long most_steps) {
    auto& s = *static_cast<Stepper*>(stepper);
    int const n = s.n;
    double const start = input[0], *states = input + 4;
    s.m = m;
    s.constants = states + n;
    s.settings = s.constants + s.model->np();
    double const *wanted = s.settings + s.model->nk(), *tangents = wanted + times, end = wanted[times - 1];
    s.directions = tangents + n * m;
    s.past.resize(kMostOrder + 1);
    s.past[0].resize(n * m);
    for (int i = 0; i < n; ++i) std::copy_n(tangents + i * m, m, s.past[0].data() + s.place[i] * m);
    s.past_times = {start};

    void* solver = adams ? s.nonstiff : s.stiff;
    std::copy_n(states, n, NV_DATA_S(s.x));
    CVodeReInit(solver, start, s.x);
    CVodeSStolerances(solver, input[1], input[2]);
    CVodeSetMaxStep(solver, input[3]);
    CVodeSetStopTime(solver, end);
    double now = start, *output_tangents = output + times * n;
    long& steps = s.steps = 0;
    int standing = 0;
    for (int done = 0, tangents_done = 0; done < times;) {
        double const before = now;
        if (int const status = CVode(solver, end, s.x, &now, CV_ONE_STEP); status < 0) return status;
        if (++steps > most_steps) return kTooMuchWork;
        standing = now - before < kStandstill * (now - start) ? standing + 1 : 0;
        if (standing > kMostStanding) return kBlowUp;
        for (; done < times && wanted[done] <= now; ++done) {
            CVodeGetDky(solver, wanted[done], 0, s.between);
            std::copy_n(NV_DATA_S(s.between), n, output + done * n);
        }
        int order;
        CVodeGetLastOrder(solver, &order);
        while (m && s.past_times[0] < now) {
            double const last = s.past_times[0];
            int const known = s.past_times.size();
            double longest = std::max(kOfElapsed * (last - start), kOfSpan * (end - start));
            if (known > 1) longest = std::min(longest, kMostGrowth * (last - s.past_times[1]));
            if (adams && order > 3) longest = std::min(longest, 0.51 * (now - before));  // its steps are longer
            double const parts = std::ceil((now - last) / longest), t = last + (now - last) / parts;
            s.advance_tangents(solver, parts > 1 && t > last ? t : now, std::min({order + 1, kMostOrder, known}));
            int const count = std::min({order + 2, kMostOrder + 1, known + 1});
            for (; tangents_done < times && wanted[tangents_done] <= s.past_times[0]; ++tangents_done) {
                double* out = output_tangents + static_cast<size_t>(tangents_done) * n * m;
                std::fill_n(out, n * m, 0.0);
                for (int j = 0; j < count; ++j) {
                    double const weight = s.basis(j, count, wanted[tangents_done]);
                    for (int i = 0; i < n; ++i) add(out + i * m, s.past[j].data() + s.place[i] * m, weight, m);
                }
            }
        }
    }
    return steps;
}
}
