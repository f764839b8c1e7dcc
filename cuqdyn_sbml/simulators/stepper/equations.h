// The rates f(t, x) of an AMICI model, and their sparse derivatives by the states and by the constants.
#pragma once

#include <amici/model_ode.h>

#include "elimination.h"

// The generated functions are protected in the base class, whose own wrappers cost more than they do.
struct Generated : amici::Model_ODE {
    using Function = void (amici::Model_ODE::*)(
        double*, double, double const*, double const*, double const*, double const*, double const*);
    using Pattern = void (amici::Model_ODE::*)(amici::SUNMatrixWrapper&);
    static Function rates() { return &Generated::fxdot; }
    static Function by_states() { return &Generated::fdxdotdx_explicit; }
    static Function by_constants() { return &Generated::fdxdotdp_explicit; }
    static Pattern state_columns() { return &Generated::fdxdotdx_explicit_colptrs; }
    static Pattern state_rows() { return &Generated::fdxdotdx_explicit_rowvals; }
    static Pattern constant_columns() { return &Generated::fdxdotdp_explicit_colptrs; }
    static Pattern constant_rows() { return &Generated::fdxdotdp_explicit_rowvals; }
};

// Where a derivative has entries.
struct Sparsity {
    Indices row, column;

    Sparsity(amici::Model_ODE* model, int columns, int count, Generated::Pattern starts, Generated::Pattern rows,
             SUNContext context) {
        if (!count) return;
        amici::SUNMatrixWrapper matrix(model->nx_solver, columns, count, CSC_MAT, context);
        (model->*starts)(matrix);
        (model->*rows)(matrix);
        for (int j = 0; j < columns; ++j)
            for (auto k = matrix.get_indexptr(j); k < matrix.get_indexptr(j + 1); ++k) {
                row.push_back(matrix.get_indexval(k));
                column.push_back(j);
            }
    }
};

struct Equations {
    amici::Model_ODE* model;
    int n;
    Sparsity by_states, by_constants;
    Vector constants, settings, unused;

    Equations(amici::Model_ODE* of, SUNContext context)
        : model(of),
          n(of->nx_solver),
          by_states(of, n, of->ndxdotdx_explicit, Generated::state_columns(), Generated::state_rows(), context),
          by_constants(of, of->np(), of->ndxdotdp_explicit, Generated::constant_columns(), Generated::constant_rows(),
                       context),
          constants(of->np(), 1.0),
          settings(of->nk()),
          unused(of->ne + of->nw + 1) {}

    // False if an entry is not finite. It is then left at zero, as it must vanish against a zero tangent.
    bool evaluate(Generated::Function function, double* out, int count, double t, double const* x) const {
        if (!count) return true;
        std::fill_n(out, count, 0.0);
        (model->*function)(out, t, x, constants.data(), settings.data(), unused.data(), unused.data());
        bool finite = true;
        for (int i = 0; i < count; ++i)
            if (!std::isfinite(out[i])) out[i] = 0, finite = false;
        return finite;
    }
};
