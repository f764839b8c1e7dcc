// Sensitivities by the staggered direct method.
//
// They obey S' = J S + B, with J = df/dx and B = df/dp times the directions of the constants. That is linear, so once
// the states have made a step, one backward differentiation formula,
//
//     (a_0 I - J) S_new = B - a_1 S_old - ... - a_k S_oldest,
//
// gives all directions from one elimination, with no iteration.
#pragma once

#include "elimination.h"
#include "equations.h"

// Wider vectors where the processor has them. They give the same digits, as no operations are fused or reordered.
#if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__)
#define WIDE __attribute__((target_clones("avx2", "default"), flatten))
#else
#define WIDE
#endif

constexpr int kMostOrder = 5;  // higher formulas are unstable

class Tangents {
    struct Term {  // of B
        int entry, state, direction;
        double weight;
    };

    Equations const& equations;
    Elimination elimination;
    Vector jacobian, by_constants;
    std::vector<Term> terms;
    std::vector<Lanes> past[kMostOrder + 1], between;  // S as [direction / kLanes, place of the state], the latest first
    int directions = 0, size = 0;

    double& cell(std::vector<Lanes>& s, int state, int direction) const {
        return s[direction / kLanes * equations.n + elimination.place[state]][direction % kLanes];
    }

    // The polynomial through the latest `count` values of S, at t. With `slopes`, value j is divided by t - times[j].
    void combine(std::vector<Lanes>& out, int count, double t, bool slopes) const {
        double weights[kMostOrder + 1];
        double const unit = count > 1 ? 1 / (times[0] - times[1]) : 1;  // keeps the products within range
        for (int j = 0; j < count; ++j) {
            double above = 1, below = slopes ? t - times[j] : 1;
            for (int i = 0; i < count; ++i)
                if (i != j) above *= (t - times[i]) * unit, below *= (times[j] - times[i]) * unit;
            weights[j] = above / below;
        }
        for (int i = 0; i < size; ++i) {
            Lanes sum{};
            for (int j = 0; j < count; ++j) add(sum, weights[j], past[j][i]);
            out[i] = sum;
        }
    }

  public:
    double times[kMostOrder + 1];  // of the steps so far, the latest first,
    int known = 0;                 // and how many of them are kept

    Tangents(Equations const& of, Elimination const& order)
        : equations(of), elimination(order), jacobian(of.by_states.row.size()), by_constants(of.by_constants.row.size()) {}

    // `of_state` and `of_constant` give the tangent of one of those along a direction.
    void begin(double t, int count, auto of_state, auto of_constant) {
        directions = count, size = (count + kLanes - 1) / kLanes * equations.n;
        times[0] = t, known = 1;
        for (auto& s : past) s.assign(size, Lanes{});
        between.resize(size);
        terms.clear();
        for (int d = 0; d < directions; ++d) {
            for (int i = 0; i < equations.n; ++i) cell(past[0], i, d) = of_state(i, d);
            for (int k = 0; k < std::ssize(by_constants); ++k)
                if (double const weight = of_constant(equations.by_constants.column[k], d); weight != 0)
                    terms.push_back({k, equations.by_constants.row[k], d, weight});
        }
    }

    // One step to t, where the states are x.
    WIDE void advance(double t, double const* x, int order) {
        order = std::min({order, kMostOrder, known});
        equations.evaluate(Generated::by_states(), jacobian.data(), jacobian.size(), t, x);
        equations.evaluate(Generated::by_constants(), by_constants.data(), by_constants.size(), t, x);
        auto& next = past[kMostOrder];
        combine(next, order, t, true);
        for (auto const& term : terms) cell(next, term.state, term.direction) += term.weight * by_constants[term.entry];
        double lead = 0;
        for (int j = 0; j < order; ++j) lead += 1 / (t - times[j]);
        elimination.factor(lead, 1, jacobian);
        for (int i = 0; i < size; i += equations.n) elimination.solve(&next[i]);
        for (int j = kMostOrder; j > 0; --j) past[j].swap(past[j - 1]), times[j] = times[j - 1];
        times[0] = t, known = std::min(known + 1, kMostOrder + 1);
    }

    // S at a time within the latest step, as [direction, state] of these states.
    WIDE void write(double t, int order, Indices const& states, double* out) {
        combine(between, std::min(order + 1, known), t, false);
        for (int d = 0; d < directions; ++d)
            for (int state : states) *out++ = cell(between, state, d);
    }
};
