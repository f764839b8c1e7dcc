// Steps an AMICI model with AMICI's own CVODES, and carries sensitivities along (tangents.h).
//
// The sensitivities have no error control of their own: they take the states' steps and order, split where those grow
// fast or the states are at rest. That is mostly good to 1e-3, which is enough to steer a fit; slopes.py finds the
// models for which it is not. The information matrix comes from AMICI's error-controlled sensitivities instead.

#include <cvodes/cvodes.h>
#include <nvector/nvector_serial.h>
#include <sunnonlinsol/sunnonlinsol_fixedpoint.h>

#include "elimination.h"
#include "equations.h"
#include "tangents.h"

namespace {

constexpr double kMostGrowth = 3;      // of a step of the tangents over the one before
constexpr double kOfElapsed = 0.25;    // none is longer than this share of the time gone,
constexpr double kOfSpan = 1e-3;       // or at first, than this share of the whole
constexpr double kOfAdams = 0.51;      // the share of a step of a high Adams formula that a backward one can match
constexpr double kStandstill = 1e-11;  // of the time gone: in shorter steps, time all but stands still
constexpr double kUnbounded = 1e9;     // growth within one standstill; van der Pol's jump at mu = 1e8 stays below it
constexpr int kStandingShare = 8;      // one standstill may take one in this many of the steps that a solve is allowed
constexpr int kMostRetries = 30;  // of one step: CVODES's 7 cannot get from a long one down to a very fast state's time
constexpr int kBlowUp = -100, kStuck = -101;

// One solve. amici_stepper.py has the same fields.
struct Request {
    double start, relative, absolute, longest_step;
    long most_steps, adams;
    long stride;  // steps of the states for one of the tangents, at most
    long times, directions;
    long steps;  // that it took
};

// The most frequent operations of CVODES, without the tests for special cases that cost more than a short vector does.
void linear_sum(double a, N_Vector x, double b, N_Vector y, N_Vector z) {
    double const *u = NV_DATA_S(x), *v = NV_DATA_S(y);
    double* w = NV_DATA_S(z);
    for (long i = 0, n = NV_LENGTH_S(z); i < n; ++i) w[i] = a * u[i] + b * v[i];
}

SUNErrCode scale_and_add(int count, double* a, N_Vector x, N_Vector* y, N_Vector* z) {
    for (int k = 0; k < count; ++k) linear_sum(a[k], x, 1, y[k], z[k]);
    return SUN_SUCCESS;
}

SUNContext quiet_context() {
    SUNContext context;
    SUNLogger logger;
    SUNContext_Create(SUN_COMM_NULL, &context);
    SUNContext_ClearErrHandlers(context);
    SUNContext_GetLogger(context, &logger);
    SUNLogger_SetWarningFilename(logger, "/dev/null");
    return context;
}

// Short steps alone are no blow-up: a relaxation oscillator takes them through each jump, and then goes on.
class Standstill {
    long most_steps, steps = 0;
    double size = 0;  // of the largest state, as it began

  public:
    explicit Standstill(long most) : most_steps(most) {}

    bool holds() const { return steps > 0; }

    // After each step. Returns 0, or the status that the solve ends with.
    int status(double step, double elapsed, N_Vector x) {
        if (step >= kStandstill * elapsed) return steps = 0;
        double largest = 0;
        for (long i = 0; i < NV_LENGTH_S(x); ++i) largest = std::max(largest, std::abs(NV_Ith_S(x, i)));
        if (!steps++ || size == 0) size = largest;
        if (largest > kUnbounded * size) return kBlowUp;
        return steps > most_steps ? kStuck : 0;
    }
};

struct Stepper {
    SUNContext context = quiet_context();
    Equations equations;
    Elimination newton;
    Tangents tangents;
    Vector jacobian, placed;
    bool stood_still = false;  // in this solve: a Jacobian from then is so large that any later step would seem to converge
    int values;                              // of the caller's, which are the model's states and constants
    Indices states, constants, modes, back;  // where the caller has each of AMICI's; and AMICI each of the caller's states
    Indices watchers;                        // the initial values of the states beyond the caller's, which find roots
    N_Vector x = N_VNew_Serial(equations.n, context), between = N_VNew_Serial(equations.n, context);
    SUNMatrix matrix = SUNMatNewEmpty(context);  // CVODES asks for one, but `newton` holds the entries
    SUNLinearSolver linear = SUNLinSolNewEmpty(context);
    SUNNonlinearSolver fixed_point;
    void *stiff = CVodeCreate(CV_BDF, context), *nonstiff = CVodeCreate(CV_ADAMS, context);

    Stepper(amici::Model_ODE* model, int const* layout)
        : equations(model, context),
          newton(equations.by_states.row, equations.by_states.column, equations.n),
          tangents(equations, newton),
          jacobian(equations.by_states.row.size()),
          placed(equations.n),
          values(*layout++) {
        for (Indices* indices : {&states, &constants, &modes, &back, &watchers}) {
            indices->assign(layout + 1, layout + 1 + *layout);
            layout += 1 + *layout;
        }
        N_VConst(0, x);
        x->ops->nvlinearsum = linear_sum;
        x->ops->nvscaleaddmulti = scale_and_add;
        linear->content = this;
        linear->ops->gettype = [](SUNLinearSolver) { return SUNLINEARSOLVER_DIRECT; };
        linear->ops->solve = solve;
        fixed_point = SUNNonlinSol_FixedPoint(x, 0, context);
        for (void* solver : {stiff, nonstiff}) {
            CVodeInit(solver, rates, 0, x);
            CVodeSetUserData(solver, this);
            CVodeSetMaxErrTestFails(solver, kMostRetries);
        }
        CVodeSetLinearSolver(stiff, linear, matrix);
        CVodeSetLinSysFn(stiff, factor);
        CVodeSetNonlinearSolver(nonstiff, fixed_point);
    }

    ~Stepper() {
        CVodeFree(&stiff);
        CVodeFree(&nonstiff);
        SUNNonlinSolFree(fixed_point);
        SUNLinSolFreeEmpty(linear);
        SUNMatFreeEmpty(matrix);
        N_VDestroy(x);
        N_VDestroy(between);
        SUNContext_Free(&context);
    }

    // A positive status from these three makes CVODES try a shorter step.
    static int rates(double t, N_Vector at, N_Vector out, void* self) {
        auto const& equations = static_cast<Stepper*>(self)->equations;
        return !equations.evaluate(Generated::rates(), NV_DATA_S(out), equations.n, t, NV_DATA_S(at));
    }

    static int factor(double t, N_Vector at, N_Vector, SUNMatrix, int reuse, int* renewed, double gamma, void* self,
                      N_Vector, N_Vector, N_Vector) {
        auto& s = *static_cast<Stepper*>(self);
        if ((*renewed = !reuse || s.stood_still))
            s.equations.evaluate(Generated::by_states(), s.jacobian.data(), s.jacobian.size(), t, NV_DATA_S(at));
        return !s.newton.factor(1, gamma, s.jacobian);
    }

    static int solve(SUNLinearSolver linear, SUNMatrix, N_Vector y, N_Vector b, double) {
        auto& s = *static_cast<Stepper*>(linear->content);
        for (int i = 0; i < s.equations.n; ++i) s.placed[s.newton.place[i]] = NV_Ith_S(b, i);
        s.newton.solve(s.placed.data());
        for (int i = 0; i < s.equations.n; ++i) NV_Ith_S(y, i) = s.placed[s.newton.place[i]];
        return 0;
    }

    double const* states_at(void* solver, double t) {
        CVodeGetDky(solver, t, 0, between);
        return NV_DATA_S(between);
    }

    // The settings beyond the modes are the roots' windows, on which no rate depends.
    void* begin(Request const& request, double const* start, double const* mode, double const* along, double end) {
        int const own = back.size();
        for (int i = 0; i < equations.n; ++i)
            NV_Ith_S(x, i) = states[i] < own ? start[states[i]] : watchers[states[i] - own];
        for (size_t i = 0; i < constants.size(); ++i) equations.constants[i] = start[constants[i]];
        for (size_t i = 0; i < modes.size(); ++i) equations.settings[i] = modes[i] < 0 ? 0 : mode[modes[i]];
        tangents.begin(
            request.start, request.directions,
            [&](int i, int d) { return states[i] < own ? along[d * values + states[i]] : 0; },
            [&](size_t i, int d) { return i < constants.size() ? along[d * values + constants[i]] : 0; });
        void* solver = request.adams ? nonstiff : stiff;
        CVodeReInit(solver, request.start, x);
        CVodeSStolerances(solver, request.relative, request.absolute);
        CVodeSetMaxStep(solver, request.longest_step);
        CVodeSetStopTime(solver, end);
        return solver;
    }

    double longest_tangent_step(double start, double end) const {
        double const last = tangents.times[0], longest = std::max(kOfElapsed * (last - start), kOfSpan * (end - start));
        return tangents.known > 1 ? std::min(longest, kMostGrowth * (last - tangents.times[1])) : longest;
    }

    int run(Request& request, double const* input, int mode_count, double* output) {
        double const *wanted = input, *start = wanted + request.times, end = wanted[request.times - 1];
        void* solver = begin(request, start, start + values, start + values + mode_count, end);
        double now = request.start, *tangent_output = output + request.times * back.size();
        request.steps = 0, stood_still = false;
        Standstill standstill(request.most_steps / kStandingShare);
        for (int done = 0, tangents_done = 0, behind = 0; done < request.times;) {
            double const before = now;
            if (int const status = CVode(solver, end, x, &now, CV_ONE_STEP); status < 0) return status;
            if (++request.steps > request.most_steps) return CV_TOO_MUCH_WORK;
            if (int const status = standstill.status(now - before, now - request.start, x)) return status;
            stood_still |= standstill.holds();
            for (; done < request.times && wanted[done] <= now; ++done) {
                double const* found = states_at(solver, wanted[done]);
                for (int state : back) *output++ = found[state];
            }
            if (!request.directions) continue;

            int order;
            double next;
            CVodeGetLastOrder(solver, &order);
            CVodeGetCurrentStep(solver, &next);
            double const share = request.stride * (request.adams && order > 3 ? kOfAdams : 1);
            bool const may_wait = now + next - tangents.times[0] <= longest_tangent_step(request.start, end);
            if (++behind + 1 <= share && may_wait && now < end) continue;
            for (behind = 0; tangents.times[0] < now;) {
                double const last = tangents.times[0];
                double longest = longest_tangent_step(request.start, end);
                if (share < 1) longest = std::min(longest, share * (now - before));
                double const parts = std::ceil((now - last) / longest), t = std::max(last + (now - last) / parts, before);
                if (parts > 1 && t > last)
                    tangents.advance(t, states_at(solver, t), order + 1);
                else
                    tangents.advance(now, NV_DATA_S(x), order + 1);
                for (; tangents_done < request.times && wanted[tangents_done] <= tangents.times[0]; ++tangents_done) {
                    tangents.write(wanted[tangents_done], order + 1, back, tangent_output);
                    tangent_output += request.directions * back.size();
                }
            }
        }
        return 0;
    }
};

}  // namespace

extern "C" {

// `layout` is the number of values, and then each of the Stepper's Indices after its length.
// Null if the model has intermediate expressions, which this does not evaluate.
void* stepper_new(amici::Model* model, int const* layout) {
    return model->ndxdotdw ? nullptr : new Stepper(dynamic_cast<amici::Model_ODE*>(model), layout);
}

void stepper_free(void* stepper) { delete static_cast<Stepper*>(stepper); }

// `input` holds, one after the other: the output times, the values, the modes, and the tangents [direction, value].
// `output` gets the states [time, state], and their tangents [time, direction, state]. Returns 0, or a negative status.
int stepper_run(void* stepper, Request* request, double const* input, int mode_count, double* output) {
    return static_cast<Stepper*>(stepper)->run(*request, input, mode_count, output);
}
}
